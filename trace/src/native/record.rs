//! Every record but a call: a kind, a length and fields.
//!
//! A reader skips kinds that it does not know, and bytes after the fields that it knows.

use super::varint::{Cursor, Damage, Field};
use super::{Polls, Run};

macro_rules! records {
    ($($(#[$doc:meta])* $kind:literal $name:ident { $($field:ident: $type:ty),* })*) => {
        /// Modules, sites, groups, communicators and names are each numbered from 0 as they are defined.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Record {
            $($(#[$doc])* $name { $($field: $type),* },)*
        }

        impl Record {
            /// Appends this record to `out`.
            pub fn encode(&self, out: &mut Vec<u8>) {
                let start = out.len();
                let kind: u64 = match self {
                    $(Self::$name { $($field),* } => {
                        $($field.write(out);)*
                        $kind
                    })*
                };
                let length = out.len() - start;
                kind.write(out);
                (length as u64).write(out);
                out[start..].rotate_left(length);
            }

            /// `None` for a kind from a later release.
            pub fn decode(cursor: &mut Cursor) -> Result<Option<Self>, Damage> {
                let kind = cursor.varint()?;
                let fields = &mut Cursor::new(cursor.counted_bytes()?);
                Ok(match kind {
                    $($kind => Some(Self::$name { $($field: Field::read(fields)?),* }),)*
                    _ => None,
                })
            }
        }
    };
}

records! {
    1 Process { host: String, command: String, cores: Vec<Run>, has_cpu_times: bool }
    /// Ticks and this host's nanoseconds at one instant.
    2 Calibration { tick: u64, nanos: i64 }
    /// A rank that reads the same clock. Its samples time this rank too.
    3 ClockOwner { rank: u32 }
    /// What rank 0's clock showed at a tick of this one, give or take `error` nanoseconds.
    4 ClockOffset { tick: u64, reference: i64, error: u64 }
    /// An executable or library. The key is a hash of its path and its contents.
    5 Module { key: u64, name: String }
    /// An MPI function, and the return address of a call to it.
    6 Site { function: String, module: Option<u32>, offset: u64 }
    7 Group { members: Vec<Run> }
    /// Also a window or a file. `position` is this rank's in `group`.
    8 Communicator { key: u64, group: u32, position: u32, remote_group: Option<u32> }
    9 Name { text: String }
    /// A name that `MPI_Pcontrol(-1, name)` was given.
    10 ControlName { text: String }
    /// Recording was switched on or off.
    11 Switch { tick: u64, on: bool }
    /// The CPU nanoseconds of threads that have no lane.
    12 OtherThreads { cpu: u64 }
    /// The CPU nanoseconds between two samples.
    13 Sampling { period: u64 }
    /// Only a stretch of the run is recorded, and that begins later than the lanes.
    14 Awaited { }
    /// The start or the end of that stretch.
    15 Edge { tick: u64, is_end: bool }
    /// How many sends (0), receives (1) or collectives (2) were posted before that stretch. These records add up.
    16 Skipped { kind: u32, communicator: u32, peer: u32, tag: u32, count: u64 }
    /// The place of a site in a program that an interpreter runs.
    17 SitePlace { site: u32, text: String }

    /// The first record of a lane.
    20 Start { tick: u64 }
    /// Here `entry` counts from the lane's last time, and `exit` from `entry`.
    21 FailedPolls { polls: Polls }
    22 Mark { gap: u64, mark: u32, name: u64 }
    /// The ticks of the next burst for which the thread was off its processor.
    23 Absence { asleep: u64, displaced: u64 }
    /// The ticks for which the recorder itself has held the thread up. These records add up.
    24 OwnTime { ticks: u64 }

    30 Event { id: u64, process: u32, virtual_time: f64, service: u64, cause: Option<u64> }
    31 Rollback { id: u64 }

    /// In the file of site names.
    40 SiteName { module: u64, offset: u64, text: String }
    /// A sentence for whoever reads the trace.
    41 Warning { text: String }
    /// A function that holds a sampled address. Those inlined into it follow.
    42 CodeName { module: u64, offset: u64, function: String, place: String, origin: u32 }
}

/// What a program marks. The first four are also the numbers that `critpath.h` passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    BeginRegion = 0,
    EndRegion = 1,
    BeginTask = 2,
    EndTask = 3,
    /// `MPI_Pcontrol(1)` may or may not have been given a name. So this holds the hash of whatever text was
    /// there, and counts only if a [`Record::ControlName`] has that hash.
    BeginControlRegion = 4,
    EndControlRegion = 5,
}

impl Mark {
    pub fn from_number(number: u32) -> Option<Self> {
        use Mark::*;
        [
            BeginRegion,
            EndRegion,
            BeginTask,
            EndTask,
            BeginControlRegion,
            EndControlRegion,
        ]
        .into_iter()
        .find(|&mark| mark as u32 == number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_kinds_and_further_fields_are_skipped() {
        let mut bytes = vec![99, 2, 7, 7, 3, 3, 5, 0xff, 0xff];
        let event = Record::Event {
            id: 1 << 60,
            process: 3,
            virtual_time: -0.5,
            service: 9,
            cause: Some(4),
        };
        event.encode(&mut bytes);
        let cursor = &mut Cursor::new(&bytes);
        let read = [(); 3].map(|()| Record::decode(cursor).unwrap());
        assert_eq!(
            read,
            [None, Some(Record::ClockOwner { rank: 5 }), Some(event)]
        );
    }
}
