//! Looks inside a recorded trace.

use std::collections::BTreeMap;
use std::path::Path;

use critpath_trace::{Share, Trace};
use serde_json::{Value, json};

pub fn read(trace: &Path) -> Trace {
    critpath_parsers::read_trace(trace, Share::WHOLE).unwrap()
}

/// How often each MPI function was called, over all ranks. A run of polls counts once.
pub fn call_counts(trace: &Trace) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    let sites = trace
        .ranks
        .iter()
        .flat_map(|rank| (0..rank.calls.len()).map(|call| rank.site_of(call)));
    for site in sites.filter(|site| site.role.is_call()) {
        *counts
            .entry(trace.name(site.function).to_owned())
            .or_default() += 1;
    }
    counts
}

/// The places from which rank 0 called `function`.
pub fn callers<'a>(trace: &'a Trace, function: &str) -> Vec<&'a str> {
    let sites = trace.ranks[0]
        .sites
        .iter()
        .filter(|site| trace.name(site.function) == function);
    sites.map(|site| trace.name(site.caller)).collect()
}

/// A whole run with so many messages, all matched.
#[track_caller]
pub fn assert_matched(analysis: &Value, messages: u64) {
    let found = json!(["complete", "messages", "unmatched"].map(|key| &analysis[key]));
    assert_eq!(
        found,
        json!([true, messages, {"sends": 0, "receives": 0}]),
        "{}",
        analysis["warnings"]
    );
}

/// A whole run with so many messages, all matched, and none received before it was sent.
#[track_caller]
pub fn assert_clean(analysis: &Value, messages: u64) {
    assert_matched(analysis, messages);
    assert_eq!(analysis["clock_repairs"], 0, "{}", analysis["warnings"]);
}

#[track_caller]
pub fn assert_says(text: &(impl ToString + ?Sized), words: &str) {
    assert!(
        text.to_string().contains(words),
        "{words:?} is not in: {}",
        text.to_string()
    );
}
