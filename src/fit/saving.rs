//! From estimates to the model that is saved.

use std::collections::{BTreeMap, BTreeSet};

use robglm_families::{Point, StandardLink, Support};

use super::coefficients::{Coefficient, Estimates};
use crate::base::order::ends;
use crate::data::design::{DesignColumn, PriorRole};
use crate::data::formula::syntax::{Expr, Kind};
use crate::engine::Sample;
use crate::glm::Glm;
use crate::linalg::{outer, symmetric, weighted_sums};
use crate::model::{
    ColumnMoments, Contents, FORMAT, Relation, SavedCoefficient, Standardised, Totals, VERSION,
    expression,
};
use crate::problem::Problem;

/// A multiple of a scaled column that is smaller than this is rounding.
const NO_MULTIPLE: f64 = 1e-7;

/// An average, or a model with chosen forms, predicts at most this many times its largest fitted mean. Under a log link, one row
/// that is extreme in several columns could otherwise outweigh all the others.
const HEADROOM: f64 = 2.0;

/// Nor does a model with chosen forms predict beyond the responses by more than this share of their range. A sum of
/// curves and products can be far off where the rows kept leave a region empty.
const LEEWAY: f64 = 0.1;

/// The linear predictors, without an offset, below and above which a mean would lie beyond all the responses by
/// more than that share. A link may leave no such bound, and a family that has its own mean leaves none.
pub fn predictors_near_responses(sample: &Sample) -> [Option<f64>; 2] {
    let (family, link) = (sample.glm.family(), sample.glm.link());
    if family.response_mean(Point::new(1.0)).is_some() {
        return [None; 2];
    }
    let in_use = || (0..sample.row_count()).filter(|&row| sample.count_in_use(row) > 0.0);
    let [least, most] = ends(in_use().map(|row| sample.y[row]));
    let direction = link.inverse(link.link(least.midpoint(most))).slope.signum();
    let takes_any_mean = family.support() == Support::Real && link.pole().is_none();
    let bound = |side: f64| {
        let predictor = |row: usize| {
            let beyond = sample.y[row] + side * direction * LEEWAY * (most - least);
            let eta = link.link(beyond) - sample.offset_of(row);
            (eta.is_finite() && (beyond > 0.0 || takes_any_mean)).then_some(eta)
        };
        Some(ends(in_use().map(predictor).collect::<Option<Vec<f64>>>()?)[usize::from(side > 0.0)])
    };
    [-1.0, 1.0].map(bound)
}

/// Under a log link, the linear predictor that has that headroom over these.
pub fn ceiling_over(glm: &Glm, predictors: impl Iterator<Item = f64>) -> Option<f64> {
    let highest = predictors.reduce(f64::max).map(|highest| highest + HEADROOM.ln());
    highest.filter(|_| glm.link().standard() == Some(StandardLink::Log))
}

/// A variance that rounding has made negative is none.
fn nested(matrix: &ndarray::Array2<f64>) -> Vec<Vec<Option<f64>>> {
    let entry =
        |i, j| Some(matrix[[i, j]]).filter(|entry| entry.is_finite() && (i != j || *entry >= 0.0));
    (0..matrix.nrows()).map(|i| (0..matrix.ncols()).map(|j| entry(i, j)).collect()).collect()
}

/// Among the completed rows that are in use and hold no gross value.
fn moments(problem: &Problem) -> ColumnMoments {
    let (sample, rows) = (problem.sample(), &problem.design().rows);
    let doubtful =
        problem.design().imputations().map_or(&[][..], |imputations| &imputations.doubtful);
    let sound = |row: usize| f64::from(doubtful.binary_search(&rows.origins[row]).is_err());
    let weight = |row: usize| sample.count_in_use(row) * sound(row);
    let total = (0..sample.row_count()).map(weight).sum::<f64>().max(f64::MIN_POSITIVE);
    let (gram, means) = weighted_sums(sample.x, |row| weight(row) / total);
    let covariance = symmetric(&gram, means.len()) - outer(&means, &means);
    ColumnMoments {
        means,
        covariance: covariance.rows().into_iter().map(|row| row.to_vec()).collect(),
        unhelpful: further_forms(problem),
    }
}

/// Where forms were chosen, the places of all columns but those of each variable's first term, and those that say
/// what is missing. A regression on the many pieces of a few variables would fit their noise.
fn further_forms(problem: &Problem) -> BTreeSet<usize> {
    let (layout, mut seen) = (&problem.design().layout, BTreeSet::new());
    let terms =
        problem.terms.iter().map(|&term| &layout.terms[term]).filter(|_| layout.has_derived_terms);
    let further = terms.filter(|term| {
        term.key.len() > 1 || !(term.is_missing_indicator() || seen.insert(&term.sources))
    });
    further
        .flat_map(|term| term.columns.clone())
        .filter_map(|j| problem.columns.binary_search(&j).ok())
        .collect()
}

impl Estimates<'_> {
    pub(super) fn ranges(&self) -> Vec<[f64; 2]> {
        let sample = self.problem.sample();
        let range = |j: usize| sample.x.range(j, |row| sample.x_weight(row) > 0.0);
        (0..sample.column_count()).map(range).collect()
    }

    /// Under a log link, the most that the columns of such a model may add to the offset. Absorbed effects leave no such bound.
    pub fn ceiling(&self) -> Option<f64> {
        let sample = Sample { offset: None, ..self.problem.sample() };
        let predictors = sample.linear_predictor(&self.estimate.coefficients);
        let in_use = (0..predictors.len()).filter(|&row| sample.count_in_use(row) > 0.0);
        ceiling_over(&self.problem.glm, in_use.map(|row| predictors[row]))
            .filter(|_| !self.problem.design().has_absorbed_effects())
    }

    /// The model with each column whose form was chosen held within its reach.
    fn held_within_reach(&self, mut model: Contents) -> Contents {
        let reaches = &self.problem.design().layout.reaches;
        let held = |part: &Expr| {
            let Kind::Name(name) = &part.kind else { return None };
            let [low, high] =
                reaches.get(name)?.followed.map(|end| Expr { kind: Kind::Number(end), at: 0 });
            expression(&format!("pmin(pmax({part}, {low}), {high})")).ok()
        };
        let coefficients = model.coefficients.clone();
        for (name, expr) in model.variables(coefficients.iter()).unwrap_or_default() {
            let own = expr
                .names()
                .filter_map(|column| Some((column.to_owned(), reaches.get(column)?.familiar)));
            let own = Vec::from_iter(own);
            if !own.is_empty() && !model.factors.contains_key(name) {
                model.encodings.insert(name.clone(), expr.replacing(&held).to_string());
            }
            model.familiar.extend(own);
        }
        let [lowest_predictor, highest] = predictors_near_responses(&self.problem.sample());
        let highest_predictor = highest.into_iter().chain(self.ceiling()).reduce(f64::min);
        Contents { lowest_predictor, highest_predictor, ..model }
    }

    /// What held among the columns, in the user's units. Among more columns than rows much holds by
    /// chance, and nothing is kept. The pieces of forms overlap on purpose, and are left out.
    fn relations(&self) -> Vec<Relation> {
        let (design, terms) = (self.problem.design(), &self.problem.terms);
        let all = design.columns_of(terms);
        let are_all_shrunken = design.layout.has_derived_terms && self.problem.columns == all;
        let is_checked =
            |&term: &usize| !(are_all_shrunken && design.layout.terms[term].is_derived);
        let columns = design.columns_of(&Vec::from_iter(terms.iter().copied().filter(is_checked)));
        if columns.len() >= design.row_count() {
            return Vec::new();
        }
        let in_user_units = |multiples: Vec<f64>| {
            let mut relation = Relation { constant: 0.0, multiples: Vec::new() };
            for (place, multiple) in multiples.into_iter().enumerate() {
                let column = &design.layout.columns[columns[place]];
                if multiple.abs() > NO_MULTIPLE {
                    relation.constant -= multiple * column.centre / column.scale;
                    relation.multiples.push((
                        all.partition_point(|&j| j < columns[place]),
                        multiple / column.scale,
                    ));
                }
            }
            relation
        };
        design
            .rows
            .geometry
            .relations(&design.rows.x, &columns)
            .into_iter()
            .map(in_user_units)
            .collect()
    }

    pub fn contents(&self, dispersion: f64, biased_totals: Option<Totals>) -> Contents {
        let Problem { glm, terms, estimator, .. } = self.problem;
        let (design, layout) = (self.problem.design(), &self.problem.design().layout);
        let family = glm.family();
        let columns = design.columns_of(terms).into_iter().map(|j| &layout.columns[j]);
        let fewest = self.freedoms.into_iter().flatten().copied().reduce(f64::min);
        let degrees_of_freedom = fewest.or(self.problem.freedom());
        let saved = |(line, column): (&Coefficient, &DesignColumn)| SavedCoefficient {
            name: line.name.clone(),
            estimate: line.estimate,
            parts: column.parts.clone(),
            degrees_of_freedom: line
                .degrees_of_freedom
                .filter(|&own| Some(own) != degrees_of_freedom),
        };
        let coefficients: Vec<SavedCoefficient> =
            self.tabulate().iter().zip(columns).map(saved).collect();
        let is_used = |name: &String| {
            let of_groups = layout
                .groupings
                .iter()
                .flat_map(|own| &own.columns)
                .flat_map(|column| &column.parts);
            coefficients
                .iter()
                .flat_map(|c| &c.parts)
                .chain(of_groups)
                .any(|part| part.variable == *name)
        };
        let (centres, scales) = self
            .problem
            .columns
            .iter()
            .map(|&j| (layout.columns[j].centre, layout.columns[j].scale))
            .unzip();
        let mean_from_family = family.response_mean(Point::new(1.0)).is_some();
        let (set_aside, stray_groups) = self.saved_groups();
        let is_needed = |name: &String| {
            is_used(name)
                || layout.offsets.contains(name)
                || *name == layout.response
                || set_aside.iter().any(|far| far.variable == *name)
        };
        let encodings =
            layout.encodings.clone().into_iter().filter(|entry| is_needed(&entry.0)).collect();
        let contents = Contents {
            format: FORMAT.to_owned(),
            version: VERSION,
            encodings,
            is_average: false,
            omitted_variance: None,
            random_effects: Vec::new(),
            absorbed: Vec::new(),
            zero: None,
            moments: layout.roles.imputations.map(|_| moments(self.problem)),
            lowest_predictor: None,
            highest_predictor: None,
            weights: [&layout.roles.frequency, &layout.roles.prior, &layout.roles.sampling]
                .into_iter()
                .flatten()
                .cloned()
                .collect(),
            ranges: self.ranges(),
            set_aside,
            stray_groups,
            familiar: BTreeMap::new(),
            relations: self.relations(),
            na: layout.reading.texts("na"),
            exposure: layout
                .roles
                .prior
                .clone()
                .filter(|_| design.rows.weights.prior_as(PriorRole::Exposure).is_some()),
            mean_from_family,
            biased_totals,
            formula: design.formula_of(terms),
            family: family.name().to_owned(),
            parameters: family
                .parameters(dispersion)
                .into_iter()
                .filter(|entry| entry.1.is_finite())
                .map(|(name, value)| (name.to_owned(), value))
                .collect(),
            link: glm.link().name().to_owned(),
            estimator: estimator.name().to_owned(),
            event: layout.event.clone(),
            converged: self.estimate.converged,
            dispersion,
            degrees_of_freedom,
            mean_range: [
                (family.support() != Support::Real).then_some(0.0),
                family.support().is_at_most_one().then_some(1.0),
            ],
            factors: layout.factors.iter().filter(|factor| is_used(&factor.0)).cloned().collect(),
            offsets: layout.offsets.clone(),
            covariance: nested(&self.in_user_units()),
            standardised: Standardised {
                centres,
                scales,
                estimates: self.estimate.coefficients.clone(),
                covariance: nested(self.covariance),
            },
            coefficients,
        };
        let contents = self.with_absorbed_effects(contents);
        if layout.reaches.is_empty() { contents } else { self.held_within_reach(contents) }
    }
}
