//! The words for why a prediction may mislead.

use std::fmt::{Display, Formatter, Result};

use super::models::NAME_WIDTH;
use crate::predict::caveat::{
    Caveat, CommandLines, Difference, Flaw, OfAnswer, OfFit, OfRuns, WorkFactor,
};
use crate::predict::unit::{InUnit, Unit};
use crate::wording::text::shorten;
use crate::wording::units::{count, counted, duration, percent, three_digits};

impl Display for InUnit<Caveat> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match &self.statement {
            Caveat::Trace { source, flaw } => {
                if let Some(source) = source {
                    write!(f, "{source}: ")?;
                }
                write_flaw(f, flaw, self.unit)
            }
            Caveat::Table { path, warning } => write!(f, "{}: {warning}", path.display()),
            Caveat::Runs(caveat) => write_of_runs(f, caveat, self.unit),
            Caveat::Fit(caveat) => write_of_fit(f, *caveat, self.unit),
            Caveat::Answer(caveat) => write_of_answer(f, *caveat, self.unit),
        }
    }
}

fn write_flaw(f: &mut Formatter, flaw: &Flaw, unit: Unit) -> Result {
    match flaw {
        Flaw::OfRun(warning) => warning.write(f, unit),
        Flaw::Crowded {
            ranks,
            cores,
            has_cpu_times,
        } => {
            let remedy = if *has_cpu_times {
                "leave out --wall-time"
            } else {
                "record with --cpu-time"
            };
            write!(
                f,
                "{ranks} {} shared {}, so unless they mostly sleep, the times include waiting for \
                 a core and mislead; {remedy}, and the run is replayed with a core for each",
                unit.plural(),
                counted(*cores as u64, "core")
            )
        }
        Flaw::Incomplete => {
            f.write_str("the trace is incomplete, so its time is not that of the whole run")
        }
        Flaw::CausalCycle => {
            f.write_str("the logical events cause each other in a cycle, so they were left out")
        }
    }
}

fn write_of_runs(f: &mut Formatter, caveat: &OfRuns, unit: Unit) -> Result {
    let units = unit.plural();
    let growth = |&WorkFactor { factor, from, to }: &WorkFactor| {
        format!("{} times from {from} to {to} {units}", three_digits(factor))
    };
    match caveat {
        OfRuns::DifferentPrograms {
            source,
            base_source,
            sign,
        } => write!(
            f,
            "{source} and {base_source} seem to be of different programs or inputs ({sign}), \
             and a curve through both means nothing"
        ),
        OfRuns::SeemsWeak(work) => write!(
            f,
            "the total work grows {}; if the problem grows with the {units}, give --weak",
            growth(work)
        ),
        OfRuns::SeemsStrong(work) => write!(
            f,
            "the total work grows only {}, so the problem seems fixed; leave out --weak",
            growth(work)
        ),
        OfRuns::NoSpeedup => write!(
            f,
            "no run is faster than the smallest; if the problem grows with the {units}, give \
             --weak, and if the column is not the time of the run, name another with --time or \
             --throughput"
        ),
        OfRuns::Superlinear { from, to } => write!(
            f,
            "the speedup from {from} to {to} {units} is superlinear, as when the data starts to \
             fit in cache or the runs differ; no model follows that, so consider leaving out the \
             smaller runs"
        ),
        OfRuns::Noisy { share } => write!(
            f,
            "repeated runs differ by about {}; use a quieter machine, or more repeats",
            percent(*share)
        ),
    }
}

impl Display for Difference {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Names(lines) => lines.fmt(f),
            Self::Arguments(lines) => write!(f, "their arguments differ: {lines}"),
            Self::Functions => f.write_str("they call different MPI functions"),
            Self::OnlyOneIsFarm => f.write_str("only one is a task farm"),
        }
    }
}

impl Display for CommandLines {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let own = shorten(&self.own, NAME_WIDTH);
        let base = shorten(&self.base, NAME_WIDTH);
        write!(f, "`{own}` and `{base}`")
    }
}

fn write_of_fit(f: &mut Formatter, caveat: OfFit, unit: Unit) -> Result {
    let units = unit.plural();
    match caveat {
        OfFit::PoorLaw { miss } => write!(
            f,
            "the fitted law misses the runs by about {}, so it describes them poorly",
            percent(miss)
        ),
        OfFit::PoorReplay { miss } => write!(
            f,
            "replaying the tasks misses the measured run by {}, so they do not simply go to \
             whoever is free: the master may do tasks too, or send them ahead",
            percent(miss)
        ),
        OfFit::MasterMayWork { time_s, share } => write!(
            f,
            "the master spends {} between polls, which was taken as idle; \
             if it does tasks then, the run has {} more work than the prediction counts",
            duration(time_s),
            percent(share)
        ),
        OfFit::OneRank => f.write_str(
            "one rank shows neither serial sections nor communication, and its phases only hint \
             at how tasks vary, so the speedup may be far too high; \
             record a run on 4 or more ranks",
        ),
        OfFit::OneThread => f.write_str(
            "one thread shows neither imbalance nor locks, so the speedup may be far too high; \
             record a run on more",
        ),
        OfFit::WholeBlocks { count } => write!(
            f,
            "some {units} have one more of about {count} equal blocks than the others; \
             if those cannot be split, the run stops getting faster at {count} {units}, \
             which the curve does not show; mark them as tasks to predict that"
        ),
        OfFit::GuessedOwnerJob { job_s } => write!(
            f,
            "the owners' jobs were taken to last {}; longer ones cost more, so give --owner-job",
            duration(job_s)
        ),
    }
}

fn write_of_answer(f: &mut Formatter, caveat: OfAnswer, unit: Unit) -> Result {
    let units = unit.plural();
    match caveat {
        OfAnswer::TooFar {
            ranks,
            largest,
            enough,
        } => write!(
            f,
            "{} {units} is {} times the largest run, and extrapolating so far misses whatever \
             only shows at scale, such as a second node or a full network; \
             record a run on {} or more {units}",
            count(ranks.into()),
            three_digits(f64::from(ranks) / f64::from(largest)),
            count(enough.into())
        ),
        OfAnswer::HeavyTail => write!(
            f,
            "the task times have a heavy tail: rare long tasks decide the time on many {units}, \
             and the trace holds few of them, so even the interval may be too low; \
             record a longer run"
        ),
        OfAnswer::FewTasks { count } => write!(
            f,
            "{} say little about how task times vary; record more steps, or mark tasks",
            counted(count as u64, "task")
        ),
        OfAnswer::MissesHeldOut { ranks, miss } => write!(
            f,
            "fitted to the smaller runs alone, the recommended model misses the run on {ranks} \
             {units} by {}",
            percent(miss)
        ),
        OfAnswer::NoPool => f.write_str(
            "no pool was sized: that needs a task farm or marked tasks, and under 100,000 workers",
        ),
        OfAnswer::MasterOverloaded => f.write_str(
            "tasks arrive faster than the master can hand them out, so no pool keeps up",
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::warning::Warning;

    fn worded(statement: Caveat, unit: Unit) -> String {
        InUnit { statement, unit }.to_string()
    }

    fn of_run(warning: Warning) -> Caveat {
        Caveat::Trace {
            source: None,
            flaw: Flaw::OfRun(warning),
        }
    }

    #[test]
    fn counts_are_in_the_unit_of_the_prediction() {
        let caveat = Caveat::Runs(OfRuns::Superlinear { from: 2, to: 4 });
        assert!(worded(caveat.clone(), Unit::Rank).contains("from 2 to 4 ranks is"));
        assert!(worded(caveat, Unit::Thread).contains("from 2 to 4 threads is"));

        let displaced = of_run(Warning::Displaced { share: 0.5 });
        assert!(worded(displaced.clone(), Unit::Rank).contains("the ranks' cores for 50%"));
        assert!(worded(displaced, Unit::Thread).contains("the threads' cores for 50%"));
    }

    #[test]
    fn a_rank_stays_a_rank_in_a_prediction_for_threads() {
        let sentence = "the file of rank 0 is cut short";
        let caveat = of_run(Warning::OfReader(sentence.to_owned()));
        assert_eq!(worded(caveat, Unit::Thread), sentence);
    }
}
