//! No gross value bends a fit, no real subgroup goes, and predictions allow for the groups that went.

use rayon::prelude::*;
use robglm::families::link_named;
use robglm::{EffectOptions, Fit, Model, Reason, Spec, Table};

use crate::common::*;
use crate::grid::{is_share, links};
use crate::random::Random;

const ROWS: usize = 120;
/// The standard errors by which a gross value may move a coefficient. The largest move on the first seed is 1.05.
const ABOUT_ONE: f64 = 1.2;

/// A response, a predictor with an effect, and one without.
fn sound(family: &str, link: &str, seed: u64) -> [Vec<f64>; 3] {
    let random = &mut Random::new(&format!("gross {family} {link}"), seed);
    let link = link_named(link).unwrap();
    let [low, high] =
        if is_share(family) { [0.15, 0.75] } else { [2.0, 12.0] }.map(|mean| link.link(mean));
    let family = if family == "quasi-binomial" { "binomial" } else { family };
    let x = Vec::from_iter((0..ROWS).map(|_| random.uniform()));
    let means = x.iter().map(|x| link.inverse(low + x * (high - low)).mean);
    let y = means.map(|mean| response(random, family, mean, mean, mean)).collect();
    [y, x, (0..ROWS).map(|_| random.normal()).collect()]
}

/// A whole number that is so many times as far above the median as any of the values is from it.
fn far_out(values: &[f64], times: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let median = sorted[values.len() / 2];
    (median + times * (sorted[values.len() - 1] - median).max(median - sorted[0])).ceil()
}

/// The most standard errors by which a coefficient differs from that of the second fit.
fn largest_move(found: &Fit, expected: &Fit) -> f64 {
    let pairs = estimates(found).into_iter().zip(estimates(expected)).zip(std_errors(expected));
    pairs.map(|((found, expected), error)| (found - expected).abs() / error).fold(0.0, f64::max)
}

#[test]
fn one_gross_value_moves_no_coefficient_beyond_a_standard_error_in_any_family_or_link() {
    let seed = std::env::var("ROBGLM_GRID_SEED").map_or(1, |seed| seed.parse().unwrap());
    let models = Spec::choices("family")
        .iter()
        .flat_map(|&family| links(family).iter().map(move |&link| (family, link)));
    let failures =
        |(family, link): (&str, &str)| {
            let options = format!("family={family} link={link}");
            let fit = |[y, x, z]: &[Vec<f64>; 3]| {
                fit_with(&table_of(y, &[x.clone(), z.clone()]), "y ~ .", &options)
            };
            let columns = sound(family, link, seed);
            let without = fit(&columns.clone().map(|values| values[1..].to_vec()));
            let mut failures = Vec::new();
            // A proportion cannot be far out.
            for column in usize::from(is_share(family))..3 {
                for times in [10.0, 100.0, 1e6] {
                    let mut damaged = columns.clone();
                    damaged[column][0] = far_out(&columns[column], times);
                    let found = fit(&damaged);
                    let moved = largest_move(&found, &without);
                    failures.extend((moved > ABOUT_ONE).then(|| {
                        format!("{options}, column {column} × {times}:\n{found}\n{without}")
                    }));
                }
            }
            failures
        };
    let failures: Vec<String> =
        Vec::from_iter(models).into_par_iter().flat_map_iter(failures).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_mistyped_age_never_flattens_a_log_link() {
    for (seed, typos) in (0..60).zip([1, 3].into_iter().cycle()) {
        let (y, mut x) = simulate("poisson", seed, 200, 3.0, &[0.5]);
        x[0].iter_mut().for_each(|x| *x = 50.0 + 10.0 * *x);
        x[0][..typos].iter_mut().for_each(|age| *age *= 100.0);
        let slope = estimate(&fit_with(&table_of(&y, &x), "y ~ x1", "family=poisson"), "x1");
        assert!((slope - 0.05).abs() < 0.02, "{seed}: {slope}");
    }
}

#[test]
fn a_code_among_few_values_goes_and_a_designed_high_dose_stays() {
    let noise = normals(&mut random(1), 90);
    for (values, codes) in [
        (&[0.0, 1.0][..], &[99.0][..]),
        (&[0.5, 1.0, 2.0], &[50.0, 99.0]),
        (&[0.0, 1.0, 100.0], &[]),
    ] {
        let mut x = Vec::from_iter(values.iter().copied().cycle().take(90));
        let y = Vec::from_iter(x.iter().zip(&noise).map(|(x, noise)| f64::min(*x, 2.0) + noise));
        x[..codes.len()].copy_from_slice(codes);
        let fit = fit_with(&table_of(&y, &[x]), "y ~ x1", "");
        assert_eq!(rows_set_aside(&fit), Vec::from_iter(1..=codes.len()), "{values:?}");
    }
}

#[test]
fn a_code_of_nine_on_a_scale_of_three_goes_and_a_rare_fourth_point_stays() {
    for family in ["gaussian", "poisson", "binomial"] {
        let random = &mut Random::new(family, 9);
        let mut x = Vec::from_iter((0..400).map(|row| [0.0, 0.0, 1.0, 1.0, 1.0, 2.0][row % 6]));
        x[3] = 3.0;
        let y = Vec::from_iter(
            x.iter().map(|&x| response(random, family, 0.2 * x, (0.2 * x).exp(), 0.3 + 0.1 * x)),
        );
        let gone = |x: &[f64]| {
            rows_set_aside(&fit_with(
                &table_of(&y, &[x.to_vec()]),
                "y ~ x1",
                &format!("family={family}"),
            ))
        };
        assert_eq!(gone(&x), [0; 0], "{family}");
        x[3] = 2.0;
        let codes = [20, 111, 205, 332];
        codes.iter().for_each(|&row| x[row] = 9.0);
        assert_eq!(gone(&x), codes.map(|row| row + 1), "{family}");
    }
}

#[test]
fn the_slope_of_effects_does_not_cross_the_edge_of_a_remote_group() {
    let stars = table("stars");
    let fit = fit_with(&stars, "log.light ~ log.Te", "");
    let effects = fit.model().effects(&stars, &EffectOptions::default()).unwrap().effects;
    assert_close(&[effects[0].change.estimate], &[estimate(&fit, "log.Te") * 43.0 / 47.0], 1e-6);
}

#[test]
fn the_heavy_tails_of_sound_errors_stay() {
    let lost = |seed: u64| {
        let random = &mut Random::new("t(3)", seed);
        let x = random.columns(500, 1, 0.0, 0.0);
        let y = Vec::from_iter(x[0].iter().map(|x| x + random.normal() / random.gamma(1.5).sqrt()));
        fit_with(&table_of(&y, &x), "y ~ x1", "").set_aside().len()
    };
    let lost: usize = (0..40).map(lost).sum();
    assert!(lost < 2 * 40, "{lost}");
}

/// A fifth of the rows with an `x1` of 1 respond by this much more.
fn with_responders(seed: u64, shift: f64) -> Table {
    let (mut y, mut x) = simulate("gaussian", seed, 400, 0.0, &[0.0, 1.0]);
    x[0] = (0..400).map(|row| f64::from(row < 200)).collect();
    y[..40].iter_mut().for_each(|y| *y += shift);
    table_of(&y, &x)
}

#[test]
fn strays_that_a_term_predicts_stay_and_the_same_at_random_go() {
    for seed in 0..10 {
        let data = with_responders(seed, 6.0);
        let chosen = select_with(&data, "y ~ .", "");
        assert_eq!(chosen.selected(), ["x1", "x2"]);
        assert!(chosen.best().set_aside().len() < 3, "{seed}");
        assert!(fit_with(&data, "y ~ x2", "").set_aside().len() > 35, "{seed}");
    }
}

#[test]
fn a_level_that_lies_far_out_stays_and_a_typo_within_it_goes() {
    for seed in 0..20 {
        let (_, mut x) = simulate("poisson", seed, 200, 1.0, &[0.0; 2]);
        let random = &mut Random::new("far level", seed);
        let is_far = |row: usize| f64::from(row < 30);
        let y = Vec::from_iter(
            (0..200).map(|row| random.poisson((1.0 + 0.4 * x[1][row] + 2.0 * is_far(row)).exp())),
        );
        x[0][..30].iter_mut().for_each(|x| *x += 8.0);
        x[0][0] *= 100.0;
        let levels = (0..200).map(|row| if row < 30 { "c" } else { ["a", "b"][row % 2] });
        let fit =
            fit_with(&table_of(&y, &x).with_text("g", levels).unwrap(), "y ~ .", "family=poisson");
        let lost = rows_set_aside(&fit);
        assert!(lost.contains(&1) && lost.len() <= 3, "{seed}: {lost:?}");
    }
}

#[test]
fn the_discounts_stay_where_most_customers_pay_the_list_price() {
    let random = &mut Random::new("list price", 0);
    let list = Vec::from_iter((0..300).map(|_| (20.0 + 80.0 * random.uniform()).round()));
    let mut paid = list.clone();
    paid[..60].iter_mut().for_each(|price| *price *= 0.7 + 0.25 * random.uniform());
    assert_eq!(rows_set_aside(&fit_with(&table_of(&paid, &[list]), "y ~ x1", "")), [0; 0]);
}

/// `x1` marks 30 of 400 rows, and 12 of those have a response that is 100 too high. Ten others lie far
/// out in `x2`, and their responses are about −5.
fn with_two_groups() -> Table {
    let (mut y, mut x) = simulate("gaussian", 1, 400, 0.0, &[0.0, 1.0]);
    x[0] = (0..400).map(|row| f64::from(row < 30)).collect();
    y[..12].iter_mut().for_each(|y| *y += 100.0);
    for row in 390..400 {
        (y[row], x[1][row]) = (y[row] - x[1][row] - 5.0, x[1][row] + 100.0);
    }
    table_of(&y, &x)
}

#[test]
fn predictions_and_effects_allow_for_the_groups_that_were_set_aside() {
    let data = with_two_groups();
    let fit = fit_with(&data, "y ~ .", "");
    let group = |reason| {
        fit.set_aside_groups().iter().find(|group| group.reason == reason).unwrap().clone()
    };
    assert_mentions(group(Reason::StrayGroup).description, &["12 rows", "x1"]);
    assert_mentions(&fit, &["378 rows fitted and 22 set aside", "10 rows with a high x2"]);
    assert!(estimate(&fit, "x1").abs() < 1.0);

    // Nearly all of the effect's error is that of the group's share, 12 of 30.
    let effects = fit.model().effects(&data, &EffectOptions::default()).unwrap().effects;
    assert_close(
        &[effects[0].change.std_error.unwrap()],
        &[100.0 * f64::sqrt(0.4 * 0.6 / 30.0)],
        0.05,
    );

    let file = tempfile::NamedTempFile::new().unwrap();
    fit.model().save(file.path()).unwrap();

    for model in [Model::load(file.path()), Model::load(path("tests/models/groups-v5.json"))] {
        let model = model.unwrap();
        let found = means(&model, &parse("x1,x2\n0,0\n1,0\n0,101"));
        assert_close(&found, &[0.0, 0.4 * 100.0, group(Reason::Remote).observed], 0.1);
        let effects = model.effects(&data, &EffectOptions::default()).unwrap().effects;
        assert_close(&[effects[0].change.estimate], &[40.0], 0.05);
        let evaluated = model.evaluate(&data, Default::default()).unwrap();
        assert_close(&[evaluated.predicted_total], &[evaluated.observed_total], 0.01);
    }
}

/// Above 100,000 rows triage starts from a sample.
#[test]
fn triage_from_a_sample_agrees_with_triage_on_all_of_the_same_rows() {
    for family in ["gaussian", "poisson", "binomial"] {
        let (mut y, mut x) = simulate(family, 1, 100_001, 2.0, &[0.03, 0.3]);
        x[0].iter_mut().for_each(|x| *x = 50.0 + 10.0 * *x);
        x[0][..100].iter_mut().for_each(|age| *age *= 100.0);
        y[100..150].iter_mut().filter(|_| family != "binomial").for_each(|y| *y += 200.0);
        let [on_all, from_a_sample] = [100_000, 100_001].map(|rows| {
            let x = Vec::from_iter(x.iter().map(|column| column[..rows].to_vec()));
            fit_with(&table_of(&y[..rows], &x), "y ~ .", &format!("family={family}"))
        });
        let damaged = Vec::from_iter(1..=if family == "binomial" { 100 } else { 150 });
        assert_eq!(
            [rows_set_aside(&on_all), rows_set_aside(&from_a_sample)],
            [damaged.clone(), damaged]
        );
        assert!(largest_move(&from_a_sample, &on_all) < 0.05, "{family}");
    }
}
