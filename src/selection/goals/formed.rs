//! A run whose design has gained the chosen forms. Each stands beside its variable's line, so the search
//! and the weights decide whether it stays.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::base::text::{list, quoted};
use crate::base::{Advice, ErrorKind, Result, Warning, ensure};
use crate::criteria::Goal;
use crate::data::Design;
use crate::fit::Fit;
use crate::forms::{self, Chosen, Demands, Offer, Shape, Variable};
use crate::problem::{Filtered, Problem};
use crate::rows::Source;
use crate::search::{Search, SwapFrom};
use crate::selection::Selector;
use crate::selection::plan::Plan;
use crate::selection::steps::Run;
use crate::triage::{self, TriageOptions, TriageResult};

/// Forms are chosen on at most so many rows. A nonlinearity that needs more to show does no harm, and less where the
/// chosen model does not make the predictions.
const MOST_ROWS: usize = 50_000;
const MOST_ROWS_TO_PREDICT: usize = 20_000;

/// The variables whose forms are to be chosen.
fn variables(selector: &Selector, design: &Design) -> Vec<Variable> {
    let of_interest = selector.effect_of.iter().flat_map(|text| design.terms_named(text)).flatten();
    let of_interest = Vec::from_iter(of_interest);
    let mut variables = Variable::all(design);
    variables.retain(|variable| !of_interest.contains(&variable.term));
    variables
}

/// Far values belong to the forms, so triage is to trust their columns.
pub fn triage_options(selector: &Selector, design: &Design) -> TriageOptions {
    let terms = Vec::from_iter(variables(selector, design).iter().map(|variable| variable.term));
    let mut far = triage::variables(design, &terms, Some(&design.occurrences()));
    far.retain(|variable| !variable.groups.is_empty());
    far.sort_by_key(|variable| variable.column);
    far.iter()
        .flat_map(|variable| variable.sources)
        .fold(selector.options.triage.clone(), TriageOptions::trust_column)
}

/// A level for far values is named only where it is all that a variable has.
fn in_words(shapes: impl Iterator<Item = Shape>) -> Option<String> {
    let mut shapes = BTreeSet::from_iter(shapes);
    let first = shapes.pop_first()?;
    let others = shapes.into_iter().filter(|&shape| shape != Shape::Far);
    Some(Vec::from_iter([first].into_iter().chain(others).map(Shape::name)).join(" + "))
}

/// The forms in the chosen model.
pub struct ChosenForms {
    /// Each column of numbers, with its form.
    pub in_words: Vec<(String, String)>,
    /// The terms that are meant for a few far rows.
    pub far_levels: Vec<usize>,
    pub warnings: Vec<Warning>,
}

pub struct Formed {
    selector: Selector,
    plan: Plan,
    source: Source,
    pub triaged: Problem,
    /// The design as the user wrote it.
    pub plain: Design,
    pub variables: Vec<Variable>,
    offers: BTreeMap<String, Offer>,
}

/// The plain design with more terms, each main effect after the line of its variable. A line that is
/// `replaced` is left out.
fn with_forms(
    plain: &Design,
    chosen: &Chosen,
    fixed: &[String],
    replaced: &[usize],
) -> Result<Design> {
    let (mut mains, _) = plain.extended(&[fixed, &chosen.terms].concat())?;
    let line_of = |term: usize| {
        let own = &mains.layout.terms[term];
        let is_line = |line: &usize| own.variable == Some(plain.layout.terms[*line].columns.start);
        plain.all_terms().into_iter().find(is_line).unwrap_or(term)
    };
    let mut order = mains.all_terms();
    order.retain(|term| !replaced.contains(term));
    order.sort_by_key(|&term| line_of(term));
    mains = mains.with_terms(&order);
    // R names a product in the order in which the formula first has its variables.
    let in_order = |pair: &[String; 2]| {
        Ok(mains.term_names(&mains.terms_named(&pair.join(" + "))?).join(" * "))
    };
    let products = chosen.products.iter().map(in_order).collect::<Result<Vec<_>>>()?;
    Ok(mains.extended(&products)?.0.written_as(plain))
}

impl Formed {
    pub fn choose(run: &Run, triaged: &Problem, warnings: &mut Vec<Warning>) -> Result<Self> {
        let (selector, plain) = (run.selector, run.design());
        ensure!(
            plain.layout.intercept,
            Option,
            [Advice::value("forms", true)],
            "choosing forms needs a model with an intercept; add one, or leave out"
        );
        let variables = variables(selector, plain);
        let pilot = triaged.triage().map_or(&[][..], |found| &found.terms);
        let most_rows =
            if run.plan.goal == Goal::Predict { MOST_ROWS_TO_PREDICT } else { MOST_ROWS };
        let demands =
            Demands { kept: run.plan.rules.kept(), fixed: &selector.fixed, pilot, most_rows };
        let chosen = match forms::choose(&triaged.as_triage_saw_it(), &variables, &demands) {
            Err(cause) if cause.kind() == ErrorKind::Model => {
                warnings.push(Warning::new(
                    "no_forms",
                    format!("every term stays as it is written, since {cause}"),
                ));
                Chosen::default()
            }
            outcome => outcome?,
        };

        // A variable that is kept is kept in the form that it has taken.
        let form_of = |line: usize| {
            let is_its_form = |name: &&String| {
                let offer = chosen.offers.get(*name);
                offer.is_some_and(|offer| {
                    variables[offer.variable].term == line && !offer.shape.is_step()
                })
            };
            chosen.terms.iter().find(is_its_form).unwrap_or(&plain.layout.terms[line].name)
        };
        let kept = demands.kept.iter().copied();
        let replaced = kept.clone().filter(|&line| *form_of(line) != plain.layout.terms[line].name);
        let design = with_forms(plain, &chosen, &selector.fixed, &Vec::from_iter(replaced))?;
        let reaches = variables.iter().filter(|variable| variable.can_bend());
        let design = design
            .with_reaches(reaches.map(|variable| (variable.column.clone(), variable.reach())));
        let keep = kept.map(form_of).chain(&selector.fixed).cloned().collect();

        let products = chosen.products.iter().map(|pair| pair.join(":"));
        let terms =
            chosen.terms.iter().cloned().chain(products).map(|name| design.terms_named(&name));
        let mut terms = terms.collect::<Result<Vec<_>>>()?.concat();
        terms.sort_unstable();
        // The forms are not proven to be the best, so a proof among them would show little.
        let has_forms = design.terms() != plain.terms();
        let nearby = has_forms.then(|| Arc::new(SwapFrom(terms.clone())) as Arc<dyn Search>);
        let selector = Selector {
            keep,
            forms: None,
            search: selector.search.clone().or(nearby),
            ..selector.clone()
        };
        let mut triaged = triaged.with_design(design);
        if let Filtered::Triage { options, result, is_kept } = triaged.filter.clone() {
            // What looked like overdispersion may have been a nonlinear effect.
            let kept = triaged.with_terms(terms.clone()).on_kept_rows();
            let wider = match result.wider.is_some() && has_forms {
                true => triage::wider_family(kept.design(), &kept.sample(), &options)?,
                false => result.wider.clone(),
            };
            let result = Arc::new(TriageResult { terms, wider, ..TriageResult::clone(&result) });
            triaged.filter = Filtered::Triage { options, result, is_kept };
        } else {
            triaged = triaged.with_terms(triaged.design().all_terms());
        }
        Ok(Formed {
            plan: Plan::new(&selector, triaged.design())?,
            selector,
            source: Source::InMemory(triaged.design().clone()),
            triaged,
            plain: plain.clone(),
            variables,
            offers: chosen.offers,
        })
    }

    pub fn run(&self) -> Run<'_> {
        Run { selector: &self.selector, plan: &self.plan, source: &self.source, resample: 0 }
    }

    pub fn describe(&self, best: &Fit) -> ChosenForms {
        let (design, terms) = (best.problem.design(), &best.problem.terms);
        let mut warnings = Vec::new();
        let offer = |term: usize| self.offers.get(&design.layout.terms[term].name).copied();
        let mut forms = Vec::new();
        for (place, variable) in self.variables.iter().enumerate() {
            let own = terms
                .iter()
                .filter_map(|&term| offer(term))
                .filter(|offer| offer.variable == place);
            let own = Vec::from_iter(own);
            let is_line = design.term_names(terms).contains(&variable.name);
            let form =
                in_words(own.iter().map(|offer| offer.shape).chain(is_line.then_some(Shape::Line)));
            forms.extend(form.map(|form| (variable.column.clone(), form)));
            let is_held =
                own.iter().any(|offer| offer.is_held) && variable.attached != variable.whole;
            warnings.extend(is_held.then(|| self.far_values(variable)));
        }
        let is_far = |&term: &usize| offer(term).is_some_and(|offer| offer.shape == Shape::Far);
        ChosenForms {
            in_words: forms,
            far_levels: terms.iter().copied().filter(is_far).collect(),
            warnings,
        }
    }

    fn far_values(&self, variable: &Variable) -> Warning {
        let [low, high] = variable.attached;
        let values = self.plain.numbers_of(variable.term).into_iter().zip(&self.plain.rows.origins);
        let rows = values.filter(|row| !(low..=high).contains(&row.0)).map(|row| row.1 + 1);
        let message = format!(
            "some values of {} lie far from the rest, so they are clipped, and their rows are still used for the other terms; check rows {}",
            quoted(&variable.column),
            list(rows)
        );
        Warning::new("far_values", message)
    }
}
