//! Whether two runs can be set against each other, and by what.

use std::collections::BTreeSet;

use super::caveat::{Caveat, Objection, Source};
use super::outline::Outline;
use super::rows::is_address;
use crate::run::stacks::FunctionSource;

/// The part of the smaller set that the other has too.
fn overlap<T: Ord>(a: BTreeSet<T>, b: BTreeSet<T>) -> Option<f64> {
    (!a.is_empty() && !b.is_empty())
        .then(|| a.intersection(&b).count() as f64 / a.len().min(b.len()) as f64)
}

/// How alike two runs are in where they call MPI, and in what they run.
fn likeness<'a>(first: &'a Outline, last: &'a Outline) -> [Option<f64>; 2] {
    let names_callers = |run: &Outline| {
        run.calls
            .iter()
            .any(|(_, caller)| !caller.is_empty() && !is_address(caller))
    };
    let with_callers = names_callers(first) && names_callers(last);
    let calls = |run: &'a Outline| {
        run.calls
            .iter()
            .map(|(function, caller)| (function, with_callers.then_some(caller)))
            .collect()
    };
    let functions = |run: &'a Outline| {
        let notable = run
            .stacks
            .iter()
            .filter(|stack| stack.2 as f64 > 0.01e9 * run.elapsed_s && run.by_function.is_some());
        notable
            .map(|stack| &stack.0)
            .filter(|name| !is_address(name) && !["main", "MAIN__"].contains(&name.as_str()))
            .collect()
    };
    [
        overlap(calls(first), calls(last)),
        overlap(functions(first), functions(last)).filter(|_| first.source == last.source),
    ]
}

/// Why no difference between two runs would mean anything.
pub fn objection(first: &Outline, last: &Outline) -> Option<Objection> {
    if let Some(cut) = [first, last].into_iter().find(|run| !run.is_complete) {
        let path = cut.path.clone();
        return Some(Objection::Incomplete { path });
    }
    let [calls, functions] = likeness(first, last);
    let is_other = match first.program == last.program && !first.program.is_empty() {
        // An interpreter has one name for all its programs.
        true => calls == Some(0.0) && functions.is_none_or(|share| share == 0.0),
        false => calls.is_some_and(|share| share < 0.5) || functions == Some(0.0),
    };
    let source = |run: &Outline| Source {
        path: run.path.clone(),
        program: run.program.clone(),
    };
    is_other.then(|| Objection::DifferentPrograms {
        first: source(first),
        last: source(last),
    })
}

/// What to know of runs that can be compared. `by_function` tells whether they are by their functions.
pub fn doubts(first: &Outline, last: &Outline, by_function: bool) -> Vec<Caveat> {
    let mut doubts = Vec::new();
    if first.program != last.program && !first.program.is_empty() && !last.program.is_empty() {
        doubts.push(Caveat::DifferentNames {
            first: first.program.clone(),
            last: last.program.clone(),
        });
    }
    let sampled = [first, last]
        .into_iter()
        .find(|run| run.by_function.is_some() && run.source == FunctionSource::Samples);
    if let Some(run) = sampled.filter(|_| !by_function) {
        let path = run.path.clone();
        doubts.push(Caveat::SampledAlone { path });
    }
    doubts
}
