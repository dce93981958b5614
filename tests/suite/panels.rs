//! Absorbed effects, matched sets, several ways of clustering and surveys: against the values of fixest, survival, sandwich and
//! survey in `tests/reference/panels.json`, and against the same models with a coefficient for each level.

use std::collections::BTreeMap;

use rayon::prelude::*;
use robglm::{Design, EffectOptions, Fit, Model, PredictOptions, Spec, Table};
use serde::Deserialize;

use crate::common::*;
use crate::grid::{is_share, links};
use crate::random::Random;

#[derive(Deserialize)]
struct Peer {
    file: String,
    formula: String,
    options: String,
    estimates: Vec<f64>,
    std_errors: Vec<f64>,
    log_likelihood: Option<f64>,
}

#[test]
fn fits_are_those_of_the_usual_tools_and_triage_keeps_their_rows() {
    for (name, peer) in reference::<BTreeMap<String, Peer>>("panels.json") {
        let data = table(&peer.file);
        let fit = fit_with(&data, &peer.formula, &format!("{} estimator=ml", peer.options));
        let gaps = |found: Vec<f64>, right: &[f64]| {
            Vec::from_iter(
                found
                    .iter()
                    .zip(right)
                    .zip(&peer.std_errors)
                    .map(|((a, b), error)| (a - b) / error),
            )
        };
        let gaps =
            [gaps(estimates(&fit), &peer.estimates), gaps(std_errors(&fit), &peer.std_errors)]
                .concat();
        assert!(
            fit.converged()
                && gaps.len() == 2 * peer.estimates.len()
                && gaps.iter().all(|gap| gap.abs() < 1e-4),
            "{name}: {gaps:?}"
        );
        assert!(
            peer.log_likelihood
                .is_none_or(|right| (fit.log_likelihood().unwrap() - right).abs() < 1e-4),
            "{name}: {:?}",
            fit.log_likelihood()
        );
        let gone = fit_with(&data, &peer.formula, &peer.options).set_aside().len();
        assert!(gone as f64 <= 0.005 * data.row_count() as f64, "{name}: {gone} rows go");
    }
}

/// `x1` and `x2` vary by row, `x3` and `x4` are two crossed factors, `x5` is a weight, and `x6` is a trait of `x3`.
fn panel(family: &str, link: &str, rows: usize, levels: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let random = &mut Random::new(&format!("{family} {link}"), 1);
    let link = robglm::families::link_named(link).unwrap();
    let [low, high] =
        if is_share(family) { [0.25, 0.6] } else { [3.0, 12.0] }.map(|mean| link.link(mean));
    let first = Vec::from_iter((0..rows).map(|row| (row % levels) as f64));
    let second = Vec::from_iter((0..rows).map(|_| (3.0 * random.uniform()).floor()));
    let of_level = Vec::from_iter(first.iter().map(|level| (level * 0.618).fract()));
    let x = Vec::from_iter(of_level.iter().map(|own| 0.5 * (own + random.uniform())));
    let family = if family == "quasi-binomial" { "binomial" } else { family };
    let respond = |row: usize| {
        let mean = link
            .inverse(low + (high - low) * (0.6 * x[row] + 0.3 * of_level[row] + 0.05 * second[row]))
            .mean;
        response(random, family, mean, mean, mean)
    };
    let y = (0..rows).map(respond).collect();
    (
        y,
        vec![
            x,
            (0..rows).map(|_| random.normal()).collect(),
            first,
            second,
            (0..rows).map(|row| (1 + row % 7 / 3) as f64).collect(),
            of_level,
        ],
    )
}

const ABSORBED: &str = "y ~ x1 + x2 + absorb(x3, x4)";
const DUMMIES: &str = "y ~ x1 + x2 + factor(x3) + factor(x4)";

fn slopes(fit: &Fit) -> Vec<f64> {
    ["x1", "x2"]
        .map(|name| fit.coefficient(name).unwrap())
        .iter()
        .flat_map(|line| [line.estimate.unwrap(), line.std_error.unwrap()])
        .collect()
}

#[test]
fn every_family_link_and_weight_gives_the_fit_with_a_coefficient_for_each_level() {
    let cells = Vec::from_iter(
        Spec::choices("family")
            .iter()
            .flat_map(|family| links(family).iter().map(move |link| (family, link))),
    );
    let faults = cells.par_iter().flat_map_iter(|(family, link)| {
        let (y, x) = panel(family, link, 480, 5);
        let data = table_of(&y, &x);
        ["", "weights=x5", "prior_weights=x5", "sampling_weights=x5", "cluster=x3"]
            .into_iter()
            .filter_map(move |kind| {
                let theta = if **family == "truncated-negative-binomial" { "theta=2" } else { "" };
                let options = format!("family={family} link={link} {theta} {kind} estimator=ml");
                let right = fit_with(&data, DUMMIES, &options);
                // Under sampling weights an absorbed effect takes only its share of the effective rows, which might else all be used up.
                let dispersion =
                    |fit: &Fit| if kind.starts_with("sampling") { 1.0 } else { fit.dispersion() };
                let explained = |model: &Model| {
                    model
                        .evaluate(&data, PredictOptions::default())
                        .unwrap()
                        .deviance_explained
                        .unwrap()
                };
                let found = try_fit(&data, ABSORBED, &options).map(|fit| {
                    let loaded = Model::from_json(&fit.model().to_json()).unwrap();
                    (
                        fit.converged(),
                        [
                            slopes(&fit),
                            vec![fit.deviance(), dispersion(&fit), explained(&loaded)],
                            means(&loaded, &data),
                        ]
                        .concat(),
                    )
                });
                let right = [
                    slopes(&right),
                    vec![right.deviance(), dispersion(&right), explained(&right.model())],
                    means(&right.model(), &data),
                ]
                .concat();
                let worst = |found: &[f64]| {
                    found
                        .iter()
                        .zip(&right)
                        .map(|(a, b)| (a - b).abs() / (b.abs() + 0.01))
                        .fold(0.0, f64::max)
                };
                let found = found.map(|(converged, figures)| (converged, worst(&figures)));
                (!matches!(found, Ok((true, ..2e-3)))).then(|| format!("{options}: {found:?}"))
            })
    });
    assert_eq!(faults.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn both_goals_select_as_with_a_coefficient_for_each_level_in_any_order_of_rows() {
    for (family, link, levels) in [
        ("gaussian", "identity", 60),
        ("poisson", "log", 60),
        ("gamma", "log", 60),
        ("negative-binomial", "log", 60),
        ("binomial", "logit", 300),
    ] {
        let (y, x) = panel(family, link, 24 * levels, levels);
        let reversed = |values: &Vec<f64>| Vec::from_iter(values.iter().rev().copied());
        let tables =
            [table_of(&y, &x), table_of(&reversed(&y), &Vec::from_iter(x.iter().map(reversed)))];
        for goal in ["goal=explain", "goal=explain effect_of=x1 cluster=x3", "goal=predict"] {
            let options = format!("family={family} {goal}");
            let [own, other] = tables
                .each_ref()
                .map(|data| select_with(data, "y ~ x1 + x2 + x6 + absorb(x3)", &options));
            assert!(
                own.selected()[0] == "x1" && !own.selected().contains(&"x6".to_owned()),
                "{options}: {:?}",
                own.selected()
            );
            let predicted = means(&own.model(), &tables[0]);
            assert_close(&predicted, &means(&other.model(), &tables[0]), 1e-5);
            assert_close(&[predicted.iter().sum()], &[y.iter().sum()], 0.02);
        }
    }
    let (y, x) = panel("poisson", "log", 240, 30);
    let data = table_of(&y, &x);
    let scores = |formula: &str, more: &str| {
        let selection = select_with(&data, formula, &format!("family=poisson errors=model {more}"));
        Vec::from_iter(selection.models().iter().map(|model| model.gap))
    };
    assert_close(
        &scores("y ~ x1 + x2 + absorb(x3)", ""),
        &scores("y ~ x1 + x2 + factor(x3)", "keep=factor(x3)"),
        0.03,
    );
}

#[test]
fn a_comparison_is_that_of_the_models_with_a_coefficient_for_each_level() {
    for family in ["gaussian", "poisson", "negative-binomial"] {
        let (y, x) = panel(family, "log", 240, 30);
        let data = table_of(&y, &x);
        let tests = |formula: &str| {
            let smaller = Design::from_formula(&data, &formula.replace("x1 + ", "")).unwrap();
            let found = fit_with(&data, formula, &format!("family={family} estimator=ml"))
                .compare(&smaller)
                .unwrap();
            Vec::from_iter(found.tests.iter().flat_map(|test| [test.statistic, test.p_value.ln()]))
        };
        assert_close(&tests(ABSORBED), &tests(DUMMIES), 1e-4);
    }
    let (data, formula) = (table("infert"), "case ~ spontaneous + induced + strata(stratum)");
    let [larger, smaller] = [formula, "case ~ induced + strata(stratum)"]
        .map(|own| fit_with(&data, own, "family=binomial"));
    let ratio =
        larger.compare(smaller.design()).unwrap().test("likelihood_ratio").unwrap().statistic;
    assert_close(
        &[ratio],
        &[2.0 * (larger.log_likelihood().unwrap() - smaller.log_likelihood().unwrap())],
        1e-8,
    );
    assert_mentions(
        larger.compare(&design("infert", "case ~ induced")).unwrap_err(),
        &["same absorbed effects"],
    );
}

#[test]
fn a_typo_cannot_hide_in_a_small_group_whose_effect_is_far_larger() {
    for (family, size) in [("gaussian", 2), ("gaussian", 4), ("poisson", 4), ("gamma", 4)] {
        let random = &mut Random::new(family, size as u64);
        let effects = Vec::from_iter(
            (0..800).map(|_| if family == "gaussian" { 30.0 } else { 1.5 } * random.normal()),
        );
        let x = Vec::from_iter((0..800).map(|_| random.normal()));
        let eta = |row: usize| 5.0 + 0.3 * x[row] + effects[row / size];
        let mut y = Vec::from_iter(
            (0..800).map(|row| response(random, family, eta(row), eta(row).exp(), 0.0)),
        );
        let x = [x.clone(), (0..800).map(|row| (row / size) as f64).collect()];
        let fit = |y: &[f64]| {
            fit_with(&table_of(y, &x), "y ~ x1 + absorb(x2)", &format!("family={family}"))
        };
        let (sound, typos) = (fit(&y), Vec::from_iter((3..800).step_by(101)));
        assert_eq!(rows_set_aside(&sound), [0; 0], "{family}");
        typos.iter().for_each(|&row| {
            y[row] = if family == "gaussian" { y[row] + 40.0 } else { 100.0 * (y[row] + 1.0) }
        });
        // In a pair nothing need show which row is wrong, and the other then says nothing.
        let groups = |rows: Vec<usize>| {
            Vec::from_iter(rows.iter().map(|row| if size == 2 { row / 2 } else { *row }))
        };
        let damaged = fit(&y);
        assert_eq!(
            groups(rows_set_aside(&damaged).iter().map(|row| row - 1).collect()),
            groups(typos),
            "{family}"
        );
        assert!(
            (estimates(&damaged)[0] - estimates(&sound)[0]).abs() < std_errors(&sound)[0],
            "{family}"
        );
    }
}

/// A table of `data/` in which one column has been changed.
fn with_changed(file: &str, name: &str, change: impl Fn(usize, f64) -> f64) -> Table {
    let (data, mut changed) = (table(file), Table::new());
    for own in data.names().filter(|own| data.numbers(own).is_ok()) {
        let values = data.numbers(own).unwrap().iter().enumerate();
        changed = changed
            .with_numbers(
                own,
                values.map(|(row, &value)| if own == name { change(row, value) } else { value }),
            )
            .unwrap();
    }
    changed
}

#[test]
fn one_typo_in_a_hundred_rows_moves_no_estimate_by_a_standard_error() {
    let wages = ("wagepan", "lwage ~ union + married + expersq + absorb(nr, year)", "cluster=nr");
    let cases = ("infert", "case ~ spontaneous + induced + strata(stratum)", "family=binomial");
    for ((file, formula, options), column) in
        [(wages, "lwage"), (wages, "expersq"), (cases, "spontaneous"), (cases, "induced")]
    {
        let sound = fit_with(&table(file), formula, options);
        for factor in [9.0, 10.0, 100.0] {
            let data = with_changed(file, column, |row, value| {
                if row % 101 == 37 { factor * value.max(1.0) } else { value }
            });
            let shifts =
                estimates(&fit_with(&data, formula, options)).into_iter().zip(sound.coefficients());
            let shifts =
                Vec::from_iter(shifts.map(|(own, right)| {
                    (own - right.estimate.unwrap()) / right.std_error.unwrap()
                }));
            assert!(
                shifts.iter().all(|shift| shift.abs() < 1.0),
                "{column} times {factor}: {shifts:?}"
            );
        }
    }
}

#[test]
fn a_value_that_is_gross_only_within_its_group_goes_unless_its_response_bears_it_out() {
    let spikes = [11, 207, 388];
    for family in ["gaussian", "poisson", "gamma"] {
        let random = &mut Random::new(family, 3);
        let usual =
            Vec::from_iter((0..480).map(|row| (row / 8) as f64 / 6.0 + 0.1 * random.normal()));
        let mut spiked = usual.clone();
        spikes.iter().for_each(|&row| spiked[row] += if row < 240 { 4.0 } else { -4.0 });
        let mut data = |truth: &[f64]| {
            let eta = |row: usize| {
                5.0 + 2.0
                    * (truth[row] - (row / 8) as f64 / 6.0)
                    * if family == "gaussian" { 1.0 } else { 0.5 }
            };
            let y = Vec::from_iter(
                (0..480).map(|row| response(random, family, eta(row), eta(row).exp(), 0.0)),
            );
            table_of(
                &y,
                &[spiked.clone(), (0..480).map(|row| (row / 8) as f64).collect(), vec![2.0; 480]],
            )
        };
        let (wrong, real) = (data(&usual), data(&spiked));
        let gone = |data: &Table, more: &str| {
            rows_set_aside(&fit_with(
                data,
                "y ~ x1 + absorb(x2)",
                &format!("family={family} {more}"),
            ))
        };
        for more in ["", "prior_weights=x3", "sampling_weights=x3"] {
            assert_eq!(gone(&wrong, more), spikes.map(|row| row + 1), "{family} {more}");
            assert_eq!(gone(&real, more), [0; 0], "{family} {more}");
        }
        assert!(!gone(&wrong, "trust_rows=12").contains(&12), "{family}");
        assert_eq!(gone(&wrong, "trust_column=x1"), [0; 0], "{family}");
    }
}

#[test]
fn two_typos_in_one_small_group_do_not_excuse_each_other() {
    let random = &mut Random::new("two typos", 1);
    let mut x = Vec::from_iter((0..1400).map(|row| f64::from(row / 7 % 40 + row % 7)));
    let y = Vec::from_iter(
        x.iter().map(|x| 0.1 * x + 0.1 * random.normal() / random.uniform().powf(0.3)),
    );
    (x[17], x[19]) = (10.0 * x[17], 10.0 * x[19]);
    let data = table_of(&y, &[x, (0..1400).map(|row| f64::from(row / 7)).collect()]);
    let gone = rows_set_aside(&fit_with(&data, "y ~ x1 + absorb(x2)", ""));
    assert!(gone.contains(&18) && gone.contains(&20) && gone.len() <= 4, "{gone:?}");
}

#[test]
fn typos_are_found_among_counts_whose_means_span_many_powers_of_ten() {
    let random = &mut Random::new("flows", 1);
    let effects = Vec::from_iter((0..600).map(|_| 8.0 + 3.0 * random.normal()));
    let x = Vec::from_iter((0..6000).map(|_| random.normal()));
    let flow = |row: usize| {
        // Small flows vary more for their size, as in trade.
        let spread = (0.3 * (-0.2 * (effects[row / 10] - 8.0)).exp()).min(1.5);
        (effects[row / 10] + 0.5 * x[row] + spread * random.normal()).exp().round()
    };
    let mut y = Vec::from_iter((0..6000).map(flow));
    let x = [x, (0..6000).map(|row| f64::from(row / 10)).collect()];
    let fit = |y: &[f64]| fit_with(&table_of(y, &x), "y ~ x1 + absorb(x2)", "family=poisson");
    let sound = fit(&y);
    assert!(sound.set_aside().len() <= 6, "{:?}", rows_set_aside(&sound));
    (37..6000).step_by(101).for_each(|row| y[row] *= 10.0);
    let trusted =
        fit_with(&table_of(&y, &x), "y ~ x1 + absorb(x2)", "family=poisson trust_column=y");
    assert_eq!(rows_set_aside(&trusted), [0; 0]);
    let damaged = fit(&y);
    let shift = (estimates(&damaged)[0] - estimates(&sound)[0]) / std_errors(&sound)[0];
    let typos = rows_set_aside(&damaged).iter().filter(|&row| row % 101 == 38).count();
    assert!(
        shift.abs() < 1.0 && typos >= 20 && damaged.set_aside().len() <= typos + 6,
        "{shift} {typos} {}",
        damaged.set_aside().len()
    );
}

#[test]
fn traits_are_aliased_groups_of_zeros_are_counted_and_new_levels_have_no_prediction() {
    let (mut y, mut x) = panel("poisson", "log", 240, 30);
    (7..240).step_by(30).for_each(|row| y[row] = 0.0);
    let fit = fit_with(&table_of(&y, &x), "y ~ x6 + x1 + absorb(x3)", "family=poisson");
    assert_mentions(warning(fit.warnings(), "aliased"), &["`x6`", "groups' effects"]);
    assert_eq!(
        (fit.uninformative_rows(), fit.absorbed()[0].levels, fit.converged()),
        (8, 30, true)
    );
    let ratios = fit
        .model()
        .effects(&table_of(&y, &x), &EffectOptions::default().ratio(true))
        .unwrap()
        .effects;
    assert_close(&[ratios.last().unwrap().change.estimate], &[estimate(&fit, "x1").exp()], 1e-5);
    assert_mentions(
        fit.model().effects(&table_of(&y, &x), &EffectOptions::default()).unwrap_err(),
        &["absorbed"],
    );
    x[2][0] = 99.0;
    let predicted = fit.predict(&table_of(&y, &x)).unwrap();
    assert!(predicted.means()[0].is_none() && predicted.means()[7] < Some(0.2));
    assert_mentions(warning(&predicted.warnings, "unseen_level"), &["`99`"]);
    let alone = fit_with(&table_of(&y, &x), "y ~ absorb(x3)", "family=poisson estimator=ml");
    assert_close(&means(&alone.model(), &table_of(&y, &x))[..1], &y[..1], 1e-6);
}

#[test]
fn separated_rows_have_finite_estimates() {
    let (mut y, mut x) = panel("poisson", "log", 240, 30);
    x[1] = (0..240).map(|row| f64::from(row % 41 == 0)).collect();
    (0..240).step_by(41).for_each(|row| y[row] = 0.0);
    let pairs =
        parse("y,x2,x3\n1,1,a\n0,0,a\n1,1,b\n0,0,b\n1,1,c\n0,0,c\n1,1,d\n0,0,d\n1,0,e\n0,0,e\n");
    for (data, family) in [(table_of(&y, &x), "poisson"), (pairs, "binomial")] {
        let fit =
            |more: &str| fit_with(&data, "y ~ x2 + strata(x3)", &format!("family={family} {more}"));
        assert!(
            !fit("estimator=ml").converged()
                && fit("").converged()
                && fit("").estimator() == "firth",
            "{family}"
        );
        // Firth's estimate adds half a pair of each kind.
        assert!(if family == "binomial" {
            (estimate(&fit(""), "x2") - 9.0_f64.ln()).abs() < 1e-4
        } else {
            (-6.0..-2.0).contains(&estimate(&fit(""), "x2"))
        });
    }
}

#[test]
fn small_binary_groups_are_conditioned_on_however_they_are_written() {
    let data = table("infert");
    let fit = |groups: &str, more: &str| {
        fit_with(
            &data,
            &format!("case ~ spontaneous + induced + {groups}(stratum)"),
            &format!("family=binomial {more}"),
        )
    };
    let right = fit("strata", "");
    for other in [fit("absorb", ""), fit("factor", "")] {
        assert_close(&estimates(&other), &estimates(&right), 1e-8);
        assert_close(&means(&other.model(), &data), &means(&right.model(), &data), 1e-6);
    }
    assert_mentions(warning(fit("factor", "").warnings(), "matched_sets"), &["strata(stratum)"]);
    assert_mentions(
        warning(fit("factor", "estimator=ml").warnings(), "tiny_levels"),
        &["strata(stratum)"],
    );
    let clustered = ["factor", "strata"]
        .map(|groups| std_errors(&fit(groups, "cluster=stratum estimator=triage")));
    assert_close(&clustered[0], &clustered[1], 1e-8);
    let ratio = |groups: &str| {
        let smaller = design("infert", &format!("case ~ induced + {groups}(stratum)"));
        fit(groups, "").compare(&smaller).unwrap().test("likelihood_ratio").unwrap().statistic
    };
    assert_close(&[ratio("factor")], &[ratio("strata")], 1e-8);
    let formula = "case ~ spontaneous + induced + factor(stratum)";
    assert_mentions(
        try_select(&data, formula, "family=binomial keep=factor(stratum) validate=2").unwrap_err(),
        &["matched sets"],
    );
    let chosen = select_with(&data, formula, "family=binomial keep=induced+factor(stratum)");
    assert_close(&estimates(chosen.best()), &estimates(&right), 1e-8);
}

#[test]
fn tiny_levels_that_cannot_be_conditioned_on_lose_most_of_their_bias() {
    let data = table("infert");
    let slope = |terms: &str, options: &str| {
        let fit = fit_with(&data, &format!("case ~ spontaneous + induced + {terms}"), options);
        assert!(
            fit.converged()
                && (fit.estimator() == "firth")
                    == warning(fit.warnings(), "tiny_levels").contains("Firth")
        );
        estimate(&fit, "spontaneous")
    };
    // The conditional estimate is 1.99 with an error of 0.35, and the plain one 3.23. A probit slope is about 0.6 of a logistic one.
    assert!((slope("0 + factor(stratum)", "family=binomial") - 1.99).abs() < 0.35);
    assert!((slope("factor(stratum)", "family=binomial link=probit") / 0.6 - 1.99).abs() < 0.35);
    assert!(
        slope("factor(stratum)", "family=binomial link=probit estimator=ml") / 0.6 > 1.99 + 0.7
    );
}

#[test]
fn a_set_of_thousands_gives_the_estimate_of_its_table() {
    // R's fisher.test(matrix(c(900, 600, 700, 800), 2)) has this conditional estimate, which its own tolerance rounds.
    let data = parse("s,f,x,g\n900,600,1,a\n700,800,0,a\n");
    let fit = fit_with(&data, "cbind(s, f) ~ x + strata(g)", "estimator=ml");
    assert_close(&[estimate(&fit, "x").exp()], &[1.714_005], 1e-4);
}

#[test]
fn what_cannot_work_says_so() {
    let (y, mut x) = panel("binomial", "logit", 240, 30);
    x.push(vec![500.0; 240]);
    let data = table_of(&y, &x);
    for (terms, options, words) in [
        ("absorb(x3) + (1 | x4)", "", "both random and absorbed"),
        ("strata(x3) + absorb(x4)", "", "beside other absorbed"),
        ("x2:absorb(x3)", "", "can only be added"),
        ("log(absorb(x3))", "", "term of its own"),
        ("absorb(x2)", "", "no degrees of freedom"),
        ("strata(x3)", "", "write absorb()"),
        ("absorb(x3)", "estimator=mm", "`mm`"),
        ("absorb(x3)", "missing=impute", "absorbed effects"),
        ("absorb(x3)", "family=binomial link=probit", "bias"),
        ("absorb(x3, x4)", "family=binomial", "bias"),
        ("absorb(x3)", "family=quasi-binomial", "bias"),
        ("strata(x3)", "family=binomial sampling_weights=x5", "survey"),
        ("strata(x3)", "family=binomial cluster=x4", "within one"),
        ("x2", "survey_strata=x4 cluster=x3 cluster=x5", "first stage"),
        ("x2", "survey_strata=x4 weights=x5", "frequency weights"),
        ("x2", "survey_strata=x4 fpc=x6", "same in all rows"),
        ("x2", "survey_strata=x5 fpc=x5", "at least"),
        ("x2", "survey_strata=x2", "no stratum has two"),
        ("x2", "survey_strata=x5 fpc=x7", "different rates"),
        ("(1 | x3)", "survey_strata=x4", "random effects"),
    ] {
        assert_mentions(
            try_fit(&data, &format!("y ~ x1 + {terms}"), options).unwrap_err(),
            &[words],
        );
    }
    assert_mentions(
        try_fit(&data, "I(y + 1) ~ x1 + absorb(x3)", "family=truncated-negative-binomial")
            .unwrap_err(),
        &["theta"],
    );
    for options in ["forms=true", "goal=cautious", "validate=2", "stability=5"] {
        assert_mentions(try_select(&data, ABSORBED, options).unwrap_err(), &["absorbed effects"]);
    }
}

#[test]
fn a_way_of_clustering_that_lies_within_another_changes_nothing() {
    let (y, mut x) = panel("gaussian", "identity", 240, 60);
    x[3] = x[2].iter().map(|level| level % 12.0).collect();
    let data = table_of(&y, &x);
    for options in ["", "estimator=ml", "estimator=cr"] {
        let fit =
            |ways: &str| std_errors(&fit_with(&data, "y ~ x1 + x2", &format!("{options} {ways}")));
        assert_close(&fit("cluster=x3 cluster=x4"), &fit("cluster=x4"), 1e-9);
    }
    for design in ["cluster=x3 cluster=x5", "survey_strata=x4 cluster=x3 sampling_weights=x5"] {
        let selection = select_with(&data, "y ~ x1 + x2", design);
        assert_eq!(selection.selected(), ["x1"]);
        let again: Spec =
            serde_json::from_str(&serde_json::to_string(selection.settings()).unwrap()).unwrap();
        let again = robglm::Job::new().select(&again, robglm::Input::Table(data.clone())).unwrap();
        assert_eq!(std_errors(again.best()), std_errors(selection.best()));
    }
}

#[test]
fn vast_predictors_and_a_group_of_codes_leave_the_fit_of_the_other_rows() {
    let group = Vec::from_iter((4..240).step_by(30));
    for (family, link, is_response, rows) in [
        ("poisson", "log", true, &group[..]),
        ("gaussian", "identity", false, &group),
        ("binomial", "logit", false, &group[..1]),
    ] {
        let (y, x) = panel(family, link, 240, 30);
        let fit = |value: f64| {
            let (mut y, mut x) = (y.clone(), x.clone());
            rows.iter()
                .for_each(|&row| *if is_response { &mut y[row] } else { &mut x[0][row] } = value);
            slopes(&fit_with(
                &table_of(&y, &x),
                "y ~ x1 + x2 + absorb(x3)",
                &format!("family={family}"),
            ))
        };
        for value in [1e9, 1e15] {
            assert_close(&fit(value), &fit(f64::NAN), 1e-5);
        }
    }
}

#[test]
fn the_errors_of_gamma_pairs_are_the_spread_of_their_estimates() {
    let square = |seed: u64| {
        let random = &mut Random::new("pairs", seed);
        let x = Vec::from_iter((0..200).map(|_| random.normal()));
        let y = Vec::from_iter(x.iter().map(|x| (0.4 * x).exp() * random.gamma(1.0)));
        let fit = fit_with(
            &table_of(&y, &[x, (0..200).map(|row| (row / 2) as f64).collect()]),
            "y ~ x1 + absorb(x2)",
            "family=gamma",
        );
        ((estimates(&fit)[0] - 0.4) / std_errors(&fit)[0]).powi(2)
    };
    // By the expected information this is 2.25.
    let mean = (0..100).map(square).sum::<f64>() / 100.0;
    assert!((0.7..1.4).contains(&mean), "{mean}");
}

#[test]
fn a_slope_has_the_same_degrees_of_freedom_whether_its_clusters_are_absorbed_or_have_coefficients()
{
    let (y, mut x) = panel("gaussian", "identity", 240, 30);
    // Two groups are treated from half way.
    x[1] = (0..240).map(|row| f64::from(row % 30 < 2 && row >= 120)).collect();
    let freedoms = ["absorb", "factor"].map(|groups| {
        let fit = fit_with(
            &table_of(&y, &x),
            &format!("y ~ x1 + x2 + {groups}(x3)"),
            "cluster=x3 estimator=ml",
        );
        ["x1", "x2"].map(|name| fit.coefficient(name).unwrap().degrees_of_freedom.unwrap())
    });
    assert_close(&freedoms[0], &freedoms[1], 0.05);
    assert!(freedoms[1][1] < 2.0, "{freedoms:?}");
}

#[test]
fn a_group_that_is_far_as_a_whole_stays_and_a_code_in_most_of_a_group_goes() {
    let (mut y, mut x) = panel("gaussian", "identity", 240, 30);
    let fit = |y: &[f64], x: &[Vec<f64>]| fit_with(&table_of(y, x), "y ~ x1 + x2 + absorb(x3)", "");
    let right = slopes(&fit(&y, &x));
    (4..240).step_by(30).for_each(|row| x[1][row] += 40.0);
    assert_close(&slopes(&fit(&y, &x)), &right, 1e-6);
    let group = Vec::from_iter((9..240).step_by(30));
    // A code in most of a group, and a whole group in another unit.
    for (rows, slope, code) in
        [(&group[..5], 0.0, 999.0), (&group[..7], 0.0, 999.0), (&group[..], 1000.0, 0.0)]
    {
        let mut x = x.clone();
        rows.iter().for_each(|&row| x[0][row] = slope * x[0][row] + code);
        assert_eq!(rows_set_aside(&fit(&y, &x)), Vec::from_iter(rows.iter().map(|row| row + 1)));
    }
    let coded = &group[..6];
    coded.iter().for_each(|&row| y[row] = -999.0);
    assert_eq!(rows_set_aside(&fit(&y, &x)), Vec::from_iter(coded.iter().map(|row| row + 1)));
}

#[test]
fn a_term_that_the_effects_explain_has_no_probability() {
    for (family, link) in [("gaussian", "identity"), ("binomial", "logit")] {
        let (y, x) = panel(family, link, 480, 60);
        let select = |terms: &str| {
            select_with(
                &table_of(&y, &x),
                &format!("y ~ {terms} + absorb(x3)"),
                &format!("family={family}"),
            )
        };
        let (with, without) = (select("x1 + x2 + x6"), select("x1 + x2"));
        assert_eq!(with.models().len(), without.models().len());
        let of_trait = try_select(
            &table_of(&y, &x),
            "y ~ x1 + x6 + absorb(x3)",
            &format!("family={family} effect_of=x6"),
        );
        assert_mentions(of_trait.unwrap_err(), &["`x6` wholly"]);
        assert_eq!(with.term_probabilities().iter().find(|own| own.0 == "x6").unwrap().1, 0.0);
    }
}

#[test]
fn a_sampling_weight_that_outweighs_all_others_is_named() {
    let (y, mut x) = panel("gaussian", "identity", 240, 30);
    let warned = |x: &[Vec<f64>]| {
        warning(
            fit_with(&table_of(&y, x), "y ~ x1", "sampling_weights=x5").warnings(),
            "dominant_weight",
        )
        .to_owned()
    };
    assert_eq!(warned(&x), "");
    x[4][17] = 100.0;
    assert_mentions(warned(&x), &["row 18"]);
}
