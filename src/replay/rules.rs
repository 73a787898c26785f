//! What a replay makes of the calls, and of the starts of lanes.

use critpath_trace::{Durations, Nanos};
use rustc_hash::FxHashMap;

use crate::graph::{LaneRef, Visit};

/// In [`CallRules::fixed`], a call that waits as the graph says.
pub const LINKED: Nanos = Nanos::MAX;

/// By default all is as it was measured.
#[derive(Clone, Default)]
pub struct CallRules {
    /// For each rank, the longest service of each call.
    pub service_limits: Option<Vec<Durations>>,
    /// For each rank, the length of each call that waits for nobody, or [`LINKED`].
    pub fixed: Option<Vec<Durations>>,
    /// When every main thread starts.
    pub common_start: Option<Nanos>,
    /// When some other lanes do.
    pub starts: FxHashMap<LaneRef, Nanos>,
}

impl CallRules {
    pub fn changes_nothing(&self) -> bool {
        self.service_limits.is_none()
            && self.fixed.is_none()
            && self.common_start.is_none()
            && self.starts.is_empty()
    }

    pub fn start(&self, lane: LaneRef) -> Option<Nanos> {
        match lane.lane {
            0 => self.common_start,
            _ => self.starts.get(&lane).copied(),
        }
    }

    #[inline]
    pub fn fixed_length(&self, call: &Visit) -> Option<Nanos> {
        let length = self.fixed.as_ref()?[call.rank].get(call.index);
        (length != LINKED).then_some(length)
    }

    #[inline]
    pub fn service(&self, call: &Visit) -> Nanos {
        self.limited(call.rank, call.index, call.service())
    }

    /// The service of a call that was measured to take `service`.
    #[inline]
    pub fn limited(&self, rank: usize, call: usize, service: Nanos) -> Nanos {
        match &self.service_limits {
            Some(limits) => service.min(limits[rank].get(call)),
            None => service,
        }
    }
}
