//! Guesses which columns hold the rank count and the measurement.

use super::Flags;
use super::sheet::Sheet;
use crate::text::quoted;
use crate::text::table::Heading;

/// The names of a processor count. An earlier group wins over a later one.
const COUNTS: [&[&str]; 4] = [
    &[
        "rank",
        "np",
        "proc",
        "process",
        "processe",
        "processor",
        "task",
        "pe",
        "mpi",
        "mpirank",
        "prozesse",
    ],
    &[
        "core",
        "cpu",
        "thread",
        "worker",
        "gpu",
        "kerne",
        "concurrency",
        "load",
        "user",
        "client",
        "parallelism",
    ],
    &["node", "host", "machine", "server", "knoten"],
    &["p", "n", "x"],
];
const TIMES: [&str; 17] = [
    "time",
    "times",
    "elapsed",
    "runtime",
    "walltime",
    "wall",
    "wallclock",
    "duration",
    "real",
    "t",
    "makespan",
    "timing",
    "zeit",
    "laufzeit",
    "temps",
    "tiempo",
    "tempo",
];
const WHOLE_RUN: [&str; 9] = [
    "total",
    "wall",
    "walltime",
    "wallclock",
    "elapsed",
    "real",
    "runtime",
    "overall",
    "execution",
];
/// Times that do not fall as a run gets faster.
const OTHER_TIMES: [&str; 8] = [
    "latency", "response", "cpu", "cputime", "core", "node", "cost", "queue",
];
const IDEALS: [&str; 12] = [
    "ideal",
    "perfect",
    "linear",
    "theoretical",
    "expected",
    "predicted",
    "prediction",
    "model",
    "fit",
    "fitted",
    "estimated",
    "target",
];
/// Beside the times, what else a run can give.
const OUTCOMES: [&str; 21] = [
    "efficiency",
    "user",
    "sys",
    "memory",
    "mem",
    "rss",
    "energy",
    "power",
    "mean",
    "median",
    "avg",
    "min",
    "minimum",
    "max",
    "note",
    "notes",
    "comment",
    "start",
    "end",
    "submit",
    "nodelist",
];
const RATES: [&str; 16] = [
    "sypd",
    "throughput",
    "tput",
    "rate",
    "tps",
    "qps",
    "rps",
    "ops",
    "flops",
    "mflops",
    "gflops",
    "tflops",
    "mlups",
    "performance",
    "bandwidth",
    "durchsatz",
];
const SPREADS: [&str; 11] = [
    "std",
    "stddev",
    "stdev",
    "sd",
    "dev",
    "deviation",
    "error",
    "err",
    "variance",
    "ci",
    "limit",
];
const REPEATS: [&str; 10] = [
    "run",
    "runs",
    "rep",
    "repeat",
    "repetition",
    "trial",
    "try",
    "sample",
    "attempt",
    "replicate",
];

fn count_group(heading: &Heading) -> Option<usize> {
    let names = |word: &str, group: &[&str]| {
        let word = word.strip_suffix('s').unwrap_or(word);
        [Some(word), word.strip_prefix("num"), word.strip_prefix('n')]
            .iter()
            .flatten()
            .any(|w| group.contains(w))
    };
    let is_count = !heading.has_any(&["per", "id"])
        && !heading.text.contains('/')
        && !is_time(heading)
        && !is_rate(heading);
    COUNTS
        .iter()
        .position(|group| match heading.words.as_slice() {
            _ if !is_count => false,
            [letter] if letter.len() == 1 => group.contains(&letter.as_str()),
            words => words
                .iter()
                .any(|word| word.len() > 1 && word != "ns" && names(word, group)),
        })
}

fn is_rate(heading: &Heading) -> bool {
    // "time/s" is a time in seconds, and "jobs/s" is a rate.
    let divided = heading
        .text
        .to_lowercase()
        .replace(" per ", "/")
        .replace("_per_", "/");
    let per_time = divided.rsplit_once('/').is_some_and(|(above, below)| {
        // Of two times, the longer is the clock's: "ns/day" is a rate, and "hour/ns" a time.
        let [above_s, below_s] = [above, below].map(|side| {
            Heading::new(&format!("per {side}"))
                .unit()
                .map(|unit| unit.seconds())
        });
        let is_timed = Heading::new(above).has_any(&TIMES);
        !is_timed && below_s.is_some() && above_s <= below_s
    });
    (per_time || heading.has_any(&RATES)) && !heading.has_any(&SPREADS) && !is_ideal(heading)
}

fn is_time(heading: &Heading) -> bool {
    let word_is_time =
        |word: &String| TIMES.contains(&word.trim_end_matches(|c: char| c.is_ascii_digit()));
    let is_named = heading.words.iter().any(word_is_time) || heading.key().ends_with("time");
    let is_other =
        heading.has_any(&SPREADS) || heading.has_any(&["start", "end", "date", "stamp", "submit"]);
    (is_named || heading.unit().is_some()) && !is_rate(heading) && !is_other && !is_ideal(heading)
}

/// Times of day in the order of the rows, or seconds or milliseconds since 1970.
fn are_stamps(cells: &[&str]) -> bool {
    let is_recent = |cell: &&str| {
        cell.parse()
            .is_ok_and(|time| (1e9..4e9).contains(&time) || (1e12..4e12).contains(&time))
    };
    let is_clock = |cell: &&str| cell.matches(':').count() == 2 && cell.len() >= 8;
    cells.len() > 1
        && cells.is_sorted()
        && (cells.iter().all(is_recent) || cells.iter().all(is_clock))
}

pub fn is_count(heading: &Heading) -> bool {
    count_group(heading).is_some()
}

pub fn is_ranks(heading: &Heading) -> bool {
    count_group(heading) == Some(0)
}

pub fn is_nodes(heading: &Heading) -> bool {
    count_group(heading) == Some(2)
}

pub fn is_ranks_per_node(heading: &Heading) -> bool {
    let key = heading.key();
    let each = key.strip_suffix("pernode").or(key
        .strip_suffix("node")
        .filter(|_| heading.text.contains('/')));
    ["ppn", "rpn", "tpn"].contains(&key.as_str())
        || each.is_some_and(|each| {
            is_ranks(&Heading::new(each)) || each == "mpiprocs" || each == "mpitasks"
        })
}

pub fn is_ideal(heading: &Heading) -> bool {
    // "linear solver time" is measured.
    heading.has_any(&IDEALS) && !heading.has_any(&["solve", "solver"])
}

/// Whether a column holds what came of a run, or only labels it, and so tells no experiments apart.
pub fn is_outcome(heading: &Heading) -> bool {
    is_measurement(heading)
        || labels_runs(heading)
        || heading.has_any(&SPREADS)
        || heading.has_any(&OUTCOMES)
        || is_ideal(heading) && heading.key() != "model"
}

/// Such as "run 2" or "time3 (s)": the name without its number.
fn repeat_stem(heading: &Heading) -> Option<String> {
    let key = heading.key();
    let stem = key.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_repeat = REPEATS
        .iter()
        .chain(&TIMES)
        .any(|name| stem.ends_with(name) && (name.len() > 1 || stem == *name));
    (stem.len() < key.len() && is_repeat).then(|| stem.to_owned())
}

/// A column that only numbers or dates the runs.
fn labels_runs(heading: &Heading) -> bool {
    heading.words.is_empty()
        || !heading.has_any(&["name"])
            && (heading.has_any(&REPEATS)
                || heading.has_any(&[
                    "id",
                    "jobid",
                    "job",
                    "date",
                    "timestamp",
                    "iteration",
                    "seed",
                ]))
}

pub fn is_measurement(heading: &Heading) -> bool {
    is_time(heading) || is_rate(heading) || repeat_stem(heading).is_some() || is_speedup(heading)
}

fn is_speedup(heading: &Heading) -> bool {
    [
        "speedup",
        "measuredspeedup",
        "actualspeedup",
        "observedspeedup",
        "achievedspeedup",
    ]
    .contains(&heading.key().as_str())
}

pub fn merit(headings: &[Heading]) -> usize {
    usize::from(headings.iter().any(|h| count_group(h).is_some()))
        + usize::from(headings.iter().any(is_measurement))
}

pub fn every_name(table: &Sheet) -> String {
    let names = table.listed(0..table.headings.len());
    if table.has_header {
        format!("the columns are {names}")
    } else {
        format!("with no header, the columns are {names}")
    }
}

/// The column that an option names: by its name, with or without its unit, or by its number.
pub fn named(table: &Sheet, name: &str, option: &str) -> Result<usize, String> {
    let wanted = Heading::new(name);
    let by_number = name
        .trim()
        .parse::<usize>()
        .ok()
        .filter(|number| (1..=table.headings.len()).contains(number));
    let tries = [
        table.all(|heading| heading.text == name.trim()),
        table.all(|heading| heading.words == wanted.words && !wanted.words.is_empty()),
        table.all(|heading| {
            heading.key() == wanted.key() && wanted.unit().is_none() && !wanted.words.is_empty()
        }),
        by_number.map(|number| number - 1).into_iter().collect(),
    ];
    match tries
        .iter()
        .find(|found| !found.is_empty())
        .map(Vec::as_slice)
    {
        Some(&[column]) => Ok(column),
        Some(several) => Err(format!(
            "{option} {} fits {} columns; give the column's number, such as {option} {}",
            quoted(name),
            several.len(),
            several[0] + 1
        )),
        None => Err(format!("{option} names no column: {}", every_name(table))),
    }
}

/// The column of processor counts.
pub fn count(table: &Sheet, taken: &[usize]) -> Result<usize, String> {
    let free = |columns: Vec<usize>| {
        columns
            .into_iter()
            .filter(|column| !taken.contains(column))
            .collect::<Vec<_>>()
    };
    let mut found = free(table.all(|heading| count_group(heading).is_some()));
    let varies = |column: &usize| table.varies(*column);
    // A column of machines' names counts nothing.
    found.retain(|&column| {
        table
            .values(column)
            .iter()
            .any(|cell| cell.starts_with(|c: char| c.is_ascii_digit()))
    });
    if found.iter().any(varies) {
        found.retain(varies);
    }
    let group = |column: &usize| count_group(&table.headings[*column]);
    let best = found.iter().map(group).min();
    found.retain(|column| Some(group(column)) == best);
    found.dedup_by_key(|column| table.values(*column));
    let filled: Vec<_> = (0..table.headings.len())
        .filter(|&column| !table.values(column).is_empty())
        .collect();
    match (found.as_slice(), filled.as_slice()) {
        ([column], _) => Ok(*column),
        ([], &[first, second]) if taken == [first] => Ok(second),
        ([], &[first, _]) if !is_measurement(&table.headings[first]) => Ok(first),
        ([], &[_, second]) if !is_measurement(&table.headings[second]) => Ok(second),
        ([], _) => Err(format!(
            "cannot tell which column counts the ranks; name it with --x: {}",
            every_name(table)
        )),
        (several, _) => Err(format!(
            "{} could each count the ranks; choose one with --x",
            table.listed(several.iter().copied())
        )),
    }
}

/// The columns of measurements (several for repeated runs) and whether they hold rates, if any is named so.
pub fn measurements(
    table: &Sheet,
    count: usize,
    flags: Flags,
) -> Result<Option<(Vec<usize>, bool)>, String> {
    let others = |test: &dyn Fn(&Heading) -> bool| -> Vec<usize> {
        table
            .all(test)
            .into_iter()
            .filter(|&column| column != count)
            .collect()
    };
    let repeats = others(&|heading| repeat_stem(heading).is_some());
    let stem = |column: &usize| repeat_stem(&table.headings[*column]);
    let (mut times, rates) = (others(&is_time), others(&is_rate));
    let is_run_time = |column: &usize| {
        let heading = &table.headings[*column];
        let are_stamped = matches!(heading.key().as_str(), "time" | "zeit")
            && times.len() > 1
            && are_stamps(&table.values(*column));
        !(heading.has_any(&OTHER_TIMES) || are_stamped)
    };
    let run_times: Vec<_> = times.iter().copied().filter(is_run_time).collect();
    if !run_times.is_empty() || !rates.is_empty() || !others(&is_speedup).is_empty() {
        times = run_times;
    }
    if repeats.len() > 1
        && repeats
            .iter()
            .all(|column| stem(column) == stem(&repeats[0]))
    {
        // Repeats are numbered in turn, and sizes are not.
        let number = |&column: &usize| {
            table.headings[column]
                .key()
                .trim_start_matches(|c: char| !c.is_ascii_digit())
                .parse::<usize>()
                .ok()
        };
        if repeats
            .iter()
            .any(|column| number(column) > Some(repeats.len() + 2))
        {
            return Err(format!(
                "the columns {} are different experiments; pick one with {}",
                table.listed(repeats),
                flags.time
            ));
        }
        let is_summary = |column: &usize| {
            table.headings[*column].has_any(&[
                "mean", "avg", "average", "median", "min", "minimum", "max", "best",
            ])
        };
        if rates.is_empty()
            && times
                .iter()
                .all(|column| repeats.contains(column) || is_summary(column))
        {
            return Ok(Some((repeats, false)));
        }
    }
    let (found, is_rate, option) = match (times, rates) {
        (times, _) if !times.is_empty() => (times, false, flags.time),
        (_, rates) if !rates.is_empty() => (rates, true, flags.throughput),
        _ => (others(&is_speedup), true, flags.throughput),
    };
    let preferences: [&dyn Fn(&Heading) -> bool; 7] = [
        &|_| true,
        &|heading| heading.has_any(&WHOLE_RUN) && !heading.has_any(&["cpu", "mpi", "comm", "io"]),
        &|heading| matches!(heading.key().as_str(), "time" | "throughput"),
        &|heading| heading.has_any(&["measured", "actual", "observed"]),
        &|heading| heading.has_any(&["mean", "avg", "average"]),
        &|heading| heading.has_any(&["median"]),
        &|heading| heading.has_any(&["max", "maximum"]),
    ];
    for prefers in preferences {
        if let [column] = found
            .iter()
            .filter(|&&column| prefers(&table.headings[column]))
            .collect::<Vec<_>>()[..]
        {
            return Ok(Some((vec![*column], is_rate)));
        }
    }
    if found.is_empty() {
        return Ok(None);
    }
    Err(format!(
        "{} could each be the measurement; choose one with {option}",
        table.listed(found)
    ))
}
