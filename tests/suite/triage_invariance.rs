//! The same rows are set aside, however the same data are written down.

use rand::seq::SliceRandom;
use robglm::Table;

use crate::common::*;
use crate::random::Random;

const FAMILIES: [&str; 7] =
    ["gaussian", "poisson", "binomial", "gamma", "negative-binomial", "tweedie", "beta"];
const ROWS: usize = 240;

struct Data {
    family: &'static str,
    y: Vec<f64>,
    x: Vec<Vec<f64>>,
}

impl Data {
    /// Damage of every size, so that some rows are near the line between staying and going.
    fn damaged(family: &'static str, seed: u64) -> Self {
        let (mut y, mut x) = simulate(family, seed, ROWS, 5.0, &[0.8, 0.5, 0.0]);
        for step in 1..=8 {
            let size = f64::from(step);
            x[0][step as usize] += 2.0 * size;
            let response = &mut y[10 + step as usize];
            *response = match family {
                "binomial" => 1.0 - *response,
                "beta" => *response / size.exp().powi(2),
                _ => *response * size + 3.0 * size,
            };
        }
        x[2].iter_mut().for_each(|x| *x = x.exp());
        Data { family, y, x }
    }

    fn with_rows(&self, rows: &[usize]) -> Self {
        let pick = |values: &Vec<f64>| rows.iter().map(|&row| values[row]).collect();
        Data { family: self.family, y: pick(&self.y), x: self.x.iter().map(pick).collect() }
    }

    fn table(&self) -> Table {
        table_of(&self.y, &self.x)
    }

    fn lost_by(&self, table: &Table, formula: &str, options: &str) -> Vec<usize> {
        let options = format!("family={} estimator=triage {options}", self.family);
        rows_set_aside(&fit_with(table, formula, &options))
    }

    fn lost(&self, formula: &str) -> Vec<usize> {
        self.lost_by(&self.table(), formula, "")
    }

    /// The rows that go when these rows are the data, by their original numbers.
    fn lost_among(&self, rows: &[usize]) -> Vec<usize> {
        let lost = self.with_rows(rows).lost("y ~ .");
        let mut lost: Vec<usize> = lost.into_iter().map(|row| rows[row - 1] + 1).collect();
        lost.sort_unstable();
        lost.dedup();
        lost
    }
}

fn for_each_case(check: impl Fn(&Data, u64)) {
    for family in FAMILIES {
        (0..4).for_each(|seed| check(&Data::damaged(family, seed), seed));
    }
}

fn shuffled(count: usize, seed: u64) -> Vec<usize> {
    let mut rows = Vec::from_iter(0..count);
    rows.shuffle(&mut random(seed));
    rows
}

#[test]
fn in_any_order_of_rows() {
    for_each_case(|data, seed| {
        let lost = data.lost("y ~ .");
        assert!(!lost.is_empty(), "{} {seed}", data.family);
        assert_eq!(data.lost_among(&shuffled(ROWS, seed)), lost, "{} {seed}", data.family);
    });
}

#[test]
fn in_any_order_of_many_long_tailed_rows() {
    let mut random = Random::new("long tails", 1);
    let mut student = || random.normal() / random.gamma(2.0).sqrt();
    let x: Vec<Vec<f64>> = (0..6).map(|_| (0..8000).map(|_| student()).collect()).collect();
    let mut y: Vec<f64> = x[0].iter().map(|x| x + random.normal()).collect();
    y[..40].fill(60.0);
    let data = Data { family: "gaussian", y, x };
    assert_eq!(data.lost("y ~ ."), Vec::from_iter(1..=40));
    assert_eq!(data.lost_among(&shuffled(8000, 1)), Vec::from_iter(1..=40));
}

#[test]
fn in_any_order_of_terms() {
    for_each_case(|data, seed| {
        let [first, second] = ["y ~ x1 + x2 + x3 + log(x3)", "y ~ log(x3) + x3 + x2 + x1"];
        assert_eq!(data.lost(first), data.lost(second), "{} {seed}", data.family);
    });
}

#[test]
fn in_any_unit_of_a_predictor() {
    for_each_case(|data, seed| {
        let moved = |values: &Vec<f64>| values.iter().map(|value| 1e4 - 250.0 * value).collect();
        let table = table_of(&data.y, &data.x.iter().map(moved).collect::<Vec<_>>());
        assert_eq!(data.lost_by(&table, "y ~ .", ""), data.lost("y ~ ."), "{} {seed}", data.family);
    });
}

#[test]
fn in_any_unit_or_direction_of_a_response() {
    for_each_case(|data, seed| {
        let responses: &[&str] = match data.family {
            "gaussian" => &["-y", "1e6 * y + 1e7"],
            "gamma" | "tweedie" => &["1000 * y", "y / 1000"],
            "binomial" | "beta" => &["1 - y"],
            _ => &[],
        };
        for response in responses {
            let lost = data.lost(&format!("I({response}) ~ x1 + x2 + x3"));
            assert_eq!(lost, data.lost("y ~ ."), "{} {seed} {response}", data.family);
        }
    });
    let claims = hard_table("tweedie-units.csv");
    let [cents, dimes, whole] = [100, 10, 1].map(|unit| {
        let formula = format!("I(y * {unit}) ~ .");
        rows_set_aside(&fit_with(&claims, &formula, "family=tweedie estimator=triage"))
    });
    assert!(cents == whole && dimes == whole, "{cents:?} {dimes:?} {whole:?}");
}

#[test]
fn for_weights_as_for_repeated_rows() {
    for_each_case(|data, seed| {
        let count = |row: usize| 1 + row % 3;
        let repeated: Vec<usize> = (0..ROWS).flat_map(|row| vec![row; count(row)]).collect();
        let weighted =
            data.table().with_numbers("w", (0..ROWS).map(|row| count(row) as f64)).unwrap();
        let lost = data.lost_by(&weighted, "y ~ .", "weights=w");
        assert_eq!(lost, data.lost_among(&repeated), "{} {seed}", data.family);

        let options = format!("family={} goal=explain", data.family);
        let short = select_with(&weighted, "y ~ .", &format!("{options} weights=w"));
        let long = select_with(&data.with_rows(&repeated).table(), "y ~ .", &options);
        assert_close(&estimates(short.best()), &estimates(long.best()), 1e-6);
        assert_close(&std_errors(short.best()), &std_errors(long.best()), 1e-6);
    });
}

#[test]
fn whatever_the_sampling_weights() {
    for_each_case(|data, seed| {
        let weights = (0..ROWS).map(|row| (1 + row % 7 * 40) as f64);
        let weighted = data.table().with_numbers("w", weights).unwrap();
        let lost = data.lost_by(&weighted, "y ~ .", "sampling_weights=w");
        assert_eq!(lost, data.lost("y ~ ."), "{} {seed}", data.family);
    });
}
