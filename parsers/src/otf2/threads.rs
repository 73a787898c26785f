//! OpenMP as Score-P writes it: records for teams and locks, and regions for waits and tasks.

use critpath_trace::{Member, NameId, Nanos, Teamwork};

#[derive(Clone, Copy, Debug)]
pub enum ThreadRecord {
    Fork,
    Join,
    TeamBegin(u64),
    TeamEnd,
    Acquire(u64),
    Release(u64),
    Spawn,
}

/// What a region is to OpenMP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Construct {
    Parallel,
    Wait(Teamwork),
    /// The body of a critical section, whose region also holds the wait for it. That of an ordered one has no lock.
    Critical,
    Ordered,
    Task,
}

impl Construct {
    /// From a region's role, or for a tracer that gives none from its name.
    pub fn of(role: u8, name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let says =
            |word| (name.starts_with("openmp") || name.starts_with("omp_")) && name.contains(word);
        Some(match role {
            5 => Self::Parallel,
            12 | 18 => Self::Wait(Teamwork::Lock),
            13 => Self::Critical,
            19 => Self::Ordered,
            15 | 16 => Self::Wait(Teamwork::Barrier),
            20 | 34 => Self::Task,
            22 => Self::Wait(Teamwork::Tasks),
            _ if says("barrier") => Self::Wait(Teamwork::Barrier),
            _ if says("_set_") && says("lock") => Self::Wait(Teamwork::Lock),
            _ => return None,
        })
    }
}

pub struct Threads {
    pub member: Member<NameId>,
    unnamed: NameId,
    /// For each team that the thread is in, whether a record began it. Old archives have only its region.
    teams: Vec<bool>,
    /// The thread has begun a team, and not yet entered its region.
    awaits_region: bool,
}

const NO_LOCK: u32 = 0;
const NOWHERE: NameId = NameId::EMPTY;

impl Threads {
    pub fn new(unnamed: NameId) -> Self {
        Self {
            member: Member::default(),
            unnamed,
            teams: Vec::new(),
            awaits_region: false,
        }
    }

    /// Whether what has ended may still get its region's name.
    pub fn awaits_region(&self) -> bool {
        self.awaits_region
    }

    pub fn record(&mut self, record: ThreadRecord, now: Nanos) {
        self.awaits_region = matches!(record, ThreadRecord::TeamBegin(_));
        match record {
            ThreadRecord::Fork => _ = self.member.fork(NOWHERE, self.unnamed, now),
            ThreadRecord::Join => self.member.join(now),
            ThreadRecord::TeamBegin(team) => self.member.begin(team as u32, self.unnamed, now),
            ThreadRecord::TeamEnd => self.member.arrive(now),
            ThreadRecord::Acquire(lock) => self.member.resume(Some(lock as u32), now),
            ThreadRecord::Release(lock) => {
                self.member
                    .signal(Teamwork::Release, NOWHERE, lock as u32, now)
            }
            ThreadRecord::Spawn => self.member.signal(Teamwork::Spawn, NOWHERE, 0, now),
        }
    }

    pub fn enter(&mut self, construct: Option<Construct>, name: NameId, now: Nanos) {
        let has_team = std::mem::take(&mut self.awaits_region);
        match construct {
            Some(Construct::Parallel) => {
                let is_expected = self.member.open().is_some() || self.member.team_site().is_none();
                if !has_team && is_expected {
                    self.member.begin(0, name, now);
                }
                self.teams.push(has_team || !is_expected);
                self.member.name_region(name);
            }
            Some(Construct::Wait(kind)) => _ = self.member.wait(kind, NOWHERE, NO_LOCK, now),
            Some(Construct::Critical | Construct::Ordered) => self.member.resume(None, now),
            Some(Construct::Task) => self.member.begin_task(now),
            None => {}
        }
    }

    pub fn leave(&mut self, construct: Construct, now: Nanos) {
        match construct {
            Construct::Parallel if self.teams.pop() == Some(false) => self.member.arrive(now),
            Construct::Wait(_) => self.member.resume(None, now),
            Construct::Ordered => self.member.signal(Teamwork::Release, NOWHERE, NO_LOCK, now),
            Construct::Task => self.member.end_task(now),
            Construct::Parallel | Construct::Critical => {}
        }
    }
}
