//! What a user asks to change.

use crate::replay::target::Target;
use crate::{Error, Result};

/// Changes to try on a run. They combine: CPU times first, then faster work, then balance, then threads.
#[derive(Clone, Debug, Default)]
pub struct Scenario {
    pub(super) faster: Vec<(Target, f64)>,
    pub(super) balance: Option<Option<Target>>,
    pub(super) latency_s: Option<f64>,
    pub(super) bandwidth: Option<f64>,
    pub(super) dedicated: bool,
    pub(super) threads: Option<u32>,
}

impl Scenario {
    /// Makes work `factor` times as fast. Below 1 it becomes slower.
    pub fn faster(mut self, target: Target, factor: f64) -> Self {
        self.faster.push((target, factor));
        self
    }

    /// Spreads all work, or a target's, evenly over the threads of each parallel region and over the ranks in each phase.
    pub fn balanced(self, target: Option<Target>) -> Self {
        Self {
            balance: Some(target),
            ..self
        }
    }

    /// Gives the network another latency, in seconds.
    pub fn latency_s(self, latency_s: f64) -> Self {
        Self {
            latency_s: Some(latency_s),
            ..self
        }
    }

    /// Gives the network another bandwidth, in bytes a second.
    pub fn bandwidth(self, bytes_per_s: f64) -> Self {
        Self {
            bandwidth: Some(bytes_per_s),
            ..self
        }
    }

    /// Gives every rank a core of its own. The trace must have CPU times.
    pub fn dedicated(self) -> Self {
        Self {
            dedicated: true,
            ..self
        }
    }

    /// Runs the OpenMP regions on this many threads for each rank, with a core for each.
    pub fn threads(self, count: u32) -> Self {
        Self {
            threads: Some(count),
            ..self
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.threads == Some(0) {
            return Err(Error::Usage(
                "the number of threads must be 1 or more".to_owned(),
            ));
        }
        let mut values = self
            .faster
            .iter()
            .map(|(_, factor)| *factor)
            .chain(self.bandwidth);
        if let Some(value) = values.find(|value| value.is_nan() || *value <= 0.0) {
            return Err(Error::Usage(format!(
                "a speed factor or a bandwidth must be above 0, not {value}"
            )));
        }
        match self
            .latency_s
            .filter(|latency| !(0.0..f64::INFINITY).contains(latency))
        {
            Some(latency) => Err(Error::Usage(format!(
                "a latency must be finite and 0 or more, not {latency}"
            ))),
            None => Ok(()),
        }
    }
}
