//! Each criterion against its formula, written out plainly on the same resamples. Nothing here
//! uses the solver, the kernels or the scaled columns.

use ndarray::{Array1, Array2, Axis};
use robglm_families::{Binomial, Gamma, Gaussian, Poisson};

use super::Selector;
use crate::base::order::{mad, order};
use crate::criteria::*;
use crate::data::{Design, Table};
use crate::engine::Estimator;
use crate::estimators::{CantoniRonchetti, Huber, MaximumLikelihood, Mm};
use crate::fit::Fitter;
use crate::glm::Glm;
use crate::linalg::inverse;
use crate::problem::{FitOptions, RowFilter};
use crate::resampling::{Resamples, folds};
use crate::rows::Source;
use crate::x_weights::XWeights;

const C: f64 = 1.345;
const BISQUARE: f64 = 4.685065;
const SEED: u64 = 1;

/// A model in the user's units, with each row's score, weight and curvature as plain functions.
struct Plain {
    design: Design,
    model: String,
    glm: Glm,
    estimator: &'static str,
    x: Array2<f64>,
    y: Vec<f64>,
    w: Vec<f64>,
    /// The full model's dispersion and means.
    dispersion: f64,
    full_means: Vec<f64>,
    full_rank: usize,
    fit: Array1<f64>,
}

fn estimator(name: &str) -> Box<dyn Estimator> {
    match name {
        "cr" => CantoniRonchetti::default().into(),
        "mm" => Mm::default().into(),
        "huber" => Huber::default().into(),
        _ => MaximumLikelihood.into(),
    }
}

fn bisquare(r: f64) -> [f64; 3] {
    let t = (r / BISQUARE).powi(2).min(1.0);
    [1.0 - (1.0 - t).powi(3), (1.0 - t).powi(2), (1.0 - t) * (1.0 - 5.0 * t)]
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn huber_rho(r: f64) -> f64 {
    if r.abs() <= C { r * r / 2.0 } else { C * r.abs() - C * C / 2.0 }
}

fn trimmed(mut losses: Vec<f64>) -> (f64, usize) {
    losses.sort_by(f64::total_cmp);
    let kept = losses.len() * 9 / 10;
    (losses[..kept].iter().sum(), kept)
}

impl Plain {
    fn new(
        data: &str,
        formula: &str,
        model: &[&str],
        glm: impl Into<Glm>,
        name: &'static str,
        x_weights: XWeights,
    ) -> Self {
        let table = Table::read(format!("data/{data}.csv")).unwrap();
        let glm = glm.into();
        let design = Design::from_formula(&table, formula).unwrap();
        let fitter = Fitter::new(glm.clone()).estimator(estimator(name));
        let full = fitter.clone().x_weights(x_weights).fit(&design).unwrap();
        let own = fitter
            .fit(&Design::from_formula(&table, &design.complete_formula(&model.join("+"))).unwrap())
            .unwrap();
        let x = Array2::from_shape_fn((design.row_count(), model.len() + 1), |(i, j)| {
            if j == 0 { 1.0 } else { table.numbers(model[j - 1]).unwrap()[i] }
        });
        let (w, full_means) =
            full.diagnostics().iter().map(|row| (row.x_weight, row.fitted)).unzip();
        let fit = own.coefficients().iter().map(|c| c.estimate.unwrap()).collect();
        let y = design.response().to_vec();
        let dispersion = full.dispersion();
        let full_rank = full.coefficients().len();
        let mut plain = Plain {
            design,
            model: model.join("+"),
            glm,
            estimator: name,
            x,
            y,
            w,
            dispersion,
            full_means,
            full_rank,
            fit,
        };
        plain.fit = plain.iterate(&plain.rows(), plain.fit.clone(), 300);
        plain
    }

    /// At the model's own scale, as in `cv` and `632`.
    fn alone(mut self) -> Self {
        if self.glm.is_linear() {
            let selector =
                Selector::new(Gaussian).estimator(estimator(self.estimator)).model(&self.model);
            let own =
                selector.x_weights(XWeights::None).select(&self.design).unwrap().best().clone();
            self.dispersion = own.dispersion();
            self.fit = own.coefficients().iter().map(|c| c.estimate.unwrap()).collect();
        }
        self
    }

    fn rows(&self) -> Vec<usize> {
        (0..self.y.len()).collect()
    }

    fn point(&self, i: usize, beta: &Array1<f64>) -> robglm_families::Point {
        self.glm.point(self.x.row(i).dot(beta), 1.0, self.dispersion)
    }

    fn deviance(&self, i: usize, beta: &Array1<f64>) -> f64 {
        self.glm.family().deviance(self.y[i], self.point(i, beta))
    }

    fn residual(&self, i: usize, beta: &Array1<f64>) -> f64 {
        (self.y[i] - self.point(i, beta).mean)
            / self.glm.family().variance(self.point(i, beta)).sqrt()
    }

    /// Score, working weight and curvature.
    fn terms(&self, i: usize, beta: &Array1<f64>) -> [f64; 3] {
        let at = self.point(i, beta);
        let r = self.residual(i, beta);
        let w = self.w[i];
        let gain = self.glm.link().inverse(self.x.row(i).dot(beta)).slope
            / self.glm.family().variance(at).sqrt();
        let [psi, weight, slope] = match self.estimator {
            "cr" => {
                let moments = self.glm.family().huber_moments(at, C);
                [r.clamp(-C, C) - moments.psi, moments.psi_residual, moments.psi_residual]
            }
            "mm" => [bisquare(r)[1] * r, bisquare(r)[1], bisquare(r)[2]],
            "huber" => [
                (w * r).clamp(-C, C),
                w * (C / (w * r).abs()).min(1.0),
                w * f64::from((w * r).abs() <= C),
            ],
            _ => [r, 1.0, 1.0],
        };
        [w * psi * gain, w * weight * gain * gain, w * slope * gain * gain]
    }

    fn matrix(&self, rows: &[usize], beta: &Array1<f64>, term: usize) -> Array2<f64> {
        let x = self.x.select(Axis(0), rows);
        (&x.t() * &rows.iter().map(|&i| self.terms(i, beta)[term]).collect::<Array1<f64>>()).dot(&x)
    }

    fn step(&self, rows: &[usize], beta: &Array1<f64>) -> Array1<f64> {
        let scores: Array1<f64> = rows.iter().map(|&i| self.terms(i, beta)[0]).collect();
        inverse(&self.matrix(rows, beta, 1))
            .unwrap()
            .dot(&scores.dot(&self.x.select(Axis(0), rows)))
    }

    fn iterate(&self, rows: &[usize], start: Array1<f64>, steps: usize) -> Array1<f64> {
        (0..steps).fold(start, |beta, _| self.step(rows, &beta) + beta)
    }

    fn fast(&self, rows: &[usize]) -> Array1<f64> {
        let correction = inverse(&self.matrix(&self.rows(), &self.fit, 2))
            .unwrap()
            .dot(&self.matrix(&self.rows(), &self.fit, 1));
        correction.dot(&self.step(rows, &self.fit)) + &self.fit
    }

    fn full_residuals(&self) -> Vec<f64> {
        let variance = |i: usize| {
            self.glm.family().variance(
                robglm_families::Point::new(self.full_means[i]).with_dispersion(self.dispersion),
            )
        };
        self.rows()
            .into_iter()
            .map(|i| (self.y[i] - self.full_means[i]) / variance(i).sqrt())
            .collect()
    }

    fn resamples(&self, strata: usize, size: usize, count: usize) -> Vec<Vec<usize>> {
        let ranked = if strata == 1 {
            self.rows()
        } else {
            order(&self.full_residuals().iter().map(|r| (r * 1e6).round()).collect::<Vec<_>>())
        };
        let list = |resample: &_| {
            let mut rows = Vec::new();
            crate::resampling::Resample::list(resample, &mut rows);
            rows.into_iter().map(|row| row as usize).collect()
        };
        Resamples::draw(&ranked, strata, size, count, SEED).unwrap().each.iter().map(list).collect()
    }

    /// σ²(M1 + δp/n + M2), with `loss` of a row and an estimate.
    fn bootstrap(
        &self,
        estimates: &[Array1<f64>],
        variance: f64,
        k: f64,
        loss: impl Fn(usize, &Array1<f64>) -> f64,
    ) -> [f64; 3] {
        let n = self.y.len() as f64;
        let mean_loss = |beta: &Array1<f64>| {
            self.rows().into_iter().map(|i| self.w[i] * loss(i, beta)).sum::<f64>() / n
        };
        [
            mean_loss(&self.fit),
            k * n.ln() * self.fit.len() as f64 / n,
            mean(&estimates.iter().map(mean_loss).collect::<Vec<_>>()),
        ]
        .map(|part| variance * part)
    }

    fn adjusted(&self, estimates: Vec<Array1<f64>>) -> Vec<Array1<f64>> {
        let centre =
            estimates.iter().fold(Array1::<f64>::zeros(self.fit.len()), |sum, beta| sum + beta)
                / estimates.len() as f64;
        estimates.into_iter().map(|beta| beta - &centre + &self.fit).collect()
    }

    fn trimmed_deviance(&self, losses: impl Iterator<Item = (usize, f64)>) -> f64 {
        let (zeros, others): (Vec<_>, Vec<_>) =
            losses.partition(|&(i, _)| !self.glm.is_linear() && self.y[i] == 0.0);
        let [a, b] =
            [zeros, others].map(|class| trimmed(class.into_iter().map(|entry| entry.1).collect()));
        (a.0 + b.0) / (a.1 + b.1) as f64
    }

    #[track_caller]
    fn check(&self, criterion: impl Criterion, x_weights: XWeights, expected: f64, tolerance: f64) {
        let selector = Selector::new(self.glm.clone())
            .estimator(estimator(self.estimator))
            .criterion(criterion)
            .x_weights(x_weights);
        let found = selector.model(&self.model).select(&self.design).unwrap().models()[0].score;
        assert!((found / expected - 1.0).abs() < tolerance, "{found} is not {expected}");
    }
}

fn possum(name: &'static str, x_weights: XWeights) -> Plain {
    Plain::new("possum", "Diversity ~ .", &["Stags", "Habitat"], Poisson, name, x_weights)
}

fn pulpfiber(name: &'static str, x_weights: XWeights) -> Plain {
    Plain::new(
        "pulpfiber",
        "Y1 ~ X1 + X2 + X3 + X4",
        &["X2", "X3", "X4"],
        Gaussian,
        name,
        x_weights,
    )
}

#[test]
fn the_bootstrap_for_counts_proportions_and_times() {
    let pima = Plain::new("pima", "type ~ .", &["glu", "bmi"], Binomial, "cr", XWeights::None);
    let leuk = Plain::new("leuk", "time ~ .", &["wbc"], Gamma, "cr", XWeights::None);
    for (plain, x_weights) in [
        (possum("cr", XWeights::Hat), XWeights::Hat),
        (possum("ml", XWeights::None), XWeights::None),
        (pima, XWeights::None),
        (leuk, XWeights::None),
    ] {
        let n = plain.y.len();
        let variance = plain.dispersion;
        let resamples = plain.resamples(8.min(3 * n / 16), (3 * n + 4) / 8, 21);
        let share = plain.y.iter().filter(|&&y| y > 0.0).count() as f64 / n as f64;
        let allowance =
            |y: f64| if y > 0.0 { (-2.0 * share.ln() - 2.0 * 2f64.ln()).max(0.0) } else { 0.0 };
        let fast = plain.adjusted(resamples.iter().map(|rows| plain.fast(rows)).collect());
        let parts = plain.bootstrap(&fast, variance, 2.0, |i, beta| {
            (plain.deviance(i, beta) / variance).min(4.0 + allowance(plain.y[i]))
        });
        plain.check(
            Bootstrap::default().safeguards(false).replicates(21),
            x_weights,
            parts.iter().sum(),
            1e-7,
        );
    }
}

#[test]
fn the_safeguards() {
    let plain = Plain::new(
        "epilepsy",
        "Ysum ~ Base4 + Age10",
        &["Base4", "Age10"],
        Poisson,
        "cr",
        XWeights::None,
    );
    let residuals = |shape: f64| {
        plain
            .full_residuals()
            .iter()
            .zip(&plain.full_means)
            .map(|(r, mean)| r / (1.0 + shape * mean).sqrt())
            .collect::<Vec<_>>()
    };
    let (shape, _) = (0..60).fold((0.0, 10.0), |(low, high), _| {
        if mad(&residuals((low + high) / 2.0)) > 1.0 {
            ((low + high) / 2.0, high)
        } else {
            (low, (low + high) / 2.0)
        }
    });
    let factor = (0..20).fold(1.0, |factor: f64, _| {
        let kept: Vec<f64> = residuals(shape)
            .iter()
            .map(|r| r * r)
            .filter(|&square| square <= 16.0 * factor)
            .collect();
        (kept.iter().sum::<f64>() / (kept.len() - 3) as f64).max(1.0)
    });
    let information: Array1<f64> =
        plain.full_means.iter().map(|mean| mean / (1.0 + shape * mean)).collect();
    let hat = plain
        .x
        .dot(&inverse(&(&plain.x.t() * &information).dot(&plain.x)).unwrap())
        .dot(&(&plain.x.t() * &information));
    let family = robglm_families::NegativeBinomial::with_theta(1.0 / shape).unwrap();
    let loss = |i: usize, beta: &Array1<f64>| {
        (1.0 - hat[[i, i]]).powi(2)
            * robglm_families::Family::deviance(&family, plain.y[i], plain.point(i, beta)).min(4.0)
    };
    let fast =
        plain.adjusted(plain.resamples(8, 22, 40).iter().map(|rows| plain.fast(rows)).collect());
    assert!(shape > 0.01 && factor > 1.0);
    plain.check(
        Bootstrap::default().replicates(40),
        XWeights::None,
        plain.bootstrap(&fast, 1.0, 2.0 * factor, loss).iter().sum(),
        1e-7,
    );
}

#[test]
fn the_published_bootstrap_with_refits() {
    let plain = possum("cr", XWeights::None);
    let refits = plain.adjusted(
        plain
            .resamples(8, 40, 30)
            .iter()
            .map(|rows| plain.iterate(rows, plain.fit.clone(), 200))
            .collect(),
    );
    let parts = plain.bootstrap(&refits, 1.0, 2.0, |i, beta| {
        ((plain.y[i] - plain.point(i, beta).mean).powi(2) / plain.full_means[i]).min(4.0)
    });
    let criterion = Bootstrap::default()
        .loss(Loss::Pearson)
        .resampling(Resampling::Refit)
        .sample_size(40)
        .replicates(30);
    plain.check(criterion, XWeights::None, parts.iter().sum(), 1e-5);
}

#[test]
fn the_bootstrap_criteria_for_linear_models() {
    let plain = pulpfiber("mm", XWeights::None);
    let none = XWeights::None;
    let fast = |strata: usize| {
        plain.resamples(strata, 23, 40).iter().map(|rows| plain.fast(rows)).collect::<Vec<_>>()
    };
    let errors: Vec<f64> =
        plain.y.iter().zip(&plain.full_means).map(|(y, mean)| y - mean).collect();
    let capped =
        |i: usize, beta: &Array1<f64>, variance: f64| (plain.deviance(i, beta) / variance).min(4.0);

    let reweighted = (0..50).fold(plain.dispersion, |variance, _| {
        let kept: Vec<f64> =
            errors.iter().map(|e| e * e).filter(|&square| square <= 9.0 * variance).collect();
        kept.iter().sum::<f64>() / (kept.len() - plain.full_rank) as f64 / 0.9733
    });
    let parts = plain.bootstrap(&plain.adjusted(fast(8)), reweighted, 2.0, |i, beta| {
        capped(i, beta, reweighted)
    });
    plain.check(Bootstrap::default().replicates(40), none, parts.iter().sum(), 1e-5);

    let parts = plain.bootstrap(&fast(1), plain.dispersion, 1.0, |i, beta| {
        bisquare(plain.residual(i, beta))[0] * BISQUARE * BISQUARE / 3.0
    });
    plain.check(Bootstrap::pe().replicates(40), none, parts[2], 1e-5);
    plain.check(Bootstrap::ppe().replicates(40), none, parts.iter().sum(), 1e-5);

    let variance = mad(&errors).powi(2);
    let outside = |rows: &Vec<usize>| {
        let beta = plain.fast(rows);
        plain
            .rows()
            .into_iter()
            .filter(|i| !rows.contains(i))
            .map(|i| capped(i, &beta, variance))
            .sum::<f64>()
            * variance
            / 62.0
    };
    plain.check(
        Bootstrap::out_of_bag().replicates(70),
        none,
        mean(&plain.resamples(4, 23, 70).iter().map(outside).collect::<Vec<_>>()),
        1e-5,
    );

    let plain = pulpfiber("huber", XWeights::Hat);
    let fast =
        plain.adjusted(plain.resamples(8, 23, 40).iter().map(|rows| plain.fast(rows)).collect());
    let parts = plain.bootstrap(&fast, plain.dispersion, 2.0, |i, beta| {
        plain.residual(i, beta).powi(2).min(4.0)
    });
    plain.check(Bootstrap::default().replicates(40), XWeights::Hat, parts.iter().sum(), 1e-6);
}

#[test]
fn cross_validation_and_632() {
    for plain in [pulpfiber("mm", XWeights::None).alone(), possum("cr", XWeights::None)] {
        let n = plain.y.len();
        let held_out = |folds: Vec<Vec<usize>>, steps: usize| {
            let losses = folds.into_iter().flat_map(|fold| {
                let rest: Vec<usize> =
                    plain.rows().into_iter().filter(|i| !fold.contains(i)).collect();
                let beta = plain.iterate(&rest, plain.fit.clone(), steps);
                fold.into_iter().map(|i| (i, plain.deviance(i, &beta))).collect::<Vec<_>>()
            });
            plain.trimmed_deviance(losses)
        };
        let repeated = |steps: usize| {
            mean(&[0, 1, 2].map(|repeat| held_out(folds(n, 5, SEED, repeat), steps)))
        };
        let cv = CrossValidation::default().repeats(3);
        plain.check(cv.clone(), XWeights::None, repeated(3), 1e-5);
        plain.check(cv.clone().steps(1), XWeights::None, repeated(2), 1e-5);
        plain.check(cv.clone().resampling(Resampling::Refit), XWeights::None, repeated(200), 1e-4);
        plain.check(
            cv.leave_one_out(),
            XWeights::None,
            held_out((0..n).map(|i| vec![i]).collect(), 3),
            1e-5,
        );

        let resamples = plain.resamples(1, n, 20);
        let estimates: Vec<_> = resamples.iter().map(|rows| plain.fast(rows)).collect();
        let outside = plain.trimmed_deviance((0..n).filter_map(|i| {
            let lacking = resamples.iter().zip(&estimates).filter(|(rows, _)| !rows.contains(&i));
            let losses: Vec<f64> = lacking.map(|(_, beta)| plain.deviance(i, beta)).collect();
            (!losses.is_empty()).then(|| (i, mean(&losses)))
        }));
        let apparent = plain.trimmed_deviance((0..n).map(|i| (i, plain.deviance(i, &plain.fit))));
        plain.check(
            Bootstrap632::default().replicates(20),
            XWeights::None,
            0.368 * apparent + 0.632 * outside,
            1e-5,
        );
    }
}

#[test]
fn the_criteria_of_qian_and_kunsch() {
    let weights = XWeights::Leverage;
    let plain = pulpfiber("huber", weights);
    let n = 62f64;
    let p = 4.0;
    let scale = plain.dispersion.sqrt();
    let rho = |i: usize, beta: &Array1<f64>| huber_rho(plain.w[i] * plain.residual(i, beta));
    let loss: f64 = (0..62).map(|i| rho(i, &plain.fit)).sum();
    // Eψ², Eψ′ at the normal, and Eψ′ at the least favourable distribution.
    let square = 0.710164548;
    let slope = 0.821374765;
    let least_favourable = 0.773803f64;
    plain.check(Raic, weights, loss + p * square / slope, 1e-6);
    plain.check(Haic, weights, loss + p / 2.0 * (square / slope + square / slope / slope), 1e-6);
    plain.check(Rbic, weights, loss + p / 2.0 * n.ln(), 1e-6);
    let without = |i: usize| {
        plain.iterate(
            &(0..62).filter(|&other| other != i).collect::<Vec<_>>(),
            plain.fit.clone(),
            100,
        )
    };
    plain.check(Rcv, weights, (0..62).map(|i| rho(i, &without(i))).sum(), 1e-4);

    let squares: Array1<f64> = plain.w.iter().map(|w| w * w).collect();
    let mut gram = (&plain.x.t() * &squares).dot(&plain.x);
    let mut log_determinant = 0.0;
    for k in 0..4 {
        log_determinant += gram[[k, k]].ln();
        gram = &gram
            - &Array2::from_shape_fn((4, 4), |(i, j)| gram[[i, k]] * gram[[k, j]] / gram[[k, k]]);
    }
    let shared = loss + p / 2.0 * least_favourable.ln() + log_determinant / 2.0;
    plain.check(
        StochasticComplexity::default(),
        weights,
        shared + plain.fit.iter().map(|b| ((b.abs() + n.powf(-0.25)) / scale).ln()).sum::<f64>(),
        1e-4,
    );
    let spread = |j: usize| {
        let centre = plain.x.column(j).dot(&squares) / squares.sum();
        (plain.x.column(j).mapv(|x| (x - centre).powi(2)).dot(&squares) / squares.sum()).sqrt()
    };
    let digits = |j: usize| {
        (plain.fit[j].abs() / scale + 2.0 * 89.59134f64.sqrt() / spread(j) * n.powf(-0.75)).ln()
    };
    plain.check(
        StochasticComplexity::invariant(),
        weights,
        shared + (1..4).map(digits).sum::<f64>(),
        1e-4,
    );
}

#[test]
fn rfpe_and_cp() {
    let plain = pulpfiber("mm", XWeights::None);
    let total =
        |f: &dyn Fn(f64) -> f64| (0..62).map(|i| f(plain.residual(i, &plain.fit))).sum::<f64>();
    let unit = 6.0 / (BISQUARE * BISQUARE);
    let penalty =
        4.0 * total(&|r| (unit * r * bisquare(r)[1]).powi(2)) / total(&|r| unit * bisquare(r)[2]);
    plain.check(Rfpe, XWeights::None, (total(&|r| bisquare(r)[0]) + penalty) / 62.0, 1e-5);
    let plain = pulpfiber("ml", XWeights::None);
    plain.check(
        Cp,
        XWeights::None,
        (0..62).map(|i| plain.residual(i, &plain.fit).powi(2)).sum::<f64>() - 62.0 + 8.0,
        1e-8,
    );
}

#[test]
fn large_resamples_use_their_share_of_the_whole_matrix() {
    let mut plain = possum("cr", XWeights::None);
    let rows: Vec<usize> = (0..20 * 151).map(|i| i % 151).collect();
    let pick = |values: &[f64]| rows.iter().map(|&i| values[i]).collect::<Vec<f64>>();
    plain.design = plain.design.with_rows(&rows);
    plain.x = plain.x.select(Axis(0), &rows);
    plain.y = pick(&plain.y);
    plain.w = pick(&plain.w);
    let own = |rows: &Vec<usize>| {
        inverse(&(plain.matrix(&plain.rows(), &plain.fit, 1) * (1200.0 / 3020.0)))
            .unwrap()
            .dot(&plain.matrix(rows, &plain.fit, 1).dot(&plain.step(rows, &plain.fit)))
            + &plain.fit
    };
    let parts = plain.bootstrap(
        &plain.resamples(1, 1200, 9).iter().map(own).collect::<Vec<_>>(),
        1.0,
        0.0,
        |i, beta| plain.deviance(i, beta).min(4.0),
    );
    plain.check(Bootstrap::pe().sample_size(1200).replicates(9), XWeights::None, parts[2], 1e-8);
}

#[test]
fn refits_allocate_nothing() {
    let design =
        Design::from_formula(&Table::read("data/possum.csv").unwrap(), "Diversity ~ .").unwrap();
    for (glm, name) in [(Glm::new(Poisson), "cr"), (Poisson.into(), "ml"), (Gaussian.into(), "mm")]
    {
        let (source, filter) =
            (Source::InMemory(design.clone()), RowFilter::XWeights(XWeights::None));
        let whole = FitOptions::new(glm).problem(
            &source,
            estimator(name).into(),
            filter,
            false,
            &mut Vec::new(),
        );
        let problem = whole.unwrap().with_terms(vec![2, 4, 7]);
        let sample = problem.sample();
        let fit = problem.fit().unwrap();
        let mut work = Workspace::default();
        let resamples = Resamples::draw(&(0..151).collect::<Vec<_>>(), 1, 40, 100, SEED).unwrap();
        let mut allocations = |method| {
            allocation_counter::measure(|| {
                _ = work.replicates.estimate(
                    &mut work.solver,
                    &sample,
                    &*problem.estimator,
                    &fit,
                    &resamples,
                    method,
                )
            })
            .count_total
        };
        allocations(Resampling::Refit);
        // The correction for `mm` allocates, once for each model.
        let baseline = allocations(Resampling::Fast);
        assert_eq!(allocations(Resampling::Refit), baseline);
        assert!(name == "mm" || baseline == 0);
    }
}
