//! Hurdle models, and the warning that advises one.

use robglm::{EffectOptions, Fit, Hurdle, Input, Interval, Job, Model, PredictOptions, Table};
use serde::Deserialize;

use crate::common::*;
use crate::random::Random;

fn try_hurdle(table: &Table, formula: &str, options: &str) -> robglm::Result<Hurdle<Fit>> {
    Job::new().fit_hurdle(&spec(formula, options), Input::Table(table.clone()))
}

#[test]
fn maximum_likelihood_agrees_with_pscl() {
    #[derive(Deserialize)]
    struct Case {
        formula: String,
        options: String,
        estimates: Vec<f64>,
        std_errors: Vec<f64>,
        log_likelihood: f64,
        aic: f64,
        means: Vec<f64>,
    }
    let copies =
        Vec::from_iter(table("articles").numbers("kid5").unwrap().iter().map(|kids| kids + 1.0));
    let data = table("articles").with_numbers("copies", copies).unwrap();
    for case in reference::<Vec<Case>>("hurdles.json") {
        let pair =
            try_hurdle(&data, &case.formula, &format!("estimator=ml {}", case.options)).unwrap();
        let both = |of: fn(&Fit) -> Vec<f64>| [of(pair.positive()), of(pair.zero())].concat();
        assert_close(&both(estimates), &case.estimates, 1e-4);
        assert_close(&both(std_errors), &case.std_errors, 1e-4);
        assert_close(
            &[pair.log_likelihood().unwrap(), pair.aic().unwrap()],
            &[case.log_likelihood, case.aic],
            1e-8,
        );
        let loaded = Model::from_json(&pair.model().to_json()).unwrap();
        assert_close(
            &Vec::from_iter(means(&loaded, &data).into_iter().step_by(61)),
            &case.means,
            1e-4,
        );
    }
}

#[test]
fn two_groups_have_their_own_means_with_the_errors_of_a_product() {
    let data = table("articles");
    let model = try_hurdle(&data, "art ~ fem", "family=poisson estimator=ml").unwrap().model();
    let plain = fit_with(&data, "art ~ fem", "estimator=ml");
    let effect = &model.effects(&data, &EffectOptions::default()).unwrap().effects[0];
    assert_close(&[effect.change.estimate], &[estimate(&plain, "femWomen")], 1e-7);
    let mean = |zero: &str, size: &str| {
        format!("exp({size}) / (1 - exp(-exp({size}))) / (1 + exp(-({zero})))")
    };
    let [zero, size] = ["`zero_(Intercept)`", "`positive_(Intercept)`"];
    let women = mean(&format!("{zero} + zero_femWomen"), &format!("{size} + positive_femWomen"));
    let written = model.contrast(&format!("{women} - {}", mean(zero, size))).unwrap();
    assert_close(
        &[written.estimate, written.std_error.unwrap()],
        &[effect.change.estimate, effect.change.std_error.unwrap()],
        1e-6,
    );
}

/// x1 sets the chance of any cost, and x2 its size.
fn costs(rows: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let random = &mut Random::new("costs", 1);
    let x = random.columns(rows, 3, 0.0, 0.0);
    let cost = |row: usize| {
        f64::from(random.uniform() < 1.0 / (1.0 + (-x[0][row]).exp()))
            * (0.5 * x[1][row]).exp()
            * random.gamma(4.0)
    };
    ((0..rows).map(cost).collect(), x)
}

#[test]
fn each_part_has_its_own_terms_and_its_own_triage() {
    let (mut y, x) = costs(600);
    y[..5].fill(500.0);
    let options = spec("y ~ .", "family=gamma goal=explain validate=3");
    let pair = Job::new().select_hurdle(&options, Input::Table(table_of(&y, &x))).unwrap();
    assert_eq!([pair.zero().selected(), pair.positive().selected()], [["x1"], ["x2"]]);
    assert_eq!(rows_set_aside(pair.positive().best()), [1, 2, 3, 4, 5]);
    assert!(pair.zero().best().set_aside().is_empty());
    assert_eq!(pair.validation().unwrap().measures.n, 600);
}

#[test]
fn intervals_for_an_observation_allow_for_the_zeros() {
    let (y, x) = costs(4000);
    let data = table_of(&y, &x);
    let model = try_hurdle(&data, "y ~ x2 | x1", "family=gamma estimator=ml").unwrap().model();
    let options = PredictOptions::default().interval(Interval::Observation).level(0.8);
    let rows = model.predict_with(&data, options).unwrap().rows.into_iter().flatten();
    let above = rows.zip(&y).filter(|(row, y)| Some(**y) > row.upper).count();
    assert_close(&[above as f64 / 4000.0], &[0.1], 0.015);
    let measured = model.evaluate(&data, PredictOptions::default()).unwrap();
    assert_close(
        &[measured.calibration_slope.unwrap(), measured.predicted_total / measured.observed_total],
        &[1.0; 2],
        0.05,
    );
}

#[test]
fn a_response_that_has_no_hurdle_is_refused_with_the_cause() {
    let refusal = |y: &str, options: &str| {
        let data = parse(&format!(
            "x,y\n{}",
            String::from_iter(y.split(' ').zip(1..).map(|(y, x)| format!("{x},{y}\n")))
        ));
        try_hurdle(&data, "y ~ x", options).unwrap_err()
    };
    assert_mentions(refusal("1 2 3 4", "family=poisson"), &["never zero"]);
    assert_mentions(refusal("0 0 0 0", "family=poisson"), &["never above zero"]);
    assert_mentions(refusal("0 2 -3 4 0 1", "family=poisson"), &["positive part", "line 4"]);
    assert_mentions(refusal("0 2 3 4", ""), &["`gaussian`", "gamma"]);
    assert_mentions(refusal("0 2 3 4", "family=poisson prior_weights=x"), &["prior weight"]);
    assert_mentions(
        try_fit(&table("articles"), "art ~ .", "hurdle=true").unwrap_err(),
        &["a pair"],
    );
}

#[test]
fn a_level_that_is_always_zero_predicts_nothing() {
    let data = parse("g,y\na,0\na,0\na,0\nb,0\nb,2\nb,3\nc,0\nc,1\nc,5\n");
    let pair = try_hurdle(&data, "y ~ g", "family=poisson estimator=ml").unwrap();
    assert_mentions(warning(pair.warnings(), "separation"), &["in the zero part"]);
    assert_close(&means(&pair.model(), &data)[2..4], &[0.0, 5.0 / 3.0], 1e-4);
}

#[test]
fn a_heap_of_zeros_is_warned_of_and_sound_counts_are_not() {
    for (family, seed) in [("poisson", 1), ("negative-binomial", 2)] {
        let (mut y, x) = simulate(family, seed, 1000, 8.0, &[0.5]);
        let warned = |y: &[f64]| {
            warning(
                fit_with(&table_of(y, &x), "y ~ .", &format!("family={family} estimator=ml"))
                    .warnings(),
                "excess_zeros",
            )
            .to_owned()
        };
        assert_eq!(warned(&y), "");
        y[..200].fill(0.0);
        assert_mentions(warned(&y), &["hurdle"]);
    }
}

#[test]
fn a_column_that_is_a_step_in_one_part_has_its_slope_through_the_other() {
    let (y, x) = costs(300);
    let options = ["family=gamma", "estimator=ml", "models=I(x1>0)|x1"].join(" ");
    let model =
        try_hurdle(&table_of(&y, &x), "y ~ I(x1 > 0) + x2 | x1 + x3", &options).unwrap().model();
    let effects = model.effects(&table_of(&y, &x), &EffectOptions::default()).unwrap().effects;
    assert_eq!(
        Vec::from_iter(effects.iter().map(|effect| [&effect.variable, &effect.contrast])),
        [["x1", "slope"]]
    );
}
