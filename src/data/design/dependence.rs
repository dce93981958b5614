//! How rows depend on each other: in clusters of one or more ways, or as the sampling units of a survey.

use std::sync::Arc;

use super::combinations::codes_in;
use super::{Roles, footer, pick};
use crate::base::text::quoted;
use crate::base::{Advice, Result, Warning, ensure, error};
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

/// With fewer clusters than this, their sandwich is itself unsure.
const FEW_CLUSTERS: usize = 20;

/// Rates of sampling that are meant to be equal may differ by this share, as only whole units are drawn.
const SAME_RATE: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Stratum {
    /// The units that were drawn from it, whether or not they have a row in use.
    pub drawn: f64,
    /// The share of its population that was not drawn.
    pub unsampled: f64,
}

#[derive(Clone)]
pub struct Survey {
    /// The stratum of each row.
    pub of_rows: Vec<u32>,
    pub strata: Arc<[Stratum]>,
}

#[derive(Clone, Default)]
pub struct Dependence {
    /// For each way of clustering, the cluster of each row. The way with the fewest clusters is the first.
    pub ways: Vec<Vec<u32>>,
    /// It has one way at most, whose clusters lie within its strata.
    pub survey: Option<Survey>,
}

impl Dependence {
    pub fn of_clusters(clusters: Option<&[u32]>) -> Self {
        Dependence { ways: Vec::from_iter(clusters.map(<[u32]>::to_vec)), survey: None }
    }

    /// Those of the first way.
    pub fn clusters(&self) -> Option<&[u32]> {
        self.ways.first().map(Vec::as_slice)
    }

    pub fn is_none(&self) -> bool {
        self.ways.is_empty() && self.survey.is_none()
    }

    pub(super) fn picked(&self, rows: &[usize]) -> Self {
        let survey =
            |own: &Survey| Survey { of_rows: pick(&own.of_rows, rows), strata: own.strata.clone() };
        Dependence {
            ways: self.ways.iter().map(|way| pick(way, rows)).collect(),
            survey: self.survey.as_ref().map(survey),
        }
    }
}

fn check_count(name: &str, count: usize, warnings: &mut Vec<Warning>) -> Result<()> {
    ensure!(count > 1, Data, "{} has one value, and clusters must be at least two", quoted(name));
    let message = format!("there are only {count} clusters, so the standard errors are rough");
    let is_new = warnings.iter().all(|own| own.code != "few_clusters");
    warnings
        .extend((count < FEW_CLUSTERS && is_new).then(|| Warning::new("few_clusters", message)));
    Ok(())
}

impl Roles {
    pub(crate) fn has_survey(&self) -> bool {
        self.survey_strata.is_some() || self.fpc.is_some()
    }

    /// The share of each stratum that was not drawn, from the size of its population or the share that was.
    fn unsampled_shares(&self, all: &Frame, of_rows: &[u32], drawn: &[f64]) -> Result<Vec<f64>> {
        let Some(name) = &self.fpc else { return Ok(vec![1.0; drawn.len()]) };
        let column = Expr::column(name);
        let (values, mut given) = (all.numbers(&column)?, vec![None; drawn.len()]);
        let are_sizes = values.iter().any(|&value| value > 1.0);
        for (row, (&value, &stratum)) in values.iter().zip(of_rows).enumerate() {
            let drawn = drawn[stratum as usize];
            let share = 1.0 - if are_sizes { drawn / value } else { value };
            let fault = if *given[stratum as usize].get_or_insert(share) != share {
                "it must be the same in all rows of a stratum".to_owned()
            } else if !(0.0..=1.0).contains(&share) {
                format!(
                    "it must be a share from 0 to 1 in every stratum, or a number of units, of which this stratum has at least {drawn}"
                )
            } else {
                continue;
            };
            return Err(all.locate(
                error!(Data, "{value} cannot be the size of the population; {fault}"),
                row,
                &column,
            ));
        }
        Ok(given.into_iter().flatten().collect())
    }

    /// A survey's units are counted in the whole table. Those that a subset or a hole leaves out were still drawn.
    fn survey_in(&self, frame: &Frame, warnings: &mut Vec<Warning>) -> Result<Dependence> {
        let mut all = Frame::whole(frame.table);
        all.rows.truncate(footer::rows_of_data(frame.table));
        let strata = Vec::from_iter(self.survey_strata.clone());
        let units = [&strata[..], &self.clusters].concat();
        let all =
            all.complete(&Vec::from_iter(units.iter().chain(&self.fpc).map(String::as_str)))?;
        let (of_rows, firsts) = if strata.is_empty() {
            (vec![0; all.rows.len()], vec![0])
        } else {
            codes_in(&all, &strata)?
        };
        let place = |row: u32| all.rows.partition_point(|&own| own < row);
        let in_use = Vec::from_iter(frame.rows.iter().copied().map(place));
        let (mut drawn, mut ways) = (vec![0.0; firsts.len()], Vec::new());
        if let Some(name) = self.clusters.first() {
            let (clusters, firsts) = codes_in(&all, &units)?;
            check_count(name, firsts.len(), warnings)?;
            firsts.into_iter().for_each(|row| drawn[of_rows[place(row as u32)] as usize] += 1.0);
            ways.push(pick(&clusters, &in_use));
        } else {
            of_rows.iter().for_each(|&stratum| drawn[stratum as usize] += 1.0);
        }
        let unsampled = self.unsampled_shares(&all, &of_rows, &drawn)?;
        ensure!(
            unsampled.iter().any(|&share| share > 0.0),
            Data,
            "the sample is the whole of its population, so it has no sampling error; to learn of the process behind that population, leave out its size"
        );
        ensure!(
            self.sampling.is_some()
                || unsampled
                    .iter()
                    .all(|share| (share - unsampled[0]).abs() <= SAME_RATE * (1.0 - share)),
            Option,
            [Advice::option("sampling_weights")],
            "the strata were sampled at different rates, so each row needs the size of its stratum's population over the units drawn from it; give those as"
        );
        let strata = Arc::<[Stratum]>::from_iter(
            drawn.into_iter().zip(unsampled).map(|(drawn, unsampled)| Stratum { drawn, unsampled }),
        );
        ensure!(
            strata.iter().any(|own| own.drawn > 1.0),
            Data,
            "no stratum has two sampling units, so nothing shows how they vary; merge strata, or leave them out"
        );
        let lone = strata.iter().filter(|own| own.drawn == 1.0 && own.unsampled > 0.0).count();
        let message = format!(
            "only one sampling unit was drawn in {lone} of the {} strata, so each such unit is compared with the mean of all, and the standard errors may be too large",
            strata.len()
        );
        warnings.extend((lone > 0).then(|| Warning::new("lone_unit", message)));
        Ok(Dependence { ways, survey: Some(Survey { of_rows: pick(&of_rows, &in_use), strata }) })
    }

    pub(super) fn dependence_in(
        &self,
        frame: &Frame,
        warnings: &mut Vec<Warning>,
    ) -> Result<Dependence> {
        if self.has_survey() {
            return self.survey_in(frame, warnings);
        }
        let way = |name| Ok((name, codes_in(frame, std::slice::from_ref(name))?));
        let mut ways = self.clusters.iter().map(way).collect::<Result<Vec<_>>>()?;
        ways.sort_by_key(|(name, (_, firsts))| (firsts.len(), *name));
        ways.iter()
            .try_for_each(|(name, (_, firsts))| check_count(name, firsts.len(), warnings))?;
        Ok(Dependence {
            ways: ways.into_iter().map(|(_, (codes, _))| codes).collect(),
            survey: None,
        })
    }
}
