//! A prediction as terminal text, and as a plot of measured against predicted speedup.

use std::collections::BTreeMap;

use super::plot::{Chart, Look};
use super::table::Table;
use crate::predict::result::{Measured, ModelReport, PredictedPoint, Prediction, Split};
use crate::wording::text::{capitalised, wrap};
use crate::wording::units::{count, counted, duration, percent, three_digits};

fn ranks(ranks: u32) -> String {
    counted(ranks.into(), "rank")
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
    let speedup = if prediction.weak {
        "scaled speedup"
    } else {
        "speedup"
    };
    let mut sentences = Vec::new();
    if let Some(best) = prediction.splits.first() {
        let cores = |split: &Split| u64::from(split.ranks) * u64::from(split.threads);
        let is_choice = prediction.splits.len() > 1
            && prediction
                .splits
                .iter()
                .all(|split| cores(split) == cores(best));
        let [time, low, high] = [best.elapsed_s, best.low_s, best.high_s].map(duration);
        let split = format!(
            "{} with {} each",
            ranks(best.ranks),
            counted(best.threads.into(), "thread")
        );
        let lead = if is_choice {
            format!(
                "The best split of {} is {split}:",
                counted(cores(best), "core")
            )
        } else {
            format!("On {split},")
        };
        let rivals = prediction.splits[1..]
            .iter()
            .take_while(|split| is_choice && split.elapsed_s < 1.05 * best.elapsed_s)
            .count();
        let close = (rivals > 0).then(|| {
            format!(
                " Within 5% of it: {}.",
                counted(rivals as u64, "other split")
            )
        });
        return format!(
            "{lead} expect {time} (90% interval: {low} to {high}).{}",
            close.unwrap_or_default()
        );
    }
    if let Some(point) = prediction.prediction.iter().max_by_key(|point| point.ranks) {
        sentences.push(format!(
            "On {}, expect {}{} (90% interval: {}), a {speedup} of {}.",
            ranks(point.ranks),
            if prediction.throughput {
                "a throughput of "
            } else {
                ""
            },
            quantity(prediction, point.elapsed_s),
            interval(prediction, point),
            three_digits(point.speedup)
        ));
    }
    sentences.extend(
        prediction
            .limit
            .as_ref()
            .map(|limit| match limit.half_from {
                Some(from) if from < limit.ranks => {
                    format!(
                        "From {} on, half the time goes to {}, and there {}.",
                        ranks(from),
                        limit.what,
                        percent(limit.share)
                    )
                }
                _ => format!(
                    "There, {} of the time goes to {}.",
                    percent(limit.share),
                    limit.what
                ),
            }),
    );
    sentences.extend(
        prediction
            .next_run
            .map(|next| format!("A run on {} would narrow this most.", ranks(next))),
    );
    prediction.worded(&sentences.join(" "))
}

/// Where the speedup peaks, and how far it stays efficient.
fn outlook(prediction: &Prediction) -> String {
    let speedup = if prediction.weak {
        "scaled speedup"
    } else {
        "speedup"
    };
    let mut sentences = Vec::from_iter(prediction.peak.map(|peak| {
        let doubt = if peak.high_s > 2.0 * peak.low_s {
            ", which is very uncertain"
        } else {
            ""
        };
        if prediction.levels_off {
            format!(
                "The {speedup} levels off from {} on{doubt}.",
                ranks(peak.ranks)
            )
        } else {
            format!(
                "The {speedup} peaks at {} on {}{doubt}.",
                three_digits(peak.speedup),
                ranks(peak.ranks)
            )
        }
    }));
    let efficiency = percent(prediction.efficient.efficiency);
    sentences.push(match prediction.efficient.ranks {
        Some(most) if most >= prediction.horizon => {
            format!("It keeps {efficiency} efficiency as far as it was searched.")
        }
        Some(most) if most > 1 => {
            format!(
                "{} is the most that keep {efficiency} efficiency.",
                capitalised(&ranks(most))
            )
        }
        _ => format!("No parallel run keeps {efficiency} efficiency."),
    });
    prediction.worded(&sentences.join(" "))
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
        "ranks",
        "measured",
        "speedup",
        "predicted",
        "speedup",
        "efficiency",
        "90% interval",
        "",
    ];
    let mut table = vec![header.map(|heading| prediction.worded(heading)).to_vec()];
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
    prediction.worded(&format!(
        "Speedup is against {source} {} on one rank.",
        quantity(prediction, prediction.baseline.elapsed_s)
    ))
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
        &prediction.worded(&format!("on {}", ranks(most))),
        "speedup",
        &held_out,
        "",
    ])
    .left_aligned(&[0, 4]);
    let mut skipped = Vec::<(Vec<&str>, &str)>::new();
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
                    name.to_string(),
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
                match skipped.iter_mut().find(|(_, said)| said == why) {
                    Some((names, _)) => names.push(name),
                    None => skipped.push((vec![name], why)),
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
            ranks(last.ranks),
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
        .is_some_and(|tasks| tasks.kind != "phase")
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
        .assumptions
        .iter()
        .map(|sentence| wrap("  - ", &format!("{}.", capitalised(sentence))));
    let sections = [
        wrap("", &headline(prediction)),
        comparison(prediction),
        format!(
            "The {} model rests on this:\n{}",
            prediction.recommended,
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
    let speedup = if prediction.weak {
        "scaled speedup"
    } else {
        "speedup"
    };
    let outline = line(|point| point.low_s).chain(line(|point| point.high_s).rev());
    let ideal = prediction
        .curve
        .iter()
        .map(|point| (point.ranks.into(), point.ranks.into()));
    let mut chart = Chart::new(
        "Measured and predicted speedup",
        &prediction.worded("ranks"),
        speedup,
    )
    .logarithmic(true, true)
    .with(Look::Band, "90% interval", outline)
    .with(
        Look::Bold,
        &format!("predicted ({})", prediction.recommended),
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
