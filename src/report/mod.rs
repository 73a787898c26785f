//! Turns results into text and pictures.

pub mod comparison;
pub mod figures;
pub mod html;
pub mod model;
pub mod plot;
pub mod prediction;
pub mod summary;
pub mod table;
mod words;
