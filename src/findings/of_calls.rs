//! The time that MPI itself takes.

use critpath_trace::Nanos;

use super::thresholds::START_UP_DOMINATES;
use super::{Evidence, Finding, LeadingCall, Symptom};
use crate::measure::functions::callers::MpiCaller;
use crate::run::seconds;

impl Evidence<'_> {
    /// The ideal replay tells what free calls would gain, apart from start-up and pauses, which it
    /// drops too.
    pub fn communication(&self, ideal_length: Nanos, callers: &[MpiCaller]) -> Option<Finding> {
        let calls = || self.path.by_site.iter().filter(|site| site.communicates);
        let service_s = calls().map(|site| site.time_s).sum();
        let longest = calls().next().filter(|_| self.is_worthwhile(service_s))?;
        let other_service_s = self.path.service_s - service_s;
        let gain_s = self.run.elapsed_s() - other_service_s - seconds(ideal_length);

        let communicates = |caller: &&MpiCaller| {
            let mut functions = calls().filter_map(|site| site.activity.function());
            functions.any(|function| self.run.trace.name(function) == caller.function)
        };
        let callers = callers.iter().filter(|_| self.path.functions.are_sampled());
        let leading_caller = callers
            .filter(communicates)
            .max_by(|a, b| a.on_path_s.total_cmp(&b.on_path_s));
        let (leader, leader_s) = match leading_caller {
            Some(caller) => (LeadingCall::ByCaller(caller.clone()), caller.on_path_s),
            None => (LeadingCall::AtSite(longest.site.clone()), longest.time_s),
        };
        let symptom = Symptom::Communication {
            service_share: self.share(service_s),
            leader,
            leader_share: self.share(leader_s),
        };
        Some(Finding {
            site: Some(longest.site.clone()),
            ..self.finding(symptom, gain_s)
        })
    }

    pub fn start_up(&self) -> Option<Finding> {
        let gain_s = self.path.start_up_s;
        // A run that was cut off may have gone on for any time.
        let dominates = self.run.complete && gain_s > START_UP_DOMINATES * self.run.elapsed_s();
        dominates.then(|| self.finding(Symptom::StartUp, gain_s))
    }
}
