//! How often the default intervals cover the truth where the family's variance is wrong.

use robglm::{Fit, Input, Job, Result, Spec, Table};

use crate::random::Random;
use crate::runs::{Share, each_run};

/// Data in which the term `g` has no effect.
pub struct Case {
    pub name: &'static str,
    formula: &'static str,
    options: &'static [(&'static str, &'static str)],
    rows: usize,
    /// The sizes of the clusters repeat in this pattern.
    clusters: &'static [usize],
    /// Gives a row's response and its weight or exposure.
    draw: fn(&mut Random, Row) -> [f64; 2],
}

#[derive(Clone, Copy)]
struct Row {
    x: f64,
    /// 1 in every fourth cluster, and else 0.
    g: f64,
    /// A standard normal that the cluster shares.
    shared: f64,
}

const POISSON: (&str, &str) = ("family", "poisson");
const BINOMIAL: (&str, &str) = ("family", "binomial");
const CLUSTER: (&str, &str) = ("cluster", "id");

fn successes(random: &mut Random, eta: f64, trials: usize) -> f64 {
    (0..trials).filter(|_| random.uniform() < 1.0 / (1.0 + (-eta).exp())).count() as f64
}

fn overdispersed(random: &mut Random, row: Row) -> [f64; 2] {
    let mean = (1.6 + 0.3 * row.x).exp() * random.gamma(2.0);
    [random.poisson(mean), 1.0]
}

fn clustered(random: &mut Random, row: Row) -> [f64; 2] {
    [row.x + 0.7 * row.shared + random.normal(), 1.0]
}

const fn case(
    name: &'static str,
    options: &'static [(&'static str, &'static str)],
    draw: fn(&mut Random, Row) -> [f64; 2],
) -> Case {
    Case { name, formula: "y ~ x + g", options, rows: 240, clusters: &[1], draw }
}

pub const CASES: [Case; 15] = [
    case("sound linear", &[], |random, row| [row.x + random.normal(), 1.0]),
    case("sound Poisson", &[POISSON], |random, row| {
        [random.poisson((1.0 + 0.3 * row.x).exp()), 1.0]
    }),
    case("overdispersed counts", &[POISSON], overdispersed),
    case(
        "the same by cr with the sandwich",
        &[POISSON, ("estimator", "cr"), ("errors", "sandwich")],
        overdispersed,
    ),
    Case {
        formula: "cbind(y, w - y) ~ x + g",
        ..case("overdispersed proportions", &[BINOMIAL], |random, row| {
            let eta = 0.5 * row.x + 0.7 * random.normal();
            [successes(random, eta, 30), 30.0]
        })
    },
    case("a group with three times the spread", &[], |random, row| {
        [row.x + (1.0 + 2.0 * row.g) * random.normal(), 1.0]
    }),
    case("a spread that grows with the mean", &[], |random, row| {
        [row.x + (0.5 * row.x).exp() * random.normal(), 1.0]
    }),
    case("t(3) errors", &[], |random, row| {
        [row.x + random.normal() / random.gamma(1.5).sqrt(), 1.0]
    }),
    Case {
        formula: "y ~ x + g + offset(log(w))",
        ..case("person-time", &[POISSON], |random, row| {
            let time = -random.uniform().ln() / (0.3 * row.x).exp();
            [f64::from(time < 1.0), time.min(1.0)]
        })
    },
    case("sampling weights", &[("sampling_weights", "w")], |random, row| {
        [row.x + random.normal(), random.normal().exp()]
    }),
    Case { clusters: &[20], ..case("12 clusters", &[CLUSTER], clustered) },
    Case { rows: 480, clusters: &[5, 8, 47], ..case("24 unequal clusters", &[CLUSTER], clustered) },
    Case {
        clusters: &[10],
        ..case("24 clusters, some wholly damaged", &[CLUSTER], |random, row| {
            let [y, w] = clustered(random, row);
            [y + if row.shared.abs() < 0.12 { 1000.0 } else { 0.0 }, w]
        })
    },
    Case { clusters: &[6], ..case("40 clusters of counts", &[POISSON, CLUSTER], clustered_counts) },
    Case {
        clusters: &[6],
        ..case("the same by cr", &[POISSON, CLUSTER, ("estimator", "cr")], clustered_counts)
    },
];

fn clustered_counts(random: &mut Random, row: Row) -> [f64; 2] {
    [random.poisson((2.0 + 0.3 * row.x + 0.5 * row.shared).exp()), 1.0]
}

/// The shares of runs in which `g` is taken for an effect, in each of three ways.
#[derive(Default)]
pub struct Mistakes {
    pub interval: Share,
    pub comparison: Share,
    /// Of the methods that can select.
    pub selection: Share,
    /// The mean width of its interval, over that with the errors of `ml`.
    pub width: f64,
}

impl Case {
    fn table(&self, random: &mut Random) -> Result<Table> {
        let mut rows = Vec::new();
        for (id, &size) in self.clusters.iter().cycle().enumerate() {
            let (g, shared) = (f64::from(id % 4 == 0), random.normal());
            for _ in 0..size {
                let x = random.normal();
                let [y, w] = (self.draw)(random, Row { x, g, shared });
                rows.push([y, w, x, g, id as f64]);
            }
            if rows.len() >= self.rows {
                break;
            }
        }
        let mut columns = ["y", "w", "x", "g", "id"].into_iter().enumerate();
        columns.try_fold(Table::new(), |table, (j, name)| {
            table.with_numbers(name, rows.iter().map(|row| row[j]))
        })
    }

    pub fn mistakes(&self, runs: u64) -> Result<Mistakes> {
        let start = Spec::new().with("formula", self.formula)?;
        let spec =
            self.options.iter().try_fold(start, |spec, (name, value)| spec.with(name, value))?;
        let has_estimator = self.options.iter().any(|option| option.0 == "estimator");
        let classical =
            if has_estimator { spec.clone() } else { spec.clone().with("estimator", "ml")? };
        let smaller = self.formula.replace(" + g", "");
        let ends = |fit: &Fit| fit.coefficient("g").and_then(|line| line.lower.zip(line.upper));
        let width = |fit: &Fit| ends(fit).map_or(f64::NAN, |(lower, upper)| upper - lower);

        let mut mistakes = Mistakes::default();
        for (fit, ratio, p_value, is_chosen) in each_run(self.name, runs, |random| {
            let table = self.table(random)?;
            let input = || Input::Table(table.clone());
            let fit = Job::new().fit(&spec, input())?;
            let ratio = width(&fit) / width(&Job::new().fit(&classical, input())?);
            let tests = Job::new().compare(&spec, input(), &smaller)?.tests;
            let selection =
                (!has_estimator).then(|| Job::new().select(&spec, input())).transpose()?;
            let is_chosen =
                selection.map(|chosen| chosen.selected().iter().any(|term| term == "g"));
            Ok((fit, ratio, tests[tests.len() - 1].p_value, is_chosen))
        })? {
            mistakes
                .interval
                .count(!ends(&fit).is_some_and(|(lower, upper)| (lower..=upper).contains(&0.0)));
            mistakes.comparison.count(p_value < 0.05);
            is_chosen.into_iter().for_each(|is_chosen| mistakes.selection.count(is_chosen));
            mistakes.width += ratio / runs as f64;
        }
        Ok(mistakes)
    }
}
