//! The searches of a goal, against brute force.

use robglm::{Selection, Table};

use crate::common::*;

fn leaders(selection: &Selection) -> Vec<&[String]> {
    selection.models().iter().take(6).map(|model| &model.terms[..]).collect()
}

/// Correlated predictors with weak effects, a factor, and one wild row.
fn problem(family: &str, seed: u64) -> Table {
    let (y, mut x) = simulate(family, seed, 150, 3.0, &[0.4, 0.25, -0.15, 0.1, 0.0, 0.0]);
    x[4] = x[4].iter().zip(&x[0]).map(|(noise, x1)| x1 + 0.4 * noise).collect();
    x[1][0] = 30.0;
    table_of(&y, &x).with_text("g", (0..150).map(|row| ["a", "b", "c"][row % 3])).unwrap()
}

#[test]
fn exact_and_exhaustive_give_the_same_leading_models() {
    let constraints =
        ["", "keep=x6", "max_terms=2", "hierarchy=false", "keep=g max_terms=3", "criterion=bic"];
    for family in ["gaussian", "poisson", "binomial", "gamma", "negative-binomial", "quasi-poisson"]
    {
        for (seed, constraint) in (0..).zip(constraints) {
            if constraint == "criterion=bic" && family == "quasi-poisson" {
                continue;
            }
            let goal = if constraint == "criterion=bic" { "" } else { "goal=explain" };
            let [exact, exhaustive] = ["exact", "exhaustive"].map(|search| {
                let options = format!("family={family} {goal} search={search} top=6 {constraint}");
                select_with(&problem(family, seed), "y ~ . + x1:g + x2:x3", &options)
            });
            assert_eq!(leaders(&exact), leaders(&exhaustive), "{family} {constraint}");
            assert!(exact.proven() && exact.models_scored() <= exhaustive.models_scored());
        }
    }
}

fn sparse_effects(terms: usize) -> Vec<f64> {
    (0..terms).map(|j| if j < 3 { 0.6 } else { 0.0 }).collect()
}

#[test]
fn the_best_of_a_billion_models_is_proven() {
    let (y, x) = simulate("binomial", 1, 1000, 0.0, &sparse_effects(30));
    let chosen = select_with(&table_of(&y, &x), "y ~ .", "family=binomial goal=explain");
    assert!(chosen.proven() && chosen.models_scored() < 1000);
    assert_eq!(chosen.selected()[..3], ["x1", "x2", "x3"]);
}

#[test]
fn explain_takes_more_columns_than_rows_and_cautious_refuses_them() {
    let (mut y, x) = simulate("poisson", 1, 150, 3.0, &sparse_effects(2500));
    y[..5].fill(400.0);
    let data = table_of(&y, &x);
    let chosen = select_with(&data, "y ~ .", "family=poisson goal=explain");
    assert_eq!(chosen.selected()[..3], ["x1", "x2", "x3"]);
    // The best of so many useless terms passes about one time in fifty.
    assert!(chosen.selected().len() <= 4 && chosen.best().set_aside().len() == 5);
    assert!(!chosen.proven());
    assert_mentions(
        try_select(&data, "y ~ .", "family=poisson goal=cautious").unwrap_err(),
        &["explain"],
    );
}
