//! The words for how a part of the time changes with the ranks.

use std::fmt::{Display, Formatter, Result};

use crate::predict::{Course, Expected};

/// Completes "that part …".
impl Display for Course {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Constant => f.write_str("stays the same"),
            Self::Shrinking => f.write_str("shrinks in proportion to the ranks"),
            Self::SlowlyShrinking => f.write_str("shrinks with the square root of the ranks"),
            Self::Levelling => f.write_str("levels off"),
            Self::Logarithmic => f.write_str("grows with the logarithm of the ranks"),
            Self::Root => f.write_str("grows with the square root of the ranks"),
            Self::Linear => f.write_str("grows in proportion to the ranks"),
            Self::PerPartner => f.write_str("grows with every further rank"),
            Self::PerPair => f.write_str("grows with the pairs of ranks"),
            Self::Repeated => f.write_str("is repeated by every rank"),
            Self::TreeLevels => f.write_str("takes longer with each level of a tree"),
            Self::MembersInTurn => f.write_str("takes its members in turn"),
            Self::GridSide => f.write_str("grows with the grid's side"),
            Self::Neighbours { dimensions } => {
                write!(f, "follows the neighbours in a {dimensions}-D grid")
            }
            Self::SharedFaces { dimensions } => {
                write!(f, "follows the surface of a {dimensions}-D block")
            }
            Self::Surface { dimensions } => {
                write!(f, "grows with the surface of {dimensions}-D blocks")
            }
            Self::Filling { dimensions } => {
                write!(f, "follows the filling of a {dimensions}-D pipeline")
            }
        }
    }
}

/// On what grounds a course is expected.
pub(super) fn grounds(is_fitted: bool) -> &'static str {
    if is_fitted {
        "as far as the runs show"
    } else {
        "by assumption"
    }
}

/// Completes "that part …".
impl Display for Expected {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{}", self.course)?;
        if let Some(power) = self.power {
            write!(f, ", times the ranks to the power {power}")?;
        }
        write!(f, ", {}", grounds(self.is_fitted))
    }
}
