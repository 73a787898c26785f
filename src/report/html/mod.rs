//! The self-contained HTML report.

pub mod analysis;
pub mod comparison;
mod flames;
mod page;
pub mod prediction;
mod ran;
mod timeline;

pub use page::Page;
