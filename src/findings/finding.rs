//! One thing to fix.

use serde::Serialize;

use crate::measure::functions::FunctionOnPath;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FindingKind {
    /// One rank, or the same group throughout, has more work than the others.
    SlowRank,
    SerialSection,
    /// The rank with the most work changes from phase to phase.
    Imbalance,
    Dependency,
    BusyMaster,
    LongTasks,
    Communication,
    StartUp,
    /// These are of OpenMP threads.
    SerialCode,
    UnevenRegion,
    LongThreadTask,
    ContendedLock,
    ThreadOverhead,
}

impl FindingKind {
    /// Whether it is about time to which recording adds.
    pub fn is_cost_of_calls(self) -> bool {
        matches!(self, Self::Communication | Self::ThreadOverhead)
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub kind: FindingKind,
    pub text: String,
    /// The one of `ranks` that is most to blame.
    pub rank: Option<u32>,
    /// In order. Empty where no ranks are more to blame than others.
    pub ranks: Vec<u32>,
    pub site: Option<String>,
    /// The function to mend, and its line or module.
    pub function: Option<String>,
    pub place: Option<String>,
    /// Such as "in solve (solve.c:88)", for a headline.
    #[serde(skip)]
    pub whereabouts: String,
    pub gain_s: f64,
    /// The options of `critpath whatif` that replay the fix.
    pub whatif: Vec<String>,
}

impl Finding {
    pub fn new(kind: FindingKind, text: String, gain_s: f64) -> Self {
        Self {
            kind,
            text,
            rank: None,
            ranks: Vec::new(),
            site: None,
            function: None,
            place: None,
            whereabouts: String::new(),
            gain_s,
            whatif: Vec::new(),
        }
    }

    /// `ranks` begins with the one that is most to blame.
    pub fn blaming(self, mut ranks: Vec<u32>) -> Self {
        let rank = ranks.first().copied();
        ranks.sort_unstable();
        Self {
            rank,
            ranks,
            ..self
        }
    }

    pub fn at(self, site: &str) -> Self {
        Self {
            site: Some(site.to_owned()),
            ..self
        }
    }

    pub fn lying(self, whereabouts: &str) -> Self {
        Self {
            whereabouts: whereabouts.to_owned(),
            ..self
        }
    }

    pub fn within(self, function: Option<&FunctionOnPath>) -> Self {
        Self {
            function: function.map(|it| it.function.clone()),
            place: function.and_then(|it| it.place.clone()),
            ..self
        }
    }

    pub fn replayed_by(self, options: &[&str]) -> Self {
        Self {
            whatif: options.iter().map(|&option| option.to_owned()).collect(),
            ..self
        }
    }
}
