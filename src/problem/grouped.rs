//! Which options a model with random effects can have.

use robglm_families::Support;

use super::{Errors, FitOptions};
use crate::base::text::quoted;
use crate::base::{Advice, Result, ensure, limits};
use crate::data::Design;
use crate::engine::{Estimator, Sample};
use crate::rows::Source;

impl FitOptions {
    fn check_points(&self, design: &Design) -> Result<()> {
        let Some(points) = self.quadrature else { return Ok(()) };
        let effects: usize = design.rows.groups.iter().map(|own| own.columns.len()).sum();
        ensure!(
            effects > 0,
            Option,
            [Advice::option("quadrature")],
            "the formula has no random effect to integrate over; leave out"
        );
        ensure!(
            (1..=limits::QUADRATURE_POINTS).contains(&points),
            Option,
            "the points of quadrature must be from 1 to {}",
            limits::QUADRATURE_POINTS
        );
        ensure!(
            points == 1 || effects == 1,
            Option,
            [Advice::option("quadrature")],
            "quadrature needs a single random effect, such as `(1 | g)`; leave out"
        );
        Ok(())
    }

    pub(super) fn check_grouped(&self, source: &Source, estimator: &dyn Estimator) -> Result<()> {
        let (design, family) = (source.design(), self.glm.family());
        self.check_points(design)?;
        if !design.has_random_effects() {
            return Ok(());
        }
        ensure!(
            matches!(source, Source::InMemory(_)),
            Option,
            "rows in partitions cannot have random effects; gather the rows"
        );
        ensure!(
            estimator.is_maximum_likelihood(),
            Option,
            [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
            "the estimator `{}` cannot fit random effects; use",
            estimator.name()
        );
        ensure!(
            !family.is_quasi() && family.support() != Support::UnitInterval,
            Model,
            "random effects need a likelihood, and the family `{}` is fitted without one; name another family",
            family.name()
        );
        let roles = &design.layout.roles;
        for (is_given, option) in [
            (roles.cluster.is_some(), "cluster"),
            (roles.sampling.is_some(), "sampling_weights"),
            (self.has_x_weights(), "x_weights"),
            (self.errors.is_some_and(|errors| errors != Errors::Model), "errors"),
        ] {
            ensure!(
                !is_given,
                Option,
                [Advice::option(option)],
                "a model with random effects has the errors of its likelihood; leave out"
            );
        }
        let has_single_rows =
            |levels: usize| levels as f64 >= design.occurrences().iter().sum::<f64>();
        let is_noise =
            self.glm.is_linear() || Sample::new(&self.glm, design, &[], None, 0).is_binary();
        for grouping in design
            .layout
            .groupings
            .iter()
            .filter(|own| own.columns.iter().any(|column| column.parts.is_empty()))
        {
            ensure!(
                !(is_noise && has_single_rows(grouping.levels.len())),
                Model,
                "each level of {} has one row, so in this family its effect cannot be told from that row's noise; leave it out",
                quoted(&grouping.name())
            );
        }
        Ok(())
    }
}
