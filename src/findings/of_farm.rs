//! A task farm balances itself, and its master is meant to do less than the workers. What can hold it
//! back is a master that is too slow, and the last tasks.

use critpath_trace::{NameId, Nanos, Rank};

use super::thresholds::{LEADING_FUNCTION, MASTER_SPEEDUP};
use super::{Evidence, Finding, Fix, Location, Symptom};
use crate::measure::functions::FunctionOnPath;
use crate::measure::tally::summed;
use crate::replay::target::{Selection, Target};
use crate::run::seconds;
use crate::run::stacks::{owners, shown};

impl Evidence<'_> {
    pub(super) fn busy_master(&self, master: u32) -> Option<Finding> {
        let symptom = Symptom::BusyMaster {
            master,
            working_share: self.share(seconds(self.totals.ranks[master as usize].work)),
        };
        let gain_s = self.gain_of_faster_s(Selection::Rank(master), MASTER_SPEEDUP);
        let finding = Finding {
            fix: Some(Fix::Faster {
                target: Target::Rank(master),
                factor: MASTER_SPEEDUP,
            }),
            ..self.finding(symptom, gain_s)
        };
        self.at_heaviest_work(finding, master)
    }

    /// A replay would keep every task on its worker, so the gain is the workers' mean idle time at
    /// the end.
    pub(super) fn uneven_workers(&self, master: u32) -> Option<Finding> {
        let last_answer = |rank: &Rank| {
            let send = rank.sends.iter().next_back()?;
            Some((rank.entry(send.post.index()), rank.number))
        };
        let workers = self.run.trace.ranks.iter().filter(|it| it.number != master);
        let last_answers = workers.filter_map(last_answer).collect();
        let last_answers = self.run.partition.concatenate(last_answers);
        let &(end, last_worker) = last_answers.iter().max()?;
        let idle_s = last_answers.iter().map(|(time, _)| seconds(end - time));
        let gain_s = idle_s.sum::<f64>() / last_answers.len() as f64;
        let finding = self.finding(Symptom::LongTasks { last_worker }, gain_s);
        self.at_heaviest_work(finding, last_worker)
    }

    /// Blames a rank, and says where most of its work lies.
    fn at_heaviest_work(&self, mut finding: Finding, rank: u32) -> Option<Finding> {
        let activities = self.totals.ranks[rank as usize].activities.iter();
        let work = activities.filter(|(activity, _)| activity.is_work());
        let (heaviest, _) = work.max_by_key(|(_, time)| *time)?;
        let function = self.leading_function(rank);
        finding.blame(vec![rank]);
        finding.site = Some(heaviest.place.label(&self.run.trace));
        finding.name_function(function.or(self.region_at(heaviest.place)));
        finding.location = Some(match function {
            Some(function) => Location::Function(function.label()),
            None => Location::Site(heaviest.place.whereabouts(self.run)),
        });
        Some(finding)
    }

    fn leading_function(&self, number: u32) -> Option<&FunctionOnPath> {
        let work = self.totals.ranks[number as usize].work;
        let of_rank = |index: usize| {
            let rank = &self.run.trace.ranks[index];
            let owners = owners(rank);
            let samples = shown(rank, self.totals.view, &rank.samples);
            let times = summed(samples.map(|it| (owners[it.frame.index()].0, it.weight as Nanos)));
            let (name, time) = times.into_iter().max_by_key(|&(_, time)| time)?;
            (time as f64 > LEADING_FUNCTION * work as f64).then_some(name)
        };
        let partition = &self.run.partition;
        let name = partition.reduce(partition.local(number).and_then(of_rank), Option::or)?;
        let functions = &self.path.functions;
        functions
            .get(NameId(name))
            .filter(|_| functions.are_sampled())
    }
}
