//! A prediction as terminal text, and as a plot of measured against predicted speedup.

use std::collections::BTreeMap;

use super::plot::{Chart, Look};
use super::table::Table;
use crate::predict::Skip;
use crate::predict::result::{Limit, Measured, ModelReport, PredictedPoint, Prediction, Split};
use crate::predict::unit::Unit;
use crate::run::tasks::TaskKind;
use crate::wording::text::{capitalised, wrap};
use crate::wording::units::{count, counted, duration, percent, three_digits};

/// Splits whose time is within this share of the best are its rivals.
const CLOSE_SPLIT: f64 = 0.05;

fn speedup_name(prediction: &Prediction) -> &'static str {
    if prediction.weak {
        "scaled speedup"
    } else {
        "speedup"
    }
}

/// A time, or the throughput that it stands for.
fn quantity(prediction: &Prediction, seconds: f64) -> String {
    if prediction.throughput {
        three_digits(1.0 / seconds)
    } else {
        duration(seconds)
    }
}

fn interval(prediction: &Prediction, point: &PredictedPoint) -> String {
    let (first, last) = if prediction.throughput {
        (point.high_s, point.low_s)
    } else {
        (point.low_s, point.high_s)
    };
    format!(
        "{} to {}",
        quantity(prediction, first),
        quantity(prediction, last)
    )
}

/// The prediction on the most ranks, what limits it, and the run to make next.
pub fn headline(prediction: &Prediction) -> String {
    if let [best, others @ ..] = &prediction.splits[..] {
        return best_split(best, others);
    }
    let unit = prediction.unit();
    let mut sentences = Vec::new();
    if let Some(point) = prediction.prediction.iter().max_by_key(|point| point.ranks) {
        let kind = if prediction.throughput {
            "a throughput of "
        } else {
            ""
        };
        sentences.push(format!(
            "On {}, expect {kind}{} (90% interval: {}), a {} of {}.",
            unit.counted(point.ranks),
            quantity(prediction, point.elapsed_s),
            interval(prediction, point),
            speedup_name(prediction),
            three_digits(point.speedup)
        ));
    }
    if let Some(limit) = &prediction.limit {
        sentences.push(what_limits(limit, unit));
    }
    if let Some(next) = prediction.next_run {
        let next = unit.counted(next);
        sentences.push(format!("A run on {next} would narrow this most."));
    }
    sentences.join(" ")
}

/// `others` are in the order of their times.
fn best_split(best: &Split, others: &[Split]) -> String {
    let cores = |split: &Split| u64::from(split.ranks) * u64::from(split.threads);
    let split = format!(
        "{} with {} each",
        Unit::Rank.counted(best.ranks),
        Unit::Thread.counted(best.threads)
    );
    let [time, low, high] = [best.elapsed_s, best.low_s, best.high_s].map(duration);
    let expected = format!("expect {time} (90% interval: {low} to {high}).");
    let is_choice = !others.is_empty() && others.iter().all(|other| cores(other) == cores(best));
    if !is_choice {
        return format!("On {split}, {expected}");
    }
    let cores = counted(cores(best), "core");
    let mut text = format!("The best split of {cores} is {split}: {expected}");
    let is_close = |other: &&Split| other.elapsed_s < (1.0 + CLOSE_SPLIT) * best.elapsed_s;
    let rivals = others.iter().take_while(is_close).count();
    if rivals > 0 {
        let rivals = counted(rivals as u64, "other split");
        text += &format!(" Within {:.0}% of it: {rivals}.", 100.0 * CLOSE_SPLIT);
    }
    text
}

fn what_limits(limit: &Limit, unit: Unit) -> String {
    let cause = limit.what.in_unit(unit);
    let share = percent(limit.share);
    match limit.half_from {
        Some(from) if from < limit.ranks => {
            let from = unit.counted(from);
            format!("From {from} on, half the time goes to {cause}, and there {share}.")
        }
        _ => format!("There, {share} of the time goes to {cause}."),
    }
}

/// Where the speedup peaks, and how far it stays efficient.
fn outlook(prediction: &Prediction) -> String {
    let unit = prediction.unit();
    let speedup = speedup_name(prediction);
    let mut sentences = Vec::new();
    if let Some(peak) = prediction.peak {
        let ranks = unit.counted(peak.ranks);
        let doubt = if peak.high_s > 2.0 * peak.low_s {
            ", which is very uncertain"
        } else {
            ""
        };
        sentences.push(if prediction.levels_off {
            format!("The {speedup} levels off from {ranks} on{doubt}.")
        } else {
            let highest = three_digits(peak.speedup);
            format!("The {speedup} peaks at {highest} on {ranks}{doubt}.")
        });
    }
    let efficiency = percent(prediction.efficient.efficiency);
    sentences.push(match prediction.efficient.ranks {
        Some(most) if most >= prediction.horizon => {
            format!("It keeps {efficiency} efficiency as far as it was searched.")
        }
        Some(most) if most > 1 => {
            let most = unit.counted(most);
            format!("{most} is the most that keep {efficiency} efficiency.")
        }
        _ => format!("No parallel run keeps {efficiency} efficiency."),
    });
    sentences.join(" ")
}

/// The header, and a row for each number of ranks.
pub fn comparison_rows(prediction: &Prediction) -> Vec<Vec<String>> {
    let mut rows: BTreeMap<u32, (Option<&Measured>, &PredictedPoint)> = prediction
        .prediction
        .iter()
        .map(|point| (point.ranks, (None, point)))
        .collect();
    rows.extend(
        prediction
            .measured
            .iter()
            .map(|run| (run.ranks, (Some(run), &run.predicted))),
    );
    let header = [
        prediction.unit().plural(),
        "measured",
        "speedup",
        "predicted",
        "speedup",
        "efficiency",
        "90% interval",
        "",
    ];
    let mut table = vec![header.map(str::to_owned).to_vec()];
    for (ranks, (run, point)) in rows {
        let repeats = run
            .filter(|run| run.runs_s.len() > 1)
            .map(|run| format!("median of {}", run.runs_s.len()));
        let replayed = run
            .filter(|run| run.replayed)
            .map(|_| "replayed".to_owned());
        table.push(vec![
            count(ranks.into()),
            run.map(|run| quantity(prediction, run.elapsed_s))
                .unwrap_or_default(),
            run.map(|run| three_digits(run.speedup)).unwrap_or_default(),
            quantity(prediction, point.elapsed_s),
            three_digits(point.speedup),
            percent(point.efficiency),
            interval(prediction, point),
            replayed
                .into_iter()
                .chain(repeats)
                .collect::<Vec<_>>()
                .join(", "),
        ]);
    }
    table
}

pub fn baseline(prediction: &Prediction) -> String {
    let source = if prediction.baseline.measured {
        "a measured"
    } else {
        "an estimated"
    };
    let time = quantity(prediction, prediction.baseline.elapsed_s);
    let unit = prediction.unit().singular();
    format!("Speedup is against {source} {time} on one {unit}.")
}

/// The header, and a row for each pair of ranks and threads.
pub fn split_rows(prediction: &Prediction) -> Vec<Vec<String>> {
    let row = |it: &Split| {
        let interval = format!("{} to {}", duration(it.low_s), duration(it.high_s));
        vec![
            count(it.ranks.into()),
            count(it.threads.into()),
            duration(it.elapsed_s),
            interval,
        ]
    };
    let header = ["ranks", "threads", "predicted", "90% interval"]
        .map(str::to_owned)
        .to_vec();
    [header]
        .into_iter()
        .chain(prediction.splits.iter().map(row))
        .collect()
}

fn comparison(prediction: &Prediction) -> String {
    let rows = comparison_rows(prediction);
    let mut table = Table::new(&rows[0]).left_aligned(&[7]);
    rows[1..].iter().for_each(|row| table.row(row));
    let rows = split_rows(prediction);
    let mut splits = Table::new(&rows[0]);
    rows[1..].iter().for_each(|row| splits.row(row));
    let splits = if rows.len() > 1 {
        format!("{splits}\n")
    } else {
        String::new()
    };
    format!("{splits}{table}  {}\n", baseline(prediction))
}

fn models(prediction: &Prediction, verbose: bool) -> String {
    let most = prediction
        .prediction
        .iter()
        .map(|point| point.ranks)
        .max()
        .unwrap_or(1);
    let held_out = prediction
        .held_out_ranks
        .map(|ranks| format!("error with {ranks} held out"))
        .unwrap_or_default();
    let mut table = Table::new([
        "model",
        &format!("on {}", prediction.unit().counted(most)),
        "speedup",
        &held_out,
        "",
    ])
    .left_aligned(&[0, 4]);
    let mut skipped = Vec::<(Vec<&str>, &Skip)>::new();
    for model in &prediction.models {
        match model {
            ModelReport::Fitted {
                name,
                points,
                backtest_error,
                ..
            } => {
                let Some(point) = points.iter().find(|point| point.ranks == most) else {
                    continue;
                };
                table.row([
                    name.key().to_owned(),
                    quantity(prediction, point.elapsed_s),
                    three_digits(point.speedup),
                    backtest_error
                        .map(|error| format!("{:+.1}%", 100.0 * error))
                        .unwrap_or_default(),
                    if *name == prediction.recommended {
                        "recommended"
                    } else {
                        ""
                    }
                    .to_owned(),
                ]);
            }
            ModelReport::Skipped { name, skipped: why } => {
                match skipped.iter_mut().find(|(_, said)| *said == why) {
                    Some((names, _)) => names.push(name.key()),
                    None => skipped.push((vec![name.key()], why)),
                }
            }
        }
    }
    let skipped = skipped
        .iter()
        .filter(|_| verbose)
        .map(|(names, why)| wrap("  ", &format!("{}: {why}", names.join(", "))));
    table.to_string() + &skipped.collect::<String>()
}

/// The bounds, the pool of workers and the shared machines, where there are any.
pub fn notes(prediction: &Prediction) -> Vec<String> {
    let bounds = prediction.bounds.as_ref().and_then(|bounds| {
        let last = bounds.points.last()?;
        Some(format!(
            "The average parallelism is {} for {}, which on {} bounds the speedup without overheads to between {} and {}.",
            three_digits(bounds.average_parallelism),
            bounds.of,
            prediction.unit().counted(last.ranks),
            three_digits(last.lower),
            three_digits(last.upper)
        ))
    });
    let pool = prediction.pool.as_ref().map(|pool| {
        format!(
            "If {} tasks a second arrive at random, {} keep the mean wait within {}: it is {} (M/M/m: {}, M/D/m: {}).",
            three_digits(pool.arrival_rate),
            counted(pool.workers, "worker"),
            duration(pool.max_wait_s),
            duration(pool.wait_s),
            duration(pool.mmm_wait_s),
            duration(pool.mdm_wait_s)
        )
    });
    let shared = prediction.shared_machines.as_ref().map(|shared| {
        let shares: Vec<_> = shared.balanced_shares.iter().take(8).map(|&share| percent(share)).collect();
        format!(
            "Of {}, it is best to use the {} least busy, for {}. Shares of the work that balance them all: {}{}.",
            counted(shared.owner_loads.len() as u64, "shared machine"),
            shared.best_machines,
            duration(shared.balanced_s[shared.best_machines - 1]),
            shares.join(", "),
            if shared.balanced_shares.len() > shares.len() { ", …" } else { "" }
        )
    });
    // The bounds on a phased run's own tasks say nothing about ranks that divide them further.
    let is_telling = prediction
        .tasks
        .as_ref()
        .is_some_and(|tasks| tasks.kind != TaskKind::Phase)
        || prediction
            .measured
            .iter()
            .any(|run| run.simulation.is_some());
    [outlook(prediction)]
        .into_iter()
        .chain(bounds.filter(|_| is_telling))
        .chain(pool)
        .chain(shared)
        .collect()
}

/// `verbose` also lists the models that do not apply.
pub fn summary(prediction: &Prediction, verbose: bool) -> String {
    let assumptions = prediction
        .assumptions()
        .iter()
        .map(|sentence| wrap("  - ", &format!("{}.", capitalised(sentence))));
    let sections = [
        wrap("", &headline(prediction)),
        comparison(prediction),
        format!(
            "The {} model rests on this:\n{}",
            prediction.recommended(),
            assumptions.collect::<String>()
        ),
        models(prediction, verbose),
        notes(prediction)
            .iter()
            .map(|note| wrap("", note))
            .collect(),
    ];
    sections.join("\n")
}

/// Measured against predicted speedup, with the interval and the ideal line.
pub fn chart(prediction: &Prediction) -> Chart {
    let line = |time: fn(&PredictedPoint) -> f64| {
        prediction.curve.iter().map(move |point| {
            (
                point.ranks.into(),
                point.speedup * point.elapsed_s / time(point),
            )
        })
    };
    let outline = line(|point| point.low_s).chain(line(|point| point.high_s).rev());
    let ideal = prediction
        .curve
        .iter()
        .map(|point| (point.ranks.into(), point.ranks.into()));
    let mut chart = Chart::new(
        "Measured and predicted speedup",
        prediction.unit().plural(),
        speedup_name(prediction),
    )
    .logarithmic(true, true)
    .with(Look::Band, "90% interval", outline)
    .with(
        Look::Bold,
        &format!("predicted ({})", prediction.recommended()),
        line(|point| point.elapsed_s),
    )
    .with(Look::Dashed, "ideal", ideal);
    for (look, name, replayed) in [
        (Look::Measured, "measured", false),
        (Look::Points, "replayed", true),
    ] {
        let runs: Vec<_> = prediction
            .measured
            .iter()
            .filter(|run| run.replayed == replayed)
            .collect();
        if !runs.is_empty() {
            chart = chart.with(
                look,
                name,
                runs.iter().map(|run| (run.ranks.into(), run.speedup)),
            );
        }
    }
    chart
}
