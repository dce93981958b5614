//! The command line, as a user runs it.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::common::*;

const POSSUM: [&str; 5] = ["select", "data/possum.csv", "Diversity ~ .", "--family", "poisson"];

fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_robglm"));
    command
        .args(arguments)
        .current_dir(path(""))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

/// The exit status, standard output and standard error.
fn run(arguments: &[&str], input: &str) -> (i32, String, String) {
    let mut child = command(arguments).spawn().unwrap();
    // The program may end before it reads.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

fn as_json(arguments: &[&str], simd: &str) -> Value {
    serde_json::from_slice(
        &command(arguments)
            .args(["--format", "json"])
            .env("ROBGLM_SIMD", simd)
            .output()
            .unwrap()
            .stdout,
    )
    .unwrap()
}

#[test]
fn select_answers_in_text_json_and_csv() {
    let cautious = [&POSSUM[..], &["--goal", "cautious"]].concat();
    let with = |more: &[&str]| run(&[&cautious, more].concat(), "");
    let (status, text, _) = with(&["--threads", "1"]);
    assert_eq!((status, &text), (0, &with(&["--threads", "2"]).1));
    assert_mentions(
        text,
        &["Selected: Diversity ~ Stags + Habitat", "256 models", "Rows given least weight"],
    );
    assert_eq!(with(&["--format", "csv", "--top", "all"]).1.lines().count(), 257);
    let found = as_json(&[&cautious[..], &["--stability", "4"]].concat(), "");
    assert_eq!(
        [
            &found["selected"],
            &found["models_scored"],
            &found["models"][0]["mc_error"],
            &found["fit"]["n"],
            &found["settings"]["sample_size"]
        ],
        [&json!(["Stags", "Habitat"]), &json!(256), &json!(0.0), &json!(151), &json!(57)]
    );
    assert!(
        found["inclusion"]["Stags"].is_f64() && found["models"].as_array().unwrap().len() == 10
    );
}

#[test]
fn each_criterion_works_by_its_name_alone() {
    for name in
        "bootstrap pe ppe out-of-bag cv 632 raic haic rbic rcv sc sc-invariant rfpe aic bic cp"
            .split(' ')
    {
        let found =
            as_json(&["select", "data/stackloss.csv", "stack.loss ~ .", "--criterion", name], "");
        assert_eq!([&found["settings"]["criterion"], &found["selected"][0]], [name, "Air.Flow"]);
    }
}

#[test]
fn every_level_of_simd_agrees_with_the_portable_kernels() {
    let jobs: [&[&str]; 6] = [
        &POSSUM,
        &[&POSSUM[..], &["--loss", "pearson", "--resampling", "refit", "--max-terms", "1"]]
            .concat(),
        &["select", "data/pima.csv", "type ~ ."],
        &["select", "data/carrots.csv", "cbind(success, total - success) ~ ."],
        &["select", "data/epilepsy.csv", "Ysum ~ Base4 + Age10 + Trt", "--family", "poisson"],
        &["select", "data/ozone.csv", "ozone ~ .", "--criterion", "ppe"],
    ];
    for job in jobs {
        let numbers = |simd: &str| {
            let found = as_json(job, simd);
            let of = |list: &Value, field: &str| {
                list.as_array()
                    .unwrap()
                    .iter()
                    .map(|item| item[field].as_f64().unwrap())
                    .collect::<Vec<_>>()
            };
            [
                of(&found["models"], "score"),
                of(&found["fit"]["coefficients"], "estimate"),
                of(&found["fit"]["coefficients"], "std_error"),
            ]
            .concat()
        };
        let portable = numbers("portable");
        for simd in ["avx2", "widest"].iter() {
            assert_close(&numbers(simd), &portable, 1e-7);
        }
    }
}

#[test]
fn faults_get_one_message_and_the_right_status() {
    let cases: [(&[&str], i32, &str); 9] = [
        (&["fit", "nowhere.csv", "y ~ x"], 1, "nowhere.csv"),
        (
            &["fit", "-", "y ~ x + I(x^2) + I(x^3)", "--family", "poisson"],
            1,
            "fewer rows than coefficients",
        ),
        (&["fit", "-", "y ~ x", "--family", "poisson", "--estimator", "mm"], 1, "use `cr` or `ml`"),
        (&["fit", "-", "y ~ ~"], 1, "^"),
        (&["fit", "-", "y ~ x", "--family", "poison"], 2, "poisson"),
        (&["fit", "-", "y ~ x", "--theta", "2"], 2, "negative-binomial"),
        (&["select", "-", "y ~ x", "--replicates", "0"], 2, "replicates"),
        (&["fit", "data/leuk.csv", "time ~ ag", "--save", "data/leuk.csv"], 2, "is the data"),
        (&["predict", "data/leuk.csv", "-"], 1, "model file"),
    ];
    for (arguments, expected, word) in cases {
        let (status, out, message) = run(arguments, "x,y\n1,2\n2,5\n3,4\n");
        assert_eq!(
            (status, out.as_str(), message.matches("error:").count()),
            (expected, "", 1),
            "{message}"
        );
        assert_mentions(message, &[word]);
    }
    assert_mentions(
        run(&["fit", "data/possum.csv", "Diversity ~ Stags"], "").2,
        &["hint", "--family poisson"],
    );
    assert_mentions(
        run(&["fit", "data/pima.csv", "type ~ glu"], "").1,
        &["binomial", "the event is `Yes`"],
    );
    assert_mentions(
        run(&["compare", "data/pima.csv", "type ~ glu + age", "glu"], "").1,
        &["wald", "likelihood ratio"],
    );
}

#[test]
fn users_text_stays_text_in_every_output() {
    let folder = tempfile::tempdir().unwrap();
    let [model, report, rows] = ["model.json", "report.html", "rows.csv"]
        .map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let lines: String = (0..40)
        .map(|i| {
            format!("{},{i}.5,{}\n", i / 2 + i * 7 % 5 + 9 * (i % 2), ["a", "\u{1b}[31m<b>"][i % 2])
        })
        .collect();
    let data = format!("y,<script>,=SUM(A1)\n{lines}");
    let (status, text, _) = run(
        &[
            "select",
            "-",
            "y ~ .",
            "--stability",
            "2",
            "--save",
            &model,
            "--report",
            &report,
            "--diagnostics",
            &rows,
        ],
        &data,
    );
    assert!(status == 0 && !text.contains('\u{1b}') && text.contains("<script>"));
    let page = std::fs::read_to_string(report).unwrap();
    assert!(
        !page.contains("<script")
            && !page.contains("<b>")
            && !page.contains('\u{1b}')
            && page.matches("<svg").count() == page.matches("<figure>").count()
    );
    assert_mentions(page, &["&lt;script&gt;", "BIC on all rows would", "robglm select - "]);
    assert!(
        run(&["fit", "-", "y ~ .", "--format", "csv"], &data)
            .1
            .lines()
            .all(|line| !line.starts_with(['=', '+', '-', '@']))
    );
    assert_eq!(std::fs::read_to_string(rows).unwrap().lines().count(), 41);
    let predicted = run(&["predict", &model, "-"], "<script>,=SUM(A1)\n1,a\n,\n3,a\n").1;
    assert_eq!(
        predicted.lines().map(|line| line == ",,").collect::<Vec<_>>(),
        [false, false, true, false]
    );
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let mut child =
        command(&["fit", "data/pima.csv", "type ~ glu", "--format", "json"]).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[cfg(unix)]
#[test]
fn a_signal_stops_a_run_and_leaves_no_file() {
    use std::io::BufRead;
    let folder = tempfile::tempdir().unwrap();
    let mut child = command(&[
        "select",
        "data/possum.csv",
        "Diversity ~ .",
        "--stability",
        "1000000",
        "--save",
    ])
    .arg(folder.path().join("model.json"))
    .spawn()
    .unwrap();
    // The hint about the family shows that the run has begun.
    std::io::BufReader::new(child.stderr.take().unwrap()).lines().next();
    // Tests that run as a background job ignore Ctrl-C, and so would the program.
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -TERM {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(
        (
            std::os::unix::process::ExitStatusExt::signal(&child.wait().unwrap()),
            folder.path().read_dir().unwrap().count()
        ),
        (Some(15), 0)
    );
}
