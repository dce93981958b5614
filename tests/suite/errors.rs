//! Standard errors and intervals that hold when the family's variance does not.

use robglm::{Input, Job, StandardErrors, Table};
use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor};

use crate::common::*;
use crate::intervals::CASES;
use crate::random::Random;

/// With so many runs, a rate of 5% stays under 11% in all but one case in a thousand.
const RUNS: u64 = 160;

#[test]
fn a_useless_term_is_seldom_significant_or_chosen_whatever_the_variance() {
    let mut missed = 0.0;
    for case in &CASES {
        let found = case.mistakes(RUNS).unwrap();
        let rates = [found.interval, found.comparison, found.selection].map(|share| share.value());
        assert!(!rates.iter().any(|&rate| rate > 0.11), "{}: {rates:?}", case.name);
        assert!(!case.name.starts_with("sound") || found.width < 1.03, "{}", found.width);
        missed += rates[0] / CASES.len() as f64;
    }
    assert!((0.03..0.07).contains(&missed), "{missed}");
}

/// The squared standard error of a mean.
fn variance_of_mean(values: &[f64]) -> f64 {
    let size = values.len() as f64;
    let mean = values.iter().sum::<f64>() / size;
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (size * (size - 1.0))
}

#[test]
fn the_sandwich_of_two_groups_is_welchs_for_rows_and_for_the_means_of_clusters() {
    let y = normals(&mut random(1), 120);
    let group = Vec::from_iter((0..120).map(|row| f64::from(row < 40)));
    let data = table_of(&y, &[group]).with_numbers("id", (0..120).map(|row| row / 5)).unwrap();
    let means = Vec::from_iter(y.chunks(5).map(|rows| rows.iter().sum::<f64>() / 5.0));
    for (options, (first, second), kind) in [
        ("errors=sandwich", y.split_at(40), StandardErrors::Sandwich),
        ("cluster=id", means.split_at(8), StandardErrors::Cluster),
    ] {
        let fit = fit_with(&data, "y ~ x1", options);
        assert_eq!((fit.errors(), fit.set_aside().len()), (kind, 0));
        // Each square borrows the share h² from the other rows, which is 6e-4 here.
        let welch = (variance_of_mean(first) + variance_of_mean(second)).sqrt();
        assert_close(&last_line(&fit)[1..], &[welch], 1e-4);
    }
}

#[test]
fn clusters_that_are_wholly_set_aside_do_not_count() {
    let (mut y, x) = simulate("gaussian", 2, 120, 0.0, &[0.5]);
    y[100..].iter_mut().for_each(|y| *y += 900.0);
    let ids = (0..120).map(|row| if row < 100 { row / 25 } else { row });
    let data = table_of(&y, &x).with_numbers("id", ids).unwrap();
    let [all, sound] =
        ["cluster=id", "cluster=id subset=id<4"].map(|options| fit_with(&data, "y ~ x1", options));
    assert_eq!(rows_set_aside(&all), Vec::from_iter(101..=120));
    let lower =
        |fit: &robglm::Fit| Vec::from_iter(fit.coefficients().iter().flat_map(|line| line.lower));
    assert_close(&lower(&all), &lower(&sound), 1e-6);
}

#[test]
fn coefficients_contrasts_and_predictions_have_one_interval() {
    let data = table("quine");
    for options in ["family=poisson", "cluster=Age", "errors=sandwich"] {
        let fit = fit_with(&data, "Days ~ Eth", options);
        let line = &fit.coefficients()[0];
        let expected = [line.lower, line.upper].map(Option::unwrap);
        let spec = robglm::Spec::new();
        let contrast = Job::new().contrast(&spec, &fit.model(), "`(Intercept)`").unwrap();
        let predicted = fit.predict(&parse("Eth\nA")).unwrap();
        let (contrast, predicted) = (serde_json::json!(contrast), predicted.rows[0].unwrap());
        assert_close(
            &["lower", "upper"].map(|end| contrast[end].as_f64().unwrap()),
            &expected,
            1e-6,
        );
        let linked =
            [predicted.lower, predicted.upper].map(|end| fit.glm().link().link(end.unwrap()));
        assert_close(&linked, &expected, 1e-6);
    }
}

#[test]
fn one_effect_has_the_standard_error_of_its_coefficient() {
    let chosen = select_with(&table("quine"), "Days ~ .", "family=poisson effect_of=Eth");
    let error = chosen.best().coefficient("EthN").unwrap().std_error;
    assert_eq!(chosen.adjustment().unwrap().coefficients[0].std_error, error);
    // The Poisson's own would be .042.
    assert!(error > Some(0.13), "{error:?}");
}

#[test]
fn one_event_a_person_is_not_called_overdispersion() {
    let random = &mut Random::new("person-time", 0);
    let x = random.columns(3000, 1, 0.0, 0.0);
    let lives = Vec::from_iter(x[0].iter().map(|x| -100.0 * (-x).exp() * random.uniform().ln()));
    let y = Vec::from_iter(lives.iter().map(|&life| f64::from(life < 10.0)));
    let data = table_of(&y, &x).with_numbers("t", lives.iter().map(|life| life.min(10.0))).unwrap();
    let fit = fit_with(&data, "y ~ x1 + offset(log(t))", "family=poisson");
    assert_eq!(warning(fit.warnings(), "overdispersion"), "");
    assert_close(&estimates(&fit), &[0.01_f64.ln(), 1.0], 0.1);
}

/// In a 2 × 2 table, Firth's penalty adds a half to each cell.
#[test]
fn separated_data_get_firths_estimate_with_its_profile_interval_and_test() {
    let likelihood = |a: f64, b: f64| {
        let of_group = |eta: f64, events: f64| (events + 0.5) * eta - 41.0 * eta.exp().ln_1p();
        of_group(a, 14.0) + of_group(a + b, 0.0)
    };
    let profile = |b: f64| {
        (0..80_000).map(|step| likelihood(1e-4 * f64::from(step) - 5.0, b)).fold(f64::MIN, f64::max)
    };
    let best = f64::ln(0.5 / 40.5) - f64::ln(14.5 / 26.5);
    let p_value = |b: f64| ChiSquared::new(1.0).unwrap().sf(2.0 * (profile(best) - profile(b)));

    let y = Vec::from_iter((0..80).map(|row| f64::from(row < 14)));
    let data = table_of(&y, &[(0..80).map(|row| f64::from(row >= 40)).collect()]);
    let fit = fit_with(&data, "y ~ x1", "family=binomial");
    let line = &fit.coefficients()[1];
    assert_mentions(warning(fit.warnings(), "separation"), &["x1", "Firth"]);
    assert_close(&[line.estimate.unwrap()], &[best], 1e-6);
    assert_close(&[line.lower, line.upper].map(|end| p_value(end.unwrap())), &[0.05; 2], 1e-4);
    assert_close(&[line.p_value.unwrap() / p_value(0.0)], &[1.0], 1e-3);

    let compared =
        Job::new().compare(&spec("y ~ x1", "family=binomial"), Input::Table(data.clone()), "1");
    assert_close(&[compared.unwrap().tests[0].p_value / p_value(0.0)], &[1.0], 1e-3);
    let chosen = select_with(&data, "y ~ x1", "family=binomial");
    assert!(chosen.best().coefficients()[1].p_value < Some(0.01));
    let averaged = chosen.averaged().unwrap()[1].estimate.unwrap();
    assert!((averaged - best).abs() < 0.1, "{averaged}");
}

#[test]
fn chosen_noise_is_seldom_significant() {
    let mut p_values = Vec::new();
    for seed in 0..300 {
        let (y, x) = simulate("poisson", seed, 100, 1.0, &[0.0; 10]);
        let chosen = select_with(&table_of(&y, &x), "y ~ .", "family=poisson");
        for line in &chosen.best().coefficients()[1..] {
            assert!(Some(line.plain.unwrap().p_value) <= line.p_value);
            p_values.push(line.p_value.unwrap());
        }
    }
    let significant = p_values.iter().filter(|&&p| p < 0.05).count();
    assert!(p_values.len() > 30 && 7 * significant < p_values.len(), "{p_values:?}");
}

#[test]
fn a_near_twin_takes_a_terms_probability_and_not_its_significance() {
    let (y, mut x) = simulate("gaussian", 3, 400, 0.0, &[2.0, 0.0]);
    x[1] = x[0].iter().zip(&x[1]).map(|(x, noise)| x + 0.01 * noise).collect();
    let chosen = select_with(&table_of(&y, &x), "y ~ .", "");
    assert_eq!(chosen.selected().len(), 1);
    assert!(chosen.best().coefficients()[1].p_value < Some(1e-50));
    assert!(chosen.term_probabilities().iter().all(|term| term.1 < 0.9));
}

#[test]
fn intervals_of_predictions_allow_for_the_weak_terms_that_were_left_out() {
    let (_, new) = simulate("gaussian", 1000, 50, 0.0, &[0.0; 8]);
    let truths = Vec::from_iter((0..50).map(|row| new.iter().map(|x| 0.12 * x[row]).sum::<f64>()));
    let new: Table = table_of(&truths, &new);
    let mut covered = 0;
    for seed in 0..60 {
        let (y, x) = simulate("gaussian", seed, 200, 0.0, &[0.12; 8]);
        let rows = select_with(&table_of(&y, &x), "y ~ .", "").model().predict(&new).unwrap().rows;
        let pairs = rows.iter().flatten().zip(&truths);
        covered +=
            pairs.filter(|(row, truth)| (row.lower..=row.upper).contains(&Some(**truth))).count();
    }
    assert!(covered as f64 > 0.9 * 3000.0, "{covered}");
}

#[test]
fn the_effects_of_clusters_are_not_taken_for_a_curve() {
    let warns = |seed: u64| {
        let [x, shared] = [0, 1000].map(|stream| normals(&mut random(seed + stream), 30));
        let noise = normals(&mut random(seed + 2000), 600);
        let y = Vec::from_iter((0..600).map(|row| x[row / 20] + shared[row / 20] + noise[row]));
        let data = table_of(&y, &[(0..600).map(|row| x[row / 20]).collect()]);
        let data = data.with_numbers("id", (0..600).map(|row| row / 20)).unwrap();
        !warning(fit_with(&data, "y ~ x1", "cluster=id").warnings(), "curvature").is_empty()
    };
    assert!((0..40).filter(|&seed| warns(seed)).count() <= 2);
}

#[test]
fn a_selective_interval_leaves_out_zero_just_where_its_p_value_is_significant() {
    let mut close_calls = 0;
    for seed in 0..200 {
        let (y, x) = simulate("gaussian", seed, 14, 0.0, &[1.0]);
        for line in &select_with(&table_of(&y, &x), "y ~ .", "").best().coefficients()[1..] {
            assert_eq!(line.p_value < Some(0.05), line.lower > Some(0.0), "{seed}: {line:?}");
            close_calls += usize::from((0.03..0.08).contains(&line.p_value.unwrap()));
        }
    }
    assert!(close_calls > 10);
}

#[test]
fn separated_rows_take_neither_an_average_nor_a_dispersion_to_an_extreme() {
    let (mut y, mut x) = simulate("binomial", 1, 80, 0.0, &[0.0, 1.0]);
    x[0] = (0..80).map(|row| f64::from(row < 40)).collect();
    y[..40].fill(0.0);
    let chosen = select_with(&table_of(&y, &x), "y ~ .", "family=binomial goal=predict");
    let [averaged, firths] = [chosen.averaged().unwrap(), chosen.best().coefficients()]
        .map(|lines| lines[1].estimate.unwrap());
    assert_close(&[averaged], &[firths], 0.4);

    let doses = parse("dose,dead\n1,0\n2,0\n3,5\n4,10\n5,10");
    let [quasi, plain] = ["family=quasi-binomial", ""]
        .map(|options| estimates(&fit_with(&doses, "cbind(dead, 10 - dead) ~ dose", options)));
    assert_close(&quasi, &plain, 1e-6);
}

/// In balanced clusters, contrasts within them have Hotelling's exact test on G − 1 degrees of freedom.
#[test]
fn a_joint_test_within_clusters_is_hotellings() {
    let y = normals(&mut random(1), 48);
    let data = table_of(&y, &[(0..48).map(|row| f64::from(row % 4)).collect()]);
    let data = data.with_numbers("id", (0..48).map(|row| row / 4)).unwrap();
    let tests =
        Job::new().compare(&spec("y ~ factor(x1)", "cluster=id"), Input::Table(data), "1").unwrap();
    let wald = tests.test("wald").unwrap();
    let exact = FisherSnedecor::new(3.0, 9.0).unwrap().sf(wald.statistic * 9.0 / (3.0 * 11.0));
    assert_close(&[wald.p_value], &[exact], 1e-3);
}
