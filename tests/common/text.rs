//! Traces that a test writes out as text.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use super::{analyze, number, run_failing};

/// A folder that is removed at the end of the test.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.folder().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }
}

pub fn analysis_of(content: impl AsRef<[u8]>) -> Value {
    analyze(&Scratch::new().file("trace", content))
}

/// The message with which `analyze` refuses a file.
pub fn refusal_of(content: impl AsRef<[u8]>) -> String {
    run_failing(
        [
            "analyze".as_ref(),
            Scratch::new().file("trace", content).as_os_str(),
        ],
        1,
    )
}

pub fn gzipped(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[track_caller]
pub fn assert_figures(result: &Value, figures: &[(&str, f64)]) {
    for &(key, figure) in figures {
        let found = number(result, key);
        assert!(
            (found - figure).abs() < 1e-9,
            "{key} is {found}, not {figure}; warnings: {}",
            result["warnings"]
        );
    }
}

/// The warnings of a result, but for those that depend on the speed and the load of the machine.
pub fn steady_warnings(result: &Value) -> Vec<&str> {
    let warnings = result["warnings"].as_array().unwrap().iter();
    warnings
        .filter_map(Value::as_str)
        .filter(|warning| !warning.contains("critpath's own recorder"))
        .filter(|warning| !warning.starts_with("other processes had"))
        .collect()
}

/// Each of `parts` is in a warning of its own, and there is no other steady warning.
#[track_caller]
pub fn assert_warnings(result: &Value, parts: &[&str]) {
    let warnings = steady_warnings(result);
    let has_all = parts
        .iter()
        .all(|part| warnings.iter().any(|warning| warning.contains(part)));
    assert!(has_all && warnings.len() == parts.len(), "{warnings:?}");
}

/// One run in three formats: rank 1 waits 0.8 s for a message, and then rank 0 waits 1.5 s at a barrier.
pub const FIGURES: [(&str, f64); 8] = [
    ("ranks", 2.0),
    ("messages", 1.0),
    ("clock_repairs", 0.0),
    ("elapsed_s", 3.1),
    ("work_s", 3.4),
    ("waits_s.late_sender", 0.8),
    ("waits_s.wait_at_barrier", 1.5),
    ("ideal.length_s", 2.8),
];

pub const EVENTS: &str = include_str!("../data/two-ranks.csv");
pub const PAJE: &str = include_str!("../data/two-ranks.paje");
pub const PARAVER: &str = include_str!("../data/two-ranks.prv");
pub const PARAVER_NAMES: &str = include_str!("../data/two-ranks.pcf");
