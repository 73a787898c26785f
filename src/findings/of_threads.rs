//! What keeps OpenMP threads from working.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos, Rank, Teamwork};

use super::culprit::{Counted, Culprit, heaviest};
use super::thresholds::HARDLY_SERIAL;
use super::{Evidence, Finding, Symptom};
use crate::measure::threads::Threads;
use crate::measure::walk::walk;
use crate::replay::Replay;
use crate::replay::workload::Workload;
use crate::run::places::Place;
use crate::run::{View, seconds};

fn stays_of_kind(rank: &Rank, kind: Teamwork) -> impl Iterator<Item = usize> {
    let calls = rank.thread_calls.iter().map(|stay| stay.call.index());
    calls.filter(move |&call| rank.teamwork_of(call) == Some(kind))
}

impl Evidence<'_> {
    /// The evidence must be in the view of all lanes.
    pub fn of_threads(&self, threads: &Threads) -> Vec<Finding> {
        let on_each_rank = threads.count as f64 / self.totals.present().count() as f64;
        if on_each_rank <= 1.0 {
            return Vec::new();
        }
        let mut findings = Vec::new();
        findings.extend(self.serial_code(threads, on_each_rank));
        findings.extend(self.contended_lock());
        findings.extend(self.short_regions(threads));
        findings.extend(self.uneven_regions());
        findings
    }

    pub(super) fn gain_of_s(&self, change: impl FnOnce(&mut Replay)) -> f64 {
        let mut replay = Replay::of(Workload::measured(self.run, View::Lanes));
        replay.loosen_workers(self.run);
        change(&mut replay);
        self.gain_s(replay.elapsed(self.run))
    }

    fn serial_code(&self, threads: &Threads, on_each_rank: f64) -> Option<Finding> {
        if threads.efficiency.serial > HARDLY_SERIAL {
            return None;
        }
        let legs = walk(self.run, View::Lanes);
        let on_path = |index: usize, rank: &Rank| {
            let mut is_serial = vec![false; rank.calls.len()];
            let main = rank.lanes.iter().take(1);
            for (call, region, _) in main.flat_map(|main| rank.parallel_regions(main)) {
                is_serial[call] = region == NameId::EMPTY;
            }
            let links = &self.run.graph.ranks[index];
            let bursts = legs[index].iter().flat_map(|leg| leg.bursts(rank, links));
            let serial = bursts.filter(|&call| is_serial[call]);
            serial.map(Counted::once).collect::<Vec<_>>()
        };
        let mut time = 0;
        for (index, rank) in self.run.trace.ranks.iter().enumerate() {
            let bursts = on_path(index, rank).into_iter();
            time += bursts.map(|burst| rank.burst(burst.call)).sum::<Nanos>();
        }
        let symptom = Symptom::SerialCode {
            share: self.share(seconds(self.run.partition.sum(time))),
            threads: on_each_rank,
        };
        let gain_s = self.gain_of_s(|replay| replay.share_serial_work(self.run));
        let mut finding = self.finding(symptom, gain_s);
        let culprit = self.culprit(on_path);
        let is_named = culprit.function.is_some() || culprit.place.and_then(Place::name).is_some();
        finding.location = self
            .name_culprit(&mut finding, culprit)
            .filter(|_| is_named);
        Some(finding)
    }

    fn contended_lock(&self) -> Option<Finding> {
        let mut waits = BTreeMap::<Place, i64>::new();
        for rank in &self.run.trace.ranks {
            for call in stays_of_kind(rank, Teamwork::Lock) {
                let sum = waits.entry(Place::of_work(rank, View::Lanes, call));
                *sum.or_default() += (rank.exit(call) - rank.entry(call)) as i64;
            }
        }
        let (place, waited) = heaviest(&self.run.partition, waits)?;
        let waited_s = seconds(waited as Nanos);
        if !self.is_worthwhile(waited_s) {
            return None;
        }
        let caller = place.name().map(|it| self.run.trace.name(it).to_owned());
        let gain_s = self.gain_of_s(|replay| replay.free_locks(self.run));
        let mut finding = self.finding(Symptom::ContendedLock { waited_s, caller }, gain_s);
        let holder = self.culprit(|_, rank| {
            let releases = stays_of_kind(rank, Teamwork::Release);
            releases.map(Counted::once).collect()
        });
        let culprit = Culprit {
            function: holder.function,
            place: Some(place),
        };
        let location = self.name_culprit(&mut finding, culprit);
        finding.location = location.filter(|_| holder.function.is_some());
        Some(finding)
    }

    fn short_regions(&self, threads: &Threads) -> Option<Finding> {
        if !self.is_worthwhile(self.path.openmp_s) {
            return None;
        }
        let region = threads.regions.iter().max_by_key(|region| region.count)?;
        let symptom = Symptom::ThreadOverhead {
            commonest_region: region.site.clone(),
            count: region.count,
            mean_s: region.elapsed_s / region.count.max(1) as f64,
        };
        let gain_s = self.gain_of_s(|replay| replay.free_meetings(self.run));
        Some(Finding {
            site: Some(region.site.clone()),
            ..self.finding(symptom, gain_s)
        })
    }
}
