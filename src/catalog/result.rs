//! What evaluating a model gives. `report::words::catalog` words each caveat.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::Entry;
use crate::wording::Worded;

/// Why a model's answer may mislead.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Caveat {
    /// In the words of `critpath-models`, whose released results hold sentences.
    OfLibrary(String),
    /// The sample is too small to show the longest of so many tasks.
    CappedBySample,
    NegativeResponseTime,
    /// An input that the model does not take.
    UnusedKey {
        model: &'static str,
        key: String,
    },
}

pub struct Evaluation {
    /// As a batch prints it. A model that can warn also has its caveats here, under `warnings`.
    pub result: Value,
    pub caveats: Worded<Caveat>,
}

/// One evaluation of a model, with its inputs.
pub struct Point {
    pub inputs: Map<String, Value>,
    pub result: Value,
    pub caveats: Worded<Caveat>,
}

impl Point {
    /// The results, without the caveats.
    pub fn fields(&self) -> impl Iterator<Item = (&String, &Value)> {
        let fields = self.result.as_object().into_iter().flatten();
        fields.filter(|(key, _)| *key != "warnings")
    }
}

/// The evaluations of one call, with the keys that differ between them.
pub struct Sweep {
    pub model: &'static Entry,
    pub swept: Vec<&'static str>,
    pub points: Vec<Point>,
}

impl Sweep {
    /// Those of all points, each once.
    pub fn caveats(&self) -> Worded<Caveat> {
        let mut seen = HashSet::new();
        let all = self.points.iter().flat_map(|point| point.caveats.iter());
        all.filter(|&caveat| seen.insert(caveat)).cloned().collect()
    }
}
