//! A progress bar on standard error, where that is a terminal.

use std::fmt::Write;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressState, ProgressStyle};

use crate::wording::units::duration;

/// Reading a trace takes about this part of the time that a command spends on it.
const READING: f64 = 0.3;

/// When the latest trace was opened, and how long it seems to take in all.
static ESTIMATE: Mutex<Option<(Instant, Option<f64>)>> = Mutex::new(None);

/// The share that is done of the work on the latest trace, and the seconds left.
fn estimate() -> Option<(f64, f64)> {
    let (mut estimate, read) = (
        ESTIMATE.lock().ok()?,
        critpath_parsers::progress::share_read(),
    );
    let (start, whole_s) = estimate.as_mut()?;
    let spent_s = start.elapsed().as_secs_f64();
    if read > 0.02 && (read < 0.99 || whole_s.is_none()) {
        *whole_s = Some(spent_s / read / READING);
    }
    // An estimate that proves short keeps a tenth ahead.
    let whole_s = (*whole_s)?.max(1.1 * spent_s);
    Some((spent_s / whole_s, whole_s - spent_s))
}

fn draw(state: &ProgressState, out: &mut dyn Write) {
    let (estimate, of_steps) = (estimate(), f64::from(state.fraction()));
    let bar = "=".repeat((20.0 * estimate.map_or(of_steps, |(done, _)| done)) as usize);
    let left = estimate
        .filter(|&(_, left_s)| left_s >= 1.0)
        .map(|(_, left_s)| format!(" about {} left,", duration(left_s.round())));
    // The terminal may have gone.
    let _ = write!(out, "[{bar:<20}]{}", left.unwrap_or_default());
}

/// Counts the steps of a command. The bar goes away when this is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(steps: usize) -> Self {
        let style = ProgressStyle::with_template("{spinner} {estimate} {wide_msg}")
            .unwrap_or(ProgressStyle::default_bar());
        let bar = ProgressBar::new(steps as u64)
            .with_style(style.with_key("estimate", draw))
            .with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        Self(bar)
    }

    /// The time left is that for this trace.
    pub fn read<T>(&self, trace: &std::path::Path, work: impl FnOnce() -> T) -> T {
        critpath_parsers::progress::begin(0);
        ESTIMATE
            .lock()
            .iter_mut()
            .for_each(|estimate| **estimate = Some((Instant::now(), None)));
        self.step(&format!("reading {}", trace.display()), work)
    }

    pub fn step<T>(&self, doing: &str, work: impl FnOnce() -> T) -> T {
        self.0.set_message(crate::wording::text::printable(doing));
        let result = work();
        self.0.inc(1);
        result
    }
}
