//! Agreement with R and with published tables.

use robglm::criteria::{Bootstrap, CrossValidation, Loss, Resampling};
use robglm::families::{Binomial, Gaussian, NegativeBinomial, Poisson, link_named};
use robglm::{Fitter, Selector, XWeights};
use serde::Deserialize;

use crate::common::*;

#[derive(Debug, Deserialize)]
struct Case {
    data: String,
    formula: String,
    family: String,
    link: String,
    theta: Option<f64>,
    estimator: String,
    x_weights: String,
    names: Vec<String>,
    estimates: Vec<f64>,
    std_errors: Option<Vec<f64>>,
    scale: Option<f64>,
    deviance: Option<f64>,
}

fn cases(file: &str) -> Vec<Case> {
    reference(file)
}

impl Case {
    /// Estimates must be within 1e-4 standard errors, and all else within 1e-4 of its size.
    fn check(&self, seed: u64) {
        let glm = self.theta.map_or_else(
            || family(&self.family),
            |theta| NegativeBinomial::with_theta(theta).unwrap().into(),
        );
        let x_weights = if self.x_weights == "hat" { XWeights::Hat } else { XWeights::None };
        let fitter = Fitter::new(glm.with_link(link_named(&self.link).unwrap()))
            .estimator(estimator(&self.estimator));
        let fit = fitter
            .x_weights(x_weights)
            .seed(seed)
            .fit(&design(self.data.trim_end_matches(".csv"), &self.formula))
            .unwrap();
        let agrees = |found: f64, expected: f64, unit: f64| {
            assert!(
                (found - expected).abs() <= 1e-4 * unit.abs(),
                "{found} is not {expected} on seed {seed} in {self:?}"
            )
        };
        assert!(fit.converged(), "{self:?}");
        assert_eq!(
            fit.coefficients().iter().map(|c| c.name.clone()).collect::<Vec<_>>(),
            self.names
        );
        for (j, c) in fit.coefficients().iter().enumerate() {
            let error = self.std_errors.as_ref().map(|errors| errors[j]);
            agrees(c.estimate.unwrap(), self.estimates[j], error.unwrap_or(self.estimates[j]));
            if let Some(error) = error {
                agrees(c.std_error.unwrap(), error, error);
            }
        }
        if let Some(scale) = self.scale {
            agrees(fit.scale(), scale, scale);
        }
        if let Some(deviance) = self.deviance {
            agrees(fit.deviance(), deviance, deviance);
        }
    }
}

#[test]
fn every_fit_agrees_with_r() {
    let cases = cases("fits.json");
    assert_eq!(cases.len(), 39);
    for case in cases.iter() {
        case.check(1);
    }
}

#[test]
fn mm_reaches_the_s_scale_of_r_on_twenty_seeds() {
    for case in cases("fits.json").iter().filter(|case| case.estimator == "mm") {
        for seed in 1..=20 {
            case.check(seed);
        }
    }
}

#[test]
fn bianco_yohai_agrees_with_r() {
    let cases = cases("bianco_yohai.json");
    assert_eq!(cases.len(), 2);
    for case in cases.iter() {
        case.check(1);
    }
}

#[test]
fn nested_tests_agree_with_anova_glmrob() {
    let full = Fitter::new(Poisson)
        .estimator(estimator("cr"))
        .fit(&design("possum", "Diversity ~ ."))
        .unwrap();
    let published = [
        ("Stags + Bark + Habitat + BAcacia + aspect", 4, [1.0683965, 0.89925, 1.2903316, 0.86301]),
        ("Stags + Habitat", 9, [18.299837, 0.03185, 21.024932, 0.01254]),
    ];
    for (terms, df, expected) in published {
        let tests = full.compare(&design("possum", &format!("Diversity ~ {terms}"))).unwrap();
        let [wald, deviance] = ["wald", "quasi_deviance"].map(|name| tests.test(name).unwrap());
        assert_eq!(tests.df, df);
        for (found, expected) in
            [wald.statistic, wald.p_value, deviance.statistic, deviance.p_value]
                .into_iter()
                .zip(expected)
        {
            assert!((found - expected).abs() < 1e-3, "{found} is not {expected}");
        }
    }
}

#[test]
fn possum_gives_the_model_and_the_outliers_of_muller_and_welsh() {
    let possum = design("possum", "Diversity ~ .");
    let hits = (1..=20).filter(|&seed| {
        Selector::new(Poisson)
            .goal(robglm::Goal::Cautious)
            .seed(seed)
            .select(&possum)
            .unwrap()
            .selected()
            == ["Stags", "Habitat"]
    });
    assert!(hits.count() >= 19);
    let mut rows =
        Fitter::new(Poisson).estimator(estimator("cr")).fit(&possum).unwrap().diagnostics();
    rows.sort_by(|a, b| a.robustness_weight.total_cmp(&b.robustness_weight));
    let mut lightest: Vec<usize> = rows[..4].iter().map(|row| row.row).collect();
    lightest.sort();
    assert_eq!(lightest, [59, 110, 133, 139]);
}

#[test]
fn the_published_settings_give_the_scores_of_an_independent_implementation() {
    let criterion = Bootstrap::default()
        .loss(Loss::Pearson)
        .resampling(Resampling::Refit)
        .sample_size(40)
        .replicates(3000);
    for (model, expected) in
        [("Stags + BAcacia", 1.763), ("Stags + Habitat", 1.778), ("Stags + Bark + BAcacia", 1.784)]
    {
        let selection = Selector::new(Poisson)
            .criterion(criterion.clone())
            .model(model)
            .select(&design("possum", "Diversity ~ ."))
            .unwrap();
        assert!((selection.models()[0].score - expected).abs() < 0.01, "{selection}");
    }
}

#[test]
fn cross_validation_gives_tables_3_and_4_of_khan_van_aelst_and_zamar() {
    let pulpfiber =
        ("pulpfiber", "Y1 ~ X1 + X2 + X3 + X4", "1234 123 124 134 234 12 13 14 23 24 34");
    let hbk = ("hbk", "Y ~ .", "123 12 13 23 1 2 3");
    let rows: [(_, _, _, &[f64]); 6] = [
        (pulpfiber, "mm", 0.1, &[0.88, 2.72, 1.17, 0.93, 0.84, 2.77, 3.55, 1.19, 2.61, 1.13, 0.93]),
        (pulpfiber, "ml", 0.1, &[1.26, 2.88, 1.36, 1.26, 1.13, 2.79, 3.58, 1.46, 2.74, 1.31, 1.28]),
        (pulpfiber, "ml", 0.0, &[2.68, 4.87, 2.80, 2.87, 2.70, 4.27, 5.21, 3.12, 4.68, 2.85, 2.78]),
        (hbk, "mm", 0.15, &[0.311, 0.313, 0.308, 0.312, 0.302, 0.301, 0.305]),
        (hbk, "ml", 0.15, &[0.929, 1.093, 0.679, 0.891, 1.140, 0.809, 0.655]),
        (hbk, "ml", 0.0, &[6.826, 7.183, 6.172, 6.926, 6.268, 7.418, 6.141]),
    ];
    for ((data, formula, models), name, trim, published) in rows {
        let selector = Selector::new(Gaussian)
            .estimator(estimator(name))
            .criterion(CrossValidation::default().repeats(1000).trim(trim));
        for (model, published) in models.split(' ').zip(published) {
            let terms: Vec<String> = model.chars().map(|digit| format!("X{digit}")).collect();
            let score = selector
                .clone()
                .model(terms.join(" + "))
                .select(&design(data, formula))
                .unwrap()
                .models()[0]
                .score;
            assert!(
                (score / published - 1.0).abs() < if name == "mm" { 0.02 } else { 0.04 },
                "{data} {name} {trim} {model}: {score} is not {published}"
            );
        }
    }
}

#[test]
fn classical_results_agree_with_r() {
    // AIC(), BIC(), anova(), glm.nb() and hatvalues() in R 4.5 with MASS.
    let expected: serde_json::Value = serde_json::from_str(
        &std::fs::read_to_string(path("tests/reference/classical.json")).unwrap(),
    )
    .unwrap();
    let values = |name: &str| serde_json::from_value::<Vec<f64>>(expected[name].clone()).unwrap();
    let scores = |glm: &str, data: &str, formula: &str, model: &str| {
        let selector = Selector::new(family(glm)).model(model);
        [
            selector.clone().criterion(robglm::criteria::Aic),
            selector.criterion(robglm::criteria::Bic),
        ]
        .map(|selector| selector.select(&design(data, formula)).unwrap().models()[0].score)
    };
    assert_close(
        &scores("poisson", "possum", "Diversity ~ .", "Stags + aspect"),
        &values("poisson"),
        1e-9,
    );
    assert_close(
        &scores("gaussian", "stackloss", "stack.loss ~ .", "Air.Flow"),
        &values("gaussian"),
        1e-9,
    );
    assert_close(&scores("gamma", "leuk", "time ~ .", "ag"), &values("gamma"), 1e-9);
    assert_close(
        &scores("binomial", "carrots", "cbind(success, total - success) ~ .", "logdose"),
        &values("binomial"),
        1e-9,
    );

    let ml = |glm: &str, data: &str, formula: &str| {
        Fitter::new(family(glm)).estimator(estimator("ml")).fit(&design(data, formula)).unwrap()
    };
    let tests = ml("gaussian", "stackloss", "stack.loss ~ .")
        .compare(&design("stackloss", "stack.loss ~ Air.Flow"))
        .unwrap();
    assert_close(
        &[tests.test("f").unwrap().statistic, tests.test("f").unwrap().p_value],
        &values("f"),
        1e-8,
    );
    let tests = Fitter::new(Binomial)
        .estimator(estimator("ml"))
        .fit(&design("pima", "type ~ ."))
        .unwrap()
        .compare(&design("pima", "type ~ glu + bmi + ped + npreg"))
        .unwrap();
    let ratio = tests.test("likelihood_ratio").unwrap();
    assert_close(&[ratio.statistic, ratio.p_value], &values("likelihood_ratio"), 1e-8);
    let quine = ml("negative-binomial", "quine", "Days ~ Eth + Sex + Age + Lrn");
    assert_close(
        &[vec![1.0 / quine.dispersion()], estimates(&quine)].concat(),
        &values("negative_binomial"),
        1e-5,
    );
    assert_close(
        &std_errors(&ml("quasi-poisson", "quine", "Days ~ Eth + Sex")),
        &values("quasi_poisson"),
        1e-6,
    );
    let row = ml("poisson", "possum", "Diversity ~ Stags + aspect").diagnostics()[58];
    assert_close(
        &[row.fitted, row.pearson_residual, row.deviance_residual, row.leverage],
        &values("row_59"),
        1e-7,
    );
    let predicted =
        ml("gaussian", "stackloss", "stack.loss ~ .").predict(&table("stackloss")).unwrap().rows[0]
            .unwrap();
    assert_close(
        &[predicted.prediction, predicted.lower.unwrap(), predicted.upper.unwrap()],
        &values("interval"),
        1e-7,
    );
}

#[derive(Debug, Deserialize)]
struct OptionsCase {
    data: String,
    formula: String,
    options: String,
    estimates: Vec<f64>,
    std_errors: Vec<f64>,
    /// Such errors are not those of the expected information, and only give the unit.
    #[serde(default)]
    observed_information: bool,
}

#[test]
fn further_families_weights_and_errors_agree_with_r() {
    for case in reference::<Vec<OptionsCase>>("options.json") {
        let fit =
            fit_with(&table(&case.data), &case.formula, &format!("estimator=ml {}", case.options));
        for (j, (estimate, error)) in estimates(&fit).into_iter().zip(std_errors(&fit)).enumerate()
        {
            let unit = case.std_errors[j];
            assert!((estimate - case.estimates[j]).abs() < 1e-4 * unit, "{estimate} in {case:?}");
            assert!(
                case.observed_information || (error - unit).abs() < 1e-4 * unit,
                "{error} in {case:?}"
            );
        }
    }
}

#[derive(Deserialize)]
struct BasisCase {
    formula: String,
    rows: Vec<usize>,
    predictions: Vec<f64>,
}

#[test]
fn saved_bases_predict_new_rows_as_lm_does() {
    for case in reference::<Vec<BasisCase>>("bases.json") {
        println!("{}", case.formula);
        let fit = fit_with(&rows_of("boston", 1..=300), &case.formula, "estimator=ml");
        let model = robglm::Model::from_json(&fit.model().to_json()).unwrap();
        assert_close(&means(&model, &rows_of("boston", case.rows)), &case.predictions, 1e-6);
    }
}
