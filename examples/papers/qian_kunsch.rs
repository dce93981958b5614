//! Qian and Künsch (1996). Their predictors are only in figures, so they are drawn again.

use std::path::Path;

use robglm::criteria::{Aic, Bic, Haic, Raic, Rbic, StochasticComplexity};
use robglm::estimators::{Huber, MaximumLikelihood};
use robglm::{Result, Selector};

use crate::random::{Random, predictor, true_terms};
use crate::support::*;

const LINE: &[f64] = &[2.0, 3.0, 0.0];
const GROUPS: &[f64] = &[2.0, 3.0, 4.0, 0.0];

/// x and x² for three coefficients, or x, a dummy and their product for four.
fn columns(beta: &[f64], first: f64) -> Vec<Vec<f64>> {
    let mut random = Random::new("qian", 0);
    let x: Vec<f64> = (0..31)
        .map(|row| {
            if row == 0 {
                first
            } else if row == 15 {
                2.54
            } else {
                1.0 + 3.0 * random.uniform()
            }
        })
        .collect();
    let group: Vec<f64> = (0..31).map(|_| random.uniform().round()).collect();
    let times = |other: &[f64]| x.iter().zip(other).map(|(a, b)| a * b).collect();
    if beta.len() == 3 {
        vec![x.clone(), times(&x)]
    } else {
        vec![x.clone(), group.clone(), times(&group)]
    }
}

pub fn run(_: &Path) -> Result<()> {
    println!(
        "Qian and Künsch: sc-invariant, raic, haic and rbic, then the classical sc, AIC and BIC"
    );
    let huber = Huber::default();
    let sc = StochasticComplexity::invariant();
    let selectors = [
        linear(huber, sc),
        linear(huber, Raic),
        linear(huber, Haic),
        linear(huber, Rbic),
        linear(MaximumLikelihood, sc),
        linear(MaximumLikelihood, Aic),
        linear(MaximumLikelihood, Bic),
    ];
    for (label, beta, theirs) in [
        ("Table 1, true model's score", LINE, [17.89, 15.25, 15.44, 16.95]),
        ("Table 2, true model's score", GROUPS, [37.81, 33.23, 33.51, 35.79]),
    ] {
        let x = columns(beta, -2.0);
        let mut y = respond(&x, beta, Errors::Normal, &mut Random::new(label, 0));
        y[0] = -30.0;
        let of =
            |selector: &Selector| score(selector, &design(&y, &x)?, &true_terms(beta).join(" + "));
        beside(label, &selectors[..4].iter().map(of).collect::<Result<Vec<_>>>()?, &theirs, 2);
    }
    // The true model, the first row's x, the outlier's row, and the times in 5050 that it was chosen.
    type Case = (&'static str, &'static [f64], f64, usize, [u32; 7]);
    let cases: [Case; 8] = [
        ("i", LINE, -2.0, 0, [3193, 3270, 3334, 3679, 94, 72, 93]),
        ("ii", &[2.0, 3.0, 0.5], -2.0, 0, [2616, 1508, 1298, 288, 4894, 4924, 4896]),
        ("iii", LINE, -2.0, 15, [3764, 4277, 4326, 4495, 1690, 2426, 1892]),
        ("iv", LINE, 6.0, 0, [3046, 3269, 3347, 3711, 70, 62, 79]),
        ("v", GROUPS, -2.0, 0, [4021, 3694, 3792, 4214, 227, 163, 223]),
        ("vi", &[2.0, 1.5, 1.5, 0.0], -2.0, 0, [2757, 2710, 2787, 2943, 122, 116, 128]),
        ("vii", GROUPS, -2.0, 15, [4521, 4379, 4454, 4747, 676, 1002, 802]),
        ("viii", GROUPS, 6.0, 0, [4022, 3728, 3845, 4269, 253, 190, 247]),
    ];
    for (case, beta, first, outlier, theirs) in cases {
        let x = columns(beta, first);
        let label = format!("Table 4, case {case}");
        let draw = |random: &mut Random| {
            let mut y = respond(&x, beta, Errors::Normal, random);
            y[outlier] =
                predictor(&x, beta)[outlier] + 3.0 * ((101.0 * random.uniform()).floor() - 50.0);
            design(&y, &x)
        };
        beside(
            &label,
            &rates(&label, &selectors, &true_terms(beta), draw)?,
            &theirs.map(|count| f64::from(count) / 5050.0),
            2,
        );
    }
    // Times in 1000, for Table 5 and Table 6.
    for (errors, theirs) in [
        (Errors::Normal, [[887, 850, 868, 941], [754, 855, 868, 910]]),
        (Errors::T3, [[832, 809, 821, 865], [738, 840, 847, 879]]),
        (Errors::Cauchy, [[652, 635, 649, 690], [660, 682, 697, 744]]),
        (Errors::Lognormal, [[843, 810, 825, 892], [740, 842, 854, 889]]),
        (Errors::Slash, [[534, 594, 600, 602], [600, 648, 658, 673]]),
        (Errors::Contaminated, [[819, 767, 785, 850], [666, 714, 730, 793]]),
    ] {
        for ((table, beta), theirs) in [(5, GROUPS), (6, LINE)].into_iter().zip(theirs) {
            let x = columns(beta, -2.0);
            let label = format!("Table {table}, {errors:?}");
            let theirs = theirs.map(|count| f64::from(count) / 1000.0);
            linear_rates(&label, &selectors[..4], &x, beta, errors, &theirs)?;
            let stricter = [linear(huber, sc.delta(0.001))];
            linear_rates(&format!("{label}, δ = .001"), &stricter, &x, beta, errors, &theirs[..1])?;
        }
    }
    Ok(())
}
