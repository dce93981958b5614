//! Selections that are repeated in folds, and selections for one effect.

use robglm::{Selection, Table};

use crate::common::*;

fn auc(selection: &Selection) -> f64 {
    selection.validation().unwrap().measures.auc.unwrap()
}

#[test]
fn noise_validates_as_noise_though_it_seems_to_fit() {
    let run = |seed| {
        let (y, x) = simulate("binomial", seed, 120, 0.0, &[0.0; 30]);
        auc(&select_with(&table_of(&y, &x), "y ~ .", "family=binomial goal=predict validate=4"))
    };
    let mean = (0..8).map(run).sum::<f64>() / 8.0;
    assert!((mean - 0.5).abs() < 0.06, "{mean}");
}

#[test]
fn pima_validates_near_its_known_auc_on_any_number_of_threads() {
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| select_with(&table("pima"), "type ~ .", "goal=explain validate=true"))
    };
    let selection = on(1);
    assert_close(&[auc(&selection)], &[0.85], 0.01);
    assert_eq!(selection.validation(), on(3).validation());
}

#[test]
fn leaving_out_one_row_at_a_time_gives_the_press_statistic() {
    let (data, formula) = (table("stackloss"), "stack.loss ~ Air.Flow");
    let selection = select_with(&data, formula, "criterion=bic keep=Air.Flow validate=21");
    let fit = fit_with(&data, formula, "estimator=ml");
    let press =
        fit.diagnostics().into_iter().map(|row| (row.response - row.fitted) / (1.0 - row.leverage));
    let found = selection.validation().unwrap().measures.deviance;
    assert_close(&[found], &[press.map(|error| error * error).sum()], 1e-9);
}

#[test]
fn folds_keep_clusters_whole() {
    // A row can be predicted only if another of its group has been seen.
    let data = table("boston");
    let select = |options: &str| {
        try_select(
            &data,
            "medv ~ factor(rad)",
            &format!("goal=explain keep=factor(rad) validate=3 {options}"),
        )
    };
    assert_eq!(select("").unwrap().validation().unwrap().measures.n, 506);
    assert_mentions(select("cluster=rad").unwrap_err(), &["no row that was held out"]);
}

#[test]
fn a_confounder_with_a_weak_effect_is_kept_for_the_effect_it_would_bias() {
    let random = &mut random(2);
    let [confounder, noise, own, error] = [(); 4].map(|()| normals(random, 200));
    let dose: Vec<f64> = (0..200).map(|row| 2.0 * confounder[row] + own[row]).collect();
    let y: Vec<f64> = (0..200).map(|row| dose[row] + 0.1 * confounder[row] + error[row]).collect();
    let data: Table = table_of(&y, &[dose, confounder, noise]);
    assert_eq!(select_with(&data, "y ~ .", "goal=explain keep=x1").selected(), ["x1"]);
    let selection = select_with(&data, "y ~ .", "goal=explain effect_of=x1");
    let found = selection.adjustment().unwrap();
    assert_eq!(found.confounders, ["x2"]);
    let both = fit_with(&data, "y ~ x1 + x2", "estimator=ml");
    assert_close(found.coefficients[0].estimate.as_slice(), &[estimate(&both, "x1")], 1e-9);
    assert_mentions(
        try_select(&data, "y ~ .", "goal=predict effect_of=x1").unwrap_err(),
        &["`predict`"],
    );
}

#[test]
fn an_effect_that_runs_through_an_interaction_says_so() {
    let selection = select_with(&table("boston"), "medv ~ rm * lstat", "goal=explain effect_of=rm");
    assert_mentions(warning(selection.warnings(), "partial_effect"), &["`rm:lstat`"]);
}

#[test]
fn wild_values_of_a_weak_confounder_do_not_undo_the_adjustment() {
    let (y, mut x) = simulate("binomial", 3, 400, 0.0, &[0.0; 3]);
    x[0] = x[0].iter().zip(&x[1]).map(|(own, confounder)| own + confounder).collect();
    x[1][..20].iter_mut().for_each(|x| *x += 50.0);
    let data = table_of(&y, &x);
    let adjusted = select_with(&data, "y ~ .", "family=binomial effect_of=x1");
    assert_eq!(rows_set_aside(adjusted.best()), Vec::from_iter(1..=20));
    let spec = robglm::Spec::from_settings(&adjusted.best().settings()).unwrap();
    let again = robglm::Job::new().fit(&spec, robglm::Input::Table(data.clone())).unwrap();
    assert_close(&estimates(&again), &estimates(adjusted.best()), 1e-9);
}
