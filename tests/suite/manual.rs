//! The manual says what the program does.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::common::*;

fn text_of(folder: &Path) -> String {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.map(|path| fs::read_to_string(&path).unwrap_or_else(|_| text_of(&path))).collect()
}

/// The lower-case words that stand between two of these marks.
fn marked(text: &str, mark: char) -> impl Iterator<Item = &str> {
    let is_code =
        |word: &&str| !word.is_empty() && word.chars().all(|c| c.is_ascii_lowercase() || c == '_');
    text.split(mark).skip(1).step_by(2).filter(is_code)
}

#[test]
fn the_manual_lists_every_warning_and_no_other() {
    let source = text_of(&path("src"));
    // A code is the first text in a call that makes a warning.
    let calls = ["Warning::new(", " warn("].into_iter().flat_map(|call| source.split(call).skip(1));
    let made: BTreeSet<&str> =
        calls.filter_map(|rest| marked(rest.split(';').next()?, '"').next()).collect();

    let manual = fs::read_to_string(path("docs/output.md")).unwrap();
    let rows = manual.split("## Warnings").nth(1).unwrap().lines();
    let listed: BTreeSet<&str> =
        rows.filter_map(|row| row.split('|').nth(1)).flat_map(|cell| marked(cell, '`')).collect();
    let unlisted = Vec::from_iter(made.difference(&listed));
    assert!(made.len() > 30 && unlisted.is_empty(), "the manual lacks {unlisted:?}");
    let unmade =
        Vec::from_iter(listed.iter().filter(|code| !source.contains(&format!("\"{code}\""))));
    assert!(unmade.is_empty(), "nothing warns of {unmade:?}");
}

/// Runs a page's commands in a new folder, which it returns.
#[cfg(all(feature = "cli", unix))]
fn assert_prints_what_it_shows(page: &str) -> std::path::PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("manual-{page}"));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    std::os::unix::fs::symlink(path("data"), folder.join("data")).unwrap();
    let text = fs::read_to_string(path(&format!("docs/{page}.md"))).unwrap();
    let mut printed = String::new();
    for block in text.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sh", command) => {
                let script = format!("exec 2>&1; {}", command.replacen("robglm", "\"$0\"", 1));
                let mut shell = std::process::Command::new("sh");
                let output = shell
                    .args(["-c", &script, env!("CARGO_BIN_EXE_robglm")])
                    .current_dir(&folder)
                    .output()
                    .unwrap();
                printed = String::from_utf8(output.stdout).unwrap();
                assert!(output.status.success(), "{command}{printed}");
            }
            (_, shown) => assert_mentions(&printed, &Vec::from_iter(shown.split(['\n', '…']))),
        }
    }
    folder
}

#[test]
#[cfg(all(feature = "cli", unix))]
fn the_worked_analyses_print_what_they_show() {
    assert!(assert_prints_what_it_shows("tutorial").join("epilepsy.html").exists());
    assert!(assert_prints_what_it_shows("groups").join("seizures.json").exists());
    assert!(assert_prints_what_it_shows("absorbed").join("wages.json").exists());
}
