//! What triage shows of its work, and what the analyst can tell it.

use robglm::{Fit, Model, Reason, Table};

use crate::common::*;

/// Rows 1 to 5 have a gross count where the useless `x2` is high, and rows 6 to 8 a code for `x1`.
fn damaged() -> (Vec<f64>, Table) {
    let (mut y, mut x) = simulate("poisson", 1, 300, 5.0, &[0.5, 0.0]);
    y[..5].fill(200.0);
    x[1][..5].fill(1.5);
    x[0][5..8].fill(-99.0);
    let table = table_of(&y, &x);
    (y, table)
}

fn triaged(options: &str) -> Fit {
    fit_with(&damaged().1, "y ~ .", &format!("family=poisson estimator=triage {options}"))
}

#[test]
fn the_fit_of_all_rows_stands_beside_the_robust_one() {
    let fit = triaged("");
    let classical = fit_with(&damaged().1, "y ~ .", "family=poisson estimator=ml");
    let beside: Vec<f64> = fit.with_all_rows().unwrap().iter().filter_map(|c| c.estimate).collect();
    assert_close(&beside, &estimates(&classical), 1e-7);
    assert_mentions(warning(fit.warnings(), "depends_on_rows"), &["`x2`"]);
    assert!(classical.with_all_rows().is_none());
}

#[test]
fn the_share_of_the_total_that_went_is_shown() {
    let (fit, y) = (triaged(""), damaged().0);
    let share = y[..8].iter().sum::<f64>() / y.iter().sum::<f64>();
    assert_close(&[fit.total_set_aside().unwrap()], &[share], 1e-12);
    assert_mentions(warning(fit.warnings(), "biased_total"), &[&format!("{:.0}%", 100.0 * share)]);
}

#[test]
fn the_text_the_json_and_the_page_name_the_same_groups() {
    let fit = triaged("");
    let [strays, codes] = fit.set_aside_groups() else { panic!("{fit}") };
    assert_eq!((strays.reason, strays.high, strays.rows.len()), (Reason::Stray, true, 5));
    assert_eq!((codes.reason, codes.high, codes.rows.len()), (Reason::Remote, false, 3));
    assert_close(&[codes.range.0, codes.range.1], &[-99.0; 2], 1e-12);
    assert!(fit.set_aside().iter().all(|aside| aside.evidence > 0.0));
    let chosen = select_with(&damaged().1, "y ~ .", "family=poisson goal=explain");
    for shown in [
        fit.to_string(),
        serde_json::to_string(&fit).unwrap(),
        chosen.to_string(),
        robglm::report::Report::of_selection(&chosen).html().unwrap(),
    ] {
        assert_mentions(shown, &["5 rows with y too high for the model", "3 rows with a low x1"]);
    }
}

#[test]
fn a_new_row_like_those_set_aside_is_flagged() {
    for goal in ["explain", "predict"] {
        let chosen =
            select_with(&damaged().1, "y ~ .", &format!("family=poisson goal={goal} forms=false"));
        let model = Model::from_json(&chosen.model().to_json()).unwrap();
        let found = model.predict(&parse("x1,x2\n0.5,0\n-99,0\n")).unwrap();
        let flags: Vec<bool> = found.rows.iter().map(|row| row.unwrap().is_outside).collect();
        assert_eq!(flags, [false, true], "{goal}");
        assert_mentions(warning(&found.warnings, "like_set_aside"), &["x1"]);
    }
}

#[test]
fn trusted_rows_and_columns_stay() {
    assert_eq!(rows_set_aside(&triaged("trust_rows=2,7")), [1, 3, 4, 5, 6, 8]);
    assert_eq!(rows_set_aside(&triaged("trust_column=x1")), [1, 2, 3, 4, 5]);
    assert_eq!(rows_set_aside(&triaged("trust_column=y")), [6, 7, 8]);
    let settings = serde_json::to_value(triaged("trust_rows=2,7 alarm_rate=0.01")).unwrap();
    assert_eq!(settings["settings"]["trust_rows"], serde_json::json!([2, 7]));
    assert_eq!(settings["settings"]["alarm_rate"], 0.01);
}

#[test]
fn a_higher_alarm_rate_raises_more_alarms() {
    let alarms = |rate: f64| {
        let has_alarm = |seed: &u64| {
            let (y, x) = simulate("poisson", *seed, 100, 10.0, &[0.5]);
            let options = format!("family=poisson alarm_rate={rate}");
            !fit_with(&table_of(&y, &x), "y ~ .", &options).set_aside().is_empty()
        };
        (0..400).filter(has_alarm).count() as f64 / 400.0
    };
    let [low, usual, high] = [0.005, 0.05, 0.3].map(alarms);
    assert!(low <= 0.01 && usual <= 0.07 && high > 2.0 * usual, "{low} {usual} {high}");
}

#[test]
fn a_word_that_triage_cannot_honour_is_refused() {
    let refusal = |options: &str| {
        try_fit(&damaged().1, "y ~ .", &format!("family=poisson {options}")).unwrap_err()
    };
    assert_mentions(refusal("estimator=triage trust_rows=301"), &["301", "300"]);
    assert_mentions(refusal("estimator=triage trust_column=x9"), &["`x9`", "`x1`"]);
    assert_mentions(refusal("estimator=triage alarm_rate=1"), &["between 0 and 1"]);
}
