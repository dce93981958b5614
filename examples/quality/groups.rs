//! Random intercepts: whether intervals cover, sound rows stay, gross rows and groups go, and the true terms are chosen.

use std::path::Path;

use robglm::{Input, Job, Result, Spec, Table};

use crate::inference::{responses, spec};
use crate::random::{Random, table};
use crate::runs::{Share, each_run};

/// `x1` and `x3` vary by row, `x2` and `x4` are traits of the groups, and `x5` gives the groups. Only `x1` and `x2` matter.
const TRUE_TERMS: [&str; 2] = ["x1", "x2"];
const SLOPE: f64 = 0.5;
const STD_DEV: f64 = 0.7;

/// The family that is fitted, and the one that gives the responses.
const FAMILIES: [(&str, &str); 7] = [
    ("gaussian", "gaussian"),
    ("poisson", "poisson"),
    ("binomial", "binomial"),
    ("gamma", "gamma"),
    ("negative-binomial", "negative-binomial"),
    ("poisson", "negative-binomial"),
    ("poisson", "quasi-poisson"),
];

#[derive(Clone, Copy, Debug)]
enum Damage {
    None,
    Rows,
    Group,
}

/// The number of groups, their mean size, and the damage.
const SETTINGS: [(usize, usize, Damage); 5] = [
    (10, 10, Damage::None),
    (30, 10, Damage::None),
    (200, 4, Damage::None),
    (30, 10, Damage::Rows),
    (30, 10, Damage::Group),
];

/// A data set, and its gross rows. Its sound rows do not depend on the damage.
fn simulated(
    random: &mut Random,
    family: &str,
    (groups, size, damage): (usize, usize, Damage),
) -> Result<(Table, Vec<usize>)> {
    let members = Vec::from_iter(
        (0..groups).flat_map(|group| vec![group; 1 + random.poisson(size as f64 - 1.0) as usize]),
    );
    let mut draws = |count: usize| Vec::from_iter((0..count).map(|_| random.normal()));
    let [mut x, useless] = [(); 2].map(|()| draws(members.len()));
    let [traits, useless_traits, effects] = [(); 3].map(|()| {
        let drawn = draws(groups);
        Vec::from_iter(members.iter().map(|&group| drawn[group]))
    });
    let eta = |row: usize| {
        f64::from(family != "binomial") + SLOPE * (x[row] + traits[row]) + STD_DEV * effects[row]
    };
    let mut y = responses(random, family, (0..members.len()).map(eta).collect());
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
    let labels = members.iter().map(|&group| group as f64).collect();
    Ok((table(&y, &[x, traits, useless, useless_traits, labels])?, gross))
}

/// Prints how often each of the measures holds. One that is `None` does not apply to a run. `only` keeps the lines that have its text.
fn tabulate<const N: usize>(
    (runs, only): (u64, Option<&str>),
    terms: &str,
    names: [&str; N],
    measures: impl Fn(&Spec, Table, &[usize]) -> Result<[Option<bool>; N]> + Sync,
) -> Result<()> {
    for (family, truth) in FAMILIES {
        let options = spec(&[("formula", &format!("y ~ {terms} + (1 | x5)")), ("family", family)])?;
        for setting in SETTINGS {
            let label =
                format!("{family} on {truth}, {} groups, damage {:?}", setting.0, setting.2);
            if only.is_some_and(|text| !label.contains(text)) {
                continue;
            }
            let run = |random: &mut Random| {
                let (data, gross) = simulated(random, truth, setting)?;
                measures(&options, data, &gross)
            };
            let mut shares = [Share::default(); N];
            for hits in each_run("groups", runs, run)? {
                shares.iter_mut().zip(hits).for_each(|(share, hit)| {
                    hit.into_iter().for_each(|is_hit| share.count(is_hit))
                });
            }
            let cells =
                names.iter().zip(shares).map(|(name, own)| format!("{name} {:.3}", own.value()));
            println!("{label}: {}", Vec::from_iter(cells).join(", "));
        }
    }
    Ok(())
}

fn covers(line: &robglm::Coefficient) -> bool {
    line.lower < Some(SLOPE) && line.upper > Some(SLOPE)
}

pub fn fits(runs: u64, only: Option<&str>) -> Result<()> {
    let names = ["slope", "trait", "std. dev.", "sound rows go", "all gross rows go"];
    tabulate((runs, only), "x1 + x2", names, |options, data, gross| {
        let fit = Job::new().fit(options, Input::Table(data))?;
        let (lines, random) = (fit.coefficients(), &fit.random_effects()[0]);
        let gone = Vec::from_iter(fit.set_aside().iter().map(|aside| aside.row - 1));
        Ok([
            covers(&lines[1]),
            covers(&lines[2]),
            (random.lower..random.upper).contains(&STD_DEV),
            gone.iter().any(|row| !gross.contains(row)),
            gross.iter().all(|row| gone.contains(row)),
        ]
        .map(Some))
    })
}

pub fn selections(runs: u64, only: Option<&str>) -> Result<()> {
    let names =
        ["true model", "useless predictor", "useless trait", "chosen slope", "chosen trait"];
    tabulate((runs, only), "x1 + x2 + x3 + x4", names, |options, data, _| {
        let selection = Job::new().select(options, Input::Table(data))?;
        let line = |name: &str| selection.best().coefficient(name);
        Ok([
            Some(selection.selected() == TRUE_TERMS),
            Some(line("x3").is_some()),
            Some(line("x4").is_some()),
            line("x1").map(covers),
            line("x2").map(covers),
        ])
    })
}

/// Writes the data sets of 30 groups, for `benches/r/mixed_selection.R`.
pub fn write(runs: u64, file: &Path) -> Result<()> {
    let mut lines = vec!["family,damage,run,y,x1,x2,x3,x4,x5".to_owned()];
    for (family, _) in &FAMILIES[..3] {
        for setting in SETTINGS.into_iter().filter(|setting| setting.0 == 30) {
            for (run, (data, _)) in
                each_run("groups", runs, |random| simulated(random, family, setting))?
                    .iter()
                    .enumerate()
            {
                let columns =
                    data.names().map(|name| data.numbers(name)).collect::<Result<Vec<_>>>()?;
                lines.extend((0..data.row_count()).map(|row| {
                    let cells =
                        Vec::from_iter(columns.iter().map(|column| column[row].to_string()));
                    format!("{family},{:?},{run},{}", setting.2, cells.join(","))
                }));
            }
        }
    }
    robglm::write_atomically(file, |out| writeln!(out, "{}", lines.join("\n")))
}
