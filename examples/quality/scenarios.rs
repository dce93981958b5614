//! Simulated data with a known true model.

use robglm::{Design, Glm, Result, families};

use crate::random::{Random, predictor, ranked, table, true_terms};

#[derive(Clone, Copy, PartialEq)]
pub enum Response {
    Poisson,
    /// Negative binomial with this θ, fitted as Poisson.
    Overdispersed(f64),
    /// Poisson with exposures from 1 to 20, as an offset.
    Exposed,
    Binary,
    /// Successes in 5 to 20 trials.
    Grouped,
    Linear,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Damage {
    None,
    /// So many rows with the largest last predictor get Poisson(10) counts.
    Moderate(usize),
    /// So many rows with the smallest last predictor get Poisson(100) counts.
    Gross(usize),
    /// So many rows get (−3, 3, 4) as their first predictors, and y = 1.
    Leverage(usize),
    /// So many rows are moved 6 along the last predictor, and get a response at odds with it.
    Moved(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Predictors {
    /// Independent normals with this mean.
    Normal(f64),
    /// Standard normals with this correlation.
    Correlated(f64),
    /// Lognormal, with many good leverage points.
    Skewed,
    /// The first and last are factors with the levels −1, 0 and 1.
    Factors,
}

pub struct Scenario {
    pub name: &'static str,
    pub response: Response,
    pub rows: usize,
    pub beta: &'static [f64],
    pub predictors: Predictors,
    pub damage: Damage,
}

const fn scenario(
    name: &'static str,
    response: Response,
    rows: usize,
    beta: &'static [f64],
    predictors: Predictors,
    damage: Damage,
) -> Scenario {
    Scenario { name, response, rows, beta, predictors, damage }
}

use Damage::{Gross, Leverage, Moderate, Moved};
use Predictors::{Correlated, Factors, Normal, Skewed};
use Response::{Binary, Exposed, Grouped, Linear, Overdispersed, Poisson};
const CLEAN: Damage = Damage::None;

/// The scenarios on which the defaults were designed. The first nine are Müller and Welsh's.
#[rustfmt::skip]
pub const SCOREBOARD: [Scenario; 16] = [
    scenario("clean-1", Poisson, 64, &[1.0, 0.0, 0.0, 0.0], Normal(1.0), CLEAN),
    scenario("clean-2", Poisson, 64, &[-1.0, 2.0, 0.0, 0.0], Normal(1.0), CLEAN),
    scenario("clean-3", Poisson, 64, &[-1.0, 1.0, 1.0, 0.0], Normal(1.0), CLEAN),
    scenario("moderate-1", Poisson, 64, &[1.0, 0.0, 0.0, 0.0], Normal(1.0), Moderate(8)),
    scenario("moderate-2", Poisson, 64, &[-1.0, 2.0, 0.0, 0.0], Normal(1.0), Moderate(8)),
    scenario("moderate-3", Poisson, 64, &[-1.0, 1.0, 1.0, 0.0], Normal(1.0), Moderate(8)),
    scenario("gross-1", Poisson, 64, &[1.0, 0.0, 0.0, 0.0], Normal(1.0), Gross(2)),
    scenario("gross-2", Poisson, 64, &[-1.0, 2.0, 0.0, 0.0], Normal(1.0), Gross(2)),
    scenario("gross-3", Poisson, 64, &[-1.0, 1.0, 1.0, 0.0], Normal(1.0), Gross(2)),
    scenario("overdispersed", Overdispersed(2.0), 200, &[3.0, 0.5, -0.3, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("rare-counts", Poisson, 5000, &[-4.5, 0.8, -0.5, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("logit-small", Binary, 100, &[0.0, 1.5, -1.5, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("logit-strong", Binary, 200, &[0.0, 3.0, -3.0, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("logit-leverage", Binary, 200, &[0.0, 1.0, -1.0, 0.0, 0.0], Normal(0.0), Leverage(8)),
    scenario("logit-leverage-large", Binary, 1000, &[0.0, 1.0, -1.0, 0.0, 0.0], Normal(0.0), Leverage(30)),
    scenario("logit-rare", Binary, 5000, &[-4.5, 1.0, -0.5, 0.0, 0.0], Normal(0.0), CLEAN),
];

/// Scenarios that played no part in the design.
#[rustfmt::skip]
pub const CONFIRMATION: [Scenario; 18] = [
    scenario("correlated", Poisson, 150, &[1.0, 0.4, -0.4, 0.0, 0.0], Correlated(0.7), CLEAN),
    scenario("correlated-gross", Poisson, 150, &[1.0, 0.4, -0.4, 0.0, 0.0], Correlated(0.7), Gross(6)),
    scenario("skewed", Poisson, 150, &[0.5, 0.4, -0.4, 0.0, 0.0], Skewed, CLEAN),
    scenario("skewed-logit", Binary, 300, &[0.0, 1.0, -1.0, 0.0, 0.0], Skewed, CLEAN),
    scenario("factors", Poisson, 120, &[1.0, 0.5, 0.4, 0.0, 0.0], Factors, CLEAN),
    scenario("factors-gross", Poisson, 120, &[1.0, 0.5, 0.4, 0.0, 0.0], Factors, Gross(4)),
    scenario("offset", Exposed, 100, &[-1.0, 0.3, -0.3, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("offset-moved", Exposed, 100, &[-1.0, 0.3, -0.3, 0.0, 0.0], Normal(0.0), Moved(5)),
    scenario("grouped", Grouped, 80, &[-0.5, 0.6, -0.5, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("grouped-moved", Grouped, 80, &[-0.5, 0.6, -0.5, 0.0, 0.0], Normal(0.0), Moved(5)),
    scenario("ten-terms", Poisson, 200, &[1.0, 0.4, -0.3, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], Correlated(0.3), CLEAN),
    scenario("ten-terms-gross", Poisson, 200, &[1.0, 0.4, -0.3, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], Correlated(0.3), Gross(8)),
    scenario("linear", Linear, 100, &[1.0, 0.8, -0.6, 0.0, 0.0], Correlated(0.3), CLEAN),
    scenario("linear-moved", Linear, 100, &[1.0, 0.8, -0.6, 0.0, 0.0], Correlated(0.3), Moved(10)),
    scenario("mildly-overdispersed", Overdispersed(8.0), 150, &[2.0, 0.4, -0.3, 0.0, 0.0], Correlated(0.3), CLEAN),
    scenario("weak-poisson", Poisson, 100, &[1.0, 0.4, 0.18, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("weak-logit", Binary, 200, &[0.0, 1.0, 0.5, 0.0, 0.0], Normal(0.0), CLEAN),
    scenario("weak-linear", Linear, 100, &[1.0, 0.8, 0.3, 0.0, 0.0], Normal(0.0), CLEAN),
];

impl Scenario {
    pub fn glm(&self) -> Glm {
        match self.response {
            Poisson | Overdispersed(_) | Exposed => families::Poisson.into(),
            Binary | Grouped => families::Binomial.into(),
            Linear => families::Gaussian.into(),
        }
    }

    fn term(&self, name: String) -> String {
        let is_end = name == "x1" || name == format!("x{}", self.beta.len() - 1);
        if self.predictors == Factors && is_end { format!("factor({name})") } else { name }
    }

    pub fn true_terms(&self) -> Vec<String> {
        true_terms(self.beta).into_iter().map(|name| self.term(name)).collect()
    }

    fn columns(&self, random: &mut Random) -> Vec<Vec<f64>> {
        let (mean, correlation) = match self.predictors {
            Normal(mean) => (mean, 0.0),
            Correlated(correlation) => (0.0, correlation),
            Skewed | Factors => (0.0, 0.0),
        };
        let mut x = random.columns(self.rows, self.beta.len() - 1, mean, correlation);
        if self.predictors == Skewed {
            for value in x.iter_mut().flatten() {
                *value = (0.7 * *value).exp();
            }
        } else if self.predictors == Factors {
            for j in [0, x.len() - 1] {
                x[j].fill_with(|| (3.0 * random.uniform()).floor() - 1.0);
            }
        }
        x
    }

    pub fn draw(&self, run: u64) -> Result<Design> {
        let random = &mut Random::new(self.name, run);
        let mut x = self.columns(random);
        let least_size = if self.response == Grouped { 5.0 } else { 1.0 };
        let sizes: Vec<f64> = (0..self.rows)
            .map(|_| (least_size + (21.0 - least_size) * random.uniform()).floor())
            .collect();
        let respond = |(eta, &size): (f64, &f64)| match (self.response, 1.0 / (1.0 + (-eta).exp()))
        {
            (Poisson, _) => random.poisson(eta.exp()),
            (Exposed, _) => random.poisson(size * eta.exp()),
            (Overdispersed(theta), _) => {
                let frailty = random.gamma(theta);
                random.poisson(frailty * eta.exp())
            }
            (Binary, chance) => f64::from(random.uniform() < chance),
            (Grouped, chance) => {
                (0..size as usize).filter(|_| random.uniform() < chance).count() as f64
            }
            (Linear, _) => eta + random.normal(),
        };
        let mut y: Vec<f64> =
            predictor(&x, self.beta).into_iter().zip(&sizes).map(respond).collect();
        let last = x.len() - 1;
        let by_last = ranked(&x[last]);
        match self.damage {
            Damage::None => {}
            Moderate(count) => {
                by_last.iter().rev().take(count).for_each(|&row| y[row] = random.poisson(10.0))
            }
            Gross(count) => {
                by_last.iter().take(count).for_each(|&row| y[row] = random.poisson(100.0))
            }
            Leverage(count) => (0..count)
                .for_each(|row| (x[0][row], x[1][row], x[2][row], y[row]) = (-3.0, 3.0, 4.0, 1.0)),
            Moved(count) => (0..count).for_each(|row| {
                x[last][row] += 6.0;
                y[row] =
                    if self.response == Grouped { sizes[row] } else { 3.0 * y[row].abs() + 10.0 };
            }),
        }
        let terms =
            (1..=x.len()).map(|j| self.term(format!("x{j}"))).collect::<Vec<_>>().join(" + ");
        let formula = match self.response {
            Grouped => format!("cbind(y, size - y) ~ {terms}"),
            Exposed => format!("y ~ {terms} + offset(log(size))"),
            _ => format!("y ~ {terms}"),
        };
        Design::from_formula(&table(&y, &x)?.with_numbers("size", sizes)?, &formula)
    }

    /// The shares of `runs` that choose the true model, that miss a true term, that warn of a fragile
    /// term, and that either choose the true model or warn.
    pub fn shares(&self, selector: &robglm::Selector, runs: u64) -> Result<[f64; 4]> {
        use rayon::prelude::*;
        let truth = self.true_terms();
        let outcome = |run: u64| {
            let selection = selector.clone().seed(run).top(1).select(&self.draw(run)?)?;
            let chosen = selection.selected();
            let warns = selection.warnings().iter().any(|warning| warning.code == "fragile_term");
            let misses = truth.iter().any(|term| !chosen.contains(term));
            Ok([chosen == truth, misses, warns, chosen == truth || warns])
        };
        let outcomes: Vec<[bool; 4]> =
            (0..runs).into_par_iter().map(outcome).collect::<Result<_>>()?;
        Ok([0, 1, 2, 3].map(|kind| {
            outcomes.iter().filter(|outcome| outcome[kind]).count() as f64 / runs as f64
        }))
    }
}
