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

/// A bound can be too small for what must stay in memory.
pub fn warn_if_passed() {
    let (Some(peak), Some(bound)) = (memory::limits::peak(), memory::bound()) else {
        return;
    };
    if peak > bound as u64 {
        super::output::note(&warning(peak, bound as u64, memory::immovable_bytes()));
    }
}

fn warning(peak: u64, bound: u64, immovable: u64) -> String {
    let cause = if immovable > 0 {
        format!(
            "The program with its libraries and threads held {} that cannot go to a scratch file",
            bytes(immovable as f64)
        )
    } else {
        "It grew too fast to follow, as in one large read or an exchange between processes"
            .to_owned()
    };
    format!(
        "warning: this took {} of memory, which is more than the bound of {}. {cause}. Allow the \
         difference on top of --memory",
        bytes(peak as f64),
        bytes(bound as f64)
    )
}
