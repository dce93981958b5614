//! Choosing each variable's form.

use robglm::{EffectOptions, Input, Job, Model, Selection, Spec, Table};

use crate::common::*;
use crate::random::Random;

const EXPLAIN: &str = "goal=explain forms=true";
const PREDICT: &str = "goal=predict";

/// The columns x1 to x6 enter by a line, a logarithm, a wave, a jump at zero, a product with x1, and not at all.
fn shaped(seed: u64, rows: usize) -> (Vec<f64>, Vec<Vec<f64>>, Vec<f64>) {
    let random = &mut Random::new("forms", seed);
    let mut x = random.columns(rows, 6, 0.0, 0.0);
    x[1].iter_mut().for_each(|x| *x = x.exp());
    x[3].iter_mut().for_each(|x| *x = x.max(0.0));
    let mean = |row: usize| {
        let [a, b, c, d, e] = std::array::from_fn(|j| x[j][row]);
        a + b.ln() + (2.0 * c).cos() + f64::from(d == 0.0) + e + 0.5 * a * e
    };
    let means: Vec<f64> = (0..rows).map(mean).collect();
    (means.iter().map(|mean| mean + 0.5 * random.normal()).collect(), x, means)
}

fn forms(selection: &Selection) -> Vec<String> {
    selection.forms().iter().map(|(column, form)| format!("{column} {form}")).collect()
}

fn root_mean_square(found: &[f64], truth: &[f64]) -> f64 {
    let squares = found.iter().zip(truth).map(|(a, b)| (a - b).powi(2));
    (squares.sum::<f64>() / truth.len() as f64).sqrt()
}

#[test]
fn each_variable_gets_its_form_and_the_formula_gives_the_fit_again() {
    let (y, x, _) = shaped(1, 600);
    let data = table_of(&y, &x);
    let selection = select_with(&data, "y ~ .", EXPLAIN);
    assert_eq!(forms(&selection), ["x1 line", "x2 log", "x3 curve", "x4 jump", "x5 line"]);
    assert_eq!(selection.selected().last().unwrap(), "x1:x5");
    let (best, again) =
        (selection.best(), fit_with(&data, &selection.best().formula(), "estimator=ml"));
    for (own, other) in best.coefficients().iter().zip(again.coefficients()) {
        assert_eq!(own.name, other.name);
    }
    assert_close(&estimates(best), &estimates(&again), 1e-8);
    assert_close(&std_errors(best), &std_errors(&again), 1e-8);
    let saved = Model::from_json(&selection.model().to_json()).unwrap();
    assert_close(&means(&saved, &data), &means(&again.model(), &data), 1e-8);
}

#[test]
fn straight_lines_stay_straight() {
    for family in ["gaussian", "poisson", "binomial"] {
        let agrees = |&seed: &u64| {
            let (y, x) = simulate(family, seed, 300, 0.3, &[0.3, 0.7, 0.0, -0.6, 0.0, 0.0]);
            let chosen = |options| {
                select_with(&table_of(&y, &x), "y ~ .", &format!("family={family} {options}"))
                    .selected()
                    .to_vec()
            };
            chosen(EXPLAIN) == chosen("goal=explain")
        };
        assert!((0..20).filter(agrees).count() >= 18, "{family}");
    }
}

#[test]
fn a_bad_cell_costs_its_row_nothing_and_a_bad_response_sets_it_aside() {
    let (mut y, mut x, _) = shaped(2, 600);
    x[0][..12].fill(999.0);
    x[5][12..24].iter_mut().for_each(|x| *x *= 1000.0);
    y[30..36].iter_mut().for_each(|y| *y += 40.0);
    let (data, (_, new, truth)) = (table_of(&y, &x), shaped(3, 500));
    for options in [EXPLAIN, PREDICT] {
        let selection = select_with(&data, "y ~ .", options);
        assert_eq!(rows_set_aside(selection.best()), Vec::from_iter(31..=36));
        assert_mentions(warning(selection.warnings(), "far_values"), &["`x1`", "rows 1, 2"]);
        assert!(
            root_mean_square(&means(&selection.model(), &table_of(&truth, &new)), &truth) < 0.3
        );

        let spec = Spec::from_settings(&selection.best().settings()).unwrap();
        let again = Job::new().fit(&spec, Input::Table(data.clone())).unwrap();
        assert_close(&estimates(&again), &estimates(selection.best()), 1e-9);
        let spec = Spec::from_settings(selection.settings()).unwrap();
        assert_eq!(
            Job::new().select(&spec, Input::Table(data.clone())).unwrap().models(),
            selection.models()
        );
    }
}

#[test]
fn predictions_beyond_the_data_stay_level_and_are_flagged() {
    let (y, x, _) = shaped(4, 400);
    let new = |a: [f64; 3], b: [f64; 3]| {
        table_of(&[0.0; 3], &[vec![a.to_vec(), b.to_vec()], vec![vec![0.5; 3]; 4]].concat())
    };
    for options in [EXPLAIN, PREDICT] {
        let model = select_with(&table_of(&y, &x), "y ~ .", options).model();
        for far in [new([0.0, 50.0, 1e9], [1.0; 3]), new([0.0; 3], [1.0, 0.0, -99.0])] {
            let found = model.predict(&far).unwrap();
            let rows: Vec<_> = found.rows.iter().flatten().collect();
            assert_eq!(Vec::from_iter(rows.iter().map(|row| row.is_outside)), [false, true, true]);
            assert_eq!(rows[1].prediction, rows[2].prediction);
            assert!(rows[1].prediction.abs() < 8.0);
            assert_mentions(warning(&found.warnings, "extrapolation"), &["rows 2, 3"]);
        }
    }
}

#[test]
fn shrunken_forms_predict_near_the_truth_on_any_number_of_threads() {
    let ((y, x, _), (_, new, truth)) = (shaped(5, 800), shaped(6, 500));
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| select_with(&table_of(&y, &x), "y ~ .", PREDICT).model())
    };
    assert_eq!(on(1).to_json(), on(3).to_json());
    let new = table_of(&truth, &new);
    assert!(root_mean_square(&means(&on(1), &new), &truth) < 0.25);
    let effects = on(1).effects(&new, &EffectOptions::default()).unwrap().effects;
    let slope =
        |name| effects.iter().find(|effect| effect.variable == name).unwrap().change.estimate;
    assert_close(&[slope("x1"), slope("x5"), slope("x6")], &[1.0, 1.0, 0.0], 0.1);
}

#[test]
fn a_factor_may_change_a_slope_and_what_the_user_wrote_stays() {
    let (noise, x, _) = shaped(7, 450);
    let level = |row: usize| row % 3;
    let y = (0..450)
        .map(|row| (1.0 + x[5][row]) * level(row) as f64 + x[1][row].sqrt() + 0.1 * noise[row]);
    let data = table_of(&Vec::from_iter(y), &x)
        .with_text("g", (0..450).map(|row| ["a", "b", "c"][level(row)]))
        .unwrap();
    let selection = select_with(&data, "y ~ sqrt(x2) + x6 + g", EXPLAIN);
    assert_eq!(selection.selected(), ["sqrt(x2)", "x6", "g", "x6:g"]);
    let again = fit_with(&data, &selection.best().formula(), "estimator=ml");
    assert_close(&estimates(selection.best()), &estimates(&again), 1e-8);
}

#[test]
fn a_kept_variable_stays_in_its_best_form() {
    let (y, x, _) = shaped(8, 500);
    let selection = select_with(&table_of(&y, &x), "y ~ .", &format!("{EXPLAIN} keep=x2 keep=x6"));
    for model in selection.models() {
        assert!(["log(x2)", "x6"].iter().all(|kept| model.terms.iter().any(|term| term == kept)));
    }
    assert!(!selection.selected().iter().any(|term| term == "x2"));
}

#[test]
fn an_effect_is_adjusted_for_a_confounder_that_bends() {
    let (noise, mut x) = simulate("gaussian", 9, 800, 0.0, &[0.0; 4]);
    let bend: Vec<f64> = x[1].iter().map(|x| x.abs()).collect();
    x[0].iter_mut().zip(&bend).for_each(|(x, bend)| *x = 0.5 * *x + 2.0 * bend);
    let y: Vec<f64> = (0..800).map(|row| 0.5 * x[0][row] + 0.6 * bend[row] + noise[row]).collect();
    let covers = |options: &str| {
        let selection = select_with(&table_of(&y, &x), "y ~ .", &format!("{options} effect_of=x1"));
        let found = &selection.adjustment().unwrap().coefficients[0];
        found.lower < Some(0.5) && Some(0.5) < found.upper
    };
    assert!(covers(EXPLAIN) && !covers("goal=explain"));
}

#[test]
fn forms_are_found_through_holes_and_in_each_part_of_a_hurdle() {
    let (y, mut x, _) = shaped(10, 900);
    let sizes = y
        .iter()
        .zip(&x[5])
        .map(|(y, x)| if x.abs() < 0.6 + 0.2 * y { (0.2 * y).exp() } else { 0.0 });
    let input = Input::Table(table_of(&Vec::from_iter(sizes), &x));
    let pair = Job::new()
        .select_hurdle(&spec("y ~ .", &format!("{EXPLAIN} family=gamma link=log")), input)
        .unwrap();
    assert!(forms(pair.zero()).contains(&"x6 curve".to_owned()));
    assert!(forms(pair.positive()).contains(&"x2 log".to_owned()));

    x[1].iter_mut().step_by(10).for_each(|x| *x = f64::NAN);
    let data = table_of(&y, &x);
    let selection = select_with(&data, "y ~ .", &format!("{EXPLAIN} missing=impute imputations=4"));
    assert_eq!(forms(&selection)[..3], ["x1 line", "x2 log", "x3 curve"]);
    assert_eq!(means(&selection.model(), &data).len(), 900);
}

#[test]
fn a_validation_chooses_the_forms_inside_each_fold() {
    let (y, x, _) = shaped(11, 400);
    let selection =
        select_with(&table_of(&y, &x), "y ~ .", &format!("{EXPLAIN} validate=4 stability=3"));
    let found = selection.validation().unwrap();
    assert!(found.measures.rmse < Some(0.6) && found.classical.as_ref().unwrap().rmse > Some(1.0));
}

#[test]
fn among_hundreds_of_columns_the_few_that_matter_get_their_forms() {
    let (y, mut x, _) = shaped(12, 300);
    x.extend(Random::new("useless", 0).columns(300, 250, 0.0, 0.0));
    for options in [EXPLAIN, PREDICT] {
        assert_eq!(
            forms(&select_with(&table_of(&y, &x), "y ~ .", options))[..2],
            ["x1 line", "x2 log"]
        );
    }
}

#[test]
fn a_heaped_fraction_and_a_name_in_backticks_survive_the_model_file() {
    let (noise, x) = simulate("gaussian", 13, 300, 0.0, &[0.0; 2]);
    let heaped = x[0].iter().map(|&x| if x < -0.5 { 0.1 + 0.2 } else { 25.0 + x });
    let y =
        heaped.clone().zip(noise).map(|(x, noise)| if x < 1.0 { 27.0 } else { x } + 0.2 * noise);
    let data = Table::new().with_numbers("y", y).unwrap().with_numbers("a b", heaped).unwrap();
    let selection = select_with(&data, "y ~ .", EXPLAIN);
    let fitted: Vec<f64> = selection.best().diagnostics().iter().map(|row| row.fitted).collect();
    assert!(selection.best().scale() < 0.25);
    assert_close(
        &means(&Model::from_json(&selection.model().to_json()).unwrap(), &data),
        &fitted,
        1e-9,
    );
}

#[test]
fn what_cannot_have_forms_is_refused_by_name() {
    let data = table("boston");
    let refusal = |formula, options| try_select(&data, formula, options).unwrap_err();
    assert_mentions(refusal("medv ~ lstat", "goal=cautious forms=true"), &["explain"]);
    assert_mentions(refusal("medv ~ 0 + lstat", EXPLAIN), &["intercept"]);
    assert_mentions(refusal("medv ~ lstat", "goal=explain forms=true models=lstat"), &["named"]);
    assert_mentions(
        try_fit(&data, "medv ~ lstat", "forms=true").unwrap_err(),
        &["only a selection"],
    );
    assert_mentions(
        try_fit(&data, "medv ~ lstat", "models=log(rm)").unwrap_err(),
        &["no term `rm`"],
    );
    let bent = fit_with(&data, "medv ~ lstat", "estimator=triage");
    assert!(
        bent.warnings()
            .iter()
            .any(|found| found.code == "curvature" && found.advice[0].option == "forms")
    );
}

#[test]
fn traits_of_clusters_keep_their_effects_under_shrinkage() {
    let options = format!("{PREDICT} family=poisson cluster=id");
    let (noise, x) = simulate("gaussian", 14, 40, 0.0, &[0.0; 2]);
    let random = &mut Random::new("clusters", 0);
    let x: Vec<Vec<f64>> = x.iter().map(|column| column.repeat(5)).collect();
    let y: Vec<f64> = (0..200)
        .map(|row| random.poisson((2.0 + x[0][row] + 0.3 * noise[row % 40]).exp()))
        .collect();
    let data = table_of(&y, &x).with_numbers("id", (0..200).map(|row| row % 40)).unwrap();
    let found =
        select_with(&data, "y ~ .", &options).model().evaluate(&data, Default::default()).unwrap();
    assert!(found.deviance_explained > Some(0.7));
}

#[test]
fn intervals_count_only_the_freedom_that_shrinkage_spends() {
    for rows in [30, 120] {
        let draw =
            |seed, rows| simulate("gaussian", seed, rows, 0.0, &[1.0, -1.0, 0.0, 0.0, 0.0, 0.0]);
        let ((y, x), (truth, new)) = (draw(15, rows), draw(16, 1000));
        let options = robglm::PredictOptions::default().interval(robglm::Interval::Observation);
        let model = select_with(&table_of(&y, &x), "y ~ .", PREDICT).model();
        let found = model.predict_with(&table_of(&truth, &new), options).unwrap();
        let lines = found.rows.iter().flatten().zip(&truth);
        let covered = lines.filter(|&(row, &y)| row.lower < Some(y) && Some(y) < row.upper).count();
        assert!((850..998).contains(&covered), "{covered} with {rows} rows");
    }
}

#[test]
fn a_curve_is_not_taken_for_overdispersion_and_one_that_separates_is_told() {
    let random = &mut Random::new("bend", 0);
    let x = random.columns(500, 1, 0.0, 0.0);
    let counts: Vec<f64> =
        x[0].iter().map(|x| random.poisson((2.0 + (2.0 * x).cos()).exp())).collect();
    let selection =
        select_with(&table_of(&counts, &x), "y ~ .", &format!("{EXPLAIN} family=poisson"));
    assert!(selection.warnings().iter().all(|found| !found.code.contains("overdispersion")));
    let events: Vec<f64> = x[0].iter().map(|x| f64::from(x.abs() > 1.0)).collect();
    let selection =
        select_with(&table_of(&events, &x), "y ~ .", &format!("{EXPLAIN} family=binomial"));
    assert_eq!(forms(&selection), ["x1 curve"]);
    assert!(!warning(selection.warnings(), "separation").is_empty());
}

#[test]
fn the_interval_of_a_held_prediction_holds_the_trend_going_on() {
    let (noise, _) = simulate("gaussian", 1, 96, 0.0, &[]);
    let years = Vec::from_iter((0..96).map(|row| f64::from(2000 + row / 4)));
    let y = Vec::from_iter(
        years.iter().zip(noise).map(|(year, noise)| 5.0 * (year - 1980.0) + 3.0 * noise),
    );
    let new = Table::new().with_numbers("x1", [2010, 2030, 1990]).unwrap();
    let data = table_of(&y, &[years]);
    let line = means(&fit_with(&data, "y ~ x1", "estimator=ml").model(), &new);
    for options in ["goal=predict forms=false", PREDICT, "goal=explain forms=true"] {
        let model = select_with(&data, "y ~ x1", options).model();
        let rows = Vec::from_iter(model.predict(&new).unwrap().rows.into_iter().flatten());
        assert!(
            rows[0].upper.unwrap() - rows[0].lower.unwrap() < 5.0 && rows[1].prediction < 235.0,
            "{options}"
        );
        assert!(
            rows[1].upper > Some(line[1]) && rows[2].lower < Some(line[2]),
            "{options}: {rows:?}"
        );
    }
}

#[test]
fn that_a_cell_is_missing_predicts_the_response() {
    let (mut y, mut x) = simulate("gaussian", 2, 600, 0.0, &[0.5, 0.5]);
    (0..600).step_by(5).for_each(|row| (y[row], x[0][row]) = (y[row] + 2.0, f64::NAN));
    let data = table_of(&y, &x);
    let found = means(&select_with(&data, "y ~ .", "goal=predict forms=true").model(), &data);
    let of_holes = |values: &[f64]| values.iter().step_by(5).sum::<f64>() / 120.0;
    assert_close(&[of_holes(&found)], &[of_holes(&y)], 0.1);
}

#[test]
fn rows_with_holes_are_predicted_about_as_well_with_forms_as_without() {
    let data = |seed: u64, rows: usize| {
        let (y, mut x) =
            simulate("gaussian", seed, rows, 0.0, &[1.0, 1.0, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        (0..rows).step_by(3).for_each(|row| x[row / 3 % 4][row] = f64::NAN);
        (table_of(&y, &x), y)
    };
    let (new, y) = data(4, 900);
    let error = |options: &str| {
        let found = means(&select_with(&data(3, 100).0, "y ~ .", options).model(), &new);
        (0..900).step_by(3).map(|row| (found[row] - y[row]).powi(2)).sum::<f64>().sqrt()
    };
    assert!(
        error("goal=predict forms=true imputations=5")
            < 1.1 * error("goal=predict forms=false imputations=5")
    );
}

#[test]
fn the_order_of_collinear_columns_does_not_change_the_forms() {
    for seed in 0..10 {
        let (noise, z) = simulate("gaussian", seed, 100, 0.0, &[0.0; 5]);
        let column = |own: &Vec<f64>| {
            Vec::from_iter(
                own.iter().zip(&z[4]).map(|(own, shared)| (0.15 * own + 0.5 * shared).exp()),
            )
        };
        let x = Vec::from_iter(z[..4].iter().map(column));
        let y = Vec::from_iter(
            (0..100).map(|row| (2.0 * x[0][row]).sin() + x[1][row].ln() + 0.3 * noise[row]),
        );
        let data = table_of(&y, &x);
        let found = |formula| means(&select_with(&data, formula, "forms=true").model(), &data);
        assert_close(&found("y ~ x4 + x3 + x2 + x1"), &found("y ~ x1 + x2 + x3 + x4"), 1e-6);
    }
}

#[test]
fn forms_are_the_default_for_prediction_wherever_they_can_be_used() {
    let data = table("boston");
    let outcome = |formula, options| {
        let chosen = select_with(&data, formula, options);
        let settings = serde_json::to_value(&chosen).unwrap()["settings"]["forms"].as_bool();
        (
            chosen.averaged().unwrap().len() > 3,
            settings,
            warning(chosen.warnings(), "no_forms").to_owned(),
        )
    };
    assert_eq!(outcome("medv ~ lstat + rm", PREDICT), (true, Some(true), String::new()));
    assert_eq!(
        outcome("medv ~ lstat + rm", "goal=predict forms=false"),
        (false, Some(false), String::new())
    );
    assert_eq!(outcome("medv ~ lstat + rm", "goal=explain"), (false, None, String::new()));
    let (has_forms, _, note) = outcome("medv ~ 0 + lstat + rm", PREDICT);
    assert!(!has_forms && note.contains("no intercept"), "{note}");
}

#[test]
fn intervals_for_the_mean_cover_curves() {
    let covered = |seed: u64| {
        let ((y, x, _), (_, new, truth)) = (shaped(seed, 300), shaped(seed + 100, 200));
        let model = select_with(&table_of(&y, &x), "y ~ .", PREDICT).model();
        let rows = model.predict(&table_of(&truth, &new)).unwrap().rows.into_iter().flatten();
        rows.zip(truth)
            .filter(|(row, mean)| row.lower < Some(*mean) && row.upper > Some(*mean))
            .count()
    };
    let share = (0..8).map(covered).sum::<usize>() as f64 / 1600.0;
    assert!((0.9..1.0).contains(&share), "{share}");
}

#[test]
fn rows_beyond_the_subsample_count_in_any_order_and_with_holes() {
    let ((mut y, mut x, _), (_, new, truth)) = (shaped(7, 20_000), shaped(8, 500));
    (3..20_000).step_by(400).for_each(|row| y[row] += 100.0);
    let new = table_of(&truth, &new);
    let predicted = |y: &[f64], x: &[Vec<f64>], options| {
        means(&select_with(&table_of(y, x), "y ~ x1 + x4 + x5", options).model(), &new)
    };
    let forwards = predicted(&y, &x, PREDICT);
    y.reverse();
    x.iter_mut().for_each(|column| column.reverse());
    assert_close(&predicted(&y, &x, PREDICT), &forwards, 1e-6);

    // An interval is as narrow as all the rows make it: a quarter of them would make it twice as wide.
    let width = |rows: usize| {
        let x = Vec::from_iter(x.iter().map(|column| column[..rows].to_vec()));
        let model = select_with(&table_of(&y[..rows], &x), "y ~ x1 + x4 + x5", PREDICT).model();
        model
            .predict(&new)
            .unwrap()
            .rows
            .iter()
            .flatten()
            .map(|row| row.upper.unwrap() - row.lower.unwrap())
            .sum::<f64>()
    };
    assert!(width(20_000) < 0.7 * width(5000));
    (0..20_000).step_by(10).for_each(|row| x[0][row] = f64::NAN);
    assert!(
        root_mean_square(
            &predicted(&y, &x, "goal=predict missing=impute imputations=2"),
            &forwards
        ) < 0.15
    );
}

#[test]
fn no_prediction_lies_far_beyond_the_responses() {
    // The two columns nearly agree in the data, and their gap has a vast slope.
    let (noise, mut x) = simulate("gaussian", 4, 300, 0.0, &[0.0; 2]);
    let gaps = x[1].clone();
    x[1] = x[0].iter().zip(&gaps).map(|(x, gap)| x + 0.02 * gap).collect();
    let y = Vec::from_iter(gaps.iter().zip(noise).map(|(gap, noise)| gap + 0.1 * noise));
    for options in [EXPLAIN, PREDICT] {
        let model = select_with(&table_of(&y, &x), "y ~ .", options).model();
        let rows = Model::from_json(&model.to_json())
            .unwrap()
            .predict(&parse("x1,x2\n1,-1\n-1,1\n"))
            .unwrap()
            .rows;
        assert!(
            rows.iter().flatten().all(|row| row.is_outside && row.prediction.abs() < 5.0),
            "{rows:?}"
        );
    }
}

#[test]
fn a_group_that_was_set_aside_is_known_by_its_columns_after_forms_have_moved_them() {
    let (mut y, mut x, _) = shaped(9, 600);
    let members = Vec::from_iter((0..600).filter(|&row| x[5][row] > 1.9));
    members.iter().for_each(|&row| y[row] += 60.0);
    x[5].iter_mut().for_each(|value| *value = value.min(2.5));
    let data = table_of(&y, &x);
    let chosen = select_with(&data, "y ~ .", EXPLAIN);
    let saved: serde_json::Value = serde_json::from_str(&chosen.model().to_json()).unwrap();
    assert_eq!(saved["stray_groups"][0]["chance"]["formula"], "y ~ x6", "{chosen}");
}

#[test]
fn ramps_rise_between_their_knots_and_are_centred() {
    let x = Vec::from_iter((0..12).map(f64::from));
    let y = Vec::from_iter(
        x.iter()
            .map(|x| 3.0 * ((x - 2.0) / 2.0).clamp(0.0, 1.0) - ((x - 4.0) / 5.0).clamp(0.0, 1.0)),
    );
    let data = table_of(&y, &[x]);
    let fit = fit_with(&data, "y ~ ramps(x1, c(2, 4, 9))", "estimator=ml");
    assert_close(&estimates(&fit), &[y.iter().sum::<f64>() / 12.0, 3.0, -1.0], 1e-9);
    assert_mentions(try_fit(&data, "y ~ ramps(x1, c(4, 2))", "").unwrap_err(), &["rising order"]);
}
