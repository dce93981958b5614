//! Selection with the goal `explain`: beside R and abess, and as the problem grows.

use robglm::{Command, Design, Goal, Input, Job, Selection, Selector, Spec, Table};

use crate::random::{Random, table};
use crate::support::*;

const REAL_TERMS: usize = 6;
/// Problems of each wide kind.
const RUNS: u64 = 20;

/// AR(0.5) normals, of which six matter, evenly spread. Damage hits one row in twenty: half get
/// a real predictor far too large, and half a wrong response.
fn problem(family: &str, rows: usize, terms: usize, run: u64, is_damaged: bool) -> Outcome<Table> {
    let random = &mut Random::new(family, run);
    let mut x = random.columns(rows, terms, 0.0, 0.0);
    for j in 1..terms {
        x[j] = (0..rows).map(|row| 0.5 * x[j - 1][row] + 0.75f64.sqrt() * x[j][row]).collect();
    }
    let real = real_terms(terms);
    let is_poisson = family == "poisson";
    let mut respond = |row: usize| {
        let signal: f64 =
            real.iter().zip([1.0, -1.0].repeat(3)).map(|(&j, sign)| sign * x[j][row]).sum();
        if is_poisson {
            random.poisson((0.5 + 0.3 * signal).exp())
        } else {
            f64::from(random.uniform() < 1.0 / (1.0 + (-signal).exp()))
        }
    };
    let mut y: Vec<f64> = (0..rows).map(&mut respond).collect();
    for row in (0..rows / 20).filter(|_| is_damaged) {
        match row % 2 {
            0 => x[real[row / 2 % REAL_TERMS]][row] += 20.0,
            _ => y[row] = if is_poisson { 100.0 } else { 1.0 - y[row] },
        }
    }
    Ok(table(&y, &x)?)
}

fn real_terms(terms: usize) -> Vec<usize> {
    (0..REAL_TERMS).map(|k| k * terms / REAL_TERMS).collect()
}

fn explain(family: &str, design: &Design) -> robglm::Result<Selection> {
    Selector::new(glm(family)).goal(Goal::Explain).select(design)
}

fn seconds(family: &str, design: &Design) -> Outcome<f64> {
    Ok(timed(1, || explain(family, design))?.0)
}

pub fn exact() -> Outcome {
    for terms in [30, 40] {
        let data = problem("binomial", 1000, terms, 0, false)?;
        let theirs = classical("step", &written(&data, "exact")?, "binomial")?;
        let design = everything(&data)?;
        let (ours, chosen) = timed(1, || explain("binomial", &design))?;
        println!(
            "logistic, {terms} terms: step() {theirs:.3} s, robglm {ours:.3} s, proven: {}",
            chosen.proven()
        );
    }
    Ok(())
}

/// The mean seconds of a selection, and the number of problems in which it finds the true model.
fn ours_on(family: &str, problems: &[Table], truth: &[usize]) -> Outcome<(f64, usize)> {
    let names: Vec<String> = truth.iter().map(|j| format!("x{}", j + 1)).collect();
    let (mut total, mut found) = (0.0, 0);
    for problem in problems {
        let design = everything(problem)?;
        let (seconds, chosen) = timed_once(1, || explain(family, &design))?;
        total += seconds;
        found += usize::from(chosen.selected() == names);
    }
    Ok((total / problems.len() as f64, found))
}

fn abess_on(family: &str, problems: &[Table], truth: &[usize]) -> Outcome<(f64, usize)> {
    let files = problems
        .iter()
        .enumerate()
        .map(|(run, problem)| written(problem, &format!("wide-{run}")))
        .collect::<Outcome<Vec<_>>>()?;
    let mut arguments = vec!["benches/abess_times.py", family];
    arguments.extend(files.iter().map(String::as_str));
    let (seconds, answer) = peer("python3", &arguments)?;
    let mut answer = answer.into_iter().map(|number| number as usize);
    let mut found = 0;
    while let Some(size) = answer.next() {
        let chosen: Vec<usize> = answer.by_ref().take(size).map(|column| column - 1).collect();
        found += usize::from(chosen == truth);
    }
    Ok((seconds, found))
}

pub fn wide() -> Outcome {
    for family in ["binomial", "poisson"] {
        for (rows, terms) in [(1000, 300), (400, 3000)] {
            let truth = real_terms(terms);
            for (state, is_damaged) in [("sound", false), ("damaged", true)] {
                let problems = (0..RUNS)
                    .map(|run| problem(family, rows, terms, run, is_damaged))
                    .collect::<Outcome<Vec<_>>>()?;
                let (ours, found) = ours_on(family, &problems, &truth)?;
                let (theirs, they_found) = abess_on(family, &problems, &truth)?;
                println!(
                    "{family} {rows} × {terms}, {state}: abess {theirs:.3} s and {they_found} of {RUNS} true, robglm {ours:.3} s and {found}"
                );
            }
        }
    }
    Ok(())
}

pub fn growth() -> Outcome {
    let sized = |rows: usize, terms: usize| problem("poisson", rows, terms, 0, false);
    let time = |table: Table| seconds("poisson", &everything(&table)?);
    let with_levels = |levels: usize| -> Outcome<Table> {
        Ok(sized(20_000, 10)?
            .with_text("g", (0..20_000).map(|row| format!("l{}", row % levels)))?)
    };
    let weighted = |weight: f64| -> Outcome<f64> {
        let table = sized(10_000, 20)?.with_numbers("w", vec![weight; 10_000])?;
        seconds(
            "poisson",
            &Design::from_formula_with(&table, "y ~ .", &robglm::Roles::new().weights("w"))?,
        )
    };
    for (job, small, large) in [
        ("1e4 to 1e5 rows", time(sized(10_000, 20)?)?, time(sized(100_000, 20)?)?),
        ("300 to 3000 terms", time(sized(1000, 300)?)?, time(sized(1000, 3000)?)?),
        ("weights of 1 to 1000", weighted(1.0)?, weighted(1000.0)?),
        ("50 to 500 levels", time(with_levels(50)?)?, time(with_levels(500)?)?),
    ] {
        println!("{job}: {small:.3} s to {large:.3} s, {:.1}×", large / small);
    }
    for (family, rows, terms) in
        [("binomial", 1000, 40), ("poisson", 400, 3000), ("poisson", 1_000_000, 20)]
    {
        let design = everything(&problem(family, rows, terms, 0, false)?)?;
        let (one, alone) = timed(1, || explain(family, &design))?;
        let (two, together) = timed(2, || explain(family, &design))?;
        let is_same = alone.models() == together.models();
        println!(
            "two threads, {family} {rows} × {terms}: {:.2}×, the same result: {is_same}",
            one / two
        );
    }
    Ok(())
}

/// Selections in several stages, beside a plain one.
pub fn stages() -> Outcome {
    for rows in [5000, 1_000_000] {
        let table = problem("poisson", rows, 20, 0, false)?;
        let selector = robglm::Selector::new(crate::support::glm("poisson"));
        let design = || Design::from_formula(&table, "y ~ .");
        let plain = timed(1, || selector.select(&design()?))?.0;
        let hurdle =
            timed(1, || robglm::Hurdle::select(&selector, &table, "y ~ .", &robglm::Roles::new()))?
                .0;
        let effect = timed(1, || selector.clone().effect_of("x1").select(&design()?))?.0;
        println!(
            "{rows} rows: {plain:.3} s; a hurdle {:.1}×, one effect {:.1}×",
            hurdle / plain,
            effect / plain
        );
    }
    Ok(())
}

/// Hurdles, validation and other links, each beside the selection without it.
pub fn options() -> Outcome {
    let time = |table: &Table, options: &str| {
        let mut pairs = options.split(' ').filter_map(|pair| pair.split_once('='));
        let spec = pairs
            .try_fold(Spec::new().with("formula", "y ~ .")?, |spec, (name, value)| {
                spec.with(name, value)
            })?;
        Outcome::Ok(
            timed(1, || Job::new().run(Command::Select, &spec, Input::Table(table.clone())))?.0,
        )
    };
    let table = problem("poisson", 10_000, 7, 0, false)?;
    for family in ["poisson", "negative-binomial"] {
        let plain = time(&table, &format!("family={family}"))?;
        let [hurdle, validated] = ["hurdle=true", "validate=10"]
            .map(|option| time(&table, &format!("family={family} {option}")));
        println!(
            "{family}: {plain:.3} s; a hurdle {:.1}×, ten folds {:.1}×",
            hurdle? / plain,
            validated? / plain
        );
    }
    for goal in ["explain", "predict"] {
        let under = |link: &str| {
            time(
                &table,
                &format!("family=truncated-poisson subset=y>0 goal={goal} forms=true link={link}"),
            )
        };
        let log = under("log")?;
        println!(
            "truncated Poisson, with forms, to {goal}: {log:.3} s; sqrt {:.1}×, identity {:.1}×",
            under("sqrt")? / log,
            under("identity")? / log
        );
    }
    Ok(())
}
