//! Data and clocks.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use robglm::estimators::{CantoniRonchetti, Mm};
use robglm::{Design, Fitter, Glm, Goal, Selector, Table, families};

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

pub fn cr_fitter(glm: impl Into<Glm>) -> Fitter {
    Fitter::new(glm).estimator(CantoniRonchetti::default())
}

/// The fitter that robustbase has for a family.
pub fn papers_fitter(family: &str) -> Fitter {
    match family {
        "gaussian" => Fitter::new(glm(family)).estimator(Mm::default()),
        _ => cr_fitter(glm(family)),
    }
}

pub fn cautious(glm: impl Into<Glm>) -> Selector {
    Selector::new(glm).goal(Goal::Cautious)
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

fn temporary(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.csv"))
}

/// Writes a table of numbers with seven digits, and gives the file.
pub fn written(table: &Table, name: &str) -> Outcome<String> {
    let columns = table.names().map(|name| table.numbers(name)).collect::<Result<Vec<_>, _>>()?;
    robglm::write_atomically(temporary(name), |out| {
        let mut out = std::io::BufWriter::new(out);
        writeln!(out, "{}", table.names().collect::<Vec<_>>().join(","))?;
        for row in 0..columns[0].len() {
            write!(out, "{}", columns[0][row] as f32)?;
            columns[1..].iter().try_for_each(|column| write!(out, ",{}", column[row] as f32))?;
            writeln!(out)?;
        }
        out.flush()
    })?;
    Ok(temporary(name).display().to_string())
}

/// The data of [`simulated`] as a file, which is written once.
pub fn simulated_file(family: &str, rows: usize) -> Outcome<String> {
    let name = format!("{family}-{rows}");
    if temporary(&name).exists() {
        return Ok(temporary(&name).display().to_string());
    }
    written(&simulated(family, rows, 1.0)?, &name)
}

/// The seconds that another program's script reports on one thread, and its answer.
pub fn peer(program: &str, arguments: &[&str]) -> Outcome<(f64, Vec<f64>)> {
    let one_thread = [("OPENBLAS_NUM_THREADS", "1"), ("OMP_NUM_THREADS", "1")];
    let output = Command::new(program).args(arguments).envs(one_thread).output();
    let output = output.map_err(|cause| format!("cannot run {program}: {cause}"))?;
    let numbers: Vec<f64> = String::from_utf8(output.stdout)?
        .split_whitespace()
        .map(str::parse)
        .collect::<Result<_, _>>()?;
    let (seconds, answer) = numbers
        .split_first()
        .ok_or_else(|| String::from_utf8_lossy(&output.stderr).into_owned())?;
    Ok((*seconds, answer.to_vec()))
}

/// The seconds of `glm`, `step` or `glm.nb` in R.
pub fn classical(tool: &str, file: &str, family: &str) -> Outcome<f64> {
    Ok(peer("Rscript", &["benches/r/classical_times.R", tool, file, family])?.0)
}

/// Runs the program on one thread under GNU time, and gives its times and its peak in MB.
pub fn program(arguments: &[&str]) -> Outcome<(String, f64)> {
    let output = Command::new("time")
        .args(["-f", "%e s, %U s outside the kernel; %M", env!("CARGO_BIN_EXE_robglm")])
        .args(arguments)
        .env("RAYON_NUM_THREADS", "1")
        .output()?;
    let report = String::from_utf8(output.stderr)?;
    let figures = report.lines().last().and_then(|line| line.split_once("; "));
    let (times, peak) = figures.ok_or("GNU time gave no figures")?;
    Ok((times.to_owned(), peak.parse::<f64>()? * 1024e-6))
}

/// The time of a job on so many threads, and its result.
pub fn timed_once<T: Send>(
    threads: usize,
    job: impl Fn() -> robglm::Result<T> + Sync,
) -> Outcome<(f64, T)> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
    let start = Instant::now();
    let result = pool.install(&job)?;
    Ok((start.elapsed().as_secs_f64(), result))
}

/// The same, as the best of runs that fill about three seconds.
pub fn timed<T: Send>(
    threads: usize,
    job: impl Fn() -> robglm::Result<T> + Sync,
) -> Outcome<(f64, T)> {
    let begun = Instant::now();
    let mut best = f64::INFINITY;
    loop {
        let (seconds, result) = timed_once(threads, &job)?;
        best = best.min(seconds);
        if begun.elapsed().as_secs_f64() > 3.0 {
            return Ok((best, result));
        }
    }
}

pub fn report(job: &str, theirs: f64, ours: f64, target: f64) {
    let verdict = if theirs / ours >= target { "met" } else { "MISSED" };
    println!(
        "{job:46} R {theirs:7.3} s  robglm {ours:7.4} s  {:7.1}×  target {target}× {verdict}",
        theirs / ours
    );
}

pub fn agree(job: &str, gap: f64, tolerance: f64) -> Outcome {
    if gap <= tolerance {
        Ok(())
    } else {
        Err(format!("{job}: the answers differ by {gap}").into())
    }
}
