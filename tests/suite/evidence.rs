//! Weights of models, averaged predictions, selective intervals and evaluation.

use robglm::{Interval, Model, PredictOptions};

use crate::common::*;

#[test]
fn a_terms_probability_is_the_weight_of_the_models_that_have_it() {
    let (y, x) = simulate("poisson", 1, 200, 3.0, &[0.3, 0.1, 0.06, 0.0]);
    let all = select_with(
        &table_of(&y, &x),
        "y ~ .",
        "family=poisson goal=explain search=exhaustive top=all",
    );
    let weight_of = |has: &dyn Fn(&[String]) -> bool| -> f64 {
        all.models()
            .iter()
            .filter(|model| has(&model.terms))
            .map(|model| model.weight.unwrap())
            .sum()
    };
    assert_close(&[weight_of(&|_| true)], &[1.0], 1e-3);
    let few = select_with(&table_of(&y, &x), "y ~ .", "family=poisson goal=explain top=1");
    for (term, probability) in few.term_probabilities() {
        assert_close(&[*probability], &[weight_of(&|terms| terms.contains(term))], 0.05);
    }
    assert_eq!(few.term_probabilities().len(), 4);
}

#[test]
fn selective_intervals_cover_weak_effects() {
    let beta = [0.15, 0.2, 0.0, 0.0, 0.0];
    let (mut covered, mut chosen) = (0.0, 0.0);
    for seed in 0..200 {
        let (y, x) = simulate("gaussian", seed, 200, 0.0, &beta);
        let selection = select_with(&table_of(&y, &x), "y ~ .", "goal=explain top=1");
        for coefficient in &selection.best().coefficients()[1..] {
            let truth = beta[coefficient.name[1..].parse::<usize>().unwrap() - 1];
            let selective = coefficient.selective.unwrap();
            assert!(selective.p_value >= coefficient.p_value.unwrap());
            covered += f64::from(selective.lower <= truth && truth <= selective.upper);
            chosen += 1.0;
        }
    }
    assert!(covered / chosen > 0.92, "{covered} of {chosen}");
}

#[test]
fn an_average_keeps_the_total_of_the_rows_kept_and_flags_far_rows() {
    let (mut y, x) = simulate("poisson", 2, 300, 3.0, &[0.4, 0.1, 0.05]);
    y[0] = 500.0;
    let data = table_of(&y, &x);
    let chosen = select_with(&data, "y ~ .", "family=poisson goal=predict");
    let model = Model::from_json(&chosen.model().to_json()).unwrap();
    assert_eq!(chosen.best().set_aside().len(), 1);
    assert_close(&[means(&model, &data)[1..].iter().sum()], &[y[1..].iter().sum()], 1e-9);
    let predictions = model.predict(&parse("x1,x2,x3\n1,0,0\n1,50,0\n")).unwrap();
    assert_eq!(
        predictions.rows.iter().map(|row| row.unwrap().is_outside).collect::<Vec<_>>(),
        [false, true]
    );
    assert_mentions(warning(&predictions.warnings, "extrapolation"), &["x2"]);
}

#[test]
fn evaluation_on_the_training_rows_repeats_the_fit() {
    let data = table("pima");
    let fit = fit_with(&data, "type ~ glu + bmi", "estimator=ml");
    let null = fit_with(&data, "type ~ 1", "estimator=ml");
    let found = fit.model().evaluate(&data, PredictOptions::default()).unwrap();
    let rows = fit.diagnostics();
    let (cases, controls): (Vec<&robglm::Diagnostic>, Vec<_>) =
        rows.iter().partition(|row| row.response == 1.0);
    let win =
        |case: f64, control: f64| f64::from(case > control) + 0.5 * f64::from(case == control);
    let wins: f64 = cases
        .iter()
        .flat_map(|case| controls.iter().map(|control| win(case.fitted, control.fitted)))
        .sum();
    assert_close(
        &[
            found.deviance,
            found.deviance_explained.unwrap(),
            found.predicted_total,
            found.auc.unwrap(),
        ],
        &[
            fit.deviance(),
            1.0 - fit.deviance() / null.deviance(),
            cases.len() as f64,
            wins / (cases.len() * controls.len()) as f64,
        ],
        1e-7,
    );
}

#[test]
fn intervals_for_new_observations_hold_them() {
    for family in ["gaussian", "gamma", "negative-binomial"] {
        let [(y, x), (new_y, new_x)] =
            [1, 2].map(|seed| simulate(family, seed, 2000, 40.0, &[0.5]));
        let model =
            fit_with(&table_of(&y, &x), "y ~ .", &format!("family={family} estimator=ml")).model();
        let options = PredictOptions::default().interval(Interval::Observation).level(0.9);
        let rows = model.predict_with(&table_of(&new_y, &new_x), options).unwrap().rows;
        let held = rows
            .iter()
            .flatten()
            .zip(&new_y)
            .filter(|&(row, &y)| row.lower.unwrap() <= y && y <= row.upper.unwrap());
        assert_close(&[held.count() as f64 / 2000.0], &[0.9], 0.03);
    }
}

#[test]
fn an_unseen_level_can_leave_its_row_empty() {
    let model = fit_with(&table("quine"), "log(Days + 1) ~ Age", "estimator=ml").model();
    let options = PredictOptions::default().skip_unseen_levels(true);
    let found = model.predict_with(&parse("Age\nF0\nF9\n"), options).unwrap();
    assert!(found.rows[0].is_some() && found.rows[1].is_none());
    assert_mentions(warning(&found.warnings, "unseen_level"), &["F9"]);
    assert_mentions(warning(&found.warnings, "transformed_response"), &["log(Days + 1)"]);
}

/// R's glm leaves 51.42 of a null deviance of 236.26 on these data, both with the offset.
#[test]
fn deviance_is_explained_beyond_the_offset() {
    let data = table("insurance");
    let formula = "Claims ~ factor(District) + Group + Age + offset(log(Holders))";
    let model = fit_with(&data, formula, "family=poisson estimator=ml").model();
    let found = model.evaluate(&data, PredictOptions::default()).unwrap();
    assert_close(&[found.deviance_explained.unwrap()], &[1.0 - 51.42 / 236.26], 1e-4);
}

#[test]
fn evaluation_counts_a_row_by_its_weight() {
    let weighted = parse("y,x,w\n1,1,2\n3,2,1\n2,3,3\n7,4,1\n");
    let repeated = parse("y,x\n1,1\n1,1\n3,2\n2,3\n2,3\n2,3\n7,4\n");
    let model = fit_with(&weighted, "y ~ x", "family=poisson estimator=ml weights=w").model();
    let [by_weight, by_row] =
        [weighted, repeated].map(|data| model.evaluate(&data, PredictOptions::default()).unwrap());
    assert_close(&[by_weight.deviance], &[by_row.deviance], 1e-10);
    assert_mentions(warning(&by_row.warnings, "unweighted"), &["`w`"]);
}

#[test]
fn an_average_does_not_follow_its_line_without_end() {
    let (y, x) = simulate("poisson", 2, 300, 3.0, &[0.4]);
    let chosen = select_with(&table_of(&y, &x), "y ~ .", "family=poisson goal=predict");
    let model = Model::from_json(&chosen.model().to_json()).unwrap();
    let [inside, far, farther] = means(&model, &parse("x1\n2\n20\n200\n"))[..] else { panic!() };
    assert!(inside < far && far == farther, "{inside} {far} {farther}");
}
