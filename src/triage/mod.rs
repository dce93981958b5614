//! Triage: a row goes only when no simple fault of the formula explains it.
//!
//! 1. Find the groups of values that lie `far` out. The other rows are the core.
//! 2. Find the cheapest account of the core's responses (`engine/strays`), and the groups that would
//!    harm its fit. If nothing is amiss, that is all.
//! 3. Allow for the `faults` of the formula that the sound rows show, and account for the core again.
//! 4. Give each harmful group a `hearing`. A stray goes if it is one under both accounts.
//! 5. Take back the rows that have a `pardon`.
//!
//! With too many terms for the rows, all of this starts from a `pilot` model. With very many
//! rows, it is done on a sample, and gives a `rule` for the others.

mod curvature;
mod far;
mod faults;
mod hearing;
mod leverage;
mod options;
mod pardon;
mod pilot;
mod rule;
mod skew;
mod verdict;

use crate::base::error::{Result, ensure};
use crate::base::text::figure;
use crate::engine::{Account, LEAST_FREEDOM, Part, Sample, Spread, Suspects};
use crate::subsets::is_wide;
use crate::{Advice, Design, Glm};
use far::{Group, Variable};
use faults::{Bend, Bent};
use hearing::{HARM, Hearing};
use rule::{Cut, Findings};
use verdict::Charge;

pub use curvature::curvature_warning;
pub use far::{Margin, OUTER, far_rows, variables};
pub use leverage::bad_leverage;
pub use options::TriageOptions;
pub use rule::{Rule, Suspicion};
pub use verdict::{Reason, RowGroup, SetAside, Verdict};

/// More than this share of the rows is no damage, but a model that does not suit the data.
const MOST_SET_ASIDE: f64 = 0.4;

/// Judges the rows of `whole`, which are those of the design.
pub fn triage(design: &Design, whole: &Sample, options: &TriageOptions) -> Result<Verdict> {
    Ok(trial(design, whole, options)?.0)
}

/// The verdict, and what it rests on unless the rows could not be judged.
fn trial(
    design: &Design,
    whole: &Sample,
    options: &TriageOptions,
) -> Result<(Verdict, Option<Findings>)> {
    options.check(design)?;
    check_weights(design)?;
    let counts = design.occurrences();
    let whole = whole.with_occurrences(&counts);
    let terms = if is_wide(design, whole.glm, &[]) {
        pilot::terms(design, &whole)?
    } else {
        design.all_terms()
    };
    let columns = design.identified_columns(&terms);
    let whole = whole.with_columns(&columns);
    if whole.freedom() < LEAST_FREEDOM {
        let why = "the rows are too few beside the coefficients for a bad one to show";
        return Ok((Verdict::keeping_all(terms, why), None));
    }
    let precisions = design.relative_multipliers();
    let everyone = Suspects {
        sample: whole,
        precisions: precisions.as_deref(),
        alarm_rate: options.alarm_rate,
    };

    let (mut charges, findings) = charges(design, &terms, everyone, options, None)?;
    pardon::grant(design, &whole, findings.last_account(), options, &mut charges);
    let lost: Vec<usize> = charges.iter().map(|charge| charge.row).collect();
    let kept = whole.counts_without(&lost);
    let kept = Suspects { sample: whole.with_counts(&kept), ..everyone };
    if kept.sample.size() < (1.0 - MOST_SET_ASIDE) * whole.size() {
        let why = "nearly half of the rows or more disagree with the rest, so check the family and the terms";
        return Ok((Verdict::keeping_all(terms, why), None));
    }
    Ok((Verdict::new(design, terms, kept.wider_family()?, charges), Some(findings)))
}

/// The overdispersed form of the family, if the model of this sample needs it.
pub fn wider_family(
    design: &Design,
    sample: &Sample,
    options: &TriageOptions,
) -> Result<Option<Glm>> {
    let (counts, precisions) = (design.occurrences(), design.relative_multipliers());
    let sample = sample.with_occurrences(&counts);
    Suspects { sample, precisions: precisions.as_deref(), alarm_rate: options.alarm_rate }
        .wider_family()
}

fn check_weights(design: &Design) -> Result<()> {
    let least_size = design.columns_of(&design.all_terms()).len().min(design.row_count());
    ensure!(
        design.size() >= least_size as f64
            || design.layout.roles.frequency.is_none()
            || design.rows.counts.iter().flatten().all(|count| count.fract() == 0.0),
        Model,
        [Advice::option("sampling_weights"), Advice::option("prior_weights")],
        "the weights count rows, and add up to {}, which is too few for the model; for weights of another kind use",
        figure(design.size())
    );
    Ok(())
}

/// Steps 1 to 4: the charges, and how they were found. An `earlier` account of rows like these spares
/// the search for one.
fn charges(
    design: &Design,
    terms: &[usize],
    everyone: Suspects,
    options: &TriageOptions,
    earlier: Option<&Account>,
) -> Result<(Vec<Charge>, Findings)> {
    let account_of = |rows: Suspects| {
        earlier.map_or_else(|| rows.account(), |earlier| Ok(rows.account_like(earlier)))
    };
    let whole = everyone.sample;
    let counts = whole.counts_without(&[]);
    let mut variables = variables(design, terms, whole.counts);
    if options.is_of_a_sample {
        variables.iter_mut().for_each(Variable::add_outer_tails);
    }
    let mut groups: Vec<(&Variable, &Group)> =
        variables.iter().flat_map(|x| x.groups.iter().map(move |group| (x, group))).collect();
    let mut far = far_rows(&variables);
    let core = whole.counts_without(&far);
    let core = whole.with_counts(&core);
    let is_core_enough = core.freedom() >= LEAST_FREEDOM && core.size() >= 0.5 * whole.size();
    if !is_core_enough {
        (groups, far) = Default::default();
    }
    let core = Suspects { sample: if is_core_enough { core } else { whole }, ..everyone };

    let mut sources: Vec<Vec<&String>> =
        whole.x.picked().iter().map(|&j| design.sources_of(j).iter().collect()).collect();
    let plain_sources = sources.clone();
    let plain = Hearing::new(core, account_of(core)?, &counts, &plain_sources);
    let (trusted, groups): (Vec<_>, Vec<_>) =
        groups.into_iter().partition(|(variable, _)| options.trusts_any(variable.sources));
    let mut harmful: Vec<_> = plain.harms(&groups).into_iter().zip(groups).collect();
    harmful.retain(|(harm, (variable, group))| {
        *harm > HARM || (group.is_detached && options.doubts_any(variable.sources))
    });
    if harmful.is_empty() && !plain.strays(&far, &trusted, |_| false).has_strays() {
        return Ok((
            Vec::new(),
            Findings { plain: plain.account, allowed: None, cuts: Vec::new() },
        ));
    }

    let (bent, precisions) = faults_shown(&plain, core, &variables)?;
    sources.extend(
        bent.bends.iter().map(|bend| bend.variables().iter().flat_map(|x| x.sources).collect()),
    );
    let allowed = Suspects {
        sample: bent.sample(&core.sample),
        precisions: precisions.as_deref().or(core.precisions),
        ..core
    };
    let has_faults = !bent.bends.is_empty() || precisions.is_some();
    let account = if has_faults { account_of(allowed)? } else { plain.account.clone() };
    let allowed = Hearing::new(allowed, account, &counts, &sources);

    let mut charges: Vec<Option<Charge>> = vec![None; whole.row_count()];
    // A sample has more than its share of a tail, so the noise of an idle variable's slope would tell there.
    let is_idle = |variable, group: &Group| {
        options.is_of_a_sample && !group.is_detached && !allowed.shows_effect(variable)
    };
    harmful.retain(|(_, (variable, group))| {
        allowed.refuses(variable, group) && !is_idle(variable, group)
    });
    let mut cuts = Vec::new();
    for (harm, (variable, group)) in harmful {
        let evidence = (harm - HARM).max(0.0);
        cuts.push(Cut::before(group, variable, evidence));
        for &row in &group.rows {
            let charge = Charge::remote(row, variable, evidence);
            // A row that is far out in several variables is charged with the farthest.
            charges[row] = Some(
                charges[row]
                    .filter(|other| other.score.abs() >= charge.score.abs())
                    .unwrap_or(charge),
            );
        }
    }
    let [plain, allowed] = [plain, allowed]
        .map(|hearing| hearing.strays(&far, &trusted, |row| charges[row].is_some()));
    for (row, charge) in charges.iter_mut().enumerate() {
        if plain.parts[row] == Part::Stray && allowed.parts[row] == Part::Stray {
            *charge = Some(Charge::stray(row, &allowed));
        }
    }
    let mut charges = charges.into_iter().flatten().collect();
    pardon::for_a_filled_cell(design, everyone, &plain, &mut charges);
    Ok((charges, Findings { plain, allowed: Some(allowed), cuts }))
}

/// Step 3: the bends, and the rows' precisions if the spread changes.
fn faults_shown<'a>(
    plain: &Hearing,
    core: Suspects,
    variables: &'a [Variable],
) -> Result<(Bent<'a>, Option<Vec<f64>>)> {
    let Account { law, estimate, .. } = &plain.account;
    let (counts, weights) = (plain.sound_counts(), core.weights(&plain.account));
    let sound = Sample { glm: &law.glm, ..core.sample.with_counts(&weights) };
    let offers = Bend::all(variables, sound.x.picked(), &estimate.coefficients);
    let bent = Bent::find(&sound, &counts, estimate, offers);
    // The wide end of a fan looks like a tail, so the rows of a tail are heard too.
    let kept = core.sample.counts_times(|row| f64::from(plain.account.parts[row] != Part::Stray));
    let has_scale = matches!(law.spread, Spread::Scale(_));
    let factors = has_scale
        .then(|| faults::changing_spread(&sound.with_counts(&kept), &plain.account, variables));
    let precisions = |factors: Vec<f64>| {
        factors.iter().enumerate().map(|(row, factor)| factor * core.precision(row)).collect()
    };
    Ok((bent, factors.flatten().map(precisions)))
}
