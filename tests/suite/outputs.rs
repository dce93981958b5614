//! Nothing is lost to a link, a redirection, a failed write or a signal.

use std::path::Path;
use std::process::Command;

use crate::common::*;

/// Runs a shell script in a new folder that holds `d.csv`. `fit` fits a model to that file.
/// Gives the folder, and what the script printed on both streams.
fn shell(script: &str) -> (tempfile::TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(path("data/stackloss.csv"), folder.path().join("d.csv")).unwrap();
    let output = Command::new("bash")
        .args([
            "-c",
            &format!(
                "exec 2>&1; fit() {{ \"$ROBGLM\" fit d.csv 'stack.loss ~ .' \"$@\"; }}; {script}"
            ),
        ])
        .env("ROBGLM", env!("CARGO_BIN_EXE_robglm"))
        .env("DATA", path("data"))
        .current_dir(&folder)
        .output()
        .unwrap();
    (folder, String::from_utf8_lossy(&output.stdout).into_owned())
}

fn read(folder: impl AsRef<Path>, file: &str) -> String {
    std::fs::read_to_string(folder.as_ref().join(file)).unwrap()
}

#[test]
fn saving_to_a_redirected_stream_appends() {
    let (folder, _) = shell("echo earlier > log; fit --save /dev/stdout >> log");
    assert_mentions(read(&folder, "log"), &["earlier", "Air.Flow", "\"version\""]);
}

#[test]
fn a_dangling_link_is_followed() {
    let (folder, _) = shell("ln -s target link; fit --save link");
    assert!(folder.path().join("link").is_symlink());
    assert_mentions(read(&folder, "target"), &["\"version\""]);
}

#[test]
fn an_output_never_replaces_the_input_or_another_output() {
    let (folder, printed) = shell("\"$ROBGLM\" fit - 'stack.loss ~ .' --diagnostics d.csv < d.csv");
    assert_mentions(printed, &["error"]);
    assert_eq!(read(&folder, "d.csv"), read(path("data"), "stackloss.csv"));
    let (folder, printed) = shell("mkdir s; fit --save o --report s/../o");
    assert!(printed.contains("error") && !folder.path().join("o").exists());
}

#[test]
fn a_mistyped_folder_is_found_before_the_work() {
    let (_, printed) = shell("fit --save nowhere/model.json");
    assert!(printed.contains("nowhere") && !printed.contains("Air.Flow"), "{printed}");
}

#[cfg(target_os = "linux")]
#[test]
fn one_failed_output_skips_no_other() {
    let (folder, printed) =
        shell("fit --save /dev/full --diagnostics rows.csv --report page.html; echo status $?");
    assert_mentions(printed, &["/dev/full", "status 1"]);
    assert!(!read(&folder, "rows.csv").is_empty() && !read(&folder, "page.html").is_empty());
}

#[test]
fn a_closed_pipe_keeps_the_warnings() {
    let (_, printed) = shell("echo 1,2,3, >> d.csv; (sleep 0.1; fit) | true");
    assert_mentions(printed, &["warning"]);
}

/// Nobody reads the pipe, so the write of the report never ends by itself.
#[test]
fn a_signal_ends_a_blocked_write_and_leaves_no_temporary_file() {
    for (signal, status) in [("INT", "status 130"), ("TERM", "status 143")] {
        let (folder, printed) = shell(&format!(
            "mkfifo pipe; timeout --preserve-status -k 20 -s {signal} 1 \"$ROBGLM\" fit d.csv 'stack.loss ~ .' --report pipe; echo status $?"
        ));
        assert_mentions(printed, &[status]);
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_background_job_ignores_ctrl_c() {
    let (_, printed) = shell(
        "mkfifo in; \"$ROBGLM\" fit in 'stack.loss ~ .' & exec 3> in; kill -INT $!; sleep 0.1; cat d.csv >&3; exec 3>&-; wait $!; echo status $?",
    );
    assert_mentions(printed, &["Air.Flow", "status 0"]);
}

#[test]
fn a_page_holds_no_character_that_xml_forbids() {
    let (folder, _) = shell(
        r#"sed 's/"F1"/"F\xef\xbf\xbe"/' "$DATA/quine.csv" > q.csv; "$ROBGLM" fit q.csv 'Days ~ Age' --report page.html"#,
    );
    assert!(!read(&folder, "page.html").contains('\u{fffe}'));
}

#[test]
fn the_command_that_is_printed_fits_the_chosen_model() {
    let (folder, _) = shell(
        r#"robglm() { "$ROBGLM" "$@"; }
        robglm select "$DATA/boston.csv" 'log(medv) ~ .' --goal explain --save chosen.json > out
        eval "$(grep '^  robglm fit' out) --save again.json""#,
    );
    let [chosen, again] = ["chosen.json", "again.json"].map(|file| {
        means(&robglm::Model::load(folder.path().join(file)).unwrap(), &table("boston"))
    });
    assert_close(&chosen, &again, 1e-9);
}

#[test]
fn a_model_may_begin_with_a_minus() {
    let (_, printed) =
        shell("\"$ROBGLM\" select d.csv 'stack.loss ~ 0 + .' --model '-1 + Air.Flow'");
    assert_mentions(printed, &["Selected"]);
}

#[test]
fn an_output_replaces_only_its_own_kind_of_file_unless_it_is_forced() {
    for option in ["--save", "--report", "--diagnostics"] {
        let (folder, printed) = shell(&format!("cp d.csv test.csv; fit {option} test.csv"));
        assert_mentions(printed, &["error", "test.csv", "--force"]);
        assert_eq!(read(&folder, "test.csv"), read(&folder, "d.csv"));
        let script = format!("cp d.csv o; fit {option} o --force && fit {option} o && echo twice");
        let (folder, printed) = shell(&script);
        assert_mentions(printed, &["twice"]);
        assert_ne!(read(&folder, "o"), read(&folder, "d.csv"));
    }
}
