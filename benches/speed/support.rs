//! Data and clocks.

use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use robglm::{Design, Glm, Table, families};

use crate::random::{Random, predictor, table};

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const PREDICTORS: usize = 20;

pub fn glm(family: &str) -> Glm {
    match family {
        "poisson" => families::Poisson.into(),
        "binomial" => families::Binomial.into(),
        _ => families::Gaussian.into(),
    }
}

/// Twenty normal predictors, of which five matter. One response in fifty is an outlier.
pub fn simulated(family: &str, rows: usize, intercept: f64) -> Outcome<Table> {
    let random = &mut Random::new(family, 0);
    let x = random.columns(rows, PREDICTORS, 0.0, 0.0);
    let respond = |(row, eta): (usize, f64)| match (family, f64::from(row % 50 == 0)) {
        ("poisson", outlier) => random.poisson(eta.exp() * (1.0 + 9.0 * outlier)),
        ("binomial", outlier) => {
            f64::from(random.uniform() < 1.0 / (1.0 + (-eta).exp())).max(outlier)
        }
        (_, outlier) => eta + random.normal() + 10.0 * outlier,
    };
    let y: Vec<f64> = predictor(&x, &[intercept, 0.3, -0.3, 0.2, -0.2, 0.1])
        .into_iter()
        .enumerate()
        .map(respond)
        .collect();
    Ok(table(&y, &x)?)
}

pub fn everything(table: &Table) -> Outcome<Design> {
    Ok(Design::from_formula(table, "y ~ .")?)
}

/// The same data as a file with seven digits, which is written once.
pub fn simulated_file(family: &str, rows: usize) -> Outcome<String> {
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("{family}-{rows}.csv"));
    if !path.exists() {
        let table = simulated(family, rows, 1.0)?;
        let columns =
            table.names().map(|name| table.numbers(name)).collect::<Result<Vec<_>, _>>()?;
        robglm::write_atomically(&path, |out| {
            let mut out = std::io::BufWriter::new(out);
            writeln!(out, "{}", table.names().collect::<Vec<_>>().join(","))?;
            for row in 0..rows {
                write!(out, "{}", columns[0][row] as f32)?;
                columns[1..]
                    .iter()
                    .try_for_each(|column| write!(out, ",{}", column[row] as f32))?;
                writeln!(out)?;
            }
            out.flush()
        })?;
    }
    Ok(path.display().to_string())
}

/// The best time of a job on so many threads, over runs that fill about three seconds, and its result.
pub fn timed<T: Send>(
    threads: usize,
    job: impl Fn() -> robglm::Result<T> + Sync,
) -> Outcome<(f64, T)> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
    let begun = Instant::now();
    let mut best = f64::INFINITY;
    loop {
        let start = Instant::now();
        let result = pool.install(&job)?;
        best = best.min(start.elapsed().as_secs_f64());
        if begun.elapsed().as_secs_f64() > 3.0 {
            return Ok((best, result));
        }
    }
}
