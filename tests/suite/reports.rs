//! What finishes an analysis: likelihoods, tests of terms, effects, contrasts, subsets and Firth's fit.

use robglm::{Contrast, EffectOptions, Table};
use serde::Deserialize;

use crate::common::*;

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], what: &str) {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-4 * b.abs();
    let agrees = found.len() == expected.len() && found.iter().zip(expected).all(close);
    assert!(agrees, "{what}: {found:?} is not {expected:?}");
}

fn with_error(found: Contrast) -> [f64; 2] {
    [found.estimate, found.std_error.unwrap()]
}

#[test]
fn likelihoods_term_tests_effects_and_contrasts_are_those_of_r() {
    #[derive(Deserialize)]
    struct Case {
        data: String,
        formula: String,
        options: String,
        likelihood: Vec<f64>,
        theta_std_error: Option<f64>,
        term_statistics: Vec<f64>,
        effects: Vec<[f64; 2]>,
        contrast: String,
        contrast_value: [f64; 2],
    }
    for case in reference::<Vec<Case>>("reports.json") {
        let (data, what) = (table(&case.data), &format!("{} {}", case.formula, case.options));
        let fit = fit_with(&data, &case.formula, &format!("estimator=ml {}", case.options));
        let likelihood = [fit.log_likelihood(), fit.aic(), fit.bic()].into_iter().flatten();
        // R reads a gamma's prior weights as frequencies here, and as precisions everywhere else.
        if case.options != "family=gamma prior_weights=tax" {
            assert_near(&Vec::from_iter(likelihood), &case.likelihood, what);
        }
        assert_near(fit.theta_std_error().as_slice(), case.theta_std_error.as_slice(), what);
        let statistics = fit.term_tests().into_iter().filter_map(|test| test.statistic);
        assert_near(&Vec::from_iter(statistics), &case.term_statistics, what);

        let model = fit.model();
        let effects = model.effects(&data, &EffectOptions::default()).unwrap().effects;
        let found: Vec<f64> = effects.iter().flat_map(|effect| with_error(effect.change)).collect();
        assert_near(&found, &case.effects.concat(), what);
        assert_near(
            &with_error(model.contrast(&case.contrast).unwrap()),
            &case.contrast_value,
            what,
        );
    }
}

#[test]
fn a_robust_fit_has_no_likelihood_and_triage_has_that_of_the_rows_kept() {
    let formula = "log.light ~ log.Te";
    assert_eq!(fit_with(&table("stars"), formula, "estimator=mm").log_likelihood(), None);
    let triaged = fit_with(&table("stars"), formula, "estimator=triage");
    let kept = rows_of("stars", (1..=47).filter(|row| !rows_set_aside(&triaged).contains(row)));
    let plain = fit_with(&kept, formula, "estimator=ml");
    assert_close(&[triaged.bic().unwrap()], &[plain.bic().unwrap()], 1e-9);
}

#[test]
fn a_ratio_under_a_log_link_is_the_coefficients_own() {
    let data = table("epilepsy");
    let fit = fit_with(&data, "Ysum ~ Base4 + Trt", "family=poisson");
    let ratios = fit.model().effects(&data, &EffectOptions::default().ratio(true)).unwrap();
    for (effect, line) in ratios.effects.iter().zip(&fit.coefficients()[1..]) {
        let found = [effect.change.estimate, effect.change.lower.unwrap()];
        assert_close(&found, &[line.ratio.unwrap(), line.lower.unwrap().exp()], 1e-7);
    }
}

#[test]
fn effects_by_a_column_are_those_of_each_group_alone() {
    let data = table("quine");
    let model = fit_with(&data, "Days ~ Eth * Sex", "family=poisson").model();
    let grouped = model.effects(&data, &EffectOptions::default().by("Sex")).unwrap().effects;
    let pupils = Table::new().with_text("Eth", ["A", "N"]).unwrap().with_text("Sex", ["M", "M"]);
    let means = means(&model, &pupils.unwrap());
    assert_eq!(grouped[1].group.as_deref(), Some("M"));
    assert_close(&[grouped[1].change.estimate], &[means[1] - means[0]], 1e-9);
}

#[test]
fn a_contrast_of_an_unknown_name_suggests_the_known_ones() {
    let model = fit_with(&table("quine"), "Days ~ Eth * Age", "family=poisson").model();
    assert_mentions(model.contrast("AgeF4 - AgeF1").unwrap_err(), &["`AgeF4`", "AgeF"]);
    assert!(model.contrast("`EthN:AgeF1` + Intercept").is_ok());
    assert_mentions(model.contrast("log(EthN - 9)").unwrap_err(), &["no value"]);
}

#[test]
fn the_equation_of_an_average_gives_its_predictions() {
    let data = table("quine");
    let model = select_with(&data, "Days ~ Eth * Age + Lrn", "family=poisson goal=predict").model();
    let equation = model.equation().replace("prediction =", "").replace('\n', " ");
    // As an offset with nothing beside it, the equation is a model's whole prediction.
    let formula = format!("Days ~ 0 + offset({equation})");
    let written = fit_with(&data, &formula, "estimator=ml").model();
    assert_close(&means(&written, &data), &means(&model, &data), 1e-12);
}

#[test]
fn a_subset_is_the_file_without_the_other_rows_and_keeps_their_numbers() {
    let formula = "log.light ~ poly(log.Te, 2)";
    let fit = fit_with(&table("stars"), formula, "estimator=ml subset=log.Te>4");
    let rows: Vec<usize> = fit.diagnostics().iter().map(|row| row.row).collect();
    assert_eq!(rows.len(), 42);
    let alone = fit_with(&rows_of("stars", rows), formula, "estimator=ml");
    assert_close(&estimates(&fit), &estimates(&alone), 1e-10);
    assert_eq!(means(&fit.model(), &table("stars")).len(), 47);
    for (subset, cause) in [("log.Te>9", "no row is in"), ("log.Te", "is no condition")] {
        let refusal = try_fit(&table("stars"), formula, &format!("subset={subset}"));
        assert_mentions(refusal.unwrap_err(), &[cause]);
    }
}

#[test]
fn firth_agrees_with_brglm2() {
    #[derive(Deserialize)]
    struct Case {
        data: String,
        formula: String,
        options: String,
        estimates: Vec<f64>,
        std_errors: Vec<f64>,
    }
    for case in reference::<Vec<Case>>("firth.json") {
        let data = Table::read(path(&format!("{}.csv", case.data))).unwrap();
        let fit = fit_with(
            &data,
            &case.formula,
            &format!("estimator=firth errors=model {}", case.options),
        );
        assert!(fit.converged() && warning(fit.warnings(), "separation").is_empty(), "{fit}");
        assert_near(&estimates(&fit), &case.estimates, &case.data);
        assert_near(&std_errors(&fit), &case.std_errors, &case.data);
    }
}

#[test]
fn firth_adds_a_half_to_each_groups_count_and_separation_advises_it() {
    let fit = |options| hard_fit("separated-poisson.csv", "y ~ treated", options);
    let expected = [(14.5_f64 / 4.0).ln(), (0.5_f64 / 14.5).ln()];
    assert_close(&estimates(&fit("family=poisson estimator=firth")), &expected, 1e-7);
    assert_mentions(
        warning(fit("family=poisson estimator=ml").warnings(), "separation"),
        &["firth"],
    );
    let refusal = try_select(&table("pima"), "type ~ .", "estimator=firth");
    assert_mentions(refusal.unwrap_err(), &["`firth`", "only fits"]);
}

#[test]
fn a_step_has_no_slope_and_adds_none() {
    let data = table("epilepsy");
    let fit =
        fit_with(&data, "Ysum ~ Base + ifelse(Base >= 11, 1, 0) + floor(Age/10)", "estimator=ml");
    let found = fit.model().effects(&data, &EffectOptions::default()).unwrap();
    assert_close(
        &Vec::from_iter(found.effects.iter().map(|effect| effect.change.estimate)),
        &[estimate(&fit, "Base")],
        1e-7,
    );
    assert_mentions(warning(&found.warnings, "no_effect"), &["`Age`", "steps"]);
}

#[test]
fn effects_among_the_treated_alone_compare_the_models_own_levels() {
    let fit = fit_with(&table("boston"), "medv ~ chas + factor(rad)", "estimator=ml");
    let effects =
        fit.model().effects(&parse("chas,rad\n1,24\n"), &EffectOptions::default()).unwrap().effects;
    assert_eq!([&effects[0].contrast, &effects[1].contrast], ["1", "2"]);
    assert_close(
        &Vec::from_iter(effects.iter().map(|effect| effect.change.estimate)),
        &estimates(&fit)[1..],
        1e-9,
    );
}

#[test]
fn the_contrast_of_one_coefficient_has_its_own_degrees_of_freedom() {
    let fit = fit_with(&table("boston"), "medv ~ rm + chas", "estimator=ml cluster=tax");
    let loaded = robglm::Model::from_json(&fit.model().to_json()).unwrap();
    let found = loaded.contrast("chas").unwrap().lower;
    assert_close(found.as_slice(), fit.coefficient("chas").unwrap().lower.as_slice(), 1e-7);
}
