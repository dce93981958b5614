//! Functions of the coefficients, with their errors by the delta method.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use super::Model;
use super::format::{Contents, Standardised};
use super::part::ModelPart;
use crate::base::student::{LEVEL, check_level, half_width, p_value, rounded_freedom};
use crate::base::text::{self, Grid, csv_number, figure, quoted, suggestion, write_csv};
use crate::base::{Result, error};
use crate::data::Table;
use crate::data::formula::frame::Frame;
use crate::data::formula::{functions, syntax};
use crate::data::names::backticked;
use crate::kernels::inner_product;

/// The step in a coefficient, as a share of its standard error, from which a slope is found.
const DIFFERENCE_STEP: f64 = 1e-4;

/// An estimate with its test and its interval. Those are `None` if the model has no covariance.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Contrast {
    /// The estimate.
    pub estimate: f64,
    /// Its standard error.
    pub std_error: Option<f64>,
    /// The two-sided p-value against 0, or for a ratio of effects against 1.
    pub p_value: Option<f64>,
    /// The lower end of the confidence interval.
    pub lower: Option<f64>,
    /// Its upper end.
    pub upper: Option<f64>,
}

impl Contrast {
    pub(super) const HEADER: [&str; 5] = ["estimate", "std_error", "p_value", "lower", "upper"];

    pub(super) const NONE: Contrast =
        Contrast { estimate: f64::NAN, std_error: None, p_value: None, lower: None, upper: None };

    /// The same for a ratio, from its logarithm.
    pub(super) fn exponentiated(self) -> Self {
        Contrast {
            estimate: self.estimate.exp(),
            std_error: self.std_error.map(|error| error * self.estimate.exp()),
            lower: self.lower.map(f64::exp),
            upper: self.upper.map(f64::exp),
            ..self
        }
    }

    pub(super) fn cells(&self) -> [String; 5] {
        let [estimate, std_error, lower, upper] =
            [Some(self.estimate), self.std_error, self.lower, self.upper].map(figure);
        [estimate, std_error, text::p_value(self.p_value), lower, upper]
    }

    pub(super) fn csv_cells(&self) -> [String; 5] {
        [Some(self.estimate), self.std_error, self.p_value, self.lower, self.upper].map(csv_number)
    }

    /// Writes it as one line of CSV under its names.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        write_csv(out, &Self::HEADER, [self.csv_cells()])
    }
}

impl fmt::Display for Contrast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut grid = Grid::new(["estimate", "std. error", "p", "lower", "upper"], usize::MAX);
        grid.push(self.cells());
        write!(f, "{grid}")
    }
}

/// What the degrees of freedom of a combination need of one coefficient.
struct Unit {
    /// In the user's units.
    variance: f64,
    /// Infinite where its test is z.
    freedom: f64,
    /// The slope in the user's coefficient is `scale` times its own, and `centre` times the intercept's.
    scale: f64,
    centre: f64,
    /// The place of its model's first coefficient.
    intercept: usize,
}

/// The degrees of freedom of any combination of some models' standardised coefficients.
pub(super) struct Freedoms(Vec<Unit>);

/// The slopes in the standardised coefficients of the one at this place in the user's units.
pub(super) fn in_standardised(model: &Standardised, k: usize) -> Vec<(usize, f64)> {
    let centred = (1..model.centres.len()).filter(|&j| k == 0 && model.centres[j] != 0.0);
    let shifts = centred.map(|j| (j, -model.centres[j] / model.scales[j]));
    [(k, model.scales[k].recip())].into_iter().chain(shifts).collect()
}

impl Freedoms {
    fn of<'a>(models: impl Iterator<Item = &'a Contents>) -> Self {
        let mut units = Vec::new();
        for model in models {
            let (intercept, Standardised { scales, centres, covariance, .. }) =
                (units.len(), &model.standardised);
            let variance = |k: usize| {
                let slopes = in_standardised(&model.standardised, k);
                let pairs =
                    slopes.iter().flat_map(|one| slopes.iter().map(move |other| (one, other)));
                pairs
                    .map(|(&(i, a), &(j, b))| Some(a * b * covariance[i.max(j)][i.min(j)]?))
                    .sum::<Option<f64>>()
            };
            units.extend(model.estimated().enumerate().map(|(k, coefficient)| {
                Unit {
                    variance: variance(k).unwrap_or(0.0),
                    freedom: coefficient
                        .degrees_of_freedom
                        .or(model.degrees_of_freedom)
                        .unwrap_or(f64::INFINITY),
                    scale: scales[k],
                    centre: centres[k],
                    intercept,
                }
            }));
            // The parameters of groups take no part in the degrees of freedom.
            let idle = || Unit {
                variance: 0.0,
                freedom: f64::INFINITY,
                scale: 1.0,
                centre: 0.0,
                intercept,
            };
            units.resize_with(intercept + model.parameter_count(), idle);
        }
        Freedoms(units)
    }

    /// The harmonic mean of the coefficients' own, by their shares of the variance. The slopes are in
    /// the order of their places.
    pub fn of_slopes(&self, slopes: &[(usize, f64)]) -> Option<f64> {
        let (mut total, mut doubt, mut of_intercept) = (0.0, 0.0, (0, 0.0));
        let mut common = slopes.first().map(|slope| self.0[slope.0].freedom);
        for &(k, slope) in slopes {
            let Unit { variance, freedom, scale, centre, intercept } = self.0[k];
            of_intercept = if k == intercept { (k, slope) } else { of_intercept };
            let shared = if of_intercept.0 == intercept { centre * of_intercept.1 } else { 0.0 };
            let share = (scale * slope + shared).powi(2) * variance;
            (total, doubt) = (total + share, doubt + share / freedom);
            common = common.filter(|&common| common == freedom);
        }
        common.or(Some(rounded_freedom(total / doubt))).filter(|freedom| freedom.is_finite())
    }
}

/// The errors of several models' coefficients, one model after another.
pub(super) struct JointErrors {
    /// `None` where it is not known.
    pub variances: Vec<Option<f64>>,
    /// Each row up to the diagonal, with 0 beside a variance that is not known.
    covariances: Vec<Vec<f64>>,
    pub freedoms: Freedoms,
}

impl JointErrors {
    /// The likelihoods of the models are apart, so their estimates are uncorrelated. Each model's standardised
    /// coefficients are followed by the parameters of its groups.
    pub fn of(models: &[ModelPart]) -> Self {
        let models = || models.iter().map(|model| &model.contents);
        let of_groups = Vec::from_iter(models().map(Contents::group_covariances));
        let blocks = models()
            .zip(&of_groups)
            .flat_map(|(model, groups)| [&model.standardised.covariance].into_iter().chain(groups));
        let (mut variances, mut covariances) = (Vec::<Option<f64>>::new(), Vec::new());
        for block in blocks {
            let first = variances.len();
            for (i, own) in block.iter().enumerate() {
                let entry =
                    |j: usize| variances[first + j].map_or(0.0, |_| own[j].unwrap_or(f64::NAN));
                covariances
                    .push(std::iter::repeat_n(0.0, first).chain((0..i).map(entry)).collect());
                variances.push(own[i]);
            }
        }
        JointErrors { variances, covariances, freedoms: Freedoms::of(models()) }
    }

    /// The standard error of a sum of estimates times their slopes, which are given with their places.
    pub fn std_error(&self, slopes: &[(usize, f64)]) -> Option<f64> {
        let mut all = vec![0.0; self.variances.len()];
        slopes.iter().for_each(|&(k, slope)| all[k] = slope);
        let mut variance = 0.0;
        for &(k, slope) in slopes {
            let own = self.variances[k]?;
            // Most columns of a curve are zero in any one row.
            if slope != 0.0 {
                variance +=
                    slope * (slope * own + 2.0 * inner_product(&self.covariances[k], &all[..k]));
            }
        }
        Some(variance.abs().sqrt()).filter(|error| error.is_finite())
    }

    pub fn contrast(&self, estimate: f64, slopes: &[(usize, f64)], level: f64) -> Contrast {
        let (std_error, freedom) = (self.std_error(slopes), self.freedoms.of_slopes(slopes));
        let reach = std_error.map(|error| error * half_width(level, freedom));
        let statistic = std_error.map(|error| estimate / error).filter(|ratio| ratio.is_finite());
        Contrast {
            estimate,
            std_error,
            p_value: statistic.map(|statistic| p_value(statistic, freedom)),
            lower: reach.map(|reach| estimate - reach),
            upper: reach.map(|reach| estimate + reach),
        }
    }
}

impl Model {
    /// The estimate of a coefficient, and its slopes in the standardised parameters of all the parts.
    fn coefficient_named(&self, name: &str) -> Result<(f64, Vec<(usize, f64)>)> {
        // A formula reads `(Intercept)` as a name in parentheses.
        let is_meant =
            |own: &str| own == name || own.replace('`', "") == name || own == format!("({name})");
        let prefixes = if self.zero().is_some() { &["positive_", "zero_"][..] } else { &[""] };
        let (mut names, mut first) = (Vec::new(), 0);
        for (prefix, ModelPart { contents, .. }) in prefixes.iter().zip(&self.parts) {
            for (k, coefficient) in contents.estimated().enumerate() {
                let own = format!("{prefix}{}", coefficient.name);
                if let Some(estimate) = coefficient.estimate.filter(|_| is_meant(&own)) {
                    let slopes = in_standardised(&contents.standardised, k).into_iter();
                    return Ok((estimate, slopes.map(|(j, slope)| (first + j, slope)).collect()));
                }
                names.push(own);
            }
            first += contents.parameter_count();
        }
        let choices = suggestion(name, names.iter().map(String::as_str));
        let example = names.iter().rfind(|name| backticked(name) != **name);
        let hint =
            example.map(|name| format!(" (a name such as {} goes in backticks)", quoted(name)));
        Err(error!(
            Formula,
            "the model has no estimate of {}; {choices}{}",
            quoted(name),
            hint.unwrap_or_default()
        ))
    }

    /// A function of the coefficients, such as `gb - gc` or `exp(10 * age)`, with a 95% interval.
    ///
    /// # Errors
    ///
    /// If the expression cannot be read, names no coefficient of the model, or has no value.
    pub fn contrast(&self, expression: &str) -> Result<Contrast> {
        self.contrast_with_level(expression, LEVEL)
    }

    /// The same with an interval of another confidence, such as 0.9.
    pub fn contrast_with_level(&self, expression: &str, level: f64) -> Result<Contrast> {
        check_level(level)?;
        let expr = syntax::parse_condition(expression)?;
        functions::check(expression, &expr, false)?;
        let names: BTreeSet<&str> = expr.names().collect();
        let errors = JointErrors::of(&self.parts);
        // The first row of this table has the estimates, and each later pair moves one of them.
        let mut table = Table::new().with_numbers("", vec![0.0; 1 + 2 * names.len()])?;
        let mut steps = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let (estimate, own) = self.coefficient_named(name)?;
            let step = DIFFERENCE_STEP * errors.std_error(&own).unwrap_or(0.0);
            let mut values = vec![estimate; table.row_count()];
            values[2 * index + 1] -= step;
            values[2 * index + 2] += step;
            steps.push((own, values[2 * index + 2] - values[2 * index + 1]));
            table = table.with_numbers(name, values)?;
        }
        let values = Frame::whole(&table).arithmetic(&expr)?;
        if !values[0].is_finite() {
            return Err(error!(Formula, "{} has no value at the estimates", quoted(expression)));
        }
        let mut slopes = BTreeMap::new();
        for ((own, step), pair) in steps.iter().zip(values[1..].chunks(2)) {
            for &(k, slope) in own {
                *slopes.entry(k).or_insert(0.0) += slope * (pair[1] - pair[0]) / step;
            }
        }
        Ok(errors.contrast(values[0], &Vec::from_iter(slopes), level))
    }
}
