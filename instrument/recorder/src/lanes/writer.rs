//! Puts a lane's events into its stream, in order, and folds those that come too often.

use critpath_trace::Stint;
use critpath_trace::native::{LaneEncoder, Mark, Operation, Polls, Record, Ticks};

use super::folding::{Folder, Stay};
use super::polls::PollFolder;
use crate::storage::stream::Stream;
use crate::system::absence::Absence;
use crate::system::clock::Rate;

pub struct Writer {
    output: Output,
    polls: PollFolder,
    stays: Folder,
    /// Room for the operation of a stay.
    words: Vec<u64>,
}

struct Output {
    stream: Stream,
    encoder: LaneEncoder,
}

impl Output {
    /// That of the burst before the next call.
    #[inline]
    fn absence(&mut self, absence: Absence) {
        if absence.total() > 0 {
            let Absence { asleep, displaced } = absence;
            self.record(&Record::Absence { asleep, displaced });
        }
    }

    fn record(&mut self, record: &Record) {
        self.encoder.record(&mut self.stream, record);
    }

    #[inline]
    fn call(&mut self, site: u32, words: &[u64], timing: Ticks, before: Absence) {
        self.absence(before);
        self.encoder.call(&mut self.stream, site, words, timing);
    }

    fn polls(&mut self, polls: Polls, before: Absence) {
        self.absence(before);
        self.encoder.failed_polls(&mut self.stream, polls);
    }
}

impl Writer {
    /// It takes no room in the file before [`Self::start`].
    pub fn new(stream: Stream, has_cpu_times: bool, rate: Rate) -> Self {
        let encoder = LaneEncoder::new(has_cpu_times);
        Self {
            output: Output { stream, encoder },
            polls: PollFolder::default(),
            stays: Folder::new(rate),
            words: Vec::new(),
        }
    }

    pub fn start(&mut self, tick: u64) {
        self.output.encoder.start(&mut self.output.stream, tick);
    }

    #[inline]
    pub fn show_call(&mut self, site: u32, entry: u64) {
        self.output.stream.show_call(site, entry);
    }

    #[inline]
    pub fn show_no_call(&mut self) {
        self.output.stream.show_no_call();
    }

    #[inline]
    pub fn call(&mut self, site: u32, words: &[u64], timing: Ticks, before: Absence) {
        self.end_polls();
        self.output.call(site, words, timing, before);
        self.show_no_call();
    }

    pub fn mark(&mut self, mark: Mark, name: u64, tick: u64) {
        self.end_folding();
        self.end_polls();
        let Output { stream, encoder } = &mut self.output;
        encoder.mark(stream, mark, name, tick);
    }

    pub fn own_time(&mut self, ticks: u64) {
        self.output.record(&Record::OwnTime { ticks });
    }

    #[inline]
    pub fn is_polling(&self) -> bool {
        self.polls.run().count > 0
    }

    /// Whether the thread does nothing but poll.
    pub fn is_spinning(&self) -> bool {
        self.is_polling() && self.polls.is_spin()
    }

    #[inline]
    pub fn failed_poll(&mut self, site: u32, timing: Ticks, before: Absence) {
        if !self.polls.extend(timing, before) {
            self.end_polls();
            self.polls.open(site, timing, before);
        }
        self.output.stream.show_polls(self.polls.run());
        self.show_no_call();
    }

    /// See [`PollFolder::absorb_sleep`].
    pub fn absorb_sleep(&mut self, absence: Absence, entry: u64) -> bool {
        let write = |polls, before| self.output.polls(polls, before);
        self.polls.absorb_sleep(absence, entry, write)
    }

    #[inline]
    pub fn end_polls(&mut self) {
        if self.is_polling() {
            let (polls, before) = self.polls.take();
            self.output.polls(polls, before);
            self.output.stream.show_polls(&Polls::default());
        }
    }

    /// A stay in the OpenMP runtime.
    #[inline]
    pub fn stay(&mut self, stay: Stay) {
        self.end_polls();
        if self.stays.admits(stay.stint.exit) {
            self.end_folding();
            self.write_stay(stay);
        } else if self.stays.add(stay, self.output.encoder.now()) {
            self.end_folding();
        }
    }

    /// Writes the absence before a stay that has just begun, unless stays are being folded.
    /// Returns whether it did.
    pub fn absence_before_stay(&mut self, absence: Absence) -> bool {
        if self.stays.is_empty() {
            self.end_polls();
            self.output.absence(absence);
        }
        self.stays.is_empty()
    }

    #[inline]
    fn write_stay(&mut self, stay: Stay) {
        let Stint {
            kind,
            region,
            key,
            folded,
            entry,
            exit,
            ..
        } = stay.stint;
        let Some(site) = stay.stint.site else { return };
        let operation = Operation::Teamwork {
            kind,
            region,
            key,
            folded,
        };
        self.words.clear();
        operation.encode(false, &mut self.words);
        let cpu = stay.cpu;
        let timing = Ticks { entry, exit, cpu };
        self.output.call(site, &self.words, timing, stay.absence);
    }

    #[inline]
    pub fn end_folding(&mut self) {
        if !self.stays.is_empty() {
            self.write_sums();
        }
    }

    #[cold]
    fn write_sums(&mut self) {
        for sum in self.stays.take() {
            self.write_stay(sum);
        }
    }

    pub fn close(&mut self) {
        self.end_folding();
        self.end_polls();
        self.output.stream.close();
    }
}
