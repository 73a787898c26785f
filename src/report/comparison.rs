//! The summary of `compare`, and the tables that its page shows too.

use super::table::Table;
use crate::Comparison;
use crate::compare::result::{Change, ChangesBy, ComparedRun, Factors};
use crate::predict::backtest::{Backtest, PartMissed};
use crate::wording::text::{shorten, wrap};
use crate::wording::units::{counted, duration, percent, three_digits};

/// POP's analysts take an efficiency below this for one to work on.
pub const ACCEPTABLE: f64 = 0.8;

type Factor = fn(&Factors) -> Option<f64>;

/// Each with its depth in the hierarchy.
const FACTORS: [(usize, &str, Factor); 13] = [
    (0, "global efficiency", |it| Some(it.global)),
    (1, "parallel efficiency", |it| Some(it.parallel)),
    (2, "serial code", |it| it.serial),
    (2, "parallel regions", |it| it.regions),
    (2, "MPI", |it| it.mpi),
    (2, "load balance", |it| Some(it.load_balance)),
    (2, "communication", |it| Some(it.communication)),
    (3, "serialisation", |it| Some(it.serialisation)),
    (3, "transfer", |it| Some(it.transfer)),
    (1, "computation", |it| Some(it.computation)),
    (2, "instructions", |it| it.instructions),
    (2, "instructions a cycle", |it| it.ipc),
    (2, "clock frequency", |it| it.frequency),
];

fn processors(run: &ComparedRun) -> String {
    match (run.ranks, run.threads) {
        (1, threads) if run.efficiency.mpi.is_some() => counted(threads, "thread"),
        (ranks, 1) => counted(ranks.into(), "rank"),
        (ranks, threads) => format!("{ranks} ranks × {threads} threads"),
    }
}

pub fn title(comparison: &Comparison, run: &ComparedRun) -> String {
    if comparison.scaling {
        processors(run)
    } else {
        shorten(&run.trace, 22)
    }
}

pub fn ends(comparison: &Comparison) -> (&ComparedRun, &ComparedRun) {
    (
        &comparison.runs[0],
        &comparison.runs[comparison.runs.len() - 1],
    )
}

fn signed(time_s: f64) -> String {
    format!(
        "{}{}",
        if time_s < 0.0 { "−" } else { "+" },
        duration(time_s.abs())
    )
}

fn noise(comparison: &Comparison) -> String {
    match comparison.noise {
        None => {
            "With one run of each, it cannot be told whether that is beyond the noise.".to_owned()
        }
        Some(noise) => format!(
            "That is {} the noise of the repeats (±{}).",
            if noise.is_exceeded {
                "beyond"
            } else {
                "within"
            },
            duration(noise.margin_s)
        ),
    }
}

pub fn headline(comparison: &Comparison) -> String {
    let (first, last) = ends(comparison);
    let Some(slowdown) = comparison.slowdown() else {
        return "These runs cannot be compared: see the warnings.".to_owned();
    };
    let (before, after) = (duration(first.elapsed_s), duration(last.elapsed_s));
    let loss_s = last.elapsed_s - comparison.ideal * first.elapsed_s;
    let leader = comparison
        .changes
        .iter()
        .find(|change| change.loss_s * loss_s > 0.0);
    let at = if comparison.changes_by == ChangesBy::Site {
        "at the site "
    } else {
        ""
    };
    let named = |change: &Change| {
        format!(
            "{at}{} ({})",
            shorten(&change.name, 70),
            signed(change.loss_s)
        )
    };
    if comparison.scaling {
        let leader = leader
            .filter(|_| loss_s > 0.02 * last.elapsed_s)
            .map(|it| format!(" The largest loss against ideal scaling is {}.", named(it)));
        let speedup = if comparison.weak {
            "scaled speedup"
        } else {
            "speedup"
        };
        let processors_of = |run: &ComparedRun| f64::from(run.ranks) * run.threads as f64;
        return format!(
            "From {} to {} the run goes from {before} to {after}, a {speedup} of {} where {} is ideal.{}",
            processors(first),
            processors(last),
            three_digits(last.speedup),
            three_digits(processors_of(last) / processors_of(first)),
            leader.unwrap_or_default()
        );
    }
    let is_chance = comparison.noise.is_some_and(|noise| !noise.is_exceeded);
    let leader = leader
        .filter(|_| !is_chance)
        .map(|it| format!(" The largest part is {}.", named(it)));
    format!(
        "The last run takes {after} where the first took {before}, which is {} {}. {}{}",
        percent(slowdown.abs()),
        if slowdown > 0.0 { "longer" } else { "less" },
        noise(comparison),
        leader.unwrap_or_default()
    )
}

/// The rows above the efficiencies, the header first.
pub fn time_rows(comparison: &Comparison) -> Vec<Vec<String>> {
    let row = |name: &str, cell: &dyn Fn(&ComparedRun) -> String| {
        [name.to_owned()]
            .into_iter()
            .chain(comparison.runs.iter().map(cell))
            .collect()
    };
    let has_repeats = comparison.runs.iter().any(|run| run.repeats_s.len() > 1);
    let mut rows = vec![
        row("", &|run| title(comparison, run)),
        row("time", &|run| duration(run.elapsed_s)),
    ];
    rows.extend(has_repeats.then(|| {
        row("the median of", &|run| {
            counted(run.repeats_s.len() as u64, "run")
        })
    }));
    rows.extend(
        comparison
            .comparable
            .then(|| row("speedup", &|run| three_digits(run.speedup))),
    );
    rows
}

/// Each efficiency's depth, name, and value in each run.
pub fn factor_rows(comparison: &Comparison) -> Vec<(usize, &'static str, Vec<Option<f64>>)> {
    let has_threads = comparison
        .runs
        .iter()
        .any(|run| run.efficiency.mpi.is_some());
    let has_ranks = comparison.runs.iter().any(|run| run.ranks > 1);
    let row = |(index, &(depth, name, factor)): (usize, &(usize, &'static str, Factor))| {
        let (is_of_ranks, is_relative) = ((5..9).contains(&index), !(1..9).contains(&index));
        let values: Vec<_> = comparison
            .runs
            .iter()
            .map(|run| factor(&run.efficiency))
            .collect();
        let is_shown = values.iter().any(Option::is_some)
            && (has_ranks || !is_of_ranks)
            && (comparison.comparable || !is_relative);
        is_shown.then_some((
            depth + usize::from(has_threads && is_of_ranks),
            name,
            values,
        ))
    };
    FACTORS.iter().enumerate().filter_map(row).collect()
}

pub fn change_rows(comparison: &Comparison, most: usize) -> Vec<Vec<String>> {
    let (first, last) = ends(comparison);
    let difference = if comparison.scaling {
        "beyond ideal"
    } else {
        "change"
    };
    let header = vec![
        title(comparison, first),
        title(comparison, last),
        difference.to_owned(),
        if comparison.changes_by == ChangesBy::Site {
            "call, or site where work ends"
        } else {
            "function"
        }
        .to_owned(),
    ];
    let shown = comparison
        .changes
        .iter()
        .take(most)
        .take_while(|change| change.loss_s.abs() > 0.001 * last.elapsed_s)
        .count();
    let (named, others) = comparison.changes.split_at(shown);
    let row = |changes: &[Change], name: String| {
        let sum = |time: fn(&Change) -> f64| changes.iter().map(time).sum();
        vec![
            duration(sum(|it| it.first_s)),
            duration(sum(|it| it.last_s)),
            signed(sum(|it| it.loss_s)),
            name,
        ]
    };
    let rest = (!others.is_empty() && shown > 0)
        .then(|| row(others, counted(others.len() as u64, "other")));
    [header]
        .into_iter()
        .chain(
            named
                .chunks(1)
                .map(|one| row(one, shorten(&one[0].name, 56))),
        )
        .chain(rest)
        .collect()
}

/// Why `--fail-slower` fails.
pub fn too_slow(slowdown: f64, allowed: f64) -> String {
    format!(
        "the last run is {} slower, and {} is allowed",
        percent(slowdown),
        percent(allowed)
    )
}

pub fn backtest_sentence(backtest: &Backtest) -> String {
    let miss = |part: &&PartMissed| (part.predicted_s - part.measured_s).abs();
    let error = backtest.predicted_s / backtest.measured_s - 1.0;
    let worst = backtest
        .parts
        .iter()
        .max_by(|a, b| miss(a).total_cmp(&miss(b)))
        .filter(|part| miss(part) > 0.01 * backtest.measured_s);
    format!(
        "From the other runs, the largest is predicted to take {} ({} to {}), which is {} too {}.{}",
        duration(backtest.predicted_s),
        duration(backtest.low_s),
        duration(backtest.high_s),
        percent(error.abs()),
        if error > 0.0 { "long" } else { "short" },
        worst
            .map(|part| format!(" The largest miss is in the {}.", part.part))
            .unwrap_or_default()
    )
}

pub fn backtest_rows(backtest: &Backtest) -> Vec<Vec<String>> {
    let row = |it: &PartMissed| {
        [
            it.part.to_string(),
            duration(it.predicted_s),
            duration(it.measured_s),
            signed(it.predicted_s - it.measured_s),
        ]
    };
    let header = ["", "predicted", "measured", "miss"].map(str::to_owned);
    [header]
        .into_iter()
        .chain(backtest.parts.iter().map(row))
        .map(Vec::from)
        .collect()
}

pub fn summary(comparison: &Comparison) -> String {
    let (mut rows, factors) = (time_rows(comparison), factor_rows(comparison));
    rows.iter_mut()
        .flat_map(|row| &mut row[1..])
        .for_each(|cell| *cell += "  ");
    let is_weak = |value: &Option<f64>| value.is_some_and(|value| value < ACCEPTABLE);
    let cell = |value: &Option<f64>| {
        value.map_or(String::new(), percent) + if is_weak(value) { " !" } else { "  " }
    };
    rows.extend(factors.iter().map(|(depth, name, values)| {
        ["  ".repeat(*depth) + name]
            .into_iter()
            .chain(values.iter().map(cell))
            .collect()
    }));
    let mut text = format!(
        "{}\n{}",
        wrap("", &headline(comparison)),
        Table::of(rows).left_aligned(&[0])
    );
    if factors.iter().flat_map(|row| &row.2).any(is_weak) {
        text += &format!("  ! below {}\n", percent(ACCEPTABLE));
    }
    let table = |rows: Vec<Vec<String>>, text_column| {
        if rows.len() > 1 {
            Table::of(rows).left_aligned(&[text_column]).to_string()
        } else {
            String::new()
        }
    };
    text += &format!("\n{}", table(change_rows(comparison, 6), 3));
    text.extend(comparison.backtest.as_ref().map(|it| {
        format!(
            "\n{}{}",
            wrap("", &backtest_sentence(it)),
            table(backtest_rows(it), 0)
        )
    }));
    text
}
