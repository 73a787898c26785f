//! A task farm balances itself, and its master is meant to do less than the workers. What can hold it back
//! is a master that is too slow, and the last tasks.

use critpath_trace::{NameId, Nanos};

use super::{Evidence, Finding, FindingKind, LONGEST_NAME};
use crate::measure::tally::summed;
use crate::replay::target::Selection;
use crate::replay::workload::Workload;
use crate::run::seconds;
use crate::run::stacks::owners;
use crate::wording::text::shorten;
use crate::wording::units::duration;

const MASTER_SPEEDUP: f64 = 2.0;

impl Evidence<'_> {
    /// A finding with no text that says where most of a rank's work lies.
    fn heaviest_work(&self, kind: FindingKind, rank: u32) -> Option<Finding> {
        let (run, totals) = (self.run, &self.totals.0[rank as usize]);
        let work = totals
            .activities
            .iter()
            .filter(|(activity, _)| activity.is_work());
        let place = work.max_by_key(|(_, time)| *time)?.0.place;
        let sampled = run
            .partition
            .local(rank)
            .map(|index| &run.trace.ranks[index])
            .and_then(|rank| {
                let owners = owners(rank);
                let times = summed(
                    rank.samples
                        .iter()
                        .map(|it| (owners[it.frame.index()].0, it.weight as Nanos)),
                );
                times
                    .into_iter()
                    .max_by_key(|(_, time)| *time)
                    .filter(|(_, time)| *time > totals.work / 4)
            });
        let sampled = run
            .partition
            .reduce(sampled, Option::or)
            .filter(|_| self.path.functions.are_sampled());
        let function = sampled.and_then(|(name, _)| self.path.functions.get(NameId(name)));
        let whereabouts = function.map_or_else(
            || place.whereabouts(run).to_string(),
            |function| format!("in {}", function.label()),
        );
        let finding = Finding::new(kind, String::new(), 0.0)
            .blaming(vec![rank])
            .at(&place.label(&run.trace));
        Some(
            finding
                .within(function.or(self.region_at(place)))
                .lying(&shorten(&whereabouts, LONGEST_NAME)),
        )
    }

    pub(super) fn busy_master(&self, master: u32) -> Option<Finding> {
        let (finding, mut workload) = (
            self.heaviest_work(FindingKind::BusyMaster, master)?,
            Workload::measured(self.run),
        );
        workload.speed_up(self.run, &[(Selection::Rank(master), MASTER_SPEEDUP)]);
        let gain_s = self.gain_s(self.replayed(workload));
        let text = format!(
            "workers wait for the master, rank {master}, which works {} of the time, mostly {}; making it twice as fast saves {}",
            self.share(seconds(self.totals.0[master as usize].work)),
            finding.whereabouts,
            self.share(gain_s)
        );
        Some(
            Finding {
                text,
                gain_s,
                ..finding
            }
            .replayed_by(&["--faster", &format!("rank:{master}={MASTER_SPEEDUP}")]),
        )
    }

    /// A replay would keep every task on its worker, so the gain is the workers' mean idle time at the end.
    pub(super) fn uneven_workers(&self, master: u32) -> Option<Finding> {
        let workers = self
            .run
            .trace
            .ranks
            .iter()
            .filter(|rank| rank.number != master);
        let last_answers = workers.filter_map(|rank| {
            Some((
                rank.entry(rank.sends.iter().next_back()?.post.index()),
                rank.number,
            ))
        });
        let last_answers = self.run.partition.concatenate(last_answers.collect());
        let &(end, rank) = last_answers.iter().max()?;
        let gain_s = last_answers
            .iter()
            .map(|(time, _)| seconds(end - time))
            .sum::<f64>()
            / last_answers.len() as f64;
        let finding = self.heaviest_work(FindingKind::LongTasks, rank)?;
        let text = format!(
            "the workers run out of tasks {} before rank {rank} ends its last {}; smaller tasks, or the long ones first, save up to {}",
            duration(gain_s),
            finding.whereabouts,
            self.share(gain_s)
        );
        Some(Finding {
            text,
            gain_s,
            ..finding
        })
    }
}
