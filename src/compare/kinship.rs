//! Whether two runs can be set against each other, and by what.

use std::collections::BTreeSet;

use super::outline::{Outline, Rows};
use crate::run::stacks::FunctionSource;
use crate::wording::text::shorten;

/// The part of the smaller set that the other has too.
fn overlap<T: Ord>(a: BTreeSet<T>, b: BTreeSet<T>) -> Option<f64> {
    (!a.is_empty() && !b.is_empty())
        .then(|| a.intersection(&b).count() as f64 / a.len().min(b.len()) as f64)
}

fn is_address(name: &str) -> bool {
    name.contains("+0x")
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
pub fn objection(first: &Outline, last: &Outline) -> Option<String> {
    if let Some(cut) = [first, last].into_iter().find(|run| !run.is_complete) {
        return Some(format!(
            "{} is cut short or lacks a part, so its time is not that of the whole run",
            cut.path.display()
        ));
    }
    let [calls, functions] = likeness(first, last);
    let is_other = match first.program == last.program && !first.program.is_empty() {
        // An interpreter has one name for all its programs.
        true => calls == Some(0.0) && functions.is_none_or(|share| share == 0.0),
        false => calls.is_some_and(|share| share < 0.5) || functions == Some(0.0),
    };
    let named = |run: &Outline| match run.program.as_str() {
        "" => run.path.display().to_string(),
        program => format!("{} ({})", run.path.display(), shorten(program, 40)),
    };
    is_other.then(|| {
        format!(
            "{} and {} seem to be of different programs, since they have little code in common",
            named(first),
            named(last)
        )
    })
}

/// What to know of runs that can be compared. `by_function` tells whether they are by their functions.
pub fn doubts(first: &Outline, last: &Outline, by_function: bool) -> Vec<String> {
    let has_other_name =
        first.program != last.program && !first.program.is_empty() && !last.program.is_empty();
    let names = has_other_name.then(|| {
        format!("the programs {} and {} are taken for versions of one; if they are different programs, the changes mean nothing", first.program, last.program)
    });
    let sampled = [first, last]
        .into_iter()
        .find(|run| run.by_function.is_some() && run.source == FunctionSource::Samples);
    let samples = sampled.filter(|_| !by_function).map(|run| {
        format!("{} has stack samples and another run has none or too few, so the changes are by site, not by function", run.path.display())
    });
    names.into_iter().chain(samples).collect()
}

/// Code without a symbol pairs by its address only within one build. Otherwise all such code of a module is one row.
pub fn pool_unnamed(runs: &mut [Rows]) {
    let total = |rows: &Rows| {
        rows.iter()
            .filter(|row| is_address(row.0))
            .map(|row| row.1)
            .sum::<f64>()
    };
    let paired = |rows: &Rows| {
        rows.iter()
            .filter(|row| is_address(row.0) && runs.iter().all(|other| other.contains_key(row.0)))
            .map(|row| row.1)
            .sum::<f64>()
    };
    if runs
        .iter()
        .any(|rows| paired(rows) >= 0.95 * total(rows) && total(rows) > 0.0)
    {
        return;
    }
    for rows in runs {
        for (name, time_s) in std::mem::take(rows) {
            let name = name.split_once("+0x").map_or(name.clone(), |(module, _)| {
                format!("{module}, without symbols")
            });
            *rows.entry(name).or_default() += time_s;
        }
    }
}
