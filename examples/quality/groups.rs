//! Random intercepts: whether intervals cover, sound rows stay, and gross rows and groups go.

use robglm::{Input, Job, Result};

use crate::inference::{responses, spec};
use crate::random::{Random, table};
use crate::runs::{Share, each_run};

const SLOPE: f64 = 0.3;
const STD_DEV: f64 = 0.7;
const MEASURES: [&str; 5] = ["slope", "trait", "std. dev.", "sound rows go", "all gross rows go"];

#[derive(Clone, Copy, Debug)]
enum Damage {
    None,
    Rows,
    Group,
}

/// Whether each of the measures holds in one data set. `x1` varies by row, and `x2` is a trait of the groups.
fn trial(
    random: &mut Random,
    family: &str,
    shape: [usize; 2],
    damage: Damage,
) -> Result<[bool; 5]> {
    let [groups, size] = shape;
    let members = Vec::from_iter(
        (0..groups).flat_map(|group| vec![group; 2 + random.poisson(size as f64 - 2.0) as usize]),
    );
    let drawn = Vec::from_iter((0..groups).map(|_| [random.normal(), STD_DEV * random.normal()]));
    let mut x = Vec::from_iter(members.iter().map(|_| random.normal()));
    let eta = |(x, &group): (&f64, &usize)| {
        f64::from(family != "binomial") + SLOPE * (x + drawn[group][0]) + drawn[group][1]
    };
    let mut y = responses(random, family, x.iter().zip(&members).map(eta).collect());
    let gross = Vec::from_iter((0..y.len()).filter(|&row| match damage {
        Damage::None => false,
        Damage::Rows => row % 33 == 16,
        Damage::Group => members[row] == 0,
    }));
    for &row in &gross {
        match family {
            "binomial" => x[row] += 40.0 - 80.0 * y[row],
            "gaussian" => y[row] += 15.0,
            _ => y[row] = 100.0 * (y[row] + 3.0),
        }
    }
    let traits = members.iter().map(|&group| drawn[group][0]).collect();
    let data = table(&y, &[x, traits, members.iter().map(|&group| group as f64).collect()])?;
    let options = spec(&[("formula", "y ~ x1 + x2 + (1 | x3)"), ("family", family)])?;
    let fit = Job::new().fit(&options, Input::Table(data))?;
    let (coefficients, random) = (fit.coefficients(), &fit.random_effects()[0]);
    let covers =
        |k: usize| coefficients[k].lower < Some(SLOPE) && coefficients[k].upper > Some(SLOPE);
    let gone = Vec::from_iter(fit.set_aside().iter().map(|aside| aside.row - 1));
    Ok([
        covers(1),
        covers(2),
        (random.lower..random.upper).contains(&STD_DEV),
        gone.iter().any(|row| !gross.contains(row)),
        gross.iter().all(|row| gone.contains(row)),
    ])
}

pub fn study(runs: u64) -> Result<()> {
    for family in ["gaussian", "poisson", "binomial", "gamma", "negative-binomial"] {
        for (shape, damage) in [
            ([10, 10], Damage::None),
            ([30, 10], Damage::None),
            ([200, 4], Damage::None),
            ([30, 10], Damage::Rows),
            ([30, 10], Damage::Group),
        ] {
            let mut shares = [Share::default(); 5];
            for hits in each_run("groups", runs, |random| trial(random, family, shape, damage))? {
                shares.iter_mut().zip(hits).for_each(|(share, is_hit)| share.count(is_hit));
            }
            let cells =
                MEASURES.iter().zip(shares).map(|(name, own)| format!("{name} {:.3}", own.value()));
            println!(
                "{family}, {} groups, damage {damage:?}: {}",
                shape[0],
                Vec::from_iter(cells).join(", ")
            );
        }
    }
    Ok(())
}
