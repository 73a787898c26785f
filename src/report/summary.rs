//! The one-screen summaries of `analyze` and `whatif`.

use super::table::Table;
use super::words::findings::cause_of;
use super::words::places::work_at;
use crate::analysis::Analysis;
use crate::measure::functions::callers::MpiCaller;
use crate::measure::mpi_profile::MpiFunction;
use crate::measure::path::{CriticalPath, SiteOnPath};
use crate::measure::regions::{self, RegionNode};
use crate::measure::threads::ThreadEfficiency;
use crate::whatif::WhatIf;
use crate::wording::ranks::named_ranks;
use crate::wording::text::{capitalised, shorten, wrap};
use crate::wording::units::{bytes, count, counted, duration, percent, three_digits};

const LONGEST_NAME: usize = 70;

/// Such as "4 ranks" or "4 ranks with 8 threads each".
pub fn processors(analysis: &Analysis) -> String {
    let (ranks, named) = (
        u64::from(analysis.ranks),
        counted(analysis.ranks.into(), "rank"),
    );
    match analysis.threads.as_ref().map(|threads| threads.count) {
        None => named,
        Some(threads) if ranks == 1 => counted(threads, "thread"),
        Some(threads) if threads % ranks == 0 => {
            format!("{named} with {} each", counted(threads / ranks, "thread"))
        }
        Some(threads) => format!("{named} with {} in all", counted(threads, "thread")),
    }
}

/// The finding of an analysis, in one or two sentences.
pub fn headline(analysis: &Analysis) -> String {
    let Analysis {
        elapsed_s,
        efficiency,
        ..
    } = analysis;
    let subject = if analysis.is_whole {
        "The run"
    } else {
        "The recorded part of the run"
    };
    let run = format!(
        "{subject} took {} on {}",
        duration(*elapsed_s),
        processors(analysis)
    );
    let (workers, busy) = analysis
        .threads
        .as_ref()
        .map_or(("ranks", efficiency.balance.parallel), |it| {
            ("threads", it.efficiency.hybrid)
        });
    let recorder = (analysis.recorder_s).map(|own_s| percent(own_s / elapsed_s));
    let first = analysis.findings.first();
    if let Some(share) = &recorder
        && first.is_none_or(|finding| finding.kind().is_cost_of_calls())
    {
        return format!(
            "{run}, and critpath's own recorder took {share} of that. So the program's calls and \
             threads look dearer here than they are."
        );
    }
    let Some(first) = first else {
        return match analysis
            .threads
            .as_ref()
            .map_or(analysis.lanes, |threads| threads.count)
        {
            _ if analysis.has_blind_spots && analysis.complete => {
                format!(
                    "{run}. What held it back may lie in what the trace leaves out: see the warnings."
                )
            }
            1 => format!(
                "{run}, so it waited for nobody. Record more {workers} to see what holds it back."
            ),
            _ if !analysis.complete => format!("{run}. The warnings say what is missing."),
            _ if busy >= 0.85 => {
                format!(
                    "{run} and is fine: the {workers} work {} of the time.",
                    percent(busy)
                )
            }
            _ => format!(
                "{run}. The {workers} work only {} of the time, but no single fix stands out.",
                percent(busy)
            ),
        };
    };
    let cause = cause_of(first);
    let of_threads = analysis
        .threads
        .as_ref()
        .map(|_| format!(" The threads work {} of the time.", percent(busy)));
    let of_recorder = recorder.map(|share| format!(" critpath's own recorder took {share}."));
    format!(
        "{run}, and loses {} of that to {cause}.{}{}",
        percent(first.gain_s / elapsed_s),
        of_recorder.unwrap_or_default(),
        of_threads.unwrap_or_default()
    )
}

fn share(part: f64, whole: f64) -> String {
    percent(if whole > 0.0 { part / whole } else { 0.0 })
}

/// The largest few of some named shares, as "a 50%, b 30%".
fn leading(mut shares: Vec<(String, f64)>, whole: f64, most: usize) -> String {
    // Shortened names may have become the same.
    shares.sort_by(|a, b| a.0.cmp(&b.0));
    shares = shares
        .chunk_by(|a, b| a.0 == b.0)
        .map(|same| (same[0].0.clone(), same.iter().map(|it| it.1).sum()))
        .collect();
    shares.retain(|(_, time)| *time > 0.005 * whole);
    shares.sort_by(|a, b| b.1.total_cmp(&a.1));
    shares
        .iter()
        .take(most)
        .map(|(name, time)| format!("{name} {}", share(*time, whole)))
        .collect::<Vec<_>>()
        .join(", ")
}

/// The time, imbalance and name of what the path is made of, the largest first. `callers` may name its MPI calls.
fn path_rows(path: &CriticalPath, callers: &[MpiCaller]) -> Vec<(f64, Option<f64>, String)> {
    let (functions, by_function) = (&path.functions, path.functions.are_sampled());
    let is_replaced = |site: &SiteOnPath| {
        by_function
            && (site.activity.is_work()
                || site.activity.function().is_some() && !callers.is_empty())
    };
    let sites = path.by_site.iter().filter(|site| !is_replaced(site));
    let mut rows: Vec<_> = sites
        .map(|site| (site.time_s, Some(site.imbalance_s), site.to_string()))
        .collect();
    if by_function {
        rows.extend(
            functions
                .by_function
                .iter()
                .map(|row| (row.self_s, Some(row.imbalance_s), row.label())),
        );
        rows.extend(
            callers
                .iter()
                .map(|caller| (caller.on_path_s, None, caller.to_string())),
        );
        rows.push((
            functions.off_cpu_s,
            None,
            "off the processor: asleep, in I/O or pre-empted".to_owned(),
        ));
        rows.sort_by(|a, b| b.0.total_cmp(&a.0));
    }
    rows.truncate(if by_function { 5 } else { 4 });
    rows
}

fn path_section(title: &str, path: &CriticalPath, callers: &[MpiCaller]) -> String {
    let whole = path.length_s;
    let ranks = path
        .by_rank_s
        .iter()
        .enumerate()
        .map(|(rank, &time)| (format!("rank {rank}"), time));
    let others = [
        (path.openmp_s, "OpenMP"),
        (path.paused_s, "neither work nor a call"),
    ]
    .into_iter()
    .filter(|it| it.0 > 0.0005 * whole);
    let mut text = wrap(
        "",
        &format!(
            "{title}: {} work, {} MPI{}; on {}",
            share(path.work_s, whole),
            share(
                (path.service_s - path.openmp_s - path.paused_s).max(0.0),
                whole
            ),
            others
                .map(|(time_s, name)| format!(", {} {name}", share(time_s, whole)))
                .collect::<String>(),
            leading(ranks.collect(), whole, 3)
        ),
    );
    let mut table = Table::new(["time", "share", "imbalance", "what"]).left_aligned(&[3]);
    for (time_s, imbalance_s, name) in path_rows(path, callers)
        .into_iter()
        .filter(|row| row.0 >= 0.001 * whole)
    {
        let imbalance = imbalance_s.map_or(String::new(), |time_s| share(time_s, whole));
        table.row([
            duration(time_s),
            share(time_s, whole),
            imbalance,
            shorten(&name, LONGEST_NAME),
        ]);
    }
    text += &table.to_string();
    let regions = regions::longest(&path.region_tree, 6, 0.03 * whole);
    // Regions side by side that serve as sites are in the table already.
    let is_news = |node: &&RegionNode| {
        node.depth > 0 || path.by_site.iter().all(|site| site.site != node.region)
    };
    if regions.iter().any(is_news) {
        let mut table = Table::new(["time", "share", "its own", "in regions"]).left_aligned(&[3]);
        for node in regions {
            let name = "  ".repeat(node.depth) + &shorten(&node.region, LONGEST_NAME - 10);
            table.row([
                duration(node.on_path_s),
                share(node.on_path_s, whole),
                share(node.self_s, whole),
                name,
            ]);
        }
        text += &table.to_string();
    }
    text
}

/// A header, and then the MPI functions with the most time.
pub fn mpi_rows(analysis: &Analysis, most: usize) -> Vec<Vec<String>> {
    let header = [
        "MPI, on all ranks",
        "calls",
        "sent",
        "waiting",
        "transfer and overhead",
    ]
    .map(str::to_owned);
    let row = |it: &MpiFunction| {
        [
            shorten(&it.function, 40),
            count(it.calls),
            bytes(it.bytes as f64),
            duration(it.wait_s),
            duration(it.service_s),
        ]
    };
    [header]
        .into_iter()
        .chain(analysis.mpi_profile.iter().take(most).map(row))
        .map(Vec::from)
        .collect()
}

/// The profile as one line of bars.
fn sparkline(analysis: &Analysis) -> String {
    let bar = |slices: &[crate::analysis::Slice]| {
        let busy = slices.iter().map(|slice| slice.parallelism).sum::<f64>() / slices.len() as f64;
        ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█']
            [((busy / analysis.lanes as f64 * 8.0).round() as usize).clamp(1, 8) - 1]
    };
    analysis.profile.chunks(2).map(bar).collect()
}

fn figures(analysis: &Analysis) -> String {
    let Analysis {
        efficiency,
        ideal,
        waits_s,
        ..
    } = analysis;
    let commonest = analysis
        .shape
        .iter()
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(b.1))
        .unwrap_or((0, &0.0));
    let lane_time = analysis.work_s + analysis.service_s + waits_s.total();
    let waiting = analysis.mpi_by_caller.iter().map(|it| {
        (
            format!("in {}", shorten(&it.to_string(), LONGEST_NAME)),
            it.wait_s,
        )
    });
    let kinds = leading(waiting.collect(), lane_time, 2);
    let trace = format!(
        "{}, {}, {} unmatched{}",
        counted(analysis.calls, "MPI call"),
        counted(analysis.messages, "message"),
        count(analysis.unmatched.sends + analysis.unmatched.receives),
        if analysis.complete {
            ""
        } else {
            "; incomplete"
        }
    );
    let parallelism = format!(
        "{} of {} on average; {} on an ideal network, where the run takes {}",
        three_digits(analysis.average_parallelism),
        analysis.lanes,
        three_digits(ideal.average_parallelism),
        duration(ideal.length_s)
    );
    let profile = format!(
        "{} ({} busy for {} of the run)",
        sparkline(analysis),
        commonest.0,
        percent(*commonest.1)
    );
    let factors = format!(
        "{} = load balance {} × serialisation {} × transfer {}",
        percent(efficiency.balance.parallel),
        percent(efficiency.balance.load_balance),
        percent(efficiency.serialisation),
        percent(efficiency.transfer)
    );
    let waiting = format!(
        "{} of the ranks' time{}{kinds}",
        share(waits_s.total(), lane_time),
        if kinds.is_empty() { "" } else { ": " }
    );
    let of_threads = analysis.threads.iter().flat_map(|threads| {
        let ThreadEfficiency {
            hybrid,
            mpi,
            serial,
            regions,
            ..
        } = threads.efficiency;
        let [hybrid, mpi, serial, regions] = [hybrid, mpi, serial, regions].map(percent);
        let busy = format!(
            "{} of {} busy on average",
            three_digits(threads.average_parallelism),
            threads.count
        );
        [
            (
                "Hybrid",
                format!("{hybrid} = MPI {mpi} × serial code {serial} × parallel regions {regions}"),
            ),
            ("Threads", busy),
        ]
    });
    let of_ranks = [
        ("Trace", trace),
        ("Parallelism", parallelism),
        ("Over time", profile),
        ("Efficiency", factors),
        ("Waiting", waiting),
    ];
    // The figures of a single rank say nothing beside those of its threads.
    let rows = of_threads.chain(
        of_ranks
            .into_iter()
            .filter(|_| analysis.threads.is_none() || analysis.ranks > 1),
    );
    let mut text: String = rows
        .map(|(title, row)| wrap(&format!("{title:<13}"), &row))
        .collect();
    text.extend(main_cause(analysis).map(|cause| wrap("Main cause   ", &cause)));
    text
}

fn main_cause(analysis: &Analysis) -> Option<String> {
    let (functions, by_site) = (
        &analysis.critical_path.functions,
        analysis
            .causes
            .iter()
            .find(|cause| analysis.ranks > 1 || cause.place.is_work())?,
    );
    // Functions explain neither sleep nor communication.
    let by_function = analysis
        .causes_by_function
        .first()
        .filter(|it| functions.are_sampled() && it.cost_s > by_site.cost_s / 10.0);
    let of_functions = analysis
        .causes_by_function
        .iter()
        .map(|cause| cause.cost_s)
        .sum::<f64>();
    let (rank, words, costs): (_, _, Vec<_>) =
        match by_function.filter(|_| of_functions > by_site.cost_s / 2.0) {
            Some(first) => {
                let same = analysis
                    .causes_by_function
                    .iter()
                    .filter(|cause| cause.function == first.function);
                (
                    first.rank,
                    first.function.clone(),
                    same.map(|cause| (cause.rank, cause.cost_s)).collect(),
                )
            }
            None => {
                let same = analysis
                    .causes
                    .iter()
                    .filter(|cause| cause.site == by_site.site);
                (
                    by_site.rank,
                    work_at(&by_site.whereabouts),
                    same.map(|cause| (cause.rank, cause.cost_s)).collect(),
                )
            }
        };
    // A group shares the blame by chance, so its costliest member would mislead.
    let group = analysis.findings.iter().find(|finding| {
        let is_same = finding.site.as_ref() == Some(&by_site.site)
            || finding.function.as_ref() == Some(&words);
        is_same && finding.ranks.binary_search(&rank).is_ok()
    });
    let ranks = group.map_or(std::slice::from_ref(&rank), |finding| &finding.ranks);
    let cost_s = costs
        .iter()
        .filter(|(rank, _)| ranks.binary_search(rank).is_ok())
        .map(|(_, cost_s)| cost_s)
        .sum();
    let part = share(
        cost_s,
        analysis.causes.iter().map(|cause| cause.cost_s).sum(),
    );
    Some(format!(
        "{}, {}: {part} of the waiting",
        named_ranks(ranks),
        shorten(&words, LONGEST_NAME)
    ))
}

pub fn of_analysis(analysis: &Analysis) -> String {
    let mut text = wrap("", &headline(analysis)) + "\n" + &figures(analysis) + "\n";
    text += &path_section(
        "Critical path",
        &analysis.critical_path,
        &analysis.mpi_by_caller,
    );
    let names_sites = !analysis.critical_path.functions.are_sampled();
    if let Some(next) = analysis
        .near_critical
        .first()
        .filter(|_| names_sites && !analysis.findings.is_empty() && analysis.threads.is_none())
    {
        let site = shorten(&next.whereabouts.to_string(), LONGEST_NAME);
        text += &wrap(
            "  nearest to the path: ",
            &format!(
                "rank {}'s work {site}, which could end {} later",
                next.rank,
                duration(next.slack_s)
            ),
        );
    }
    if !analysis.mpi_profile.is_empty() {
        text += &format!("\n{}", Table::of(mpi_rows(analysis, 3)).left_aligned(&[0]));
    }
    if !analysis.findings.is_empty() {
        text += "\nWhat to fix\n";
    }
    for (index, finding) in analysis.findings.iter().enumerate() {
        text += &wrap(
            &format!("  {}. ", index + 1),
            &format!("{}.", capitalised(&finding.to_string())),
        );
    }
    text
}

pub fn of_what_if(result: &WhatIf) -> String {
    let WhatIf {
        elapsed_s,
        predicted_s,
        ..
    } = *result;
    let (before, after) = (duration(elapsed_s), duration(predicted_s));
    let mut text = match elapsed_s - predicted_s {
        _ if result.changes.is_empty() => {
            format!("With nothing changed, the replay takes {after} and the run took {before}.\n")
        }
        gain if gain >= 0.0 => format!(
            "The run would take {after} instead of {before}, which saves {}, if\n",
            share(gain, elapsed_s)
        ),
        gain => format!(
            "The run would take {after} instead of {before}, which is {} longer, if\n",
            share(-gain, elapsed_s)
        ),
    };
    result
        .changes
        .sentences()
        .iter()
        .for_each(|change| text += &wrap("  - ", change));
    text + "\n" + &path_section("Critical path then", &result.critical_path, &[])
}
