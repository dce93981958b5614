//! Messages, progress and Ctrl-C.

use std::fmt::Display;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};
use robglm::{Job, Progress, Result};

use crate::options::shell_word;

/// The signal that has asked the process to end, or 0.
static ENDING: AtomicI32 = AtomicI32::new(0);
/// Held while a temporary file exists, so that a signal leaves none behind.
static WRITING: Mutex<()> = Mutex::new(());

/// Writes a line to standard error. If that is closed, there is nobody left to tell.
pub fn note(label: &str, message: impl Display) {
    let _ = writeln!(io::stderr(), "{label}: {message}");
}

/// Whether the process was started with a signal ignored, as a shell does for a background job.
/// Where that cannot be told, a hangup is taken to be, so that `nohup` keeps working.
#[cfg(unix)]
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.map_or(signal == signal_hook::consts::SIGHUP, |mask| mask >> (signal - 1) & 1 == 1)
}

/// Dies of the signal itself, since a shell goes on with its script after a mere exit.
fn die_of(signal: i32) -> ! {
    /// A shell reports a signal as this plus its number.
    const SIGNAL_STATUS: i32 = 128;
    let _ = signal_hook::low_level::emulate_default_handler(signal);
    std::process::exit(SIGNAL_STATUS + signal)
}

/// Ends the process on Ctrl-C and its like, once no temporary file is left. Without a handler the
/// default still ends it, and the old files stay whole.
pub fn handle_interrupts() {
    #[cfg(unix)]
    {
        use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
        let heeded = [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal));
        let Ok(mut signals) = signal_hook::iterator::Signals::new(heeded) else { return };
        std::thread::spawn(move || {
            if let Some(signal) = signals.forever().next() {
                ENDING.store(signal, Ordering::SeqCst);
                let _writing = WRITING.lock();
                die_of(signal);
            }
        });
    }
}

struct Interruptible<'a>(&'a mut dyn Write);

impl Write for Interruptible<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if ENDING.load(Ordering::SeqCst) != 0 {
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
    // A pipe has no temporary file, and a write to it may block for ever.
    let _writing =
        robglm::destination(path).map(|_| WRITING.lock().unwrap_or_else(PoisonError::into_inner));
    let outcome = robglm::write_atomically(path, |file| contents(&mut Interruptible(file)));
    match ENDING.load(Ordering::SeqCst) {
        0 => outcome,
        signal => die_of(signal),
    }
}

/// Runs a job under a progress bar, which is drawn only on a terminal.
pub fn with_progress<T>(job: Job, unit: &'static str, work: impl FnOnce(Job) -> T) -> T {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} {msg}, {elapsed}");
    let bar =
        ProgressBar::new(0).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    if bar.is_hidden() {
        return work(job);
    }
    let shown = bar.clone();
    let show = move |progress: Progress| {
        shown.set_length(progress.requested as u64);
        shown.set_position(progress.scored as u64);
        shown.set_message(match (progress.fold, progress.resample) {
            _ if progress.pass > 0 => "passes over the rows".to_owned(),
            (0, 0) => unit.to_owned(),
            (0, resample) => format!("{unit} on resample {resample}"),
            _ => "folds".to_owned(),
        });
        ControlFlow::Continue(())
    };
    let outcome = work(job.on_progress(show));
    bar.finish_and_clear();
    outcome
}

/// The command that started this process, quoted for a POSIX shell.
pub fn command_line() -> String {
    let words = std::env::args_os().skip(1).map(|word| shell_word(&word.to_string_lossy()));
    format!("robglm {}", words.collect::<Vec<_>>().join(" "))
}
