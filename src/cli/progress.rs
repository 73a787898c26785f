//! A progress bar on standard error, where that is a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Counts the steps of a command. The bar goes away when this is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(steps: usize) -> Self {
        let style = ProgressStyle::with_template("{spinner} [{bar:20}] {elapsed} {wide_msg}")
            .unwrap_or(ProgressStyle::default_bar());
        let bar = ProgressBar::new(steps as u64)
            .with_style(style.progress_chars("=> "))
            .with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        Self(bar)
    }

    pub fn step<T>(&self, doing: &str, work: impl FnOnce() -> T) -> T {
        self.0.set_message(crate::wording::text::printable(doing));
        let result = work();
        self.0.inc(1);
        result
    }
}
