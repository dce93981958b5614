//! Random designs for unit tests.

use rand::RngExt;
use rand_distr::{Poisson, StandardNormal};

use super::{Design, Roles};
use crate::base::random::{Purpose, generator};
use crate::data::Table;

impl Design {
    /// The formula may use the correlated numbers `a` to `f`, and the responses `real`, `count` and `binary`.
    /// Of the numbers, `a` and `c` matter, and `e` barely. The rows lie in ten groups `g`.
    pub(crate) fn simulated(seed: u64, rows: usize, formula: &str, roles: &Roles) -> Design {
        let random = &mut generator(seed, Purpose::Resample, 0);
        let row = |row: usize| {
            let [shared, noise] = [(); 2].map(|()| random.sample::<f64, _>(StandardNormal));
            let x = [(); 6].map(|()| 0.7 * (shared + random.sample::<f64, _>(StandardNormal)));
            let eta = 0.3 + 0.6 * x[0] - 0.5 * x[2] + 0.15 * x[4];
            let count = random.sample(Poisson::new((eta + 0.5 * noise).exp()).unwrap());
            let binary = f64::from(random.random_bool(1.0 / (1.0 + (-eta).exp())));
            [&x[..], &[eta + noise, count, binary, (row % 10) as f64]].concat()
        };
        let rows = Vec::from_iter((0..rows).map(row));
        let names =
            ["a", "b", "c", "d", "e", "f", "real", "count", "binary", "g"].into_iter().enumerate();
        let table = names.fold(Table::new(), |table, (j, name)| {
            table.with_numbers(name, rows.iter().map(|row| row[j])).unwrap()
        });
        Design::from_formula_with(&table, formula, roles).unwrap()
    }
}
