//! Finds the reasons why a prediction may mislead.

use std::path::Path;

use super::caveat::{Caveat, CommandLines, Difference, Flaw, OfAnswer, OfRuns, WorkFactor};
use super::contest::Entrant;
use super::evidence::{Evidence, TracedRun};
use super::measure::Traced;
use super::result::{Prediction, TaskSample};

/// Fewer tasks than this say little about their variation, unless they hardly vary.
const ENOUGH_TASKS: usize = 20;
const NOTABLE_VARIATION: f64 = 0.05;
/// An error or a noise above this share of the time would change what a user decides.
const NOTABLE_SHARE: f64 = 0.1;
/// Work that grows faster than the first power of the ranks belongs to a growing problem, and work
/// that grows slower than the second to a fixed one.
const POWER_OF_WEAK: f64 = 0.8;
const POWER_OF_STRONG: f64 = 0.3;

/// How many times its largest run a model of the structure, or a fitted law, can be stretched to.
pub fn reach(is_structural: bool) -> u32 {
    if is_structural { 8 } else { 4 }
}

pub fn caveats(evidence: &Evidence, chosen: &Entrant, prediction: &Prediction) -> Vec<Caveat> {
    let mut caveats = of_traces(evidence);
    let mismatch = different_programs(evidence)
        .or_else(|| wrong_scaling(evidence))
        .or_else(|| no_speedup(evidence));
    caveats.extend(mismatch.map(Caveat::Runs));
    caveats.extend(superlinear(evidence).map(Caveat::Runs));
    caveats.extend(chosen.fitted.warnings.iter().copied().map(Caveat::Fit));

    let of_answer = [
        too_far(evidence, chosen, prediction),
        prediction
            .tasks
            .as_ref()
            .and_then(|tasks| of_tasks(tasks, chosen)),
        missed_held_out(evidence, chosen),
    ];
    caveats.extend(of_answer.into_iter().flatten().map(Caveat::Answer));

    let share = evidence.noise();
    if share > NOTABLE_SHARE {
        caveats.push(Caveat::Runs(OfRuns::Noisy { share }));
    }
    let pool = prediction.pool.as_ref();
    if pool.is_some_and(|pool| pool.overloads_master) && evidence.options.arrival_rate.is_some() {
        caveats.push(Caveat::Answer(OfAnswer::MasterOverloaded));
    }
    caveats
}

fn too_far(evidence: &Evidence, chosen: &Entrant, prediction: &Prediction) -> Option<OfAnswer> {
    let ranks = prediction
        .prediction
        .iter()
        .map(|point| point.ranks)
        .max()?;
    let largest = evidence.largest();
    let reach = reach(chosen.is_structural);
    (ranks > reach * largest).then(|| OfAnswer::TooFar {
        ranks,
        largest,
        enough: ranks.div_ceil(reach),
    })
}

fn of_tasks(tasks: &TaskSample, chosen: &Entrant) -> Option<OfAnswer> {
    if tasks.heavy_tail {
        return Some(OfAnswer::HeavyTail);
    }
    let are_few = tasks.count < ENOUGH_TASKS && tasks.cv > NOTABLE_VARIATION;
    (are_few && chosen.is_structural).then_some(OfAnswer::FewTasks { count: tasks.count })
}

fn missed_held_out(evidence: &Evidence, chosen: &Entrant) -> Option<OfAnswer> {
    let miss = chosen.backtest_error?.abs();
    let ranks = evidence.largest();
    (miss > NOTABLE_SHARE).then_some(OfAnswer::MissesHeldOut { ranks, miss })
}

/// Each trace's own flaws, once. Of repeats, only the one that has the most speaks.
fn of_traces(evidence: &Evidence) -> Vec<Caveat> {
    let mut told = Vec::<&Flaw>::new();
    let mut caveats = Vec::new();
    for repeats in evidence.groups() {
        let traces = repeats.iter().filter_map(|run| run.traced.as_ref());
        let Some(worst) = traces.max_by_key(|traced| traced.flaws.len()) else {
            continue;
        };
        for flaw in &worst.flaws {
            if told.contains(&flaw) {
                continue;
            }
            told.push(flaw);
            caveats.push(Caveat::Trace {
                source: (evidence.runs.len() > 1).then(|| worst.source.clone()),
                flaw: flaw.clone(),
            });
        }
    }
    caveats
}

fn different_programs(evidence: &Evidence) -> Option<OfRuns> {
    let base = evidence.base()?.traced;
    evidence.traced().find_map(|run| {
        let sign =
            of_command_lines(base, run, evidence.options.weak).or_else(|| of_calls(base, run))?;
        Some(OfRuns::DifferentPrograms {
            source: run.traced.source.clone(),
            base_source: base.source.clone(),
            sign,
        })
    })
}

fn of_command_lines(base: &Traced, run: TracedRun, is_weak: bool) -> Option<Difference> {
    let own = run.traced;
    let (base_path, base_arguments) = path_and_arguments(&base.program);
    let (own_path, own_arguments) = path_and_arguments(&own.program);
    let lines = CommandLines {
        own: own.program.clone(),
        base: base.program.clone(),
    };
    if base_path.file_name()? != own_path.file_name()? {
        return Some(Difference::Names(lines));
    }
    let is_same_input = base_arguments == own_arguments
        || differ_by_ranks(base_arguments, own_arguments, run.ranks);
    (!is_same_input && !is_weak).then_some(Difference::Arguments(lines))
}

fn path_and_arguments(line: &str) -> (&Path, &str) {
    let (path, arguments) = line.split_once(' ').unwrap_or((line, ""));
    (Path::new(path), arguments)
}

/// One rank need not call what more do, and two cannot show a task farm.
fn of_calls(base: &Traced, run: TracedRun) -> Option<Difference> {
    let own = run.traced;
    let common = base.functions.intersection(&own.functions).count();
    let all = base.functions.union(&own.functions).count();
    if run.ranks > 1.0 && !own.functions.is_empty() && 2 * common <= all {
        return Some(Difference::Functions);
    }
    (run.ranks > 2.0 && is_farm(base) != is_farm(own)).then_some(Difference::OnlyOneIsFarm)
}

fn is_farm(traced: &Traced) -> bool {
    let queued = traced.queued.as_ref();
    queued.is_some_and(|queued| queued.master().is_some())
}

/// Whether the words of `own` that `base` lacks only pass on its number of ranks, as a grid of
/// them does.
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

fn wrong_scaling(evidence: &Evidence) -> Option<OfRuns> {
    let first = evidence.traced().next()?;
    let base = evidence.base()?;
    let more_ranks = base.ranks / first.ranks;
    if more_ranks < 2.0 {
        return None;
    }
    let work = WorkFactor {
        factor: base.traced.work / first.traced.work,
        from: first.ranks as u32,
        to: base.ranks as u32,
    };
    if evidence.options.weak {
        (work.factor < more_ranks.powf(POWER_OF_STRONG)).then_some(OfRuns::SeemsStrong(work))
    } else {
        (work.factor > more_ranks.powf(POWER_OF_WEAK)).then_some(OfRuns::SeemsWeak(work))
    }
}

fn no_speedup(evidence: &Evidence) -> Option<OfRuns> {
    let options = evidence.options;
    if evidence.base().is_some() || options.weak || options.is_throughput {
        return None;
    }
    let medians = evidence.medians();
    let ((_, smallest_s), larger) = medians.split_first()?;
    let none_is_faster = larger.iter().all(|(_, time_s)| time_s >= smallest_s);
    (!larger.is_empty() && none_is_faster).then_some(OfRuns::NoSpeedup)
}

fn superlinear(evidence: &Evidence) -> Option<OfRuns> {
    let has_coordinator = evidence.base().is_some_and(|base| {
        let heaviest = base.traced.phased.classes.first();
        is_farm(base.traced) || heaviest.is_some_and(|class| class.has_idle_rank)
    });
    let workers = |ranks: u32| f64::from((ranks - u32::from(has_coordinator)).max(1));
    let cost =
        |(ranks, time): (u32, f64)| time * workers(ranks) / evidence.problem_size(workers(ranks));
    let medians = evidence.medians();
    let margin = 1.0 + (2.0 * evidence.noise()).max(0.03);
    let steps = medians.windows(2).map(|pair| (pair[0], pair[1]));
    let mut pairs = steps.chain(medians.iter().map(|&later| (medians[0], later)));
    let (before, after) = pairs.find(|&(before, after)| cost(before) > margin * cost(after))?;
    Some(OfRuns::Superlinear {
        from: before.0,
        to: after.0,
    })
}
