//! What robglm's public API gained with the goals, as an outside crate uses it. Later releases must
//! compile this without warnings and run it to the end, so add to it and change nothing.
//!
//! It pins types, identities and clear-cut results, and no close verdict, score or wording.

use std::fmt::Debug;
use std::path::Path;

use robglm::criteria::{Bic, Candidate, Resampler, Score, Scorer, Study};
use robglm::estimators::{
    Estimate, MaximumLikelihood, Mm, RowTerms, Rows, Sample, Triage, check_estimator,
};
use robglm::families::{
    Beta, Gaussian, InverseGaussian, Log, NegativeBinomial, Point, Poisson, StandardFamily,
    StandardLink, Support, Truncated, Tweedie, atoms, check_family,
};
use robglm::ndarray::{Array2, array};
use robglm::search::{Exact, Exhaustive, Swap};
use robglm::{
    Advice, Cancellation, Coefficient, Criterion, Design, Error, ErrorKind, Errors, Estimator,
    Evaluation, Family, Fit, Fitter, Goal, Interval, Link, Model, PredictOptions, Reader, Reason,
    Result, Roles, Selective, Selector, SetAside, Spec, Table, Totals, Warning, destination,
};
use serde_json::{from_value, json, to_value};

type Outcome = std::result::Result<(), Box<dyn std::error::Error + Send + Sync>>;

#[track_caller]
fn close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}

/// The estimate and the standard error of the second coefficient.
fn slope(fit: &Fit) -> (f64, f64) {
    let line = &fit.coefficients()[1];
    (line.estimate.unwrap(), line.std_error.unwrap())
}

fn ml(family: impl Family) -> Fitter {
    Fitter::new(family).estimator(MaximumLikelihood)
}

/// A smooth bounded ψ with a start of its own. It is unbiased only if it is `centred`.
#[derive(Debug)]
struct Tanh {
    centred: bool,
}

impl Estimator for Tanh {
    fn name(&self) -> &str {
        "tanh"
    }
    fn terms(&self, rows: &mut Rows<'_>) {
        rows.expect(f64::tanh);
        rows.fill(|row| {
            let psi = row.residual.tanh() - if self.centred { row.moments.psi } else { 0.0 };
            RowTerms::new(psi * row.gain, row.moments.psi_residual * row.gain * row.gain)
        });
    }
    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        assert!(sample.solve_from(self, &Estimate::new(Vec::new(), 1.0)).is_err());
        sample.solve_from(self, &sample.solve(&MaximumLikelihood)?)
    }
    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        sample.sandwich(self, at)
    }
}

/// The absolute error over shared resamples, with every method that a criterion has gained.
#[derive(Debug)]
struct AbsoluteError;

impl Criterion for AbsoluteError {
    fn name(&self) -> &str {
        "absolute-error"
    }
    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let resampler = Resampler::new(study, 20, study.sample().row_count() / 2)?;
        Ok(Box::new(move |model: &mut Candidate| {
            let fit = model.fit()?;
            let losses: Vec<f64> = resampler.mean_losses(model, &fit, |y, mean| (y - mean).abs());
            assert_eq!(losses.len(), 20);
            Ok(Score::new(losses.iter().sum()))
        }))
    }
    fn check_size(&self, rows: usize) -> Result<()> {
        if rows >= 100 { Ok(()) } else { Err(Error::new(ErrorKind::Limit, "too few rows")) }
    }
    fn takes_weights(&self) -> bool {
        false
    }
    fn for_goal(&self, _goal: Goal) -> Option<Box<dyn Criterion>> {
        None
    }
}

/// The standard traits that callers lean on.
fn bounds() {
    fn shared<T: Clone + Debug + Send + Sync + 'static>() {}
    fn compared<T: PartialEq>() {}
    fn choice<T: Copy + Eq>() {}
    fn defaulted<T: Default>() {}
    macro_rules! all {
        ($check:ident: $($kind:ty),+) => { $($check::<$kind>();)+ };
    }
    all!(shared: Advice, Cancellation, Evaluation, PredictOptions, Roles, SetAside, Spec, Triage);
    all!(compared: Advice, Evaluation, Selective, SetAside, Spec, Totals);
    all!(choice: Errors, Goal, Interval, Reason, StandardFamily, StandardLink);
    all!(defaulted: Cancellation, Errors, Exact, Goal, Interval, Roles, Spec, Swap, Triage);
}

fn families() -> Outcome {
    let (tweedie, truncated) = (Tweedie::with_power(1.5).unwrap(), Truncated::poisson());
    let wider = Truncated::negative_binomial(NegativeBinomial::estimated());
    let families: [(&dyn Family, Support); 5] = [
        (&Beta, Support::UnitInterval),
        (&InverseGaussian, Support::Positive),
        (&tweedie, Support::NonNegative),
        (&truncated, Support::PositiveCounts),
        (&wider, Support::PositiveCounts),
    ];
    assert!(families.iter().all(|(family, support)| family.support() == *support));
    assert!(Support::PositiveCounts.is_discrete() && Support::UnitInterval.is_at_most_one());
    assert!(Tweedie::with_power(2.0).is_none());
    check_family(&truncated)?;
    let at = Point::new(2.0);
    close(truncated.response_mean(at).unwrap().mean, 2.0 / (1.0 - (-2f64).exp()), 1e-9);
    close(atoms(&Poisson, at, 999).iter().map(|(y, chance)| y * chance).sum(), 2.0, 1e-6);
    assert_eq!(Poisson.standard(), Some(StandardFamily::Poisson));
    assert_eq!(Log.standard(), Some(StandardLink::Log));
    let _: (Option<String>, Option<Vec<Point>>) = (Beta.refuses(0.5, 1.0), Beta.test_points());
    let _: Box<dyn Family> = Poisson.overdispersed().unwrap();
    Ok(())
}

/// Four giants turn the slope of the stars negative.
fn triage(data: &Path) -> Outcome {
    let design = Design::from_formula(&Table::read(data.join("stars.csv"))?, "log.light ~ .")?;
    let selection = Selector::new(Gaussian).goal(Goal::Explain).select(&design)?;
    assert!(selection.selected() == ["log.Te"] && selection.bic_choice()?.is_empty());
    let fit = Fitter::new(Gaussian).estimator(Triage::default()).fit(&design)?;
    assert_eq!(fit.set_aside(), selection.best().set_aside());
    for giant in [11usize, 20, 30, 34] {
        let found: &SetAside = fit.set_aside().iter().find(|found| found.row == giant).unwrap();
        assert!(found.line == Some(giant + 1) && fit.robustness_weights()[giant - 1] == 0.0);
        assert!(found.reason != Reason::Remote || found.column.as_deref() == Some("log.Te"));
    }
    assert!(fit.warnings().iter().any(|warning| warning.code == "rows_set_aside"));
    assert_eq!(to_value([Reason::Remote, Reason::Stray])?, json!(["remote", "stray"]));
    let classical: Fit = fit.classical().unwrap();
    assert!(slope(&fit).0 > 1.5 && classical.set_aside().is_empty() && fit.totals().is_none());
    close(slope(&classical).0, -0.4133039, 1e-6);
    let refused = Selector::new(Gaussian).criterion(AbsoluteError).select(&design);
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::Limit);
    Ok(())
}

fn goals(table: &Table) -> Outcome {
    let design = Design::from_formula(table, "Diversity ~ Stags + Stumps + Habitat + aspect")?;
    let explain = Selector::new(Poisson).goal(Goal::Explain).errors(Errors::Model);
    let exact = explain.clone().search(Exact::default()).select(&design)?;
    let all = explain.clone().search(Exhaustive).select(&design)?;
    assert!(exact.proven() && exact.goal() == Goal::Explain && exact.selected() == all.selected());
    let swap = explain.clone().search(Swap::default()).select(&design)?;
    assert!(swap.models()[0].score >= exact.models()[0].score - 1e-6);
    close(all.models().iter().map(|model| model.weight.unwrap()).sum(), 1.0, 1e-3);
    let shares: &[(String, f64)] = exact.term_probabilities();
    assert!(shares.iter().map(|(term, _)| term).eq(design.terms()) && shares[2].1 > 0.9);
    assert!(shares.iter().all(|(_, share)| (0.0..=1.0).contains(share)));
    let habitat = exact.best().coefficient("Habitat").unwrap();
    let Selective { p_value, lower, upper, .. } = habitat.selective.unwrap();
    assert!(habitat.p_value.unwrap() <= p_value && p_value <= 1.0 && lower < upper);
    assert_eq!(exact.design().column_names(), exact.selected());

    let kept = explain.clone().search(Exact::within_budget()).keep("Stumps").select(&design)?;
    assert_eq!(kept.models()[0].kept[0].name, "Stumps");
    close(kept.term_probabilities()[1].1, 1.0, 1e-9);
    let _: Option<Warning> = explain.forecast(&design);

    // The model of a selection for prediction is the average. At zero it gives its intercept.
    let small = Design::from_formula(table, "Diversity ~ Stags + Stumps")?;
    let predict = Selector::new(Poisson).goal(Goal::Predict).forms(false).select(&small)?;
    let averaged: &[Coefficient] = predict.averaged().unwrap();
    let zero = Table::new().with_numbers("Stags", [0])?.with_numbers("Stumps", [0])?;
    let loaded = Model::from_json(&predict.model().to_json())?.with_family(Poisson)?;
    close(loaded.predict(&zero)?.means()[0].unwrap().ln(), averaged[0].estimate.unwrap(), 1e-8);

    let plain = Selector::new(Poisson).criterion(Bic).select(&small)?;
    assert!(plain.goal() == Goal::Cautious && plain.averaged().is_none());
    assert!(plain.term_probabilities().is_empty() && plain.models()[0].weight.is_none());

    let (switch, stopped) = (Cancellation::new(), Some(ErrorKind::Cancelled));
    let (fitter, selector) = (ml(Poisson).cancellation(&switch), explain.cancellation(&switch));
    assert!(fitter.fit(&design)?.converged() && !switch.is_cancelled());
    std::thread::spawn(move || switch.cancel()).join().unwrap();
    assert_eq!(fitter.fit(&design).err().map(|error| error.kind()), stopped);
    assert_eq!(selector.select(&design).err().map(|error| error.kind()), stopped);
    Ok(())
}

/// The weighted means of the groups are 2 and 6, and the plain ones 7/3 and 7.
fn weights_and_predictions() -> Outcome {
    let text = "1,2,a\n4,1,b\n2,1,c\n8,1,a\n10,1,b\n3,2,c\n-9,1,c\n";
    let table = Reader::new().header(false).na("-9").read_from(text.as_bytes())?;
    let table = table.with_factor("g", &["low", "high"], [0, 0, 0, 1, 1, 1, 1].map(Some))?;
    let fit = |roles| ml(Poisson).fit(&Design::from_formula_with(&table, "V1 ~ g", &roles)?);
    let counted = fit(Roles::new().weights("V2"))?;
    let prior = fit(Roles::new().prior_weights("V2"))?;
    let sampled = fit(Roles::new().sampling_weights("V2"))?;
    for weighted in [&counted, &prior, &sampled] {
        close(weighted.coefficient("ghigh").unwrap().ratio.unwrap(), 3.0, 1e-6);
    }
    close(slope(&counted).1, (1.0f64 / 8.0 + 1.0 / 24.0).sqrt(), 1e-6);
    let (plain, clustered) = (fit(Roles::new())?, fit(Roles::new().cluster("V3"))?);
    close(slope(&clustered).0, slope(&plain).0, 1e-8);
    assert!((slope(&clustered).1 - slope(&plain).1).abs() > 1e-3);
    let hc0 = ml(Poisson).errors(Errors::Sandwich).fit(plain.design())?;
    close(slope(&hc0).1, (14.0f64 / 3.0 / 49.0 + 26.0 / 441.0).sqrt(), 1e-6);
    close(Coefficient::critical_value(0.95, None).unwrap(), 1.959964, 1e-6);

    let (model, options) = (plain.model(), PredictOptions::default().level(0.9));
    let Totals { fitted, observed, .. } = plain.totals().unwrap();
    let found: Evaluation = model.evaluate(&table, options)?;
    assert!(found.n == 6usize && found.observed_total == observed && found.auc.is_none());
    assert!(found.deviance_explained.unwrap() > 0.0);
    close(found.predicted_total, fitted, 1e-6);
    close(found.deviance, plain.deviance(), 1e-6);
    close(found.rmse.unwrap(), (92.0f64 / 18.0).sqrt(), 1e-6);
    let new = Table::new().with_text("g", ["high", "unseen"])?;
    assert_eq!(model.predict_with(&new, options).unwrap_err().kind(), ErrorKind::Data);
    let rows = |kind| model.predict_with(&new, options.skip_unseen_levels(true).interval(kind));
    let (mean, one) = (rows(Interval::Mean)?.rows, rows(Interval::Observation)?.rows);
    assert!(one[0].unwrap().upper > mean[0].unwrap().upper);
    assert!(!mean[0].unwrap().is_outside && mean[1].is_none());

    let (x, y) = (array![[1], [1], [2], [2], [5], [5]], array![1, 2, 3, 4, 5, 6]);
    let factor = Design::from_arrays(x.view(), y.view()).categorical(0).build()?;
    assert_eq!(ml(Gaussian).fit(&factor)?.coefficients().len(), 3);
    Ok(())
}

fn specs(file: &Path) -> Outcome {
    let spec = Spec::new().with("formula", "Diversity ~ Stags + Habitat")?.with("seed", 7)?;
    let spec = spec.with("family", "poisson")?;
    assert_eq!(from_value::<Spec>(to_value(&spec)?)?, spec);
    spec.check()?;
    let table = spec.reader()?.read(file)?;
    let design = spec.design(&table)?;
    assert_eq!(spec.design(&table)?.terms(), design.terms());
    let _: (Vec<Warning>, PredictOptions) = (spec.notes(&design), spec.predict_options());
    let fit = spec.clone().with("estimator", "ml")?.fitter(&design)?.fit(&design)?;
    close(slope(&fit).0, 0.03272131, 1e-6);
    let first = spec.with("goal", "explain")?.selector(&design)?.select(&design)?;
    let again = Spec::from_settings(first.settings())?.selector(&design)?.select(&design)?;
    assert!(first.models() == again.models() && Spec::choices("goal").contains(&"predict"));
    assert_eq!(Spec::new().with("absent", 1).unwrap_err().kind(), ErrorKind::Option);
    assert!(from_value::<Spec>(json!({"family": "absent"})).is_err());

    let flag = |advice: &Advice| format!("--{}", advice.option);
    let error = Error::new(ErrorKind::Limit, "too many").advising([Advice::value("top", 3)]);
    assert_eq!((error.advice()[0].option, error.advice()[0].value.as_deref()), ("top", Some("3")));
    assert!(error.spelled(flag).to_string().contains("--top"));
    let warning = Warning::new("own", "a doubt").advising([Advice::option("seed")]);
    assert!(warning.advice[0].value.is_none() && warning.spelled(flag).message.contains("--seed"));
    assert!(fit.spelled(flag).converged() && first.spelled(flag).proven());
    assert_eq!(destination(file).unwrap().file_name(), file.file_name());
    Ok(())
}

fn extensions(table: &Table) -> Outcome {
    check_estimator(&Tanh { centred: true }, Poisson)?;
    assert!(check_estimator(&Tanh { centred: false }, Poisson).is_err());
    let design = Design::from_formula(table, "Diversity ~ Stags + Habitat")?;
    let own = Fitter::new(Poisson).estimator(Tanh { centred: true }).fit(&design)?;
    assert!(own.converged() && Spec::from_settings(&own.settings()).is_err());
    close(slope(&own).0, 0.0327, 0.01);
    assert_eq!(ml(Poisson).model("Habitat").fit(&design)?.coefficients()[1].name, "Habitat");
    let selection = Selector::new(Poisson).criterion(AbsoluteError).select(&design)?;
    assert!(selection.selected().iter().any(|term| term == "Habitat"));
    assert!(MaximumLikelihood.is_maximum_likelihood() && Triage::default().uses_triage());
    let mm = Mm::default();
    let loss = mm.bounded_loss().unwrap();
    close(loss.derivatives(loss.rejection_point())[0], 1.0, 1e-9);
    let _: Option<f64> = mm.huber_loss_corner();
    Ok(())
}

#[test]
fn a_program_written_against_the_goals_still_runs() -> Outcome {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("data");
    let possum = Table::read(data.join("possum.csv"))?;
    bounds();
    families()?;
    triage(&data)?;
    goals(&possum)?;
    weights_and_predictions()?;
    specs(&data.join("possum.csv"))?;
    extensions(&possum)
}
