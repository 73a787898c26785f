//! Places in a program.

use std::fmt::{self, Display, Formatter};

use crate::run::places::Whereabouts;

impl Display for Whereabouts {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self {
            Self::Communication => write!(out, "communication"),
            Self::LateStart => write!(out, "late start"),
            Self::Before { call } => write!(out, "before {call}"),
            Self::BeforeIn { call, caller } => write!(out, "before {call} in {caller}"),
            Self::In(name) => write!(out, "in {name}"),
            Self::BeforeFirstCall => write!(out, "before the first MPI call"),
        }
    }
}
