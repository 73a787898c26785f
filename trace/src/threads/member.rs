//! Follows one thread through the events of an OpenMP runtime. Events that make no sense where they come are ignored.

use super::{Stint, Teamwork};
use crate::Nanos;

/// Unbalanced events must not fill the memory.
const DEEPEST: usize = 1 << 16;

/// The key of what belongs to no team: a task on one of the runtime's helper threads, and serial
/// code's dealings with those. A team's key comes from a count or an aligned address.
pub(super) const OUTSIDE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Team<S> {
    key: u32,
    site: S,
}

#[derive(Default)]
pub struct Member<S> {
    /// The stints that have ended, for the caller to take.
    pub done: Vec<Stint<S>>,
    open: Option<Stint<S>>,
    region: S,
    teams: Vec<Team<S>>,
    /// For each running task, the wait that it interrupts.
    tasks: Vec<Option<Stint<S>>>,
}

impl<S: Copy + Default> Member<S> {
    /// The stint in progress. Without one the thread works.
    #[inline]
    pub fn open(&self) -> Option<&Stint<S>> {
        self.open.as_ref()
    }

    /// Where the innermost region starts.
    #[inline]
    pub fn team_site(&self) -> Option<S> {
        self.teams.last().map(|team| team.site)
    }

    #[inline]
    fn stint(&self, kind: Teamwork, site: S, key: u32, now: Nanos) -> Stint<S> {
        Stint {
            kind,
            site,
            region: self.region,
            key,
            folded: 0,
            entry: now,
            exit: now,
        }
    }

    /// A runtime may report a failed try for a lock as a wait, which then never ends.
    #[inline]
    fn take_wait(&mut self) -> Option<Stint<S>> {
        self.open.take().filter(|open| open.kind != Teamwork::Lock)
    }

    /// Returns whether the region is an outermost one.
    #[inline]
    pub fn fork(&mut self, site: S, region: S, now: Nanos) -> bool {
        let is_outermost = self.teams.is_empty();
        self.region = if is_outermost { region } else { self.region };
        self.open = Some(self.stint(
            if is_outermost {
                Teamwork::Fork
            } else {
                Teamwork::NestedFork
            },
            site,
            0,
            now,
        ));
        is_outermost
    }

    /// The thread starts its part of a region. `region` is the outermost, for a worker.
    #[inline]
    pub fn begin(&mut self, key: u32, region: S, now: Nanos) {
        let open = self.take_wait();
        if let Some(fork) =
            open.filter(|open| matches!(open.kind, Teamwork::Fork | Teamwork::NestedFork))
        {
            self.done.push(Stint {
                key,
                exit: now,
                ..fork
            });
            self.teams.truncate(DEEPEST);
            return self.teams.push(Team {
                key,
                site: fork.site,
            });
        }
        let entry = open.map_or(now, |open| open.entry);
        self.leave_team(entry);
        self.region = region;
        self.done.push(Stint {
            exit: now,
            ..self.stint(Teamwork::Idle, region, key, entry)
        });
        self.teams.push(Team { key, site: region });
    }

    /// A helper thread starts a task, whose end is an [`Self::arrive`].
    pub fn begin_outside_task(&mut self, site: S, now: Nanos) {
        self.begin(OUTSIDE, site, now);
    }

    fn leave_team(&mut self, entry: Nanos) {
        if let Some(team) = self.teams.first() {
            self.done
                .push(self.stint(Teamwork::Arrive, team.site, team.key, entry));
        }
        self.teams.clear();
        self.tasks.clear();
    }

    /// For a format that names a region only after its start. The stints that are not yet taken get the name too.
    pub fn name_region(&mut self, region: S) {
        if self.teams.len() == 1 {
            self.region = region;
            self.done
                .last_mut()
                .into_iter()
                .for_each(|stint| stint.region = region);
        }
    }

    /// The thread ends its part of a region, apart from tasks that it may still run.
    #[inline]
    pub fn arrive(&mut self, now: Nanos) {
        self.team_site()
            .map(|site| self.wait(Teamwork::Join, site, 0, now));
    }

    #[inline]
    pub fn join(&mut self, now: Nanos) {
        let entry = self.take_wait().map_or(now, |open| open.entry);
        let Some(team) = self.teams.pop() else { return };
        self.done.push(Stint {
            exit: now,
            ..self.stint(Teamwork::Join, team.site, team.key, entry)
        });
        if self.teams.is_empty() {
            self.region = S::default();
            self.tasks.clear();
        }
    }

    /// Returns whether the wait began. Serial code waits for nobody, and a wait within a wait is part of that.
    #[inline]
    pub fn wait(&mut self, kind: Teamwork, site: S, lock: u32, now: Nanos) -> bool {
        self.open = self.take_wait();
        let Some(team) = self.teams.last().filter(|_| self.open.is_none()) else {
            return false;
        };
        let is_of_lock = matches!(kind, Teamwork::Lock | Teamwork::Release);
        self.open = Some(self.stint(kind, site, if is_of_lock { lock } else { team.key }, now));
        true
    }

    /// As [`Self::wait`], where helper threads run the tasks of serial code.
    pub fn wait_in_serial_code(&mut self, kind: Teamwork, site: S, now: Nanos) -> bool {
        let begins = self.open.is_none();
        if begins {
            self.open = Some(self.stint(kind, site, OUTSIDE, now));
        }
        begins
    }

    /// Ends a stay that might have been a wait, and was none.
    pub fn resume_without_waiting(&mut self, now: Nanos) {
        if let Some(open) = &mut self.open {
            open.kind = Teamwork::Other;
        }
        self.resume(None, now);
    }

    /// Ends a wait. `lock` is for a format that names the lock only now.
    #[inline]
    pub fn resume(&mut self, lock: Option<u32>, now: Nanos) {
        let is_wait = |open: &mut Stint<S>| {
            !matches!(
                open.kind,
                Teamwork::Fork | Teamwork::NestedFork | Teamwork::Join
            )
        };
        if let Some(open) = self.open.take_if(is_wait) {
            self.done.push(Stint {
                exit: now,
                key: lock.unwrap_or(open.key),
                ..open
            });
        }
    }

    /// A stint of no length, which may let another thread go on.
    #[inline]
    pub fn signal(&mut self, kind: Teamwork, site: S, lock: u32, now: Nanos) {
        if self.wait(kind, site, lock, now) {
            self.resume(None, now);
        }
    }

    #[inline]
    pub fn begin_task(&mut self, now: Nanos) {
        let wait = self.take_wait();
        self.done.extend(wait.map(|wait| Stint {
            kind: Teamwork::Tasks,
            exit: now,
            ..wait
        }));
        self.tasks.truncate(DEEPEST);
        self.tasks.push(wait);
    }

    #[inline]
    pub fn end_task(&mut self, now: Nanos) {
        if let Some(wait) = self.tasks.pop().flatten() {
            // A thread that has run a task in place of queueing it may still wait for its event.
            let kind = match wait.kind {
                Teamwork::Spawn => Teamwork::Tasks,
                kind => kind,
            };
            self.open = Some(Stint {
                kind,
                entry: now,
                ..wait
            });
        }
    }

    /// The thread's events end, as a worker's do while it waits for another region.
    pub fn finish(&mut self) {
        if let Some(open) = self.take_wait() {
            self.leave_team(open.entry);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Teamwork::*;
    use super::*;

    fn done(member: &Member<u32>) -> Vec<(Teamwork, Nanos, Nanos)> {
        member
            .done
            .iter()
            .map(|stint| (stint.kind, stint.entry, stint.exit))
            .collect()
    }

    #[test]
    fn a_task_in_a_workers_last_barrier_is_work() {
        let mut member = Member::default();
        member.begin(1, 7, 10);
        member.arrive(20);
        member.begin_task(25);
        member.end_task(40);
        member.begin(1, 7, 90);
        assert_eq!(
            done(&member),
            [
                (Idle, 10, 10),
                (Tasks, 20, 25),
                (Arrive, 40, 40),
                (Idle, 40, 90)
            ]
        );
    }

    #[test]
    fn a_failed_try_for_a_lock_and_a_lock_in_serial_code_are_no_waits() {
        let mut member = Member::default();
        assert!(!member.wait(Lock, 1, 5, 0));
        member.fork(7, 7, 10);
        member.begin(1, 0, 11);
        member.wait(Lock, 1, 5, 20);
        member.arrive(50);
        member.join(60);
        assert_eq!(done(&member), [(Fork, 10, 11), (Join, 50, 60)]);
    }
}
