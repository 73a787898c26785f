//! What ran during a rank's work: sampled stacks, and time off the processor.

use crate::{CallId, FrameId, NameId, Nanos};

/// Whose code a function is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Origin {
    #[default]
    Program = 0,
    /// A language's runtime or the C library, which a user mends by calling it less.
    System = 1,
    Mpi = 2,
}

impl Origin {
    pub fn from_number(number: u32) -> Self {
        [Self::System, Self::Mpi]
            .into_iter()
            .find(|&origin| origin as u32 == number)
            .unwrap_or_default()
    }
}

/// A place in a function, as reached through one chain of callers. A caller precedes what it calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Frame {
    pub function: NameId,
    /// Such as "solve.c:88", a module's file, or empty.
    pub place: NameId,
    pub origin: Origin,
    pub caller: FrameId,
    /// The recorder stopped following this stack for its depth, so its outer callers are unknown.
    pub is_too_deep: bool,
}

/// A stack that was seen in a call, or in the burst before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub call: CallId,
    pub frame: FrameId,
    /// How far through the burst or call, from 0 to 1. That stays true when clocks are repaired.
    pub position: f32,
    /// The nanoseconds that it stands for.
    pub weight: f32,
}

/// A part of the burst before `call` for which the thread was off its processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Absence {
    pub call: CallId,
    pub duration: Nanos,
    /// The part of that for which another thread had taken the processor. For the rest this one slept.
    pub displaced: Nanos,
}
