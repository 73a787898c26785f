//! A task farm balances itself, and its master is meant to do less than the workers. What can hold it back
//! is a master that is too slow, and the last tasks.

use super::{Evidence, Finding, FindingKind};
use crate::replay::target::Selection;
use crate::replay::workload::Workload;
use crate::run::seconds;
use crate::wording::text::at_site;
use crate::wording::units::duration;

const MASTER_SPEEDUP: f64 = 2.0;

impl Evidence<'_> {
    fn heaviest_site(&self, rank: u32) -> Option<String> {
        let work = self.totals.0[rank as usize].activities.iter().filter(|(activity, _)| activity.is_work());
        work.max_by_key(|(_, time)| *time).map(|(activity, _)| activity.label(&self.run.trace))
    }

    pub(super) fn busy_master(&self, master: u32) -> Option<Finding> {
        let (site, mut workload) = (self.heaviest_site(master)?, Workload::measured(self.run));
        workload.speed_up(self.run, &[(Selection::Rank(master), MASTER_SPEEDUP)]);
        let gain_s = self.gain_s(self.replayed(workload));
        let text = format!(
            "workers wait for the master, rank {master}, which works {} of the time, mostly {}; making it twice as fast saves {}",
            self.share(seconds(self.totals.0[master as usize].work)),
            at_site(&site),
            self.share(gain_s)
        );
        let finding = Finding::new(FindingKind::BusyMaster, text, gain_s).blaming(vec![master]).at(&site);
        Some(finding.replayed_by(&["--faster", &format!("rank:{master}={MASTER_SPEEDUP}")]))
    }

    /// A replay would keep every task on its worker, so the gain is the workers' mean idle time at the end.
    pub(super) fn uneven_workers(&self, master: u32) -> Option<Finding> {
        let workers = self.run.trace.ranks.iter().filter(|rank| rank.number != master);
        let last_answers =
            workers.filter_map(|rank| Some((rank.entry[rank.sends.last()?.post.index()], rank.number)));
        let last_answers = self.run.partition.concatenate(last_answers.collect());
        let &(end, rank) = last_answers.iter().max()?;
        let gain_s =
            last_answers.iter().map(|(time, _)| seconds(end - time)).sum::<f64>() / last_answers.len() as f64;
        let site = self.heaviest_site(rank)?;
        let text = format!(
            "the workers run out of tasks {} before rank {rank} ends its last {}; smaller tasks, or the long ones first, save up to {}",
            duration(gain_s),
            at_site(&site),
            self.share(gain_s)
        );
        Some(Finding::new(FindingKind::LongTasks, text, gain_s).blaming(vec![rank]).at(&site))
    }
}
