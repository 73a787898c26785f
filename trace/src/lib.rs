//! The event model that every reader produces and the analysis consumes.
//!
//! This crate is internal to critpath: programs should use the `critpath` library, whose API is stable.
//!
//! A [`Trace`] is a list of [`Rank`]s, and each rank stands alone: it refers to others only by number
//! and communicator key. So ranks are read in parallel, and a process can hold any share of them.
//! Readers fill a [`RankBuilder`] for each rank and pass the results to [`Trace::assemble`].

mod builder;
mod columns;
mod communication;
mod function;
mod ids;
pub mod native;
mod rank;
mod stacks;
mod threads;
mod trace;

pub use builder::{CollectiveId, RankBuilder, ReceiveId, SendId, Sighting};
pub use columns::{
    CallRow, CallTable, Durations, Fields, Packed, Packer, Unpacked, first_failing, warm,
};
pub use communication::{
    Channel, Collective, CollectiveForm, CollectiveKind, Membership, Receive, Send, SendMode, Side,
};
pub use function::{Payload, Role, Waiting};
pub use ids::{CallId, FrameId, NameId, Nanos, RegionId, SiteId};
pub use rank::{
    Count, DoubtfulClock, Lane, LaneKind, LogicalEvent, MarkedTask, Piece, Postings, Rank, Region,
    Site, Stretch,
};
pub use stacks::{Absence, Frame, Origin, Sample};
pub use threads::{Member, StandIn, Stint, Teamwork, ThreadCall};
pub use trace::{MAX_RANKS, MAX_TIME, Share, Trace, TraceInfo};
