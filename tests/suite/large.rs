//! Very many rows: a few passes give what all rows would, in memory and in partitions.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use robglm::binding::{Coded, Partitions, Stored, StoredTable};
use robglm::families::link_named;
use robglm::{ErrorKind, Fit, Input, Job, Model, Spec, Table};

use crate::common::*;
use crate::random::Random;

/// Just more than are gathered.
const ROWS: usize = 101_000;
const ENDS: [usize; 5] = [0, 30_000, 30_000, ROWS - 20, ROWS];

/// The columns y, x, z, w and the level f.
#[derive(Clone)]
struct Data(Vec<[f64; 5]>);

impl Data {
    /// z has no effect, and the last rows have a level of their own. A row with a prior weight is the mean
    /// of that many.
    fn new(family: &str, link: &str, averages: bool) -> Data {
        let random = &mut Random::new(&format!("large {family} {link}"), 1);
        let is_share = matches!(family, "binomial" | "quasi-binomial" | "beta");
        let family = if family == "quasi-binomial" { "binomial" } else { family };
        let link = link_named(link).unwrap();
        let [low, high] =
            if is_share { [0.1, 0.8] } else { [2.0, 12.0] }.map(|mean| link.link(mean));
        let row = |row: usize| {
            let level = if row >= ROWS - 20 { 2 } else { row % 2 } as f64;
            let (x, z, weight) = (random.uniform(), random.normal(), 1 + row % 3);
            let mean = link.inverse(low + (0.8 * x + 0.1 * level) * (high - low)).mean;
            let draws = if averages { weight } else { 1 };
            let y = (0..draws).map(|_| response(random, family, mean, mean, mean)).sum::<f64>();
            [y / draws as f64, x, z, weight as f64, level]
        };
        Data((0..ROWS).map(row).collect())
    }

    fn part(&self, rows: Range<usize>) -> StoredTable {
        let column = |j: usize| self.0[rows.clone()].iter().map(move |row| row[j]);
        let mut table = StoredTable::default();
        for (j, name) in ["y", "x", "z", "w"].into_iter().enumerate() {
            table.add(name, Stored::Numbers(column(j).collect()), false).unwrap();
        }
        let codes = column(4).map(|level| Some(level as u32)).collect();
        let texts = ["b", "c", "a"].map(str::to_owned).into();
        table.add("f", Stored::Text(Coded { texts, codes }), false).unwrap();
        table
    }

    fn table(&self) -> Table {
        self.part(0..ROWS).into_table()
    }

    fn split(&self, spec: &Spec) -> Input {
        Input::Partitions(Arc::new(Split { data: self.clone(), spec: spec.clone() }))
    }
}

struct Split {
    data: Data,
    spec: Spec,
}

impl Partitions for Split {
    fn count(&self) -> usize {
        ENDS.len() - 1
    }

    fn ask(&self, message: Vec<u8>) -> robglm::Result<Vec<Vec<u8>>> {
        let reply = |k: usize| self.spec.reply(self.data.part(ENDS[k]..ENDS[k + 1]), k, &message);
        (0..self.count()).map(reply).collect()
    }
}

fn run(options: &str, spec: &Spec, input: Input) -> robglm::Result<(Fit, Model)> {
    match options.contains("goal") {
        true => Job::new().select(spec, input).map(|found| (found.best().clone(), found.model())),
        false => Job::new().fit(spec, input).map(|fit| (fit.clone(), fit.model())),
    }
}

fn assert_alike(found: &Fit, expected: &Fit, what: &str) {
    assert_eq!(found.formula(), expected.formula(), "{what}");
    let pairs = estimates(found).into_iter().zip(estimates(expected));
    for ((found, expected), error) in pairs.zip(std_errors(expected)) {
        assert!(
            (found - expected).abs() < 0.01 * error,
            "{what}: {found} is not {expected} ± {error}"
        );
    }
    assert_close(&std_errors(found), &std_errors(expected), 1e-3);
    assert_eq!(rows_set_aside(found), rows_set_aside(expected), "{what}");
}

#[test]
fn partitions_give_the_result_in_memory_for_each_family_weight_and_method() {
    let models = [
        ("gaussian", "identity"),
        ("poisson", "log"),
        ("binomial", "logit"),
        ("gamma", "inverse"),
        ("negative-binomial", "log"),
        ("quasi-poisson", "sqrt"),
        ("quasi-binomial", "probit"),
        ("tweedie", "log"),
        ("inverse-gaussian", "log"),
        ("beta", "cloglog"),
        ("truncated-poisson", "log"),
        ("poisson", "identity"),
        ("binomial", "cauchit"),
    ];
    let kinds = ["", "weights=w", "prior_weights=w"];
    let methods = [
        "goal=explain",
        "estimator=triage errors=sandwich",
        "goal=predict forms=false keep=z",
        "estimator=ml",
    ];
    for (k, (family, link)) in models.into_iter().enumerate() {
        // Each family has every kind of weight, and all pairs of a kind and a method occur.
        for (j, kind) in kinds.into_iter().enumerate() {
            let is_rate = link == "log" || family != "poisson";
            let data = Data::new(
                family,
                link,
                kind.starts_with("prior") && is_rate && !family.starts_with("truncated"),
            );
            let options =
                format!("family={family} link={link} {kind} {}", methods[(k + j) % methods.len()]);
            let spec = spec("y ~ x + z + f", &options);
            let [(expected, model), (found, of_sums)] =
                [Input::Table(data.table()), data.split(&spec)].map(|input| {
                    run(&options, &spec, input).unwrap_or_else(|error| panic!("{options}: {error}"))
                });
            assert_alike(&found, &expected, &options);
            assert!(found.converged() && found.formula().contains("x +"), "{options}");
            assert_close(
                &[found.deviance(), found.dispersion()],
                &[expected.deviance(), expected.dispersion()],
                2e-3,
            );
            if let Some(log_likelihood) = found.log_likelihood() {
                assert_close(&[log_likelihood], &[expected.log_likelihood().unwrap()], 1e-6);
            }
            let new = data.part(0..5).into_table();
            assert_close(&means(&of_sums, &new), &means(&model, &new), 1e-4);
        }
    }
}

#[test]
fn knots_breaks_and_centres_are_those_of_all_rows() {
    let data = Data::new("poisson", "log", false);
    let formula = "y ~ ns(exp(z), 3) + poly(x, 3) + cut(w * x, quantile(w * x), include.lowest = TRUE) + scale(w)";
    let spec = spec(formula, "family=poisson");
    let expected = Job::new().fit(&spec, Input::Table(data.table())).unwrap();
    assert_alike(&Job::new().fit(&spec, data.split(&spec)).unwrap(), &expected, formula);
}

/// Rare gross values that no even sample would hold, and a batch of many.
fn damaged() -> (Data, Vec<usize>) {
    let mut data = Data::new("poisson", "log", false);
    let mut rows = Vec::from_iter((0..ROWS - 20).step_by(50));
    rows.iter().for_each(|&row| data.0[row][0] += 60.0);
    (data.0[7][0], data.0[40_001][1], data.0[40_002][1]) = (1e9, 999.0, -50.0);
    // With a low response, that last row would do no harm.
    data.0[40_002][0] = 12.0;
    rows.extend([7, 40_001, 40_002]);
    rows.sort_unstable();
    (data, rows.into_iter().map(|row| row + 1).collect())
}

#[test]
fn damage_is_set_aside_in_few_passes_whatever_the_order_of_the_rows() {
    let (data, rows) = damaged();
    let spec = spec("y ~ x + z + f", "family=poisson goal=explain");
    let passes = Arc::new(AtomicUsize::new(0));
    let counted = passes.clone();
    let job = Job::new().on_progress(move |progress| {
        counted.fetch_max(progress.pass, Ordering::Relaxed);
        ControlFlow::Continue(())
    });
    let found = job.select(&spec, data.split(&spec)).unwrap();
    let lost = rows_set_aside(found.best());
    let missed = Vec::from_iter(
        rows.iter().filter(|row| lost.binary_search(row).is_err()).map(|row| data.0[row - 1]),
    );
    assert!(missed.is_empty() && lost.len() == rows.len(), "{missed:?} of {}", lost.len());
    assert!((5..=25).contains(&passes.load(Ordering::Relaxed)), "{passes:?}");

    let backwards = Data(data.0.iter().rev().copied().collect());
    let other = Job::new().select(&spec, Input::Table(backwards.table())).unwrap();
    assert_eq!(other.selected(), ["x", "f"]);
    assert_close(&estimates(found.best()), &estimates(other.best()), 1e-6);
    let evidence =
        |fit: &Fit| Vec::from_iter(fit.set_aside().iter().map(|aside| aside.evidence.ln_1p()));
    assert_close(&evidence(found.best()), &evidence(other.best()), 1e-2);
    assert_close(
        &[found.best().total_set_aside().unwrap()],
        &[other.best().total_set_aside().unwrap()],
        1e-9,
    );

    let trusting = spec.with("trust_rows", "51").unwrap();
    let found = Job::new().select(&trusting, data.split(&trusting)).unwrap();
    assert_eq!(found.best().set_aside().len(), rows.len() - 1);
}

#[test]
fn the_leaders_have_the_deviances_of_their_own_fits_where_the_quadratic_is_poor() {
    // Nearly every row of the rare level is an event, so its Wald statistic is far below its deviance.
    let mut data = Data::new("binomial", "logit", false);
    let random = &mut Random::new("rare events", 1);
    for (k, row) in data.0.iter_mut().enumerate() {
        row[0] =
            f64::from(random.uniform() < if k > ROWS - 20 { 1.0 } else { 0.002 * row[1].exp() });
    }
    let table = data.table();
    let found = select_with(&table, "y ~ x + z + w + f", "family=binomial goal=explain");
    assert_eq!(found.selected(), ["x", "f"]);
    assert!(found.best().set_aside().is_empty());
    let bic = |terms: &[String]| {
        let formula = format!("y ~ {}", terms.join(" + "));
        fit_with(&table, &formula, "family=binomial estimator=ml").bic().unwrap()
    };
    for model in &found.models()[1..4] {
        let gap = bic(&model.terms) - bic(found.selected());
        assert!((0.5 * ROWS as f64 * model.gap - gap).abs() < 0.01, "{model:?} is behind by {gap}");
    }
}

#[test]
fn mistyped_values_that_leave_no_gap_do_not_move_the_slope() {
    let mut data = Data::new("gaussian", "identity", false);
    data.0.iter_mut().for_each(|row| row[0] += 0.3 * row[2]);
    data.0.iter_mut().step_by(1000).for_each(|row| row[2] *= 100.0);
    let fit = fit_with(&data.table(), "y ~ x + z + f", "estimator=triage");
    assert!((estimate(&fit, "z") - 0.3).abs() < 0.01, "{fit}");
}

#[test]
fn rows_that_repeat_are_sampled_one_by_one() {
    let (mut data, _) = damaged();
    data.0.iter_mut().for_each(|row| row[1] = row[1].clamp(0.0, 1.0).round());
    let spec = spec("y ~ x + f", "family=negative-binomial goal=explain");
    let expected = Job::new().select(&spec, Input::Table(data.table())).unwrap();
    assert!((2000..2030).contains(&expected.best().set_aside().len()));
    assert_alike(
        Job::new().select(&spec, data.split(&spec)).unwrap().best(),
        expected.best(),
        "repeats",
    );
}

#[test]
fn what_needs_all_rows_is_refused_by_name() {
    let data = Data::new("truncated-poisson", "log", false);
    let refusals = [
        ("goal=explain cluster=w", "cluster"),
        ("goal=explain sampling_weights=w", "sampling_weights"),
        ("goal=explain missing=impute", "missing"),
        ("goal=explain forms=true", "forms"),
        ("goal=explain validate=2", "validate"),
        ("goal=explain stability=2", "stability"),
        ("goal=explain effect_of=x", "effect_of"),
        ("goal=explain replicates=9", "replicates"),
        ("goal=cautious", "cautious"),
        ("subset=x>0", "subset"),
        ("hurdle=true", "hurdle"),
        ("estimator=mm", "`mm`"),
        ("family=gamma estimator=cr", "`cr`"),
        ("family=poisson x_weights=hat", "x_weights"),
        ("family=truncated-negative-binomial estimator=ml", "theta"),
    ];
    for (options, name) in refusals {
        let spec = spec("y ~ x", options);
        let error = run(options, &spec, data.split(&spec)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Option);
        assert_mentions(error, &["partitions", name]);
    }
}

#[test]
fn the_threads_change_nothing() {
    let table = damaged().0.table();
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let found = pool.install(|| {
            select_with(&table, "y ~ x + z + f", "family=poisson goal=predict forms=false")
        });
        serde_json::to_string(&found).unwrap()
    });
    assert!(one == three);
}

#[test]
fn faults_in_partitions_are_told_as_in_memory() {
    let mut data = Data::new("binomial", "logit", false);
    let fit = |data: &Data, options: &str| {
        let spec = spec("y ~ z + f", options);
        Job::new().fit(&spec, data.split(&spec))
    };
    data.0.iter_mut().for_each(|row| row[0] = f64::from(row[2] > 0.0));
    let separated = fit(&data, "family=binomial").unwrap();
    assert!(estimate(&separated, "z") > 10.0);
    assert_mentions(warning(separated.warnings(), "separation"), &["Firth"]);
    assert!(!fit(&data, "family=binomial estimator=ml").unwrap().converged());

    data.0.iter_mut().for_each(|row| row[0] = row[1] + row[2]);
    data.0[77_777][2] = 1e9;
    assert_mentions(
        warning(fit(&data, "estimator=ml").unwrap().warnings(), "bad_leverage"),
        &["77778"],
    );
    data.0[77_777][2] = f64::INFINITY;
    assert_eq!(fit(&data, "estimator=ml").unwrap_err().row(), Some(77_778));
}
