//! Joins the recorder to the program and to its MPI.

mod library;
pub mod wrappers;
