//! Prior weights, sampling weights and clusters.

use crate::common::*;
use crate::random::Random;

#[test]
fn prior_weights_give_the_errors_of_glm() {
    let data = hard_table("proportions.csv");
    for (formula, options, expected) in [
        ("prop ~ x", "family=binomial prior_weights=m", [0.95717, 0.12120]),
        ("prop ~ x", "family=quasi-binomial prior_weights=m", [0.95717, 0.12830]),
        ("y ~ x", "prior_weights=w", [1.03330, 0.15319]),
    ] {
        let fit = fit_with(&data, formula, &format!("estimator=ml {options}"));
        assert_close(&[estimates(&fit)[1], std_errors(&fit)[1]], &expected, 1e-5);
    }
}

#[test]
fn frequency_weights_of_another_kind_are_told() {
    let data = hard_table("proportions.csv");
    assert_mentions(
        try_fit(&data, "prop ~ x", "family=binomial weights=m").unwrap_err(),
        &["prior_weights"],
    );
    let fit = fit_with(&data, "y ~ 1", "estimator=ml frequency_weights=w");
    assert!(!fit.to_string().contains("00000000"));
}

#[test]
fn the_scale_of_sampling_weights_changes_nothing() {
    let (mut y, x) = simulate("poisson", 1, 300, 3.0, &[0.4, 0.1, 0.0]);
    y[0] = 200.0;
    let [small, large] = [0.001, 5000.0].map(|scale| {
        let weights = (0..300).map(|row| scale * f64::from(1 + row % 4));
        let data = table_of(&y, &x).with_numbers("w", weights).unwrap();
        select_with(&data, "y ~ .", "family=poisson goal=explain sampling_weights=w")
    });
    assert_close(&estimates(small.best()), &estimates(large.best()), 1e-8);
    assert_close(&std_errors(small.best()), &std_errors(large.best()), 1e-8);
    assert_close(&[small.models()[1].gap], &[large.models()[1].gap], 1e-6);
}

#[test]
fn copies_of_a_row_in_one_cluster_add_no_certainty() {
    let (y, x) = simulate("gaussian", 2, 400, 0.0, &[0.5]);
    let thrice = table_of(&y.repeat(3), &[x[0].repeat(3)])
        .with_numbers("id", (0..1200).map(|row| f64::from(row % 400)))
        .unwrap();
    for estimator in ["ml", "cr", "huber", "mm", "triage"] {
        let once = fit_with(
            &table_of(&y, &x),
            "y ~ x1",
            &format!("estimator={estimator} errors=sandwich"),
        );
        let copied = fit_with(&thrice, "y ~ x1", &format!("estimator={estimator} cluster=id"));
        assert_close(&[std_errors(&copied)[1] / std_errors(&once)[1]], &[1.0], 0.02);
    }
}

#[test]
fn a_useless_trait_of_clusters_is_seldom_chosen() {
    let mut chosen = 0;
    for seed in 0..40 {
        let mut random = Random::new("clusters", seed);
        let shared: Vec<[f64; 2]> = (0..50).map(|_| [random.normal(), random.normal()]).collect();
        let (y, mut x) = simulate("gaussian", seed, 500, 0.0, &[0.5]);
        let y: Vec<f64> = (0..500).map(|row| y[row] + shared[row / 10][0]).collect();
        x.push((0..500).map(|row| shared[row / 10][1]).collect());
        let data =
            table_of(&y, &x).with_numbers("id", (0..500).map(|row| f64::from(row / 10))).unwrap();
        let selection = select_with(&data, "y ~ .", "goal=explain cluster=id");
        assert_eq!(selection.selected()[0], "x1");
        chosen += selection.selected().len() - 1;
    }
    assert!(chosen <= 4, "{chosen} of 40");
}

/// With equal clusters, the mean rests on all of them, and a trait of two clusters on about two.
#[test]
fn a_coefficient_has_the_freedom_of_the_clusters_that_carry_it() {
    let (y, _) = simulate("gaussian", 3, 400, 0.0, &[]);
    let is_treated: Vec<f64> = (0..400).map(|row| f64::from(row < 20)).collect();
    let data =
        table_of(&y, &[is_treated]).with_numbers("id", (0..400).map(|row| row / 10)).unwrap();
    let quantile = |formula: &str| {
        let fit = fit_with(&data, formula, "estimator=ml cluster=id");
        let last = fit.coefficients().last().unwrap();
        (last.upper.unwrap() - last.estimate.unwrap()) / last.std_error.unwrap()
    };
    // This is t at 39 degrees of freedom, and the other is beyond t at 2.
    assert_close(&[quantile("y ~ 1")], &[2.022691], 1e-6);
    assert!(quantile("y ~ x1") > 4.31);
}

#[test]
fn what_cannot_honour_a_kind_refuses_it_by_name() {
    let data = hard_table("proportions.csv");
    for option in ["cluster", "sampling_weights"] {
        assert_mentions(
            try_select(&data, "y ~ x + z", &format!("goal=cautious {option}=m")).unwrap_err(),
            &["bootstrap", "explain"],
        );
    }
}

/// The errors are those of R's `glm`, `glm.nb` and `sandwich`.
#[test]
fn prior_weights_are_never_frequencies() {
    for (file, formula, options, expected) in [
        ("prior-weight-scale.csv", "share ~ z", "family=beta prior_weights=days", 0.0357),
        ("prior-weights.csv", "cnt ~ x", "family=poisson prior_weights=w errors=sandwich", 0.0668),
        (
            "prior-weights.csv",
            "cnt ~ x",
            "family=negative-binomial prior_weights=w errors=sandwich",
            0.0644,
        ),
    ] {
        let fit = hard_fit(file, formula, &format!("{options} estimator=ml"));
        assert!(fit.converged());
        assert_close(&[last_line(&fit)[1]], &[expected], 5e-5);
    }
    let options = "family=poisson prior_weights=w criterion=bic models=x";
    let selection = select_with(&hard_table("prior-weights.csv"), "cnt ~ x", options);
    assert_close(&[selection.models()[0].penalty.unwrap()], &[2.0 * 200f64.ln()], 1e-12);
    let options = "family=beta prior_weights=days goal=explain";
    assert!(
        select_with(&hard_table("prior-weight-scale.csv"), "share ~ z", options)
            .best()
            .set_aside()
            .is_empty()
    );
}

#[test]
fn a_rate_with_its_exposure_is_the_count_with_an_offset() {
    let data = hard_table("rate-with-exposure.csv");
    let rate = |estimator: &str| {
        fit_with(
            &data,
            "I(claims/years) ~ x",
            &format!("family=poisson prior_weights=years estimator={estimator}"),
        )
    };
    assert_close(&last_line(&rate("ml")), &[0.27843, 0.07942], 1e-5);
    let count = fit_with(&data, "claims ~ x + offset(log(years))", "family=poisson estimator=cr");
    assert_close(&last_line(&rate("cr")), &last_line(&count), 1e-9);
}

#[test]
fn what_a_formula_learns_is_that_of_the_repeated_rows() {
    let data = hard_table("weighted-knots.csv");
    let fit = fit_with(&data, "y ~ ns(age, 3)", "weights=n estimator=ml");
    assert_close(&means(&fit.model(), &parse("age\n75\n")), &[1.481], 5e-4);

    let [y, age, counts] = ["y", "age", "n"].map(|name| data.numbers(name).unwrap());
    let repeat = |values: &[f64]| -> Vec<f64> {
        values.iter().zip(counts).flat_map(|(&value, &count)| vec![value; count as usize]).collect()
    };
    let repeated = robglm::Table::new()
        .with_numbers("y", repeat(y))
        .unwrap()
        .with_numbers("age", repeat(age))
        .unwrap();
    for term in [
        "scale(age)",
        "poly(age, 3)",
        "bs(age, 5)",
        "cut(age, 3)",
        "I(age > median(age))",
        "I(age - mean(age))",
    ] {
        let formula = format!("y ~ {term}");
        let [weighted, plain] = [(&data, "weights=n"), (&repeated, "")]
            .map(|(data, options)| fit_with(data, &formula, &format!("{options} estimator=ml")));
        assert_close(&estimates(&weighted), &estimates(&plain), 1e-9);
    }
}
