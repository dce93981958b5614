//! Every family with each of its links, kinds of weight and methods. A cell keeps every identity, unless
//! it is listed as one that refuses or does not converge. `ROBGLM_GRID_SEED` draws other data, and
//! `ROBGLM_GRID_CELLS` keeps the cells whose options or groups contain its text. A failing cell leaves its data in `target/tmp`.

use rayon::prelude::*;
use robglm::families::link_named;
use robglm::{EffectOptions, Fit, Input, Job, Model, PredictOptions, Spec, Table, Warning};

use crate::common::*;
use crate::random::Random;

const ROWS: usize = 90;
const FORMULA: &str = "y ~ x + poly(z, 2) + f";
const KINDS: [&str; 5] = ["", "weights=w", "prior_weights=w", "sampling_weights=w", "cluster=g"];
const METHODS: [&str; 22] = [
    "estimator=triage errors=sandwich",
    "goal=explain errors=sandwich",
    "estimator=ml",
    "estimator=cr",
    "estimator=mm",
    "estimator=huber",
    "estimator=by",
    "estimator=triage",
    "estimator=firth",
    "goal=explain",
    "goal=explain effect_of=x validate=2 subset=z<2",
    "goal=predict forms=false",
    "goal=cautious replicates=20",
    "criterion=bic",
    "estimator=triage contrasts=f=poly",
    "goal=explain forms=true effect_of=f",
    "goal=predict",
    "goal=predict forms=true hurdle=true missing=impute imputations=2 validate=2",
    "estimator=cr missing=impute imputations=2",
    "goal=predict forms=false missing=impute imputations=3",
    "estimator=cr hurdle=true",
    "goal=explain hurdle=true missing=impute imputations=2 validate=2",
];
/// Clusters of two ways and a survey's whole design, and the methods that they are tried with.
const DESIGNS: [&str; 2] =
    ["cluster=g cluster=h", "sampling_weights=w cluster=g survey_strata=s fpc=population"];
const DESIGN_METHODS: [&str; 7] = [
    "estimator=triage",
    "estimator=ml",
    "estimator=cr",
    "goal=explain effect_of=x",
    "goal=predict forms=false",
    "criterion=bic",
    "estimator=triage hurdle=true missing=impute imputations=2",
];
const MIXED: &str = "(1 | g)";
const ABSORBED: &str = "absorb(g)";
const MATCHED: &str = "strata(g)";
/// Each of those kinds of groups works with the first three of these, and random effects with the fourth.
const GROUP_METHODS: [&str; 8] = [
    "estimator=triage",
    "goal=explain effect_of=x",
    "goal=predict",
    "goal=explain effect_of=x validate=2",
    "goal=explain forms=true",
    "goal=cautious",
    "estimator=triage hurdle=true",
    "estimator=triage missing=impute",
];
const SCALED: [&str; 6] =
    ["gaussian", "gamma", "quasi-poisson", "tweedie", "inverse-gaussian", "beta"];

/// The families, links and methods that may fail to converge with some kind of weight, and must then say so.
const UNCONVERGED: &str = include_str!("unconverged.txt");

type Check = Result<(), String>;

fn seed() -> u64 {
    std::env::var("ROBGLM_GRID_SEED").map_or(1, |seed| seed.parse().unwrap())
}

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Check {
    if holds { Ok(()) } else { Err(otherwise()) }
}

fn agree(what: &str, found: &[f64], expected: &[f64], tolerance: f64) -> Check {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * (b.abs() + 0.01);
    let holds = found.len() == expected.len() && found.iter().zip(expected).all(close);
    require(holds, || format!("{what}: {found:?} is not {expected:?}"))
}

fn relative_error_of_mean(y: &[f64]) -> f64 {
    let total: f64 = y.iter().sum();
    let squares: f64 = y.iter().map(|y| (y - total / ROWS as f64).powi(2)).sum();
    squares.sqrt() / total
}

pub fn is_share(family: &str) -> bool {
    matches!(family, "binomial" | "quasi-binomial" | "beta")
}

pub fn links(family: &str) -> &'static [&'static str] {
    match is_share(family) {
        true => &["logit", "probit", "cloglog", "cauchit", "log", "identity"],
        false => &["log", "identity", "sqrt", "inverse"],
    }
}

#[derive(Clone, Copy)]
struct Cell {
    family: &'static str,
    link: &'static str,
    kind: &'static str,
    method: &'static str,
    /// The term for its groups, or nothing.
    groups: &'static str,
}

/// The columns y, x, z, f, g and w.
#[derive(Clone)]
struct Data(Vec<[f64; 6]>);

impl Data {
    fn table(&self) -> Table {
        let column = |j: usize| self.0.iter().map(move |row| row[j]);
        let named = [(0, "y"), (1, "x"), (2, "z"), (4, "g"), (5, "w")].into_iter();
        let table = named
            .fold(Table::new(), |table, (j, name)| table.with_numbers(name, column(j)).unwrap());
        let label = |level: f64| if level.is_nan() { "" } else { ["a", "b", "c"][level as usize] };
        let table = table.with_text("f", column(3).map(label)).unwrap();
        let table =
            table.with_numbers("h", column(2).map(|z| (1e3 * z.abs() % 20.0).floor())).unwrap();
        let table = table.with_numbers("s", column(4).map(|g| g % 2.0)).unwrap();
        table.with_numbers("population", column(4).map(|_| 60.0)).unwrap()
    }

    fn repeated(&self) -> Data {
        Data(self.0.iter().flat_map(|&row| vec![row; row[5] as usize]).collect())
    }

    fn with_weights_times(&self, unit: f64) -> Data {
        Data(self.0.iter().map(|&[y, x, z, f, g, w]| [y, x, z, f, g, unit * w]).collect())
    }
}

struct Outcome {
    fit: Fit,
    model: Model,
    warnings: Vec<Warning>,
}

impl Outcome {
    fn warns(&self, codes: &[&str]) -> bool {
        self.warnings.iter().any(|warning| codes.contains(&warning.code))
    }

    fn is_like(&self, what: &str, other: &Outcome, table: &Table) -> Check {
        let predictions = |outcome: &Outcome| {
            outcome.model.predict(table).unwrap().means().into_iter().flatten().collect::<Vec<_>>()
        };
        agree(what, &predictions(self), &predictions(other), 1e-3)?;
        let tests = |outcome: &Outcome| {
            let slope = outcome.fit.coefficient("x");
            Vec::from_iter(
                slope
                    .and_then(|slope| slope.statistic)
                    .filter(|_| !outcome.warns(&["boundary", "no_errors"])),
            )
        };
        agree(what, &tests(self), &tests(other), 1e-3)
    }
}

impl Cell {
    /// Only x matters. A row with a prior weight is the mean of that many, unless it is truncated.
    fn data(self, seed: u64) -> Data {
        let random = &mut Random::new(&format!("{} {}", self.family, self.link), seed);
        let link = link_named(self.link).unwrap();
        let [low, high] = if is_share(self.family) { [0.1, 0.85] } else { [2.0, 12.0] }
            .map(|mean| link.link(mean));
        let family = if self.family == "quasi-binomial" { "binomial" } else { self.family };
        let is_rate = self.link == "log" || !matches!(family, "poisson" | "negative-binomial");
        let averages =
            self.kind == "prior_weights=w" && is_rate && !family.starts_with("truncated");
        let of_groups = Vec::from_iter((0..30).map(|group| f64::from(group * 7 % 30) / 30.0));
        let row = |row: usize| {
            let (x, z, weight) = (random.uniform(), random.normal(), 1 + row % 3);
            let way = if self.groups.is_empty() { x } else { 0.6 * x + 0.4 * of_groups[row % 30] };
            let mean = link.inverse(low + way * (high - low)).mean;
            let draws = if averages { weight } else { 1 };
            let y = (0..draws).map(|_| response(random, family, mean, mean, mean)).sum::<f64>();
            [y / draws as f64, x, z, (row / 3 % 3) as f64, (row % 30) as f64, weight as f64]
        };
        let mut rows: Vec<[f64; 6]> = (0..ROWS).map(row).collect();
        if self.method.contains("impute") {
            rows.iter_mut().step_by(11).for_each(|row| row[1] = f64::NAN);
            rows.iter_mut().step_by(13).for_each(|row| row[3] = f64::NAN);
        }
        if self.is_hurdle() {
            rows.iter_mut().step_by(4).for_each(|row| row[0] = 0.0);
        }
        Data(rows)
    }

    fn has_absorbed_effects(self) -> bool {
        [ABSORBED, MATCHED].contains(&self.groups)
    }

    fn is_hurdle(self) -> bool {
        self.method.contains("hurdle")
    }

    fn formula(self) -> String {
        if self.groups.is_empty() {
            FORMULA.to_owned()
        } else {
            format!("{FORMULA} + {}", self.groups)
        }
    }

    /// What its refusal must name, if it is to refuse.
    fn refusal(self) -> Option<&'static str> {
        let Cell { family, link, kind, method, groups } = self;
        let (is_survey, has_clusters) = (kind.contains("sampling"), kind.contains("cluster"));
        let (has_effects, is_logistic) =
            (self.has_absorbed_effects(), (family, link) == ("binomial", "logit"));
        let is_conditional = has_effects && ["binomial", "quasi-binomial"].contains(&family);
        let has_no_random_effects = !GROUP_METHODS[..4].contains(&method)
            || is_survey
            || has_clusters
            || ["quasi-poisson", "quasi-binomial", "beta"].contains(&family);
        let is_linear = (family, link) == ("gaussian", "identity");
        let is_scaled_by_weights = kind == "prior_weights=w" && SCALED.contains(&family);
        let has_hurdle = ["poisson", "negative-binomial", "gamma", "inverse-gaussian", "beta"]
            .contains(&family)
            || family.starts_with("truncated");
        let needs_goal = kind == "prior_weights=w" || is_survey || has_clusters;
        let refusals = [
            (self.is_hurdle() && kind == "prior_weights=w", "prior weight"),
            (method.contains("impute") && kind == "weights=w", "frequency weight"),
            (groups == MIXED && has_no_random_effects, "random effects"),
            (has_effects && !GROUP_METHODS[..3].contains(&method), "absorbed effects"),
            (has_effects && family == "truncated-negative-binomial", "theta"),
            (groups == MATCHED && !is_logistic && (family, link) != ("poisson", "log"), "strata()"),
            (is_conditional && !is_logistic, "bias"),
            (is_conditional && is_survey, "survey"),
            (is_conditional && kind.contains("cluster=h"), "within one"),
            (self.is_hurdle() && !has_hurdle, "the family `"),
            (method == "estimator=mm" && (!is_linear || is_scaled_by_weights), "`mm`"),
            (method == "estimator=huber" && (!is_linear || is_scaled_by_weights), "`huber`"),
            (method == "estimator=by" && (!is_logistic || kind == "prior_weights=w"), "`by`"),
            (method.starts_with("goal=cautious") && needs_goal, "`bootstrap`"),
            (method == "criterion=bic" && needs_goal && kind != "prior_weights=w", "`bic`"),
        ];
        refusals.into_iter().find(|refusal| refusal.0).map(|refusal| refusal.1)
    }

    /// The fit that is examined is that of the positive part.
    fn run_hurdle(self, table: Table) -> robglm::Result<Outcome> {
        let (spec, input) = (spec(&self.formula(), &self.options()), Input::Table(table));
        if self.method.starts_with("estimator") {
            let pair = Job::new().fit_hurdle(&spec, input)?;
            return Ok(Outcome {
                fit: pair.positive().clone(),
                model: pair.model(),
                warnings: pair.warnings().to_vec(),
            });
        }
        let pair = Job::new().select_hurdle(&spec, input)?;
        Ok(Outcome {
            fit: pair.positive().best().clone(),
            model: pair.model(),
            warnings: pair.warnings().to_vec(),
        })
    }

    fn options(self) -> String {
        format!("family={} link={} {} {}", self.family, self.link, self.kind, self.method)
    }

    fn name(self) -> String {
        format!("{} {}", self.options(), self.groups).trim_end().to_owned()
    }

    fn run(self, data: &Data) -> robglm::Result<Outcome> {
        let (table, options) = (data.table(), self.options());
        if self.is_hurdle() {
            return self.run_hurdle(table);
        }
        if self.method.starts_with("estimator") {
            let fit = try_fit(&table, &self.formula(), &options)?;
            return Ok(Outcome { model: fit.model(), warnings: fit.warnings().to_vec(), fit });
        }
        let selection = try_select(&table, &self.formula(), &options)?;
        let warnings = [selection.warnings(), selection.best().warnings()].concat();
        Ok(Outcome { fit: selection.best().clone(), model: selection.model(), warnings })
    }

    fn check(self) -> Check {
        let data = self.data(seed());
        let lines = data.0.iter().map(|&[y, x, z, f, g, w]| format!("{y},{x},{z},l{f},{g},{w}\n"));
        self.check_on(&data).inspect_err(|_| {
            let file = format!("{}/{}.csv", env!("CARGO_TARGET_TMPDIR"), self.name());
            std::fs::write(
                file,
                format!("y,x,z,f,g,w\n{}", String::from_iter(lines).replace("lNaN", "")),
            )
            .unwrap();
        })
    }

    fn check_on(self, data: &Data) -> Check {
        // Which cells converge depends on the data, so the list holds for the usual seed alone.
        let name = Cell { kind: "", ..self }.name().replace("  ", " ");
        let may_fail = seed() != 1 || UNCONVERGED.lines().any(|line| line == name);
        let outcome = match (self.run(data), self.refusal()) {
            (Ok(outcome), None) => outcome,
            (Ok(_), Some(name)) => return Err(format!("it is listed as refusing {name}")),
            // A group's effect can carry a mean past the edge of its range.
            (Err(error), None) if !self.groups.is_empty() && may_fail => {
                let message = error.to_string();
                let is_unsolved = self.has_absorbed_effects() && message.contains("converge");
                return require(message.contains("link") || is_unsolved, || message);
            }
            (Err(error), name) => {
                let is_listed = name.is_some_and(|name| error.to_string().contains(name));
                return require(is_listed, || error.to_string());
            }
        };
        if !outcome.fit.converged() {
            require(may_fail, || "it did not converge, and is not listed".into())?;
            return require(outcome.warns(&["not_converged", "separation"]), || {
                "it failed in silence".into()
            });
        }
        self.check_numbers(&outcome)?;
        self.check_saved_model(&outcome, &data.table())?;
        self.check_effect(&outcome, data)?;
        let (what, other) = match self.kind {
            "weights=w" => ("as repeated rows", Cell { kind: "", ..self }.run(&data.repeated())),
            "prior_weights=w" if !SCALED.contains(&self.family) => return Ok(()),
            kind if kind.contains("_weights") => {
                ("in another unit", self.run(&data.with_weights_times(365.0)))
            }
            _ => return Ok(()),
        };
        outcome.is_like(what, &other.map_err(|error| error.to_string())?, &data.table())
    }

    fn check_numbers(self, outcome: &Outcome) -> Check {
        let fit = &outcome.fit;
        let rows = fit.diagnostics().into_iter().filter(|row| row.x_weight > 0.0);
        let of_rows = rows.flat_map(|row| {
            [row.fitted, row.pearson_residual, row.deviance_residual, row.leverage]
        });
        let of_coefficients =
            fit.coefficients().iter().flat_map(|c| [c.estimate, c.std_error, c.p_value]);
        let mut numbers = of_coefficients.map(|value| value.unwrap_or(f64::NAN)).chain(of_rows);
        let are_finite =
            numbers.all(f64::is_finite) && (fit.deviance() + fit.dispersion()).is_finite();
        require(are_finite || outcome.warns(&["boundary", "no_errors"]), || {
            format!("a number is missing:\n{fit}")
        })
    }

    /// The effect of x is the change in the mean prediction when every x moves a little.
    fn check_effect(self, outcome: &Outcome, data: &Data) -> Check {
        const STEP: f64 = 1e-8;
        let has_effect = !self.has_absorbed_effects() || self.link == "identity";
        if !has_effect
            || outcome.fit.coefficient("x").is_none()
            || outcome.warns(&["boundary", "no_errors"])
        {
            return Ok(());
        }
        let data = Data(data.0.iter().copied().filter(|row| !(row[1] + row[3]).is_nan()).collect());
        let mean_after = |shift: f64| {
            let moved = Data(
                data.0
                    .iter()
                    .map(|&[y, x, z, f, g, w]| [y, x * (1.0 + shift), z, f, g, w])
                    .collect(),
            );
            let means = outcome.model.predict(&moved.table()).unwrap().means();
            let weight = |row: &[f64; 6]| if self.kind.contains("=w") { row[5] } else { 1.0 };
            let rows = || means.iter().zip(&data.0).filter_map(|(&mean, row)| mean.zip(Some(row)));
            rows().map(|(mean, row)| mean / row[1] * weight(row)).sum::<f64>()
                / rows().map(|found| weight(found.1)).sum::<f64>()
        };
        let found = outcome.model.effects(&data.table(), &EffectOptions::default());
        let effects = found.map_err(|error| error.to_string())?.effects;
        let of_x = effects
            .iter()
            .filter(|effect| effect.variable == "x")
            .map(|effect| effect.change.estimate);
        agree(
            "the effect",
            &Vec::from_iter(of_x),
            &[(mean_after(STEP) - mean_after(-STEP)) / (2.0 * STEP)],
            1e-4,
        )
    }

    fn check_saved_model(self, outcome: &Outcome, table: &Table) -> Check {
        let fit = &outcome.fit;
        let loaded =
            Model::from_json(&outcome.model.to_json()).map_err(|error| error.to_string())?;
        let predicted = loaded.predict(table).map_err(|error| error.to_string())?;
        require(predicted == outcome.model.predict(table).unwrap(), || {
            "the file predicts otherwise".into()
        })?;
        let has_all = predicted.rows.iter().all(Option::is_some)
            || !warning(&predicted.warnings, "out_of_range").is_empty();
        require(has_all, || "a row has no prediction".into())?;
        let measured =
            loaded.evaluate(table, PredictOptions::default()).map_err(|error| error.to_string())?;
        let is_whole = fit.diagnostics().iter().filter(|row| row.x_weight > 0.0).count() == ROWS
            && fit.imputed().is_empty()
            && fit.uninformative_rows() == 0;
        if is_whole && !self.method.starts_with("goal=predict") {
            let fitted: Vec<f64> = fit.diagnostics().iter().map(|row| row.fitted).collect();
            let means: Vec<f64> = predicted.means().into_iter().flatten().collect();
            agree("the predictions", &means, &fitted, 1e-8)?;
            // Sampling weights have no unit of their own.
            let deviances = [measured.deviance, fit.deviance()].map(|deviance| [deviance]);
            if !self.kind.contains("sampling") {
                agree("the deviance", &deviances[0], &deviances[1], 1e-8)?;
            }
        }
        let explained = measured.deviance_explained.unwrap_or(f64::NAN);
        let has_terms = fit.coefficients().len() > 1;
        require(explained > 0.0 || !has_terms || !is_whole, || format!("it explains {explained}"))?;
        let share = measured.predicted_total / measured.observed_total;
        // A canonical link keeps the total exactly. Any other fit keeps it to within its own noise.
        let is_canonical = matches!(
            (self.family, self.link),
            ("poisson" | "quasi-poisson" | "truncated-poisson", "log")
                | ("binomial" | "quasi-binomial" | "beta", "logit")
                | ("gaussian", "identity")
                | ("gamma", "inverse")
        );
        let is_exact =
            is_canonical && self.groups != MIXED && ["ml", "triage"].contains(&fit.estimator());
        let tolerance =
            if is_exact { 1e-5 } else { 3.0 * relative_error_of_mean(table.numbers("y").unwrap()) };
        let keeps_total =
            (share - 1.0).abs() < tolerance || outcome.warns(&["biased_total"]) || !is_whole;
        require(keeps_total, || format!("it predicts {share} of the total"))
    }
}

#[test]
fn every_cell_keeps_the_identities_or_refuses_by_name() {
    let mut cells = Vec::new();
    for &family in Spec::choices("family") {
        for &link in links(family) {
            let mut add = |methods: &[&'static str], kinds: &[&'static str], groups| {
                for &method in methods {
                    cells.extend(kinds.iter().map(|&kind| Cell {
                        family,
                        link,
                        kind,
                        method,
                        groups,
                    }));
                }
            };
            add(&METHODS, &KINDS, "");
            add(&DESIGN_METHODS, &DESIGNS, "");
            for groups in [MIXED, ABSORBED, MATCHED] {
                add(&GROUP_METHODS, &KINDS, groups);
                add(&GROUP_METHODS[..1], &DESIGNS, groups);
            }
        }
    }
    let wanted = std::env::var("ROBGLM_GRID_CELLS").unwrap_or_default();
    cells.retain(|cell| cell.name().contains(&wanted));
    let fault = |cell: &Cell| cell.check().err().map(|fault| format!("{}: {fault}", cell.name()));
    let faults: Vec<String> = cells.par_iter().filter_map(fault).collect();
    assert!(
        faults.is_empty(),
        "{} of {} cells fail:\n{}",
        faults.len(),
        cells.len(),
        faults.join("\n")
    );
}
