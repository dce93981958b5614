//! Triage, and the goal that rests on it.

use robglm::Reason;

use crate::common::*;

const BETA: [f64; 4] = [0.5, 0.5, 0.0, 0.0];

/// Of 6000 sound rows, no more than one in 200 may be set aside.
#[test]
fn sound_data_get_maximum_likelihood_and_the_choice_of_bic() {
    for family in ["gaussian", "poisson", "binomial", "gamma", "negative-binomial"] {
        let runs = 20;
        let (mut set_aside, mut agreed) = (0, 0);
        for seed in 0..runs {
            let (y, x) = simulate(family, seed, 300, 4.0, &BETA);
            let data = table_of(&y, &x);
            let select =
                |options: &str| select_with(&data, "y ~ .", &format!("family={family} {options}"));
            let explained = select("goal=explain");
            set_aside += explained.best().set_aside().len();
            agreed += u64::from(explained.selected() == select("criterion=bic").selected());
            if explained.best().set_aside().is_empty() {
                let classical = fit_with(
                    &data,
                    &explained.best().formula(),
                    &format!("family={family} estimator=ml"),
                );
                assert_close(&estimates(explained.best()), &estimates(&classical), 1e-6);
            }
        }
        assert!(
            set_aside <= 30 && agreed >= runs - 2,
            "{family}: {set_aside} rows, {agreed} agree"
        );
    }
}

#[test]
fn damaged_rows_are_named_and_the_fit_is_that_of_the_others() {
    for family in ["gaussian", "poisson", "gamma", "quasi-poisson", "negative-binomial", "tweedie"]
    {
        let (mut y, mut x) = simulate(family, 1, 400, 5.0, &BETA);
        y[..6].fill(900.0);
        x[0][6..12].fill(40.0);
        let chosen =
            select_with(&table_of(&y, &x), "y ~ .", &format!("family={family} goal=explain"));
        assert_eq!(chosen.selected()[..2], ["x1", "x2"], "{family}");
        let lost = rows_set_aside(chosen.best());
        assert!(lost[..12] == Vec::from_iter(1..=12) && lost.len() <= 13, "{family}: {lost:?}");
        for aside in chosen.best().set_aside().iter().filter(|aside| aside.row <= 12) {
            let expected =
                if aside.row <= 6 { (Reason::Stray, None) } else { (Reason::Remote, Some("x1")) };
            assert_eq!((aside.reason, aside.column.as_deref()), expected);
        }
        let kept = |values: &Vec<f64>| -> Vec<f64> {
            (1..=400).filter(|row| !lost.contains(row)).map(|row| values[row - 1]).collect()
        };
        let sound: Vec<Vec<f64>> = x.iter().map(kept).collect();
        let classical = fit_with(
            &table_of(&kept(&y), &sound),
            &chosen.best().formula(),
            &format!("family={family} estimator=ml errors=auto"),
        );
        assert_close(&estimates(chosen.best()), &estimates(&classical), 1e-6);
        assert_close(&std_errors(chosen.best()), &std_errors(&classical), 1e-6);
    }
}

#[test]
fn a_whole_level_or_outcome_is_never_lost() {
    let (mut y, x) = simulate("gaussian", 4, 100, 0.0, &BETA);
    y[..2].copy_from_slice(&[500.0, -500.0]);
    let levels = (0..100).map(|row| if row < 2 { "rare" } else { "usual" });
    let fit =
        fit_with(&table_of(&y, &x).with_text("g", levels).unwrap(), "y ~ .", "estimator=triage");
    assert!(fit.set_aside().len() < 2 && fit.coefficient("gusual").unwrap().estimate.is_some());

    let (mut y, mut x) = (vec![0.0; 100], x);
    y[..3].fill(1.0);
    x[0][..3].copy_from_slice(&[30.0, -30.0, 35.0]);
    let fit = fit_with(&table_of(&y, &x), "y ~ .", "family=binomial estimator=triage");
    assert!(!rows_set_aside(&fit).starts_with(&[1, 2, 3]));
}

#[test]
fn degenerate_data_get_a_result_with_a_warning() {
    let (y, x) = simulate("gaussian", 5, 8, 0.0, &BETA);
    let few = select_with(&table_of(&y, &x), "y ~ .", "goal=explain");
    assert_mentions(warning(few.warnings(), "few_rows"), &["two rows"]);
    let fewer = fit_with(&parse("y\n1\n2\n90\n"), "y ~ 1", "estimator=triage");
    assert_mentions(warning(fewer.warnings(), "no_triage"), &["too few"]);
    let (y, mut x) = simulate("gaussian", 5, 50, 0.0, &BETA);
    x[3].fill(7.0);
    let constant = select_with(&table_of(&y, &x), "y ~ .", "goal=explain");
    assert_mentions(warning(constant.warnings(), "aliased"), &["x4"]);
}

#[test]
fn the_choice_of_bic_and_the_way_to_refit_are_told() {
    let (mut y, x) = simulate("poisson", 6, 200, 5.0, &BETA);
    for row in crate::random::ranked(&x[3]).into_iter().take(4) {
        y[row] = 150.0;
    }
    let data = table_of(&y, &x);
    let chosen = select_with(&data, "y ~ .", "family=poisson goal=explain");
    let by_bic = select_with(&data, "y ~ .", "family=poisson criterion=bic");
    assert_eq!(chosen.selected(), ["x1", "x2"]);
    assert_ne!(chosen.selected(), by_bic.selected());
    assert_eq!(chosen.bic_choice().unwrap(), by_bic.selected());
    let again = fit_with(&data, "y ~ .", "family=poisson estimator=triage models=x1+x2");
    assert_close(&estimates(&again), &estimates(chosen.best()), 1e-9);
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let (mut y, x) = simulate("poisson", 7, 30_000, 3.0, &BETA);
    y[..100].fill(200.0);
    let data = table_of(&y, &x);
    for goal in ["explain", "predict"] {
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let options = format!("family=poisson goal={goal} stability=3");
            serde_json::to_string(&pool.install(|| select_with(&data, "y ~ .", &options))).unwrap()
        });
        assert!(one == three, "{goal}");
    }
}

/// A rule with a few exceptions: without them the odds on one side would be infinite.
#[test]
fn the_exceptions_to_a_rule_keep_a_logistic_fit_finite() {
    let (mut y, mut x) = simulate("binomial", 3, 1000, 0.0, &[0.5, 0.0]);
    x[1] = (0..1000).map(|row| f64::from(row % 2)).collect();
    for row in (1..1000).step_by(2) {
        y[row] = f64::from(row % 100 != 1);
    }
    let fit = fit_with(&table_of(&y, &x), "y ~ .", "family=binomial estimator=triage");
    assert!(fit.converged() && fit.set_aside().is_empty(), "{fit}");
}

#[test]
fn mistyped_values_are_found_among_more_columns_than_rows() {
    let mut beta = [0.0; 1000];
    beta[..6].copy_from_slice(&[1.0, -1.0, 1.0, -1.0, 1.0, -1.0]);
    let finds_all = |seed: &u64| {
        let (y, mut x) = simulate("binomial", *seed, 300, 0.0, &beta);
        for row in 0..12 {
            x[row % 6][row] += 20.0;
        }
        let chosen = select_with(&table_of(&y, &x), "y ~ .", "family=binomial goal=explain top=1");
        chosen.selected().len() >= 5 && !chosen.best().set_aside().is_empty()
    };
    let found = (0..10).filter(finds_all).count();
    assert!(found >= 7, "{found}");
}

#[test]
fn gross_rows_cannot_hide_in_a_small_level() {
    let chosen = select_with(&hard_table("gross-in-small-level.csv"), "y ~ .", "goal=explain");
    assert_eq!(rows_set_aside(chosen.best()), [1, 2, 3]);
    assert_eq!(chosen.selected(), ["p", "q"]);
    assert_close(&[chosen.best().scale()], &[1.0], 0.1);
}

#[test]
fn among_many_rows_the_gross_ones_go_and_hardly_any_other() {
    let (mut y, x) = simulate("gaussian", 8, 20_000, 0.0, &[0.5; 10]);
    y[..1000].iter_mut().for_each(|y| *y += 30.0);
    let lost = rows_set_aside(&fit_with(&table_of(&y, &x), "y ~ .", "estimator=triage"));
    assert!(lost[..1000] == Vec::from_iter(1..=1000) && lost.len() <= 1005, "{}", lost.len());
}

#[test]
fn a_batch_with_one_moderate_shift_is_found() {
    let (mut y, x) = simulate("gaussian", 9, 600, 0.0, &BETA);
    (0..50).for_each(|row| y[row] = 0.5 * (x[0][row] + x[1][row]) + 3.5 + 0.03 * row as f64);
    let lost = rows_set_aside(&fit_with(&table_of(&y, &x), "y ~ .", "estimator=triage"));
    assert!(lost[..50] == Vec::from_iter(1..=50) && lost.len() <= 55, "{lost:?}");
}

#[test]
fn costs_typed_a_thousand_times_too_large_leave_the_total_of_the_others() {
    let (mut y, x) = simulate("gamma", 10, 1000, 200.0, &BETA);
    y[..20].iter_mut().for_each(|y| *y *= 1000.0);
    let data = table_of(&y, &x);
    let model = select_with(&data, "y ~ .", "family=gamma goal=predict").model();
    assert_close(&[means(&model, &data)[20..].iter().sum()], &[y[20..].iter().sum()], 0.01);
}

#[test]
fn a_sound_group_far_out_is_not_blamed_for_the_error_of_the_forecast() {
    for seed in 0..40 {
        let (noise, mut x) = simulate("gaussian", seed, 600, 0.0, &[0.0]);
        x[0][..30].iter_mut().for_each(|x| *x += 30.0);
        let y: Vec<f64> = x[0].iter().zip(noise).map(|(x, noise)| x + noise).collect();
        let fit = fit_with(&table_of(&y, &x), "y ~ x1", "estimator=triage");
        assert!(rows_set_aside(&fit).iter().all(|&row| row > 30), "seed {seed}");
    }
}
