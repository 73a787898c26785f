//! The program's code: its files, the places from which it calls, and the redirecting of its calls.

pub mod bindings;
pub mod modules;
pub mod python;
pub mod redirect;
pub mod sites;
