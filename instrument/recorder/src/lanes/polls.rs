//! Folds failed polls into runs.
//!
//! A run is read as a whole: as waiting if most of it is inside MPI, and as work otherwise. So a run ends when
//! its latest polls contradict its kind, as when a long stretch of work follows a spin.

use critpath_trace::native::{Polls, Ticks};

use crate::system::absence::Absence;

/// Some tens of microseconds with either clock: longer than an interrupt, and too short to matter.
const MOST_CONTRARY_TICKS: u64 = 20_000;

/// Some hundreds of microseconds: what losing the processor and getting it back can cost.
const MOST_WORK_WHILE_DISPLACED: u64 = 10 * MOST_CONTRARY_TICKS;

#[derive(Default)]
pub struct PollFolder {
    run: Polls,
    /// By how much the latest polls lean away from the run's kind.
    contrary: u64,
    /// That of the work which the run ends, or lies in.
    absence: Absence,
}

impl PollFolder {
    #[inline]
    pub fn run(&self) -> &Polls {
        &self.run
    }

    /// Whether most of the run is inside MPI.
    #[inline]
    pub fn is_spin(&self) -> bool {
        2 * self.run.inside > self.run.exit.saturating_sub(self.run.entry)
    }

    pub fn open(&mut self, site: u32, Ticks { entry, exit, cpu }: Ticks, absence: Absence) {
        self.absence = absence;
        let inside = exit.saturating_sub(entry);
        self.run = Polls {
            site: site.into(),
            entry,
            exit,
            inside,
            cpu_before: cpu,
            cpu_between: 0,
            count: 1,
        };
        self.contrary = 0;
    }

    /// Adds a poll to the open run, unless there is none or the poll belongs to the next.
    #[inline]
    pub fn extend(&mut self, poll: Ticks, absence: Absence) -> bool {
        let is_spin = self.is_spin();
        let run = &mut self.run;
        let gap = poll.entry.saturating_sub(run.exit);
        let inside = poll.exit.saturating_sub(poll.entry);
        let (against, with) = if is_spin {
            (gap, inside)
        } else {
            (inside, gap)
        };
        // One short poll is of neither kind yet.
        let has_kind = run.count > 1 || run.inside > MOST_CONTRARY_TICKS;
        self.contrary = if has_kind {
            (self.contrary + against).saturating_sub(with)
        } else {
            0
        };
        if run.count == 0 || self.contrary > MOST_CONTRARY_TICKS {
            return false;
        }
        run.exit = poll.exit;
        run.inside += inside;
        run.cpu_between += poll.cpu;
        run.count += 1;
        if !self.is_spin() {
            self.absence += absence;
        }
        true
    }

    /// If the thread slept for most of the time from the run's end until the next poll's `entry`, makes that time a
    /// part of the polls, and returns true. Polls among work that must stay apart go to `write`.
    #[cold]
    pub fn absorb_sleep(
        &mut self,
        absence: Absence,
        entry: u64,
        write: impl FnOnce(Polls, Absence),
    ) -> bool {
        let run = self.run;
        let gap = entry.saturating_sub(run.exit);
        let span = run.exit.saturating_sub(run.entry);
        let is_spin = self.is_spin();
        // A spin that loses its processor between two polls still waits. One that also worked in
        // that time has ended, however little of the processor it had.
        let has_worked = gap.saturating_sub(absence.total()) > MOST_WORK_WHILE_DISPLACED;
        let away = if is_spin && run.count > 1 && !has_worked {
            absence.total()
        } else {
            absence.asleep
        };
        if 2 * away <= gap {
            return false;
        }
        if !is_spin && run.count > 1 && span > gap {
            write(
                Polls {
                    count: run.count - 1,
                    ..run
                },
                self.absence,
            );
            self.open(
                run.site as u32,
                Ticks {
                    entry: run.exit,
                    exit: run.exit,
                    cpu: 0,
                },
                Absence::default(),
            );
        }
        self.run.exit = entry;
        self.run.inside += gap;
        self.contrary = 0;
        true
    }

    pub fn take(&mut self) -> (Polls, Absence) {
        (std::mem::take(&mut self.run), self.absence)
    }
}
