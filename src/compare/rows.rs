//! The rows into which a comparison splits the critical path, which must match between builds.
//!
//! The names in a row are the trace's own. `report::words::comparisons` words each row.

use std::collections::BTreeMap;

use crate::analysis::Analysis;
use crate::run::places::{Activity, Whereabouts};
use crate::run::stacks::FunctionSource;
use crate::run::{Run, seconds};

/// Less than this is the rounding of the other rows.
const LEAST_REST_S: f64 = 1e-6;

/// Runs are of one build if this share of a run's time at addresses is at those that all have.
const PAIRED_SHARE: f64 = 0.95;

/// Seconds on the critical path. They add up to the run's length.
pub type Rows = BTreeMap<Row, f64>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Row {
    /// A function, an MPI function, a caller or a region.
    Named(String),
    CallIn {
        call: String,
        caller: String,
    },
    /// Work at a place that has no name.
    Work(Whereabouts),
    /// Time that is neither work nor a call, such as a late start.
    Gap(Whereabouts),
    /// Asleep or in I/O.
    Asleep(Whereabouts),
    Preempted,
    InNoKnownFunction,
    /// All rows that are like this one, but have an address in its module where it has the module.
    WithoutSymbols(Box<Row>),
}

impl Row {
    fn of_site(run: &Run, activity: Activity) -> Self {
        let name = |id| without_places(run.trace.name(id));
        match (activity.function(), activity.place.name()) {
            (Some(call), Some(caller)) => Self::CallIn {
                call: name(call),
                caller: name(caller),
            },
            (Some(only), None) | (None, Some(only)) => Self::Named(name(only)),
            (None, None) if activity.is_work() => Self::Work(activity.place.whereabouts(run)),
            (None, None) => Self::Gap(activity.place.whereabouts(run)),
        }
    }

    /// The name of the program's own code in it.
    fn code_mut(&mut self) -> Option<&mut String> {
        match self {
            Self::Named(name)
            | Self::CallIn { caller: name, .. }
            | Self::Asleep(Whereabouts::In(name) | Whereabouts::BeforeIn { caller: name, .. }) => {
                Some(name)
            }
            _ => None,
        }
    }

    /// The row of its whole module. None unless its code is known only by an address.
    fn pooled(&self) -> Option<Self> {
        let mut row = self.clone();
        let code = row.code_mut()?;
        *code = module_of_address(code)?.to_owned();
        Some(Self::WithoutSymbols(Box::new(row)))
    }
}

/// A trace names code that has no symbol as `module+0xSTART`.
fn module_of_address(name: &str) -> Option<&str> {
    name.split_once("+0x").map(|(module, _)| module)
}

pub fn is_address(name: &str) -> bool {
    module_of_address(name).is_some()
}

/// Drops from a trace's name the lines and the offsets in modules, which a rebuild moves.
pub fn without_places(name: &str) -> String {
    let mut kept = String::new();
    let mut rest = name;
    while let Some((before, opened)) = rest.split_once(" (") {
        let Some((inside, after)) = opened.split_once(')') else {
            break;
        };
        let line = inside.rsplit_once(':').map(|(_, line)| line.parse::<u32>());
        let is_place = is_address(inside) || matches!(line, Some(Ok(_)));
        kept += if is_place {
            before
        } else {
            &rest[..rest.len() - after.len()]
        };
        rest = after;
    }
    kept + rest
}

fn add(rows: &mut Rows, row: Row, time_s: f64) {
    if time_s > 0.0 {
        *rows.entry(row).or_default() += time_s;
    }
}

pub fn by_site(run: &Run, analysis: &Analysis) -> Rows {
    let mut rows = Rows::new();
    for site in &analysis.critical_path.by_site {
        add(&mut rows, Row::of_site(run, site.activity), site.time_s);
    }
    rows
}

/// None where the trace does not say what ran.
pub fn by_function(run: &Run, analysis: &Analysis) -> Option<Rows> {
    let path = &analysis.critical_path;
    let functions = &path.functions;
    if !(functions.are_sampled() || run.functions == FunctionSource::Regions) {
        return None;
    }
    let mut rows = Rows::new();
    for site in path.by_site.iter().filter(|site| !site.activity.is_work()) {
        let row = match site.activity.function() {
            Some(call) => Row::Named(run.trace.name(call).to_owned()),
            None => Row::of_site(run, site.activity),
        };
        add(&mut rows, row, site.time_s);
    }
    for own in &functions.by_function {
        add(
            &mut rows,
            Row::Named(without_places(&own.function)),
            own.self_s,
        );
    }
    let mut asleep_s = 0.0;
    for &(place, time) in &functions.sleep[0] {
        let mut row = Row::Asleep(place.whereabouts(run));
        if let Some(code) = row.code_mut() {
            *code = without_places(code);
        }
        add(&mut rows, row, seconds(time));
        asleep_s += seconds(time);
    }
    add(&mut rows, Row::Preempted, functions.off_cpu_s - asleep_s);

    let rest_s = analysis.elapsed_s - rows.values().sum::<f64>();
    if rest_s.abs() > LEAST_REST_S {
        rows.insert(Row::InNoKnownFunction, rest_s);
    }
    Some(rows)
}

/// Code without a symbol pairs by its address only within one build. Otherwise all such code of a
/// module is one row.
pub fn pool_unnamed(runs: &mut [Rows]) {
    if runs.iter().any(|rows| addresses_pair(rows, runs)) {
        return;
    }
    for rows in runs {
        for (row, time_s) in std::mem::take(rows) {
            *rows.entry(row.pooled().unwrap_or(row)).or_default() += time_s;
        }
    }
}

fn addresses_pair(rows: &Rows, runs: &[Rows]) -> bool {
    let mut all_s = 0.0;
    let mut paired_s = 0.0;
    for (row, time_s) in rows.iter().filter(|(row, _)| row.pooled().is_some()) {
        all_s += time_s;
        if runs.iter().all(|other| other.contains_key(row)) {
            paired_s += time_s;
        }
    }
    all_s > 0.0 && paired_s >= PAIRED_SHARE * all_s
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lose_their_places_and_nothing_else() {
        let names = ["solve (solve.c:88)", "f (libf.so+0x1a) (fast)", "g (a::b)"];
        assert_eq!(names.map(without_places), ["solve", "f (fast)", "g (a::b)"]);
    }

    #[test]
    fn the_addresses_of_different_builds_are_pooled_by_module() {
        let build = |address: &str| {
            let call = Row::CallIn {
                call: "MPI_Send".to_owned(),
                caller: address.to_owned(),
            };
            Rows::from([
                (Row::Named("solve".to_owned()), 4.0),
                (Row::Named(address.to_owned()), 1.0),
                (Row::Named(format!("{address}0")), 2.0),
                (call, 0.5),
            ])
        };
        let mut same = [build("app+0x1a"), build("app+0x1a")];
        pool_unnamed(&mut same);
        assert_eq!(same[1], build("app+0x1a"));

        let mut rebuilt = [build("app+0x1a"), build("app+0x2b")];
        pool_unnamed(&mut rebuilt);
        assert_eq!(rebuilt[0], rebuilt[1]);
        let worded = rebuilt[0]
            .iter()
            .map(|(row, time_s)| format!("{row}: {time_s}"));
        assert_eq!(
            Vec::from_iter(worded),
            [
                "solve: 4",
                "app, without symbols: 3",
                "MPI_Send in app, without symbols: 0.5"
            ]
        );
    }
}
