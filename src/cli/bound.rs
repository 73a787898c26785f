//! `--memory`, for every command that reads traces.

use clap::Args;

use crate::memory::{self, LEAST_BOUND};
use crate::wording::quantity::parse_bytes;
use crate::wording::units::bytes;

#[derive(Args)]
pub struct Bound {
    /// Stay within this much memory, such as 2GB, and keep the rest in TMPDIR [default: 80% of what is free]
    #[arg(long, value_name = "SIZE", value_parser = parse_bound)]
    memory: Option<u64>,
}

fn parse_bound(text: &str) -> Result<u64, String> {
    Some(parse_bytes(text)?)
        .filter(|&size| size >= LEAST_BOUND)
        .ok_or_else(|| format!("critpath needs at least {}", bytes(LEAST_BOUND as f64)))
}

impl Bound {
    /// For one of so many processes on this machine.
    pub fn apply(&self, processes: usize) {
        self.memory
            .or_else(|| memory::safe_share(processes))
            .into_iter()
            .for_each(memory::set_bound);
    }
}

/// What a pass touches at one time must be resident, so a bound can be too small to keep.
pub fn warn_if_passed() {
    let both = memory::limits::peak()
        .zip(memory::bound())
        .map(|(peak, bound)| (peak as f64, bound as f64));
    if let Some((peak, bound)) = both.filter(|(peak, bound)| peak > bound) {
        super::output::note(&format!(
            "warning: this took {} of memory, which is more than the bound of {}. Allow at least 1.2 MB for each rank, or spread \
             the ranks over nodes with --distributed",
            bytes(peak),
            bytes(bound)
        ));
    }
}
