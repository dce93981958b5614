//! The public API of robglm 0.1 without features, as an outside crate uses it. Later releases must
//! compile this without warnings and run it to the end, so add to it and change nothing.
//!
//! It pins types, and results that the mathematics fixes. It does not pin which model a robust
//! criterion picks, nor any such score, nor the wording of messages.

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use robglm::criteria::{
    Aic, Bic, Bootstrap, Bootstrap632, Candidate, Cp, CrossValidation, Haic, Loss, Raic, Rbic, Rcv,
    Resampling, Rfpe, Score, Scorer, StochasticComplexity, Study,
};
use robglm::estimators::{
    BiancoYohai, Bisquare, CantoniRonchetti, Estimate, Huber, HuberScale, MaximumLikelihood, Mm,
    Rho, Row, RowTerms, Rows, Sample,
};
use robglm::families::{
    Binomial, Cauchit, Cloglog, Dispersion, Gamma, Gaussian, Identity, Inverse, InverseLink, Log,
    Logit, Moments, NegativeBinomial, Nonconformance, Point, Poisson, Probit, QuasiBinomial,
    QuasiPoisson, Sqrt, Support, check_family, check_link, link_named, ln_gamma, moments,
};
use robglm::ndarray::{Array1, Array2, array};
use robglm::search::{Backward, Exhaustive, Forward, Space, Stepwise};
use robglm::{
    ArrayDesign, ChosenModel, Coefficient, Comparison, Criterion, Decimal, Design, Diagnostic,
    Error, ErrorKind, Estimator, Family, Fit, Fitter, Glm, Link, Model, Prediction, Predictions,
    Progress, RankedModel, Reader, Result, Search, Selection, Selector, Settings, Stability, Table,
    Test, Warning, XWeights, write_atomically,
};

type Outcome = std::result::Result<(), Box<dyn std::error::Error + Send + Sync>>;

#[track_caller]
fn close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}

fn estimates(fit: &Fit) -> Vec<f64> {
    fit.coefficients().iter().map(|line| line.estimate.unwrap()).collect()
}

#[track_caller]
fn has_estimates(fit: &Fit, expected: &[f64], tolerance: f64) {
    let found = estimates(fit);
    let agree = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(fit.converged() && found.len() == expected.len() && agree, "{found:?}");
}

fn design(data: &Path, file: &str, formula: &str) -> Result<Design> {
    Design::from_formula(&Table::read(data.join(file))?, formula)
}

// Each trait twice: with the required methods alone, and with every method.

#[derive(Debug)]
struct Geometric;

impl Family for Geometric {
    fn name(&self) -> &str {
        "geometric"
    }
    fn support(&self) -> Support {
        Support::Counts
    }
    fn variance(&self, at: Point) -> f64 {
        at.mean * (1.0 + at.mean)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        let successes = if y > 0.0 { -y * at.mean.recip().ln_1p() } else { 0.0 };
        successes - at.mean.ln_1p()
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        2.0 * (self.log_density(y, Point::new(y)) - self.log_density(y, at))
    }
}

#[derive(Debug)]
struct OwnPoisson;

impl Family for OwnPoisson {
    fn name(&self) -> &str {
        "own-poisson"
    }
    fn support(&self) -> Support {
        Support::Counts
    }
    fn variance(&self, at: Point) -> f64 {
        at.mean
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        Poisson.deviance(y, at)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        Poisson.log_density(y, at)
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Known
    }
    fn is_quasi(&self) -> bool {
        false
    }
    fn default_link(&self) -> Box<dyn Link> {
        OwnLog.into()
    }
    fn starting_mean(&self, y: f64, _trials: f64) -> f64 {
        y + 0.25
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        moments::from_pmf(|k| self.log_density(k, at).exp(), at.mean, at.mean, c)
    }
    fn parameters(&self, _dispersion: f64) -> Vec<(&'static str, f64)> {
        vec![("power", 1.0)]
    }
}

#[derive(Debug)]
struct LogLog;

impl Link for LogLog {
    fn name(&self) -> &str {
        "own-loglog"
    }
    fn link(&self, mean: f64) -> f64 {
        -(-mean.ln()).ln()
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        let hazard = (-eta).exp();
        InverseLink::new((-hazard).exp(), (-eta - hazard).exp())
            .with_complement(-(-hazard).exp_m1())
    }
}

#[derive(Debug)]
struct OwnLog;

impl Link for OwnLog {
    fn name(&self) -> &str {
        "own-log"
    }
    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        InverseLink::new(eta.exp(), eta.exp())
    }
    fn slope_growth(&self, _eta: f64) -> f64 {
        1.0
    }
}

#[derive(Debug)]
struct OwnMl;

impl Estimator for OwnMl {
    fn name(&self) -> &str {
        "own-ml"
    }
    fn terms(&self, rows: &mut Rows<'_>) {
        rows.fill(|row: Row| RowTerms::new(row.residual * row.gain, row.gain * row.gain));
    }
}

#[derive(Debug)]
struct OwnCr(f64);

impl Estimator for OwnCr {
    fn name(&self) -> &str {
        "own-cr"
    }
    fn terms(&self, rows: &mut Rows<'_>) {
        rows.fill(|row| {
            let _: [f64; 4] = [row.y, row.eta, row.mean, row.x_weight];
            let (r, c) = (row.residual, self.0);
            let centred = r.clamp(-c, c) - row.moments.psi;
            let fall = if r.abs() < c { row.gain + r * row.sd_growth } else { 0.0 };
            RowTerms::new(centred * row.gain, row.moments.psi_residual * row.gain * row.gain)
                .with_curvature(row.gain * (fall + row.psi_slope - centred * row.gain_growth))
                .with_robustness((c / r.abs()).min(1.0))
        });
    }
    fn huber_corner(&self) -> Option<f64> {
        Some(self.0)
    }
    fn check(&self, _glm: &Glm) -> Result<()> {
        if self.0 > 0.0 { Ok(()) } else { Err(Error::new(ErrorKind::Option, "c is not positive")) }
    }
    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        let solved = sample.solve(self)?;
        let mut copy = Estimate::new(solved.coefficients.clone(), solved.dispersion);
        copy.converged = solved.converged;
        Ok(copy)
    }
    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        CantoniRonchetti::default().tuning(self.0).dispersion(sample, at)
    }
    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        CantoniRonchetti::default().tuning(self.0).covariance(sample, at)
    }
    fn is_reweighting(&self) -> bool {
        false
    }
    fn settings(&self, settings: &mut Settings) {
        settings.set("own_corner", self.0);
    }
}

#[derive(Debug)]
struct OwnBisquare;

impl Rho for OwnBisquare {
    fn name(&self) -> &str {
        "own-bisquare"
    }
    fn rho(&self, u: f64) -> f64 {
        1.0 - (1.0 - u * u).powi(3)
    }
    fn weight(&self, u: f64) -> f64 {
        6.0 * (1.0 - u * u).powi(2)
    }
    fn curvature(&self, u: f64) -> f64 {
        6.0 * (1.0 - u * u) * (1.0 - 5.0 * u * u)
    }
}

/// Prefers the smallest model, through a closure.
#[derive(Debug)]
struct Size;

impl Criterion for Size {
    fn name(&self) -> &str {
        "size"
    }
    fn prepare<'a>(&'a self, _study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(|model: &mut Candidate| Ok(Score::new(model.sample().column_count() as f64))))
    }
}

#[derive(Debug)]
struct OwnBic;

struct OwnBicScorer<'a>(&'a Study);

impl Criterion for OwnBic {
    fn name(&self) -> &str {
        "own-bic"
    }
    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let (sample, full): (Sample<'a>, &'a Estimate) =
            (study.sample(), study.full_fit().unwrap());
        let _: (&dyn Estimator, u64, &Glm) = (study.estimator(), study.seed(), sample.glm());
        let _: [Option<&[f64]>; 4] =
            [sample.trials(), sample.offset(), sample.x_weights(), sample.frequency_weights()];
        let _: (&[f64], f64) = (sample.response(), sample.size());
        assert!(sample.column(0).is_some() && sample.column(sample.column_count()).is_none());
        assert_eq!(sample.map_rows(full, |row| row.mean).len(), sample.row_count());
        Ok(Box::new(OwnBicScorer(study)))
    }
    fn check(&self, glm: &Glm, _estimator: &dyn Estimator) -> Result<()> {
        match glm.family().dispersion() {
            Dispersion::Known => Ok(()),
            _ => Err(Error::new(ErrorKind::Model, String::from("needs a known dispersion"))),
        }
    }
    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        Some(MaximumLikelihood.into())
    }
    fn default_x_weights(&self, _estimator: &dyn Estimator) -> XWeights {
        XWeights::None
    }
    fn needs_full_fit(&self) -> bool {
        true
    }
}

impl Scorer for OwnBicScorer<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let _: (&Study, &dyn Estimator) = (candidate.study(), candidate.estimator());
        let _: Estimate = candidate.own_fit()?;
        let (fit, sample) = (candidate.fit()?, candidate.sample());
        let deviance: f64 = sample.deviances(&fit).iter().sum();
        let penalty = self.0.sample().size().ln() * sample.column_count() as f64;
        Ok(Score::penalised(deviance, penalty).with_replicates(&[deviance, deviance]))
    }
    fn settings(&self, settings: &mut Settings) {
        settings.set("own_note", "kept");
    }
}

#[derive(Debug)]
struct Neighbours;

impl Search for Neighbours {
    fn name(&self) -> &str {
        "neighbours"
    }
    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        let all: Vec<Vec<usize>> = space.all_models()?;
        let full: Vec<usize> = (0..space.term_count()).collect();
        assert!(all.contains(&full));
        let mut models = space.additions(&space.smallest());
        models.extend(space.removals(&full));
        let scores: Vec<f64> = space.score(&models)?;
        assert_eq!(scores.len(), models.len());
        Ok(())
    }
}

/// The standard traits that callers lean on.
fn bounds() {
    fn shared<T: Clone + Debug + Send + Sync + Unpin + 'static>() {}
    fn compared<T: PartialEq>() {}
    fn choice<T: Copy + Eq>() {}
    fn copied<T: Copy>() {}
    fn defaulted<T: Default>() {}
    fn shown<T: Display>() {}
    fn failure<T: std::error::Error>() {}
    macro_rules! all {
        ($check:ident: $($kind:ty),+) => { $($check::<$kind>();)+ };
    }
    all!(shared: ArrayDesign, ChosenModel, Coefficient, Comparison, Decimal, Design, Diagnostic,
        Error, ErrorKind, Fit, Fitter, Glm, Model, Prediction, Predictions, Progress, RankedModel,
        Reader, Selection, Selector, Settings, Stability, Table, Test, Warning, XWeights, Bootstrap,
        Bootstrap632, CrossValidation, Score, Mm, Estimate, Nonconformance, Point, Moments);
    all!(compared: ChosenModel, Coefficient, Comparison, Diagnostic, Error, Prediction, Predictions,
        RankedModel, Settings, Stability, Test, Warning, Estimate, Point, Moments, InverseLink,
        Nonconformance);
    all!(choice: Decimal, ErrorKind, Progress, XWeights, Loss, Resampling, HuberScale, Support,
        Dispersion);
    all!(copied: Diagnostic, Prediction, Point, Moments, InverseLink, Row, RowTerms, Sample<'_>,
        Poisson, NegativeBinomial, Logit, CantoniRonchetti, Huber, BiancoYohai, Bic, Exhaustive);
    all!(defaulted: Table, Reader, Settings, Resampling, HuberScale, NegativeBinomial, Poisson,
        Logit, MaximumLikelihood, Bisquare, Bic, Exhaustive);
    all!(shown: Fit, Selection, Comparison, Warning);
    all!(failure: Error, Nonconformance);
}

fn families_and_links() -> Outcome {
    let (estimated, fixed) = (NegativeBinomial::estimated(), NegativeBinomial::with_theta(2.0));
    assert!(NegativeBinomial::with_theta(0.0).is_none());
    let families: [(&dyn Family, Support, Dispersion); 8] = [
        (&Gaussian, Support::Real, Dispersion::Scale),
        (&Gamma, Support::Positive, Dispersion::Scale),
        (&Poisson, Support::Counts, Dispersion::Known),
        (&Binomial, Support::Proportion, Dispersion::Known),
        (&estimated, Support::Counts, Dispersion::Shape),
        (&fixed.unwrap(), Support::Counts, Dispersion::Known),
        (&QuasiPoisson, Support::Counts, Dispersion::Scale),
        (&QuasiBinomial, Support::Proportion, Dispersion::Scale),
    ];
    for (family, support, dispersion) in families {
        assert_eq!((family.support(), family.dispersion()), (support, dispersion));
    }
    assert!(QuasiPoisson.is_quasi() && !Poisson.is_quasi());
    check_family(&Geometric)?;
    check_family(&OwnPoisson)?;

    let links: [&dyn Link; 8] =
        [&Identity, &Log, &Sqrt, &Inverse, &Logit, &Probit, &Cloglog, &Cauchit];
    let names = ["identity", "log", "sqrt", "inverse", "logit", "probit", "cloglog", "cauchit"];
    for (link, name) in links.into_iter().zip(names) {
        assert_eq!((link.name(), link_named(name).unwrap().name()), (name, name));
        close(link.inverse(link.link(0.3)).mean, 0.3, 1e-9);
    }
    check_link(&LogLog)?;
    check_link(&OwnLog)?;
    let InverseLink { mean, complement, slope, .. } = Logit.inverse(0.0);
    assert_eq!([mean, complement, slope], [0.5, 0.5, 0.25]);

    #[derive(Debug)]
    struct WrongSlope;
    impl Link for WrongSlope {
        fn name(&self) -> &str {
            "wrong"
        }
        fn link(&self, mean: f64) -> f64 {
            mean
        }
        fn inverse(&self, eta: f64) -> InverseLink {
            InverseLink::new(eta, 2.0)
        }
    }
    let fault: Nonconformance = check_link(&WrongSlope).unwrap_err();
    assert_eq!(fault.method(), "inverse");

    let at = Point::new(0.25).with_complement(0.75).with_trials(4.0).with_dispersion(2.0);
    let Point { mean, complement, trials, dispersion, .. } = at.shifted(0.25);
    assert_eq!([mean, complement, trials, dispersion], [0.5, 0.5, 4.0, 2.0]);
    assert!(at.residual(1.0) == 0.75 && Support::Proportion.admits(at));
    close(ln_gamma(5.0), 24f64.ln(), 1e-12);

    assert_eq!(Moments::new(0.0, 1.0, 1.0), Moments::UNCLIPPED);
    close(Poisson.huber_moments(Point::new(5.0), 1.345).psi, -0.0334228894084, 1e-10);
    let normal = |z: f64| (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let Moments { psi, psi_squared, psi_residual, .. } =
        moments::from_density(normal, 0.0, 1.0, 1.345);
    close(psi, 0.0, 1e-8);
    close(psi_residual * psi_residual / psi_squared, 0.95, 1e-4);
    let exponential = moments::from_positive_density(|y| (-y).exp(), 1.0, 1.0, 1.345);
    close(exponential.psi, -(-2.345f64).exp(), 1e-8);

    let glm = Glm::new(Binomial).with_link(Probit);
    assert_eq!((glm.family().name(), glm.link().name()), ("binomial", "probit"));
    assert!(Glm::from(Gaussian).is_linear());
    assert!(!Glm::new(Gaussian).with_link(link_named("log").unwrap()).is_linear());
    Ok(())
}

fn tables_and_errors(data: &Path) -> Outcome {
    let reader = Reader::new().delimiter(';').decimal(Decimal::Comma).header_line(2);
    let table = reader.keep_empty_rows(true).read_from("note\nx;y\n1,5;2\n;\n3;4\n".as_bytes())?;
    assert_eq!(table.names().collect::<Vec<&str>>(), ["x", "y"]);
    assert_eq!((table.row_count(), table.numbers("x")?[0]), (3, 1.5));
    let _: Reader = Reader::new().sheet("first");
    let stackloss = Reader::new().decimal(Decimal::Point).read(data.join("stackloss.csv"))?;

    assert_eq!(Table::read(data.join("absent.csv")).unwrap_err().kind(), ErrorKind::Io);
    let unknown = Design::from_formula(&stackloss, "stack.loss ~ absent").unwrap_err();
    assert_eq!(unknown.kind(), ErrorKind::Formula);
    let negative = Reader::new().read_from("y,x\n1,1\n-2,2\n3,4\n4,3\n".as_bytes())?;
    let error = Fitter::new(Poisson).fit(&Design::from_formula(&negative, "y ~ x")?).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Data);
    assert_eq!((error.row(), error.line(), error.column()), (Some(2), Some(3), Some("y")));
    assert_eq!(Error::new(ErrorKind::Limit, "too much").kind(), ErrorKind::Limit);

    let warning = Warning::new("own", "a message");
    let (code, message): (&'static str, &String) = (warning.code, &warning.message);
    assert!(code == "own" && warning.to_string().contains(message));

    // A factor and weights: maximum likelihood gives the groups' weighted means.
    let table = Table::new()
        .with_numbers("y", [1u32, 4, 2, 8, 10, 3])?
        .with_numbers("w", vec![2.0, 1.0, 1.0, 1.0, 1.0, 2.0])?
        .with_text("g", ["a", "a", "a", "b", "b", "b"].map(String::from))?;
    let weighted = Design::from_formula_with(&table, "y ~ g", &robglm::Roles::new().weights("w"))?;
    assert_eq!((weighted.row_count(), weighted.terms()), (6, vec!["g"]));
    assert!(weighted.response()[1] == 4.0 && !weighted.is_binomial());
    assert_eq!(weighted.complete_formula("g"), "y ~ g");
    let fit = Fitter::new(Poisson).estimator(MaximumLikelihood).fit(&weighted)?;
    has_estimates(&fit, &[2f64.ln(), 3f64.ln()], 1e-7);
    close(fit.coefficient("gb").unwrap().ratio.unwrap(), 3.0, 1e-6);
    Ok(())
}

fn arrays() -> Outcome {
    let x = array![[0.0f32], [0.0], [1.0], [1.0]];
    let y: Array1<u32> = array![1, 3, 6, 9];
    let builder: ArrayDesign = Design::from_arrays(x.view(), y.view());
    let counts = builder.clone().build()?;
    let fit = Fitter::new(Poisson).estimator(MaximumLikelihood).fit(&counts)?;
    assert_eq!(counts.terms(), ["x1"]);
    close(fit.predict_array(array![[1.0]].view())?.means()[0].unwrap(), 7.5, 1e-6);

    let shares = builder
        .names(["dose"])
        .intercept(true)
        .offset(Array1::from_elem(4, 0.5).view())
        .trials(Array1::from_elem(4, 10u8).view())
        .weights(array![1, 1, 2, 1].view())
        .build()?;
    let fit = Fitter::new(Binomial).estimator(MaximumLikelihood).fit(&shares)?;
    let new = Table::new().with_numbers("dose", [1])?.with_numbers(".offset", [0.5])?;
    close(fit.predict(&new)?.means()[0].unwrap(), 0.7, 1e-7);
    Ok(())
}

fn fits(data: &Path) -> Outcome {
    let ml = |glm: Glm, design: &Design| Fitter::new(glm).estimator(MaximumLikelihood).fit(design);
    let cr = |glm: Glm, design: &Design| {
        Fitter::new(glm).estimator(CantoniRonchetti::default().tuning(1.345)).fit(design)
    };

    let stackloss = design(data, "stackloss.csv", "stack.loss ~ .")?;
    let least_squares = ml(Gaussian.into(), &stackloss)?;
    has_estimates(&least_squares, &[-39.9196744, 0.7156402, 1.2952861, -0.1521225], 1e-6);
    close(least_squares.scale(), 3.243364, 1e-6);
    close(least_squares.dispersion(), 3.243364f64.powi(2), 1e-5);
    close(least_squares.deviance(), 178.82996, 1e-5);
    close(least_squares.coefficients()[1].std_error.unwrap(), 0.1348582, 1e-6);

    let possum = design(data, "possum.csv", "Diversity ~ Stags + Habitat")?;
    let robust = cr(Poisson.into(), &possum)?;
    has_estimates(&ml(Poisson.into(), &possum)?, &POSSUM_ML, 1e-6);
    has_estimates(&robust, &POSSUM_CR, 1e-6);
    has_estimates(&cr(OwnPoisson.into(), &possum)?, &POSSUM_CR, 1e-5);
    has_estimates(&Fitter::new(Poisson).estimator(OwnMl).fit(&possum)?, &POSSUM_ML, 1e-5);
    let own = Fitter::new(Poisson).estimator(OwnCr(1.345)).fit(&possum)?;
    has_estimates(&own, &POSSUM_CR, 1e-5);
    assert_eq!((own.estimator(), own.settings().number("own_corner")), ("own-cr", Some(1.345)));
    let refused = Fitter::new(Poisson).estimator(OwnCr(-1.0)).fit(&possum).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Option);

    let carrots = design(data, "carrots.csv", "cbind(success, total - success) ~ logdose + block")?;
    assert!(carrots.is_binomial());
    has_estimates(&ml(Binomial.into(), &carrots)?, &CARROTS_ML, 1e-6);
    has_estimates(&cr(Binomial.into(), &carrots)?, &CARROTS_CR, 1e-6);
    has_estimates(&ml(QuasiBinomial.into(), &carrots)?, &CARROTS_ML, 1e-5);
    has_estimates(&ml(QuasiPoisson.into(), &possum)?, &POSSUM_ML, 1e-5);
    assert!(cr(Gamma.into(), &stackloss)?.converged());
    let quine = design(data, "quine.csv", "Days ~ Eth + Age")?;
    assert!(ml(NegativeBinomial::estimated().into(), &quine)?.dispersion() > 0.0);
    let theta_one = cr(NegativeBinomial::with_theta(1.0).unwrap().into(), &quine)?;
    has_estimates(&cr(Geometric.into(), &quine)?, &estimates(&theta_one), 1e-5);
    let pima = design(data, "pima.csv", "type ~ glu + bmi")?;
    assert!(Fitter::new(Binomial).estimator(BiancoYohai::default()).fit(&pima)?.converged());

    let linear = Fitter::new(Gaussian).seed(7);
    for scale in [HuberScale::Proposal2, HuberScale::Mad] {
        let huber = Huber::default().tuning(1.5).scale(scale);
        assert!(linear.clone().estimator(huber).fit(&stackloss)?.converged());
    }
    let tuned = |mm: Mm| mm.breakdown(0.5).efficiency(0.95).subsamples(300);
    let boxed: Box<dyn Estimator> = Box::new(tuned(Mm::default()));
    let mm = linear.clone().estimator(boxed).fit(&stackloss)?;
    for same in [Mm::with_rho(Bisquare), Mm::with_rho(OwnBisquare)] {
        let fit = linear.clone().estimator(tuned(same)).fit(&stackloss)?;
        has_estimates(&fit, &estimates(&mm), 1e-4);
    }
    assert!(mm.robust_adjusted_r_squared().unwrap() < 1.0 && mm.trimmed_mse(3, 0.1)? > 0.0);
    let mut names = HashSet::<&'static str>::new();
    for x_weights in [
        XWeights::None,
        XWeights::Screen,
        XWeights::Hat,
        XWeights::RobustDistance,
        XWeights::LeastFavourable,
        XWeights::Normal,
        XWeights::Leverage,
    ] {
        linear.clone().estimator(Huber::default()).x_weights(x_weights).fit(&stackloss)?;
        assert!(names.insert(x_weights.name()));
    }

    assert_eq!(robust.formula(), "Diversity ~ Stags + Habitat");
    assert_eq!((robust.estimator(), robust.glm().link().name()), ("cr", "log"));
    assert_eq!((robust.design().row_count(), robust.robustness_weights().len()), (151, 151));
    let _: &[Warning] = robust.warnings();
    let covariance: Array2<f64> = robust.covariance();
    let stags: Coefficient = robust.coefficient("Stags").unwrap().clone();
    let _: (&String, [Option<f64>; 3]) =
        (&stags.name, [stags.statistic, stags.p_value, stags.ratio]);
    close(covariance[[1, 1]].sqrt(), stags.std_error.unwrap(), 1e-10);
    assert!(stags.lower < stags.estimate && stags.estimate < stags.upper);
    let rows: Vec<Diagnostic> = robust.diagnostics();
    let first = rows[0];
    assert_eq!((first.row, first.line, first.response), (1usize, Some(2usize), 3.0));
    close(first.pearson_residual, (first.response - first.fitted) / first.fitted.sqrt(), 1e-9);
    let _: [f64; 4] =
        [first.deviance_residual, first.robustness_weight, first.x_weight, first.leverage];

    let comparison: Comparison =
        robust.compare(&design(data, "possum.csv", "Diversity ~ Stags")?)?;
    let _: (&String, &String) = (&comparison.larger, &comparison.smaller);
    let _: (&Vec<Test>, &Vec<Warning>) = (&comparison.tests, &comparison.warnings);
    let wald: &Test = comparison.test("wald").unwrap();
    let _: (&'static str, f64) = (wald.name, wald.p_value);
    close(wald.statistic, robust.coefficients()[2].statistic.unwrap().powi(2), 1e-6);
    assert!(comparison.df == 1usize && comparison.test("quasi_deviance").is_some());

    let mut csv = Vec::new();
    robust.write_csv(&mut csv)?;
    robust.write_diagnostics(&mut csv)?;
    comparison.write_csv(&mut csv)?;
    assert_eq!(serde_json::to_value(&robust)?["coefficients"][1]["name"], "Stags");
    assert_eq!(serde_json::to_value(&comparison)?["df"], 1);
    serde_json::to_value((&stags, first, wald, robust.warnings(), robust.settings()))?;
    Ok(())
}

fn saved_models(data: &Path, folder: &Path) -> Outcome {
    let pima = design(data, "pima.csv", "type ~ glu + bmi")?;
    let new = Table::new().with_numbers("bmi", [30.0, f64::NAN])?.with_numbers("glu", [120, 99])?;
    let fit = Fitter::new(Binomial).fit(&pima)?;
    let (path, model): (PathBuf, Model) = (folder.join("model.json"), fit.model());
    model.save(&path)?;
    let loaded = Model::load(&path)?;
    assert_eq!(loaded.formula(), "type ~ glu + bmi");
    let predictions: Predictions = loaded.predict(&new)?;
    assert_eq!(predictions.rows, fit.predict(&new)?.rows);
    let _: (&Vec<Option<Prediction>>, &Vec<Warning>) = (&predictions.rows, &predictions.warnings);
    let Prediction { prediction, lower, upper, .. } = predictions.rows[0].unwrap();
    assert!(lower.unwrap() < prediction && prediction < upper.unwrap());
    assert_eq!(predictions.means(), [Some(prediction), None]);
    assert!(
        loaded.predict_with(&new, robglm::PredictOptions::default().level(0.5))?.rows[0]
            .unwrap()
            .upper
            < upper
    );
    assert!(serde_json::to_value(&predictions)?["rows"][1].is_null());
    write_atomically(folder.join("predictions.csv"), |out| predictions.write_csv(out))?;
    assert!(std::fs::read_to_string(folder.join("predictions.csv"))?.starts_with("prediction,"));

    let fit = Fitter::new(Glm::new(Binomial).with_link(LogLog)).fit(&pima)?;
    let json: String = fit.model().to_json();
    let loaded = Model::from_json(&json)?.with_link(LogLog)?;
    assert_eq!(loaded.predict(&new)?.rows, fit.predict(&new)?.rows);
    Ok(())
}

fn selections(data: &Path) -> Outcome {
    let possum = design(data, "possum.csv", "Diversity ~ Stags + Bark + Habitat + aspect")?;
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let selection: Selection = Selector::new(Poisson)
        .search(Exhaustive)
        .x_weights(XWeights::Screen)
        .keep("Stags")
        .max_terms(3)
        .hierarchy(false)
        .stability(4)
        .top(2)
        .seed(11)
        .on_progress(move |progress: Progress| {
            let _: [usize; 3] = [progress.scored, progress.requested, progress.resample];
            counter.fetch_add(1, Ordering::Relaxed);
            ControlFlow::Continue(())
        })
        .select(&possum)?;
    assert!(calls.load(Ordering::Relaxed) > 0 && selection.models_scored() >= 7);
    let (selected, models): (&[String], &[RankedModel]) =
        (selection.selected(), selection.models());
    assert!(selected[0] == "Stags" && models.len() == 7 && models[0].terms == selected);
    assert!(models[0].gap == 0.0 && models[0].score <= models[6].score);
    let best = &models[0];
    let _: (&String, f64, bool) = (&best.estimator, best.mc_error, best.converged);
    let _: [usize; 3] = [best.rank, best.unidentified, best.diverged];
    let _: [Option<f64>; 4] = [best.fit_loss, best.penalty, best.prediction_loss, best.frequency];
    let _: (&Fit, &[Warning]) = (selection.best(), selection.warnings());
    assert_eq!(selection.settings().number("seed"), Some(11.0));
    let stability: &Stability = selection.stability().unwrap();
    assert_eq!(stability.inclusion[0], (String::from("Stags"), 1.0));
    let chosen: &ChosenModel = &stability.models[0];
    let _: (usize, &Vec<String>, f64) = (stability.resamples, &chosen.terms, chosen.frequency);
    selection.write_csv(Vec::new())?;
    assert_eq!(serde_json::to_value(&selection)?["models"].as_array().unwrap().len(), 2);
    serde_json::to_value((best, chosen))?;
    assert!(std::thread::spawn(move || selection.best().converged()).join().unwrap());

    let poisson = Selector::new(Poisson);
    let stopped = poisson.clone().on_progress(|_| ControlFlow::Break(())).select(&possum);
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Cancelled);
    let named = poisson.clone().model("1").model(String::from("Stags + Bark"));
    let both = named.estimator(CantoniRonchetti::default()).add_estimator(MaximumLikelihood);
    assert_eq!(both.select(&possum)?.models().len(), 4);

    let bic = poisson.clone().criterion(Bic).select(&possum)?;
    let own = poisson.clone().criterion(OwnBic).select(&possum)?;
    assert_eq!(bic.selected(), own.selected());
    close(bic.models()[1].gap, own.models()[1].gap, 1e-6);
    assert_eq!(own.settings().text("own_note"), Some("kept"));
    assert!(poisson.clone().criterion(Size).select(&possum)?.selected().is_empty());
    let searches: [Box<dyn Search>; 4] =
        [Backward.into(), Forward.into(), Stepwise.into(), Neighbours.into()];
    for search in searches {
        poisson.clone().criterion(Aic).search(search).select(&possum)?;
    }
    for loss in [Loss::Deviance, Loss::Pearson, Loss::Bisquare] {
        let criterion = Bootstrap::default().loss(loss).replicates(20).sample_size(60).strata(4);
        poisson.clone().criterion(criterion.penalty(1.0).safeguards(false)).select(&possum)?;
        let _: &'static str = loss.name();
    }
    for resampling in [Resampling::Fast, Resampling::Refit, Resampling::Full] {
        let criterion = Bootstrap::default().resampling(resampling).replicates(10);
        poisson.clone().criterion(criterion).select(&possum)?;
        let _: &'static str = resampling.name();
    }
    poisson.estimator(OwnCr(1.345)).select(&possum)?;
    Selector::new(Glm::new(Geometric).with_link(OwnLog)).select(&possum)?;

    let stackloss = design(data, "stackloss.csv", "stack.loss ~ .")?;
    let refused = Selector::new(Gaussian).criterion(OwnBic).select(&stackloss).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Model);
    let criteria: [Box<dyn Criterion>; 16] = [
        Aic.into(),
        Bic.into(),
        Cp.into(),
        Raic.into(),
        Haic.into(),
        Rbic.into(),
        Rcv.into(),
        Rfpe.into(),
        StochasticComplexity::default().into(),
        StochasticComplexity::invariant().into(),
        Bootstrap::pe().into(),
        Bootstrap::ppe().into(),
        Bootstrap::out_of_bag().into(),
        Bootstrap632::default().replicates(20).resampling(Resampling::Fast).trim(0.1).into(),
        CrossValidation::default().folds(3).repeats(2).steps(1).trim(0.1).into(),
        CrossValidation::default().leave_one_out().resampling(Resampling::Refit).into(),
    ];
    for criterion in criteria {
        let selection = Selector::new(Gaussian).criterion(criterion).select(&stackloss)?;
        assert!(selection.models()[0].score.is_finite());
    }
    Ok(())
}

// From a separate solver that sums the consistency correction directly, with c = 1.345.
const POSSUM_ML: [f64; 3] = [-0.50517608, 0.03272131, 0.11475598];
const POSSUM_CR: [f64; 3] = [-0.47354161, 0.03207942, 0.11589444];
const CARROTS_ML: [f64; 4] = [2.02264530, -1.81740435, 0.30088163, -0.54238978];
const CARROTS_CR: [f64; 4] = [2.42932811, -2.05249107, 0.19855899, -0.49924750];

#[test]
fn a_program_written_against_the_first_release_still_runs() -> Outcome {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("data");
    bounds();
    families_and_links()?;
    tables_and_errors(&data)?;
    arrays()?;
    fits(&data)?;
    selections(&data)?;
    saved_models(&data, tempfile::tempdir()?.path())
}
