//! Families with a dispersion, on sparse, huge and damaged data.

use robglm::Model;

use crate::common::*;

#[test]
fn robust_dispersions_are_right_at_any_mean() {
    for (family, truth) in [("negative-binomial", 0.5), ("quasi-poisson", 3.0)] {
        for mean in [0.1, 1.0, 10.0, 1e3, 1e9] {
            let mut found: Vec<f64> = (0..9)
                .map(|seed| {
                    let (y, x) =
                        simulate(family, seed, if mean < 1.0 { 4000 } else { 500 }, mean, &[0.5]);
                    let fit = fit_with(&table_of(&y, &x), "y ~ .", &format!("family={family}"));
                    assert!(fit.converged(), "{family} at {mean}");
                    fit.dispersion()
                })
                .collect();
            found.sort_by(f64::total_cmp);
            assert!((found[4] / truth - 1.0).abs() < 0.25, "{family} at {mean}: {found:?}");
        }
    }
}

#[test]
fn a_fifth_of_gross_outliers_leaves_the_choice_standing() {
    for (file, family) in
        [("counts", "negative-binomial"), ("counts", "quasi-poisson"), ("costs", "gamma")]
    {
        for goal in ["cautious", "explain"] {
            let data = hard_table(&format!("{file}-fifth-gross.csv"));
            let chosen = select_with(&data, "y ~ .", &format!("family={family} goal={goal}"));
            assert_eq!(chosen.selected(), ["x1", "x2"], "{family} {goal}");
            assert_close(&estimates(chosen.best()), &[1.0, 0.5, 0.5], 0.2);
        }
    }
}

/// These outliers are spread widely, so that no gap parts their residuals from the others.
#[test]
fn scattered_outliers_are_not_taken_for_a_long_tail() {
    let mut found = 0;
    for family in ["negative-binomial", "quasi-poisson", "gamma"] {
        for seed in 0..5 {
            let (mut y, x) = simulate(family, seed, 200, 3.0, &[0.5, 0.5]);
            y[..40].iter_mut().zip(0..).for_each(|(y, row)| *y = f64::from(60 + 2 * row));
            let fit =
                fit_with(&table_of(&y, &x), "y ~ .", &format!("family={family} estimator=triage"));
            found += u32::from((37..=43).contains(&fit.set_aside().len()));
        }
    }
    assert!(found >= 13, "{found} of 15");
}

/// A very wide negative binomial with no effects is nearly as likely as the truth here.
#[test]
fn a_fifth_of_gross_counts_does_not_pass_for_a_wide_shape() {
    let found = (0..30).filter(|&seed| {
        let (mut y, x) = simulate("negative-binomial", seed, 200, 2.7, &[0.5, 0.5]);
        y[..40].iter_mut().zip(0..).for_each(|(y, row)| *y = f64::from(50 + 5 * row / 2));
        fit_with(&table_of(&y, &x), "y ~ .", "family=negative-binomial").dispersion() < 1.0
    });
    assert!(found.count() >= 27);
}

#[test]
fn poisson_counts_are_said_to_have_no_overdispersion() {
    let y: Vec<f64> = (0..90).map(|row| f64::from(4 + row % 3)).collect();
    let fit = fit_with(&table_of(&y, &[]), "y ~ 1", "family=negative-binomial");
    assert!(fit.converged());
    assert_mentions(warning(fit.warnings(), "no_overdispersion"), &["no overdispersion"]);
}

/// The criteria of `glm.nb` are 156.7838 and 156.8303.
#[test]
fn each_model_has_its_own_theta() {
    let chosen = select_with(
        &hard_table("theta-per-model.csv"),
        "y ~ .",
        "family=negative-binomial criterion=bic",
    );
    assert!(chosen.selected().is_empty());
    assert_close(
        &[chosen.models()[0].score, chosen.models()[1].score],
        &[156.7838, 156.8303],
        1e-6,
    );
}

#[test]
fn every_further_family_works_with_every_estimator_and_goal() {
    for family in
        ["tweedie", "inverse-gaussian", "beta", "truncated-poisson", "truncated-negative-binomial"]
    {
        let (y, x) = simulate(family, 1, 500, 3.0, &[0.5, 0.0]);
        let data = table_of(&y, &x);
        for estimator in ["ml", "cr", "triage"] {
            let fit = fit_with(&data, "y ~ .", &format!("family={family} estimator={estimator}"));
            assert!(fit.converged(), "{family} {estimator}");
            assert_close(&estimates(&fit)[1..], &[0.5, 0.0], 0.12);
        }
        for goal in ["cautious", "explain", "predict"] {
            let chosen = select_with(&data, "y ~ .", &format!("family={family} goal={goal}"));
            assert_eq!(chosen.selected()[0], "x1", "{family} {goal}");
            let predicted = means(&Model::from_json(&chosen.model().to_json()).unwrap(), &data);
            assert_eq!(predicted, means(&chosen.model(), &data));
            assert_close(&[predicted.iter().sum()], &[y.iter().sum()], 0.1);
        }
    }
}

#[test]
fn a_family_refuses_an_impossible_response() {
    for (family, good, bad) in [
        ("tweedie", 2.0, -1.0),
        ("inverse-gaussian", 2.0, 0.0),
        ("beta", 0.5, 1.0),
        ("truncated-poisson", 2.0, 0.0),
        ("truncated-negative-binomial", 2.0, 0.0),
    ] {
        let data = parse(&format!("y,x\n{good},1\n{bad},2\n{good},3\n{good},5\n"));
        assert_mentions(
            try_fit(&data, "y ~ x", &format!("family={family}")).unwrap_err(),
            &["line 3", "`y`"],
        );
    }
}

#[test]
fn small_poisson_counts_are_not_called_overdispersed() {
    let random = &mut crate::random::Random::new("small counts", 1);
    let x = Vec::from_iter((0..20_000).map(|_| random.normal()));
    let y = Vec::from_iter(x.iter().map(|x| random.poisson((0.1 + 0.3 * x).exp())));
    for options in ["family=poisson", "family=poisson estimator=ml"] {
        assert_eq!(
            fit_with(&table_of(&y, std::slice::from_ref(&x)), "y ~ .", options).warnings(),
            []
        );
    }
}
