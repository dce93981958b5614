//! Whether dispersions, intervals and probabilities are what they claim to be.

use robglm::{Coefficient, Input, Job, Result, Selection, Spec, Table};

use crate::intervals::{CASES, Mistakes};
use crate::random::{Random, predictor, table, true_terms};
use crate::runs::{Share, each_run};

pub fn spec(options: &[(&str, &str)]) -> Result<Spec> {
    options.iter().try_fold(Spec::new().with("formula", "y ~ .")?, |spec, (name, value)| {
        spec.with(name, value)
    })
}

fn select(data: &Table, options: &[(&str, &str)]) -> Result<Selection> {
    Job::new().select(&spec(options)?, Input::Table(data.clone()))
}

/// θ is 2, a quasi-Poisson dispersion 3, and a gamma shape 4.
pub fn responses(random: &mut Random, family: &str, etas: Vec<f64>) -> Vec<f64> {
    let respond = |eta: f64| {
        let mean = eta.exp();
        let rate = match family {
            "gaussian" => return eta + random.normal(),
            "binomial" => return f64::from(random.uniform() < mean / (1.0 + mean)),
            "gamma" => return mean * random.gamma(4.0),
            "negative-binomial" => mean * random.gamma(2.0),
            "quasi-poisson" => mean * random.gamma(mean / 2.0),
            _ => mean,
        };
        random.poisson(rate)
    };
    etas.into_iter().map(respond).collect()
}

pub fn dispersions(runs: u64) -> Result<()> {
    for (family, truth) in [("negative-binomial", 0.5), ("quasi-poisson", 3.0)] {
        for mean in [0.1, 1.0, 10.0, 1000.0] {
            let mut found = each_run(family, runs, |random| {
                let x = random.columns(1000, 3, 0.0, 0.0);
                let y = responses(random, family, predictor(&x, &[f64::ln(mean), 0.5, 0.3]));
                let spec = spec(&[("family", family), ("estimator", "cr")])?;
                let design = spec.design(&table(&y, &x)?)?;
                let fit = spec.fitter(&design)?.fit(&design)?;
                Ok((fit.dispersion() / truth, fit.converged()))
            })?;
            found.sort_by(|a, b| a.0.total_cmp(&b.0));
            let converged = found.iter().filter(|run| run.1).count();
            let median = found[found.len() / 2].0;
            println!(
                "{family} at a mean of {mean}: {converged} of {runs} converge, median {median:.3} of the truth"
            );
        }
    }
    Ok(())
}

/// A fifth of 200 responses are about 20 times too large.
pub fn gross(runs: u64) -> Result<()> {
    let beta = [1.0, 0.5, 0.5, 0.0, 0.0];
    for family in ["negative-binomial", "quasi-poisson", "gamma"] {
        for goal in ["explain", "cautious"] {
            let (mut found, mut told) = (Share::default(), Share::default());
            for chosen in each_run(family, runs, |random| {
                let x = random.columns(200, 4, 0.0, 0.0);
                let mut y = responses(random, family, predictor(&x, &beta));
                y[..40].fill_with(|| (50.0 + 100.0 * random.uniform()).round());
                select(&table(&y, &x)?, &[("family", family), ("goal", goal)])
            })? {
                let is_true = chosen.selected() == true_terms(&beta);
                found.count(is_true);
                told.count(is_true || !chosen.warnings().is_empty());
            }
            println!("{family}, {goal}: true {found}, true or warns {told}");
        }
    }
    Ok(())
}

fn truth_of(term: &str, beta: &[f64]) -> f64 {
    term[1..].parse().map_or(beta[0], |j: usize| beta[j])
}

/// Four of ten terms have z from 2 to 5. Damage hits one row in twenty.
pub fn selective(runs: u64) -> Result<()> {
    const ROWS: usize = 400;
    for (family, information) in [("gaussian", 1.0), ("poisson", 1.0), ("binomial", 0.25)] {
        let unit = (information * ROWS as f64).sqrt().recip();
        let beta = [0.0, 2.0, -3.0, 4.0, -5.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0].map(|z| z * unit);
        for (state, damaged) in [("sound", 0), ("damaged", ROWS / 20)] {
            let [mut covered, mut significant, mut real] = [Share::default(); 3];
            for chosen in each_run(family, runs, |random| {
                let mut x = random.columns(ROWS, 10, 0.0, 0.2);
                let mut y = responses(random, family, predictor(&x, &beta));
                x[3][..damaged / 2].fill_with(|| 10.0 + 10.0 * random.uniform());
                for y in &mut y[damaged / 2..damaged] {
                    *y = if family == "binomial" { 1.0 - *y } else { *y + 30.0 };
                }
                select(&table(&y, &x)?, &[("family", family), ("goal", "explain")])
            })? {
                for Coefficient { name, selective, .. } in chosen.best().coefficients() {
                    let Some(selective) = selective else { continue };
                    let truth = truth_of(name, &beta);
                    covered.count((selective.lower..=selective.upper).contains(&truth));
                    if truth == 0.0 {
                        significant.count(selective.p_value < 0.05);
                    }
                }
                for (term, _) in chosen.term_probabilities().iter().filter(|term| term.1 >= 0.9) {
                    real.count(truth_of(term, &beta) != 0.0);
                }
            }
            println!(
                "{family}, {state}: covered {covered}, useless with p < .05 {significant}, real at .9 {real}"
            );
        }
    }
    Ok(())
}

/// 50 clusters of 20 rows share an effect. x2 and the useless x3 are traits of the clusters.
pub fn clusters(runs: u64) -> Result<()> {
    let beta = [0.0, 0.4, 0.5, 0.0];
    for family in ["gaussian", "poisson", "binomial"] {
        let [mut covered, mut useless] = [Share::default(); 2];
        for (fit, chosen) in each_run(family, runs, |random| {
            let mut x = random.columns(1000, 1, 0.0, 0.0);
            let traits = random.columns(50, 3, 0.0, 0.0);
            x.extend(
                traits[..2].iter().map(|values| (0..1000).map(|row| values[row / 20]).collect()),
            );
            let shared = |(row, eta): (usize, f64)| eta + 0.5 * traits[2][row / 20];
            let etas = predictor(&x, &beta).into_iter().enumerate().map(shared).collect();
            let data = table(&responses(random, family, etas), &x)?
                .with_numbers("id", (0..1000).map(|row| row / 20))?;
            let options = [
                ("family", family),
                ("cluster", "id"),
                ("estimator", "triage"),
                ("goal", "explain"),
            ];
            let spec = spec(&options[..3])?;
            let design = spec.design(&data)?;
            Ok((spec.fitter(&design)?.fit(&design)?, select(&data, &options)?))
        })? {
            // A shared effect flattens logistic slopes, so only that of x3 is known.
            let known = if family == "binomial" { 3 } else { 1 };
            for (coefficient, truth) in fit.coefficients().iter().zip(beta).skip(known) {
                covered.count(coefficient.lower <= Some(truth) && Some(truth) <= coefficient.upper);
            }
            useless.count(chosen.selected().iter().any(|term| term == "x3"));
        }
        println!("{family}: covered {covered}, x3 chosen {useless}");
    }
    Ok(())
}

/// 120 rows, with 60 columns of noise.
pub fn validation(runs: u64) -> Result<()> {
    for goal in ["explain", "predict"] {
        let areas = each_run("validation", runs, |random| {
            let data = table(
                &responses(random, "binomial", vec![0.0; 120]),
                &random.columns(120, 60, 0.0, 0.0),
            )?;
            let chosen = select(
                &data,
                &[("family", "binomial"), ("goal", goal), ("forms", "false"), ("validate", "10")],
            )?;
            let own = chosen.model().evaluate(&data, Default::default())?.auc;
            Ok([chosen.validation().and_then(|found| found.measures.auc), own]
                .map(|auc| auc.unwrap_or(f64::NAN)))
        })?;
        let mean = |k: usize| areas.iter().map(|pair| pair[k]).sum::<f64>() / runs as f64;
        println!(
            "{goal}: AUC {:.3} on the rows held out, and {:.3} on the rows fitted",
            mean(0),
            mean(1)
        );
    }
    Ok(())
}

/// Four of 20 columns explain half of x1's variance, and each has a z of about 1.5 of its own. One more
/// has a strong effect. Damage makes one response in twenty gross, or for a binary one a predictor.
pub fn effect_of(runs: u64) -> Result<()> {
    const ROWS: usize = 400;
    for (family, information) in [("gaussian", 1.0), ("poisson", 3.0), ("binomial", 0.2)] {
        let weak = 1.7 / (information * ROWS as f64).sqrt();
        let mut beta = [0.0; 21];
        beta[..7].copy_from_slice(&[
            f64::from(family == "poisson"),
            0.3,
            weak,
            weak,
            weak,
            weak,
            0.5,
        ]);
        for (state, damaged) in [("sound", 0), ("damaged", ROWS / 20)] {
            let [mut double, mut single] = [Share::default(); 2];
            for [adjusted, kept] in each_run(family, runs, |random| {
                let mut x = random.columns(ROWS, 20, 0.0, 0.0);
                x[0] = predictor(&x, &[0.0, 0.7, 0.35, 0.35, 0.35, 0.35]);
                let mut y = responses(random, family, predictor(&x, &beta));
                let gross = if family == "binomial" { &mut x[1] } else { &mut y };
                gross[..damaged]
                    .iter_mut()
                    .for_each(|value| *value += (30.0 + 30.0 * random.uniform()).round());
                let with = |option| {
                    select(
                        &table(&y, &x)?,
                        &[("family", family), ("goal", "explain"), (option, "x1")],
                    )
                };
                Ok([with("effect_of")?, with("keep")?])
            })? {
                let covers =
                    |line: &Coefficient| line.lower <= Some(beta[1]) && Some(beta[1]) <= line.upper;
                double.count(
                    adjusted.adjustment().is_some_and(|found| covers(&found.coefficients[0])),
                );
                single.count(kept.best().coefficient("x1").is_some_and(covers));
            }
            println!("{family}, {state}: covered {double}, and with `--keep` alone {single}");
        }
    }
    Ok(())
}

/// Three of eight correlated columns matter. Two of those and a useless one have holes, far more often where
/// the response is high, so that a third of the rows are incomplete. Damage is as for one effect.
pub fn imputation(runs: u64) -> Result<()> {
    const ROWS: usize = 400;
    let sizes = [("gaussian", [0.3, 1.0]), ("poisson", [0.18, 0.5]), ("binomial", [0.7, 1.3])];
    for (family, size) in
        sizes.into_iter().flat_map(|(family, sizes)| sizes.map(|size| (family, size)))
    {
        let beta = [f64::from(family == "poisson"), size, -size, size, 0.0, 0.0, 0.0, 0.0, 0.0];
        for (state, damaged) in [("sound", 0), ("damaged", ROWS / 20)] {
            let [mut covered, mut chosen] = [[Share::default(); 2]; 2];
            let mut each = [Share::default(); 5];
            for outcomes in each_run(family, runs, |random| {
                let mut x = random.columns(ROWS, 8, 0.0, 0.3);
                let mut y = responses(random, family, predictor(&x, &beta));
                let mean = y.iter().sum::<f64>() / ROWS as f64;
                for (row, j) in (0..ROWS).flat_map(|row| [(row, 0), (row, 1), (row, 3)]) {
                    if random.uniform() < if y[row] > mean { 0.25 } else { 0.04 } {
                        x[j][row] = f64::NAN;
                    }
                }
                let gross = if family == "binomial" { &mut x[2] } else { &mut y };
                gross[..damaged]
                    .iter_mut()
                    .for_each(|value| *value += (30.0 + 30.0 * random.uniform()).round());
                let data = table(&y, &x)?;
                let with = |missing| -> Result<_> {
                    let options = [
                        ("family", family),
                        ("missing", missing),
                        ("estimator", "triage"),
                        ("goal", "explain"),
                    ];
                    Ok((
                        Job::new().fit(&spec(&options[..3])?, Input::Table(data.clone()))?,
                        select(&data, &options)?,
                    ))
                };
                Ok([with("impute")?, with("drop")?])
            })? {
                for (way, (fit, selection)) in outcomes.iter().enumerate() {
                    chosen[way].count(selection.selected() == true_terms(&beta));
                    for (k, line) in fit.coefficients().iter().enumerate().take(each.len()) {
                        let covers = line.lower <= Some(beta[k]) && Some(beta[k]) <= line.upper;
                        covered[way].count(covers);
                        each[k..].iter_mut().take(1 - way).for_each(|share| share.count(covers));
                    }
                }
            }
            let worst = each.iter().min_by_key(|share| share.hits).copied().unwrap_or_default();
            println!(
                "{family}, effects of {size}, {state}: covered {} (the worst coefficient {worst}), true model {}; from complete rows {} and {}",
                covered[0], chosen[0], covered[1], chosen[1]
            );
        }
    }
    Ok(())
}

/// Three of eight correlated columns matter, and half of all are lognormal. The effects are straight lines, or
/// else that of the first column is its logarithm.
pub fn forms(runs: u64) -> Result<()> {
    const ROWS: usize = 400;
    for (family, size) in [("gaussian", 0.4), ("poisson", 0.25), ("binomial", 0.9)] {
        let [mut formed, mut plain, mut logarithm] = [Share::default(); 3];
        let beta = [f64::from(family == "poisson"), size, 0.0, 0.0, size, 0.0, -size, 0.0, 0.0];
        for [with_forms, without, of_log] in each_run(family, runs, |random| {
            let normal = random.columns(ROWS, 8, 0.3, 0.0);
            let mut x = normal.clone();
            x.iter_mut().step_by(2).flatten().for_each(|x| *x = (0.5 * *x).exp());
            let straight = table(&responses(random, family, predictor(&x, &beta)), &x)?;
            x[0] = normal[0].iter().map(|x| x.exp()).collect();
            let logged = [&normal[..1], &x[1..]].concat();
            let logged = table(&responses(random, family, predictor(&logged, &beta)), &x)?;
            let with = |data, forms| {
                select(data, &[("family", family), ("goal", "explain"), ("forms", forms)])
            };
            Ok([with(&straight, "true")?, with(&straight, "false")?, with(&logged, "true")?])
        })? {
            formed.count(with_forms.selected() == true_terms(&beta));
            plain.count(without.selected() == true_terms(&beta));
            logarithm.count(of_log.forms().contains(&("x1".to_owned(), "log".to_owned())));
        }
        println!(
            "{family}: the true lines {formed}, and without forms {plain}; the logarithm {logarithm}"
        );
    }
    Ok(())
}

/// How often the intervals of `predict` hold the true mean of a new row. A fifth column has no effect.
pub fn curves(runs: u64) -> Result<()> {
    type Curve = fn([f64; 4]) -> f64;
    let shapes: [(&str, Curve); 4] = [
        ("lines", |x| x[0] + 0.5 * x[1] - 0.25 * x[2]),
        ("a wave", |x| (2.0 * x[0]).sin() + 0.5 * x[1]),
        ("a threshold and a bend", |x| 1.5 * f64::from(x[0] > 0.3) - x[1].abs() + 0.5 * x[2]),
        ("products", |x| x[0].tanh() * x[1] + x[2].max(0.0) * x[3].tanh()),
    ];
    for (shape, curve) in shapes {
        for (family, size) in [("gaussian", 1.0), ("poisson", 0.5), ("binomial", 1.0)] {
            let draw = |random: &mut Random, rows: usize| {
                let x = random.columns(rows, 5, 0.3, 0.0);
                let eta = |row: usize| size * curve([0, 1, 2, 3].map(|j| x[j][row]));
                (Vec::from_iter((0..rows).map(eta)), x)
            };
            let mean = |eta: f64| match family {
                "poisson" => eta.exp(),
                "binomial" => 1.0 / (1.0 + (-eta).exp()),
                _ => eta,
            };
            for rows in [200, 2000] {
                let mut covered = Share::default();
                for hits in each_run(shape, runs, |random| {
                    let ((etas, x), (truth, new)) = (draw(random, rows), draw(random, 100));
                    let data = table(&responses(random, family, etas), &x)?;
                    let model = select(&data, &[("family", family), ("goal", "predict")])?.model();
                    let found = model.predict(&table(&truth, &new)?)?.rows.into_iter().zip(truth);
                    Ok(Vec::from_iter(found.map(|(row, eta)| {
                        row.is_some_and(|row| {
                            row.lower < Some(mean(eta)) && row.upper > Some(mean(eta))
                        })
                    })))
                })? {
                    hits.into_iter().for_each(|is_hit| covered.count(is_hit));
                }
                println!("{shape}, {family}, {rows} rows: covered {covered}");
            }
        }
    }
    Ok(())
}

pub fn intervals(runs: u64) -> Result<()> {
    for case in &CASES {
        let Mistakes { interval, comparison, selection, width } = case.mistakes(runs)?;
        println!(
            "{}: missed {interval}, significant in compare {comparison}, chosen {selection}, {width:.3} times as wide as by ml",
            case.name
        );
    }
    Ok(())
}

/// A third of x1 is missing, and more of it where the response is high. x2 is a trait of 60 clusters, if there are any.
pub fn imputed_terms(runs: u64) -> Result<()> {
    const ROWS: usize = 600;
    let kinds = [
        ("a product", "y ~ x1 * x2"),
        ("a square", "y ~ x1 + x2 + I(x1^2)"),
        ("clusters", "y ~ x1 + x2"),
    ];
    for (kind, formula) in kinds {
        for (family, size) in [("gaussian", 1.0), ("poisson", 0.25), ("binomial", 0.7)] {
            let has_clusters = kind == "clusters";
            let mut covered = [Share::default(); 3];
            let mut totals = [0.0; 3];
            for fit in each_run(family, runs, |random| {
                let (mut x, of_clusters) =
                    (random.columns(ROWS, 2, 0.0, 0.0), random.columns(60, 4, 0.0, 0.0));
                let mut eta = |row: usize| {
                    let shared = |j: usize| of_clusters[j][row / 10];
                    if has_clusters {
                        (x[0][row], x[1][row]) = (0.7 * (x[0][row] + shared(0)), shared(1));
                    }
                    let third = match kind {
                        "a product" => x[0][row] * x[1][row],
                        "a square" => 0.5 * x[0][row].powi(2),
                        // A shared effect would flatten logistic slopes.
                        _ => shared(2) * f64::from(family != "binomial"),
                    };
                    size * (x[0][row] + x[1][row] + third)
                };
                let etas = (0..ROWS).map(&mut eta).collect();
                let y = responses(random, family, etas);
                let mean = y.iter().sum::<f64>() / ROWS as f64;
                for row in 0..ROWS {
                    if random.uniform() < if y[row] > mean { 0.45 } else { 0.25 } {
                        x[0][row] = f64::NAN;
                    }
                    if has_clusters && of_clusters[3][row / 10] > 1.0 {
                        x[1][row] = f64::NAN;
                    }
                }
                let data = table(&y, &x)?.with_numbers("id", (0..ROWS).map(|row| row / 10))?;
                let options = [
                    ("formula", formula),
                    ("family", family),
                    ("missing", "impute"),
                    ("cluster", "id"),
                ];
                Job::new()
                    .fit(&spec(&options[..3 + usize::from(has_clusters)])?, Input::Table(data))
            })? {
                for (k, line) in fit.coefficients()[1..].iter().enumerate() {
                    let truth = if line.name.contains('^') { 0.5 * size } else { size };
                    covered[k].count(line.lower <= Some(truth) && Some(truth) <= line.upper);
                    totals[k] += line.estimate.unwrap_or(f64::NAN) / truth / runs as f64;
                }
            }
            let lines = covered.iter().zip(totals).take(3 - usize::from(has_clusters));
            let lines = Vec::from_iter(
                lines.map(|(covered, mean)| format!("{mean:.3} of the truth, covered {covered}")),
            );
            println!("{kind}, {family}: {}", lines.join("; "));
        }
    }
    Ok(())
}
