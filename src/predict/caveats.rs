//! Why a prediction may mislead.

use std::path::Path;

use super::contest::Entrant;
use super::evidence::Evidence;
use super::measure::Traced;
use super::result::Prediction;
use crate::wording::text::shorten;
use crate::wording::units::{count, counted, percent, three_digits};

/// How many times its largest run a model of the structure, or a fitted law, can be stretched to.
pub fn reach(is_structural: bool) -> u32 {
    if is_structural { 8 } else { 4 }
}

pub fn of(evidence: &Evidence, chosen: &Entrant, prediction: &Prediction) -> Vec<String> {
    let mut warnings = of_traces(evidence);
    warnings.extend(
        different_programs(evidence)
            .or_else(|| wrong_scaling(evidence))
            .or_else(|| no_speedup(evidence)),
    );
    warnings.extend(superlinear(evidence));
    warnings.extend(chosen.fitted.warnings.iter().cloned());
    let (largest, most) = (
        evidence.largest(),
        prediction.prediction.iter().map(|point| point.ranks).max(),
    );
    if let Some(most) = most.filter(|&most| most > reach(chosen.is_structural) * largest) {
        warnings.push(format!(
            "{} ranks is {} times the largest run, and extrapolating so far misses whatever only shows at scale, \
             such as a second node or a full network; record a run on {} or more ranks",
            count(most.into()),
            three_digits(f64::from(most) / f64::from(largest)),
            count(most.div_ceil(reach(chosen.is_structural)).into())
        ));
    }
    if let Some(tasks) = &prediction.tasks {
        if tasks.heavy_tail {
            warnings.push(
                "the task times have a heavy tail: rare long tasks decide the time on many ranks, and the trace \
                 holds few of them, so even the interval may be too low; record a longer run"
                    .to_owned(),
            );
        } else if tasks.count < 20 && tasks.cv > 0.05 && chosen.is_structural {
            let tasks = counted(tasks.count as u64, "task");
            warnings.push(format!(
                "{tasks} say little about how task times vary; record more steps, or mark tasks"
            ));
        }
    }
    if let Some(error) = chosen.backtest_error.filter(|error| error.abs() > 0.1) {
        warnings.push(format!(
            "fitted to the smaller runs alone, the recommended model misses the run on {largest} ranks by {}",
            percent(error.abs())
        ));
    }
    if evidence.noise() > 0.1 {
        let noise = percent(evidence.noise());
        warnings.push(format!(
            "repeated runs differ by about {noise}; use a quieter machine, or more repeats"
        ));
    }
    if prediction
        .pool
        .as_ref()
        .is_some_and(|pool| pool.overloads_master)
        && evidence.options.arrival_rate.is_some()
    {
        warnings.push(
            "tasks arrive faster than the master can hand them out, so no pool keeps up".to_owned(),
        );
    }
    warnings
}

/// Each trace's own warnings. Of repeats, only the first that has any speaks.
fn of_traces(evidence: &Evidence) -> Vec<String> {
    let speakers = evidence.groups().filter_map(|runs| {
        runs.iter()
            .filter_map(|run| run.traced.as_ref())
            .max_by_key(|traced| traced.warnings.len())
    });
    let mut warnings = Vec::<String>::new();
    for traced in speakers {
        for warning in &traced.warnings {
            if !warnings.iter().any(|said| said.ends_with(warning)) {
                warnings.push(if evidence.runs.len() > 1 {
                    format!("{}: {warning}", traced.source)
                } else {
                    warning.clone()
                });
            }
        }
    }
    warnings
}

fn different_programs(evidence: &Evidence) -> Option<String> {
    let base = evidence.base()?.traced;
    let split = |traced: &Traced| {
        let (path, arguments) = traced
            .program
            .split_once(' ')
            .unwrap_or((&traced.program, ""));
        Path::new(path)
            .file_name()
            .map(|name| (name.to_owned(), arguments.to_owned()))
    };
    evidence.traced().find_map(|run| {
        let (other, names) = (run.traced, split(base).zip(split(run.traced)));
        let shown = format!("`{}` and `{}`", shorten(&other.program, 60), shorten(&base.program, 60));
        let common = base.functions.intersection(&other.functions).count();
        let is_farm = |traced: &Traced| traced.queued.as_ref().is_some_and(|queued| queued.master().is_some());
        let sign = match names {
            Some((a, b)) if a.0 != b.0 => shown,
            Some((a, b)) if a.1 != b.1 && !evidence.options.weak && !differ_by_ranks(&a.1, &b.1, run.ranks) => {
                format!("their arguments differ: {shown}")
            }
            _ if run.ranks > 1.0 && 2 * common <= base.functions.union(&other.functions).count() && !other.functions.is_empty() => {
                "they call different MPI functions".to_owned()
            }
            _ if run.ranks > 2.0 && is_farm(base) != is_farm(other) => "only one is a task farm".to_owned(),
            _ => return None,
        };
        Some(format!(
            "{} and {} seem to be of different programs or inputs ({sign}), and a curve through both means nothing",
            other.source, base.source
        ))
    })
}

/// Whether the words of `own` that `base` lacks only pass on its number of ranks, as a grid of them does.
fn differ_by_ranks(base: &str, own: &str, ranks: f64) -> bool {
    let differing = base
        .split(' ')
        .zip(own.split(' '))
        .filter(|(base, own)| base != own);
    let mut numbers = differing.map(|(_, own)| {
        own.trim_matches(|c: char| !c.is_ascii_digit())
            .parse::<f64>()
    });
    base.split(' ').count() == own.split(' ').count()
        && numbers.all(|number| number.is_ok_and(|number| ranks % number == 0.0))
}

fn wrong_scaling(evidence: &Evidence) -> Option<String> {
    let (first, base) = (evidence.traced().next()?, evidence.base()?);
    let (ranks, work) = (
        base.ranks / first.ranks,
        base.traced.work / first.traced.work,
    );
    let span = format!(
        "{} times from {} to {} ranks",
        three_digits(work),
        first.ranks,
        base.ranks
    );
    match (ranks >= 2.0, evidence.options.weak) {
        (true, false) if work > ranks.powf(0.8) => Some(format!(
            "the total work grows {span}; if the problem grows with the ranks, give --weak"
        )),
        (true, true) if work < ranks.powf(0.3) => Some(format!(
            "the total work grows only {span}, so the problem seems fixed; leave out --weak"
        )),
        _ => None,
    }
}

fn no_speedup(evidence: &Evidence) -> Option<String> {
    let (medians, options) = (evidence.medians(), evidence.options);
    let is_table = evidence.base().is_none() && !options.weak && !options.is_throughput;
    (is_table && medians.len() > 1 && medians[1..].iter().all(|(_, time)| *time >= medians[0].1)).then(|| {
        "no run is faster than the smallest; if the problem grows with the ranks, give --weak, and if the column is not \
         the time of the run, name another with --time or --throughput"
            .to_owned()
    })
}

fn superlinear(evidence: &Evidence) -> Option<String> {
    let has_coordinator = evidence.base().is_some_and(|base| {
        base.traced
            .queued
            .as_ref()
            .is_some_and(|queued| queued.master().is_some())
            || base
                .traced
                .phased
                .classes
                .first()
                .is_some_and(|class| class.has_idle_rank)
    });
    let workers = |ranks: u32| f64::from((ranks - u32::from(has_coordinator)).max(1));
    let cost =
        |(ranks, time): (u32, f64)| time * workers(ranks) / evidence.problem_size(workers(ranks));
    let medians = evidence.medians();
    let margin = 1.0 + (2.0 * evidence.noise()).max(0.03);
    let steps = medians.windows(2).map(|pair| (pair[0], pair[1]));
    let mut pairs = steps.chain(medians.iter().map(|&later| (medians[0], later)));
    let (before, after) = pairs.find(|&(before, after)| cost(before) > margin * cost(after))?;
    Some(format!(
        "the speedup from {} to {} ranks is superlinear, as when the data starts to fit in cache or the runs differ; \
         no model follows that, so consider leaving out the smaller runs",
        before.0, after.0
    ))
}
