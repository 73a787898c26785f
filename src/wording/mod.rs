//! Numbers and names as people read and type them.

pub mod quantity;
pub mod ranks;
pub mod text;
pub mod units;
mod worded;

pub use self::worded::Worded;
