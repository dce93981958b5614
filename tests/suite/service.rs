//! What a front end or a service relies on: specs, advice, cancellation and plain names.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use robglm::estimators::{MaximumLikelihood, Rows};
use robglm::families::{Gaussian, Poisson};
use robglm::ndarray::array;
use robglm::*;
use serde_json::json;

use crate::common::*;

fn spec(options: serde_json::Value) -> Spec {
    serde_json::from_value(options).unwrap()
}

#[test]
fn the_settings_of_a_result_repeat_it() {
    let stackloss = table("stackloss");
    let mut specs = vec![
        json!({"estimator": "huber,ml", "tuning": "inf", "keep": ["Air.Flow"], "seed": 9}),
        json!({"family": "negative-binomial", "theta": 3, "link": "sqrt", "stability": 3}),
        json!({"models": ["Air.Flow", "1"], "safeguards": false, "efficiency": 0.85}),
    ];
    for option in ["criterion", "search", "x_weights", "loss", "resampling"] {
        let choices = Spec::choices(option).iter();
        let goal = if option == "search" { "explain" } else { "cautious" };
        specs.extend(
            choices.map(
                |choice| json!({option: choice, "goal": goal, "replicates": 10, "repeats": 2}),
            ),
        );
    }
    for options in specs {
        let first = spec(options.clone()).with("formula", "stack.loss ~ .").unwrap();
        let run = |spec: &Spec| {
            let design = spec.design(&stackloss).unwrap();
            spec.selector(&design).unwrap().select(&design).unwrap()
        };
        let selection = run(&first);
        assert_eq!(selection.settings().text("version"), Some(env!("CARGO_PKG_VERSION")));
        for option in
            ["criterion", "x_weights", "loss"].into_iter().filter(|&o| options[o].is_string())
        {
            assert_eq!(selection.settings().text(option), options[option].as_str());
        }
        let again = run(&Spec::from_settings(selection.settings()).unwrap());
        assert_eq!(json!(selection), json!(again), "{options}");
        assert_eq!(spec(json!(first)), first);
    }
}

#[test]
fn a_spec_is_checked_without_data() {
    assert_mentions(Spec::new().with("replicate", 5).unwrap_err(), &["did you mean `replicates`"]);
    assert_mentions(Spec::new().with("family", "poison").unwrap_err(), &["`poisson`"]);
    assert_mentions(Spec::new().with("tuning", f64::NAN).unwrap_err(), &["not a number"]);
    for options in [
        json!({"replicates": 1}),
        json!({"penalty": -1}),
        json!({"criterion": "cv", "trim": 0.9}),
        json!({"family": "poisson", "tuning": 0}),
        json!({"theta": 2}),
        json!({"models": ["a"], "search": "forward"}),
    ] {
        assert_eq!(spec(options).check().unwrap_err().kind(), ErrorKind::Option);
    }
}

#[test]
fn advice_is_data_that_a_front_end_spells() {
    let error = Design::from_formula(&parse("y;x\n1;1,250\n2;2,500\n"), "y ~ x").unwrap_err();
    assert_eq!(error.advice(), ["point", "comma"].map(|mark| Advice::value("decimal", mark)));
    assert!(!error.to_string().contains("--"));
    let keyword =
        |advice: &Advice| format!("{}={:?}", advice.option, advice.value.as_ref().unwrap());
    assert_mentions(error.spelled(keyword), &["`decimal=\"point\"` or `decimal=\"comma\"`"]);
}

/// Maximum likelihood that throws a switch on its first pass, and counts its passes.
#[derive(Debug)]
struct Interrupted(Cancellation, Arc<AtomicUsize>);

impl Estimator for Interrupted {
    fn name(&self) -> &str {
        "interrupted"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        self.0.cancel();
        self.1.fetch_add(1, Ordering::Relaxed);
        MaximumLikelihood.terms(rows);
    }
}

#[test]
fn cancellation_stops_within_a_few_passes() {
    let design = design("possum", "Diversity ~ .");
    for selects in [false, true] {
        let switch = Cancellation::new();
        let passes = Arc::new(AtomicUsize::new(0));
        let estimator = Interrupted(switch.clone(), passes.clone());
        let error = if selects {
            Selector::new(Poisson).estimator(estimator).cancellation(&switch).select(&design).err()
        } else {
            Fitter::new(Poisson).estimator(estimator).cancellation(&switch).fit(&design).err()
        };
        assert_eq!(error.unwrap().kind(), ErrorKind::Cancelled);
        assert!(passes.load(Ordering::Relaxed) <= 3);
    }
}

#[test]
fn a_result_is_shareable_and_keeps_neither_hook_nor_switch() {
    fn shareable<T: Send + Sync + 'static>() {}
    shareable::<(Selection, Fit, Comparison, Model, Predictions, Error, Spec, Design)>();

    let captured = Arc::new(());
    let held = captured.clone();
    let switch = Cancellation::new();
    let hook = move |_| {
        let _ = &held;
        ControlFlow::Continue(())
    };
    let selector = Selector::new(Gaussian).on_progress(hook).cancellation(&switch);
    let selection = selector.select(&design("stackloss", "stack.loss ~ .")).unwrap();
    drop(selector);
    switch.cancel();
    assert_eq!(Arc::strong_count(&captured), 1);
    assert_eq!(selection.bic_choice().unwrap(), ["Air.Flow", "Water.Temp"]);
    assert!(selection.best().trimmed_mse(5, 0.1).is_ok());
}

#[test]
fn the_chosen_model_has_a_design_and_plain_column_names() {
    let design = design("epilepsy", "Ysum ~ Age10 + log(Base4) * Trt");
    let selection = Selector::new(Poisson)
        .model("log(Base4) * Trt")
        .x_weights(XWeights::None)
        .select(&design)
        .unwrap();
    let chosen = selection.design();
    assert_eq!(chosen.terms(), selection.selected());
    assert_eq!(chosen.column_names(), ["Base4", "Trt"]);
    let refitted = Fitter::new(Poisson).fit(&chosen).unwrap();
    assert_close(&estimates(&refitted), &estimates(selection.best()), 1e-9);
}

#[test]
fn columns_that_are_declared_categorical_are_factors() {
    let names = |design: Result<Design>| {
        let fit = Fitter::new(Poisson).fit(&design.unwrap()).unwrap();
        fit.coefficients().iter().map(|c| c.name.clone()).collect::<Vec<_>>()
    };
    let table = Table::new().with_numbers("y", [2, 4, 7]).unwrap();
    let table = table.with_text("g", ["10", "20", "30"]).unwrap();
    assert_eq!(names(Design::from_formula(&table, "y ~ g")), ["(Intercept)", "g20", "g30"]);

    let x = array![[10], [20], [30]];
    let y = array![2, 4, 7];
    let arrays = || Design::from_arrays(x.view(), y.view()).names(["g"]);
    assert_eq!(names(arrays().categorical(0).build()), ["(Intercept)", "g20", "g30"]);
    assert!(arrays().categorical(1).build().is_err());
    let fit = Fitter::new(Poisson)
        .estimator(MaximumLikelihood)
        .fit(&arrays().categorical(0).build().unwrap());
    let predicted = fit.unwrap().predict_array(x.view()).unwrap().means();
    assert_close(&predicted.into_iter().flatten().collect::<Vec<_>>(), &[2.0, 4.0, 7.0], 1e-6);
}
