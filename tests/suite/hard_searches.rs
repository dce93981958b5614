//! Searches and evidence on inputs that mislead an approximation.

use robglm::{Selection, Table};

use crate::common::*;
use crate::random::{Random, predictor};

fn probabilities(selection: &Selection) -> Vec<f64> {
    selection.term_probabilities().iter().map(|term| term.1).collect()
}

#[track_caller]
fn assert_exhaustive_evidence(data: &Table, formula: &str, family: &str) {
    let [usual, exhaustive] = ["", "search=exhaustive"].map(|search| {
        select_with(data, formula, &format!("family={family} goal=explain {search}"))
    });
    assert_eq!(usual.selected(), exhaustive.selected());
    assert_close(&probabilities(&usual), &probabilities(&exhaustive), 0.03);
}

#[test]
fn probabilities_are_those_of_an_exhaustive_search() {
    assert_exhaustive_evidence(&hard_table("strong-logistic.csv"), "y ~ . + f:x0", "binomial");
    for seed in 0..6 {
        let strong = [3.0, -3.0, 2.0, 1.0, -0.5, 0.3, 0.0, 0.0, 0.0];
        for (family, size) in [("binomial", 1.0), ("poisson", 0.1), ("gaussian", 0.2)] {
            let (y, x) = simulate(family, seed, 200, 3.0, &strong.map(|beta| size * beta));
            assert_exhaustive_evidence(&table_of(&y, &x), "y ~ .", family);
        }
    }
}

#[test]
fn no_seed_matters() {
    let (y, x) = simulate("poisson", 1, 150, 2.0, &[0.3, 0.12, 0.1, 0.05, 0.0]);
    for goal in ["explain", "predict"] {
        let [first, second] = [1, 2].map(|seed| {
            select_with(
                &table_of(&y, &x),
                "y ~ .",
                &format!("family=poisson goal={goal} seed={seed}"),
            )
        });
        assert_eq!(probabilities(&first), probabilities(&second));
        assert_eq!(first.model().to_json(), second.model().to_json());
    }
}

#[test]
fn the_search_crosses_a_valley_between_correlated_terms() {
    let data = hard_table("wide-spectra.csv");
    let found = select_with(&data, "y ~ .", "goal=explain");
    let rivals =
        format!("goal=explain models=X9+X15+X28+X42 models={}", found.selected().join("+"));
    assert_eq!(select_with(&data, "y ~ .", &rivals).selected(), found.selected());
}

#[test]
fn thirty_effects_are_found_among_as_many_terms_as_rows() {
    let beta: Vec<f64> = (0..200).map(|j| if j < 30 { [1.0, -1.0][j % 2] } else { 0.0 }).collect();
    let (y, x) = simulate("gaussian", 1, 200, 0.0, &beta);
    let chosen = select_with(&table_of(&y, &x), "y ~ .", "goal=explain top=1");
    let real: Vec<String> = (1..=30).map(|j| format!("x{j}")).collect();
    assert!(chosen.selected().starts_with(&real) && chosen.selected().len() <= 32, "{chosen}");
    assert_close(&[chosen.best().scale()], &[1.0], 0.2);
}

#[test]
fn kept_terms_do_not_raise_the_cost_of_a_free_one() {
    let (y, x) = simulate("gaussian", 2, 1000, 0.0, &[0.1; 101]);
    let kept: String = (1..=100).map(|j| format!(" keep=x{j}")).collect();
    let chosen = select_with(&table_of(&y, &x), "y ~ .", &format!("goal=explain{kept}"));
    let settings = &serde_json::to_value(&chosen).unwrap()["settings"];
    assert_close(&[settings["coefficient_cost"].as_f64().unwrap()], &[1000_f64.ln()], 1e-9);
}

#[test]
fn the_length_of_the_list_changes_no_prediction() {
    let beta: Vec<f64> = (1..=70).map(|j| 0.6 / f64::from(j)).collect();
    let (y, x) = simulate("gaussian", 3, 300, 0.0, &beta);
    let [short, long] = [1, 40].map(|top| {
        select_with(&table_of(&y, &x), "y ~ .", &format!("goal=predict forms=false top={top}"))
            .model()
    });
    assert_eq!(short.to_json(), long.to_json());
    let saved: serde_json::Value = serde_json::from_str(&short.to_json()).unwrap();
    assert_eq!(saved["coefficients"].as_array().unwrap().len(), 71);
}

/// Cases are sampled far more often than the rest, so the weights vary widely but cost no precision.
#[test]
fn a_surveys_evidence_comes_from_its_design() {
    let (y, x) = simulate("binomial", 4, 4000, 0.0, &[0.3, 0.2, 0.0]);
    let weights = y.iter().map(|&y| if y == 1.0 { 1.0 } else { 500.0 });
    let data = table_of(&y, &x).with_numbers("w", weights).unwrap();
    let data = data.with_numbers("area", (0..4000).map(|row| f64::from(row % 40))).unwrap();
    for cluster in ["", "cluster=area"] {
        let options = format!("family=binomial goal=explain sampling_weights=w {cluster}");
        let chosen = select_with(&data, "y ~ x1 + x2 + x3", &options);
        assert_eq!(chosen.selected(), ["x1", "x2"]);
        assert_close(&probabilities(&chosen)[..2], &[1.0, 1.0], 0.02);
    }
}

#[test]
fn a_term_of_one_cluster_spoils_no_other_terms_evidence() {
    let data = hard_table("one-cluster-term.csv");
    let chosen = select_with(&data, "y ~ x + u + treated", "goal=explain cluster=g");
    assert!(probabilities(&chosen)[0] > 0.99, "{chosen}");
    assert_mentions(warning(chosen.warnings(), "lone_cluster"), &["treated"]);
}

#[test]
fn shrinkage_does_not_depend_on_a_variables_origin() {
    let [data, new] = ["uncentred-powers.csv", "uncentred-powers-new.csv"].map(hard_table);
    for options in ["family=poisson goal=predict", "family=poisson goal=predict forms=false"] {
        let [raw, centred] = ["y ~ year + I(year^2)", "y ~ poly(year, 2)"]
            .map(|formula| means(&select_with(&data, formula, options).model(), &new));
        assert_close(&raw, &centred, 0.01);
        assert_close(&raw, &[12.9, 57.8, 14.2], 0.03);
    }
}

#[test]
fn truncated_counts_keep_their_total() {
    let data = hard_table("truncated-nb-predict.csv");
    let chosen = select_with(&data, "y ~ .", "family=truncated-negative-binomial goal=predict");
    assert_close(&[means(&chosen.model(), &data).iter().sum()], &[172.0], 1e-6);
}

#[test]
fn the_budget_bounds_the_models_scored() {
    let mut random = Random::new("budget", 1);
    let x = random.columns(200, 36, 0.0, 0.3);
    let y: Vec<f64> = predictor(&x, &[0.1; 37]).iter().map(|mean| mean + random.normal()).collect();
    let chosen = select_with(&table_of(&y, &x), "y ~ .", "goal=predict");
    let scored = serde_json::to_value(&chosen).unwrap()["models_scored"].as_u64().unwrap();
    assert!(scored < 2000, "{scored}");
}

#[test]
fn a_deviance_that_need_not_be_convex_proves_nothing() {
    let (y, x) =
        simulate("gamma", 5, 300, 50.0, &[0.1, 0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    let is_proven = |link: &str| {
        select_with(&table_of(&y, &x), "y ~ .", &format!("family=gamma goal=explain link={link}"))
            .proven()
    };
    assert!(is_proven("log") && !is_proven("identity"));
}

#[test]
fn among_models_that_all_separate_the_rows_weights_predict_as_repeats_do() {
    let (y, x) = simulate("binomial", 5, 12, 0.0, &[0.0; 30]);
    let weighted =
        table_of(&y, &x).with_numbers("w", (0..12).map(|row| f64::from(1 + row % 3))).unwrap();
    let repeated = |values: &Vec<f64>| {
        Vec::from_iter((0..12).rev().flat_map(|row| vec![values[row]; 1 + row % 3]))
    };
    let repeats = table_of(&repeated(&y), &Vec::from_iter(x.iter().map(repeated)));
    let [found, expected] = [(&weighted, "weights=w"), (&repeats, "")].map(|(data, weights)| {
        means(
            &select_with(
                data,
                "y ~ .",
                &format!("family=binomial goal=predict forms=false {weights}"),
            )
            .model(),
            &weighted,
        )
    });
    assert_close(&found, &expected, 1e-5);
}
