//! Finds what held an MPI run back, what a fix would gain, and how fast it will run on more processors.

#![cfg_attr(
    not(feature = "tables"),
    allow(dead_code, reason = "some fields are there for exported tables")
)]

mod analysis;
mod catalog;
mod cli;
mod compare;
mod distributed;
mod error;
mod export;
mod findings;
mod graph;
mod measure;
mod memory;
mod partition;
mod predict;
mod record;
mod replay;
mod report;
mod run;
mod scale;
#[cfg(test)]
mod tests;
mod warning;
mod whatif;
mod wording;

pub use analysis::Analysis;
#[doc(hidden)]
pub use cli::run_command_line;
pub use compare::{Comparer, Comparison};
pub use critpath_models as models;
pub use error::{Error, Result};
pub use export::ExportFormat;
pub use findings::{Finding, FindingKind};
pub use graph::WaitKind;
pub use graph::space_time;
pub use measure::causes::{Cause, FunctionCause};
pub use measure::efficiency::Efficiency;
pub use measure::threads::ThreadEfficiency;
pub use measure::waiting::Waiting;
#[cfg(target_os = "linux")]
#[doc(hidden)]
pub use memory::allocator::Columns;
pub use petgraph;
pub use predict::{PredictedPoint, Prediction, Predictor};
pub use replay::target::Target;
pub use run::{Moment, Run, Window};
pub use whatif::{Scenario, WhatIf};
