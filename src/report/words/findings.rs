//! Findings, as sentences and as JSON.

use std::fmt::{self, Display, Formatter};

use serde::{Serialize, Serializer};

use crate::findings::{Finding, FindingKind, Fix, LeadingCall, Location, Symptom};
use crate::wording::ranks::named_ranks;
use crate::wording::text::shorten;
use crate::wording::units::{count, counted, duration, percent, three_digits};

/// The characters of a name, and of one that has several parts.
const LONGEST_NAME: usize = 70;
const LONGEST_LABEL: usize = 90;

impl Display for Location {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let short = |name: &dyn Display| shorten(&name.to_string(), LONGEST_NAME);
        match self {
            Self::Site(whereabouts) => out.write_str(&short(whereabouts)),
            Self::Function(function) => write!(out, "in {}", short(function)),
            Self::MostlyUnder { function, caller } => {
                write!(
                    out,
                    "in {}, mostly under {}",
                    short(function),
                    short(caller)
                )
            }
            Self::Asleep(whereabouts) => write!(out, "asleep or in I/O {}", short(whereabouts)),
            Self::Overall(notably) => write!(out, "overall, notably {notably}"),
        }
    }
}

/// The location after some words that lead to it, or nothing if it is unknown.
fn located(finding: &Finding, lead: &str) -> String {
    let location = finding.location.as_ref();
    location.map_or(String::new(), |location| format!("{lead}{location}"))
}

fn in_caller(caller: &Option<String>) -> String {
    let caller = caller.as_ref();
    caller.map_or(String::new(), |it| {
        format!(" in {}", shorten(it, LONGEST_NAME))
    })
}

impl Display for Finding {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let at = located(self, "");
        let who = || named_ranks(&self.ranks);
        let gain = percent(self.gain);
        match self.symptom {
            Symptom::MovingImbalance { ratio } => write!(
                out,
                "the slowest rank changes from phase to phase, and does {} times the mean work \
                 {at}; balancing it saves {gain}",
                three_digits(ratio)
            ),
            Symptom::SlowRanks { ratio } => write!(
                out,
                "{} {} {} times the work of the others {at}; balancing it saves {gain}",
                who(),
                if self.ranks.len() == 1 {
                    "does"
                } else {
                    "each do"
                },
                three_digits(ratio)
            ),
            Symptom::OnlySomeRanksWork { all_ranks } => write!(
                out,
                "of the {} ranks, only {} work {at}; sharing that work among all saves {gain}",
                count(all_ranks),
                who()
            ),
            Symptom::WorksAlone { time_s, stretches } => {
                write!(out, "{} works alone for {} {at}", who(), duration(time_s))?;
                match stretches {
                    None => {}
                    Some(1) => write!(out, ", in one stretch")?,
                    Some(stretches) => write!(out, ", in {} stretches", count(stretches))?,
                }
                write!(out, "; sharing that work out saves {gain}")
            }
            Symptom::OnlyOneRankRunsIt { time_s } => write!(
                out,
                "only {} spends time {at}, {}; sharing that work out saves {gain}",
                who(),
                duration(time_s)
            ),
            Symptom::Dependency { ratio } => write!(
                out,
                "ranks wait for each other's work {at}, in turn or because it varies, so the path \
                 holds {} times a rank's share of it; overlapping or evening it out saves {gain}",
                three_digits(ratio)
            ),
            Symptom::BusyMaster {
                master,
                working_share,
            } => write!(
                out,
                "workers wait for the master, rank {master}, which works {} of the time, mostly \
                 {at}; making it twice as fast saves {gain}",
                percent(working_share)
            ),
            Symptom::LongTasks { last_worker } => write!(
                out,
                "the workers run out of tasks {} before rank {last_worker} ends its last {at}; \
                 smaller tasks, or the long ones first, save up to {gain}",
                duration(self.gain_s)
            ),
            Symptom::Communication {
                service_share,
                ref leader,
                leader_share,
            } => {
                let leader = match leader {
                    LeadingCall::AtSite(site) => site.clone(),
                    LeadingCall::ByCaller(caller) => caller.to_string(),
                };
                write!(
                    out,
                    "MPI calls take {} of the path apart from waiting, led by {} at {}; free \
                     communication saves {gain}",
                    percent(service_share),
                    shorten(&leader, LONGEST_LABEL),
                    percent(leader_share)
                )
            }
            Symptom::StartUp => write!(
                out,
                "start-up dominates: starting and ending MPI takes {gain} of the run; record a \
                 longer run, or look at the rest with --from init --to finalize"
            ),
            Symptom::SerialCode { share, threads } => write!(
                out,
                "serial code between parallel regions takes {} of the run{}, while the other \
                 threads idle; sharing it among the {} threads saves {gain}",
                percent(share),
                located(self, ", led by the work "),
                threads.round()
            ),
            Symptom::UnevenRegion {
                ref region,
                ratio,
                has_tasks,
            } => {
                let (cause, fix) = match has_tasks {
                    true => ("long tasks leave threads idle", "splitting them"),
                    false => ("the threads' work is uneven", "evening it out"),
                };
                write!(
                    out,
                    "{cause} in {}: the slowest thread does {} times the mean{}; {fix} saves {gain}",
                    shorten(region, LONGEST_LABEL),
                    three_digits(ratio),
                    located(self, ", mostly ")
                )
            }
            Symptom::ContendedLock {
                waited_s,
                ref caller,
            } => write!(
                out,
                "threads wait {} in all for a lock or critical section{}{}; doing without it \
                 saves {gain}",
                duration(waited_s),
                in_caller(caller),
                located(self, ", which is held for the work ")
            ),
            Symptom::ThreadOverhead {
                ref commonest_region,
                count,
                mean_s,
            } => write!(
                out,
                "starting threads and meeting at barriers is costly: the commonest region, {}, \
                 runs {} for {} each; with fewer and longer regions or loops, it saves up to {gain}",
                shorten(commonest_region, LONGEST_NAME),
                counted(count, "time"),
                duration(mean_s)
            ),
        }
    }
}

/// Completes "the run loses so much to …".
pub fn cause_of(finding: &Finding) -> String {
    let at = located(finding, "");
    match (&finding.symptom, finding.ranks.as_slice()) {
        (Symptom::StartUp, _) => "starting and ending MPI".to_owned(),
        (Symptom::Communication { .. }, _) => "communication".to_owned(),
        (Symptom::LongTasks { .. }, _) => {
            "workers that run out of tasks while others finish".to_owned()
        }
        (Symptom::SerialCode { .. }, _) => {
            let leader = located(finding, ", led by the work ");
            format!("serial code between parallel regions{leader}")
        }
        (
            Symptom::UnevenRegion {
                region, has_tasks, ..
            },
            _,
        ) => {
            let what = if *has_tasks {
                "long tasks"
            } else {
                "threads with uneven work"
            };
            match finding.location {
                Some(_) => format!("{what} {at}"),
                None => format!("{what} in {}", shorten(region, LONGEST_LABEL)),
            }
        }
        (Symptom::ContendedLock { caller, .. }, _) => {
            format!("threads waiting for a lock{}", in_caller(caller))
        }
        (Symptom::ThreadOverhead { .. }, _) => "starting and synchronising threads".to_owned(),
        (Symptom::Dependency { .. }, _) => format!("ranks waiting for each other's work {at}"),
        (_, []) => format!("uneven work {at}"),
        (_, [rank]) => format!("rank {rank}'s work {at}"),
        (_, group) => format!("uneven work {at}, which falls on {}", named_ranks(group)),
    }
}

/// The options of `critpath whatif` that replay a finding's fix.
pub fn whatif_options(finding: &Finding) -> Vec<String> {
    match &finding.fix {
        None => Vec::new(),
        Some(Fix::Balance(None)) => vec!["--balance".to_owned()],
        Some(Fix::Balance(Some(target))) => vec![format!("--balance={target}")],
        Some(Fix::Faster { target, factor }) => {
            let decimals = if finding.kind() == FindingKind::BusyMaster {
                0
            } else {
                4
            };
            vec![
                "--faster".to_owned(),
                format!("{target}={factor:.decimals$}"),
            ]
        }
    }
}

#[derive(Serialize)]
struct FindingInJson<'a> {
    kind: FindingKind,
    text: String,
    rank: Option<u32>,
    ranks: &'a [u32],
    site: Option<&'a str>,
    function: Option<&'a str>,
    place: Option<&'a str>,
    gain_s: f64,
    whatif: Vec<String>,
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let in_json = FindingInJson {
            kind: self.kind(),
            text: self.to_string(),
            rank: self.rank,
            ranks: &self.ranks,
            site: self.site(),
            function: self.function(),
            place: self.place.as_deref(),
            gain_s: self.gain_s,
            whatif: whatif_options(self),
        };
        in_json.serialize(serializer)
    }
}
