//! Messages, progress and Ctrl-C.

use std::fmt::Display;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};
use robglm::{Design, Progress, Result, Selection, Selector};

use crate::options::shell_word;

/// The status of a process ended by Ctrl-C.
const INTERRUPTED_STATUS: i32 = 130;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
/// Held while a temporary file exists, so that Ctrl-C leaves none behind.
static WRITING: Mutex<()> = Mutex::new(());

/// Writes a line to standard error. If that is closed, there is nobody left to tell.
pub fn note(label: &str, message: impl Display) {
    let _ = writeln!(io::stderr(), "{label}: {message}");
}

pub fn handle_interrupts() {
    // Without a handler the default still ends the program, and the old files stay whole.
    let _ = ctrlc::set_handler(|| {
        INTERRUPTED.store(true, Ordering::SeqCst);
        let _writing = WRITING.lock();
        std::process::exit(INTERRUPTED_STATUS);
    });
}

struct Interruptible<'a>(&'a mut dyn Write);

impl Write for Interruptible<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if INTERRUPTED.load(Ordering::SeqCst) {
            Err(io::Error::other("interrupted"))
        } else {
            self.0.write(bytes)
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Writes a file whole or not at all.
pub fn write_file(
    path: &Path,
    contents: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let _writing = WRITING.lock().unwrap_or_else(PoisonError::into_inner);
    let outcome = robglm::write_atomically(path, |file| contents(&mut Interruptible(file)));
    if INTERRUPTED.load(Ordering::SeqCst) {
        std::process::exit(INTERRUPTED_STATUS);
    }
    outcome
}

/// Runs a selection under a progress bar, which is drawn only on a terminal.
pub fn select_with_progress(selector: Selector, design: &Design) -> Result<Selection> {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} models{msg}, {elapsed}");
    let bar =
        ProgressBar::new(0).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    if bar.is_hidden() {
        return selector.select(design);
    }
    let shown = bar.clone();
    let show = move |progress: Progress| {
        shown.set_length(progress.requested as u64);
        shown.set_position(progress.scored as u64);
        if progress.resample > 0 && progress.scored == 0 {
            shown.set_message(format!(" on resample {}", progress.resample));
        }
        ControlFlow::Continue(())
    };
    let selection = selector.on_progress(show).select(design);
    bar.finish_and_clear();
    selection
}

/// The command that started this process, quoted for a POSIX shell.
pub fn command_line() -> String {
    let words = std::env::args_os().skip(1).map(|word| shell_word(&word.to_string_lossy()));
    format!("robglm {}", words.collect::<Vec<_>>().join(" "))
}
