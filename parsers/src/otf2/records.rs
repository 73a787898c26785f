//! Event records, with ids as the location wrote them.

use nom::number::Endianness;
use nom::number::complete::u8 as byte;

use super::encoding::{Parsed, fields, full, number, numbers};
use super::threads::ThreadRecord;

/// The types of the commonest records.
pub const TIME: u8 = 5;
pub const ENTER: u8 = 12;
pub const LEAVE: u8 = 13;

/// A message's peer, as a rank in its communicator.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub peer: u64,
    pub communicator: u64,
    pub tag: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct CollectiveEnd {
    pub operation: u8,
    pub communicator: u64,
    pub root: u64,
    pub sent: u64,
    pub received: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Record {
    /// The time of the records that follow.
    Time(u64),
    Enter(u64),
    Leave(u64),
    /// These three name a calling context.
    EnterContext(u64),
    LeaveContext(u64),
    Sample(u64),
    /// The tracer wrote its buffer out until this time.
    Flush(u64),
    Measurement {
        is_on: bool,
    },
    Mpi(Mpi),
    Thread(ThreadRecord),
    /// Anything that the analysis has no use for.
    Other,
}

/// What happens within an MPI call. Blocking operations have no request.
#[derive(Clone, Copy, Debug)]
pub enum Mpi {
    Send {
        to: Envelope,
        bytes: u64,
        request: Option<u64>,
    },
    SendComplete {
        request: u64,
    },
    ReceivePost {
        request: u64,
    },
    Receive {
        from: Envelope,
        request: Option<u64>,
    },
    Cancelled {
        request: u64,
    },
    CollectivePost {
        request: u64,
    },
    Collective {
        end: CollectiveEnd,
        request: Option<u64>,
    },
    WindowCollective {
        operation: u8,
        window: u64,
    },
    /// `message` is undefined unless the probe is a matched one.
    Probe {
        from: Envelope,
        message: u64,
    },
    MatchedReceive {
        message: u64,
        request: Option<u64>,
    },
    MatchedReceiveComplete {
        request: u64,
    },
}

/// Parses what follows a record's type.
#[inline(always)]
pub fn record(kind: u8, input: &[u8], order: Endianness) -> Parsed<'_, Record> {
    match kind {
        TIME => full(input, order).map(|(rest, ticks)| (rest, Record::Time(ticks))),
        // These have one number and no length.
        ENTER | LEAVE | 16 | 17 | 20 | 21 | 24 | 28..=30 => {
            let (rest, id) = number(input, order)?;
            let record = match kind {
                ENTER => Record::Enter(id),
                LEAVE => Record::Leave(id),
                16 => Record::Mpi(Mpi::SendComplete { request: id }),
                17 => Record::Mpi(Mpi::ReceivePost { request: id }),
                21 => Record::Mpi(Mpi::Cancelled { request: id }),
                24 => Record::Thread(ThreadRecord::Fork),
                28 => Record::Thread(ThreadRecord::Spawn),
                _ => Record::Other,
            };
            Ok((rest, record))
        }
        _ => {
            let (rest, fields) = fields(input, order)?;
            Ok((rest, with_length(kind, fields, order)?.1))
        }
    }
}

#[inline(always)]
fn with_length(kind: u8, input: &[u8], order: Endianness) -> Parsed<'_, Record> {
    let request_if = |has_one: bool, rest| {
        if has_one {
            number(rest, order).map(|(_, id)| Some(id))
        } else {
            Ok(None)
        }
    };
    let operation = match kind {
        10 => return full(input, order).map(|(rest, until)| (rest, Record::Flush(until))),
        11 => {
            return byte(input)
                .map(|(rest, mode)| (rest, Record::Measurement { is_on: mode == 1 }));
        }
        66..=68 => {
            let record = [Record::EnterContext, Record::LeaveContext, Record::Sample]
                [usize::from(kind - 66)];
            return number(input, order).map(|(rest, context)| (rest, record(context)));
        }
        25..=27 | 53..=59 => {
            return thread_record(kind, input, order)
                .map(|(rest, record)| (rest, Record::Thread(record)));
        }
        14 | 15 => {
            let (rest, [peer, communicator, tag, bytes]) = numbers(input, order)?;
            Mpi::Send {
                to: Envelope {
                    peer,
                    communicator,
                    tag,
                },
                bytes,
                request: request_if(kind == 15, rest)?,
            }
        }
        18 | 19 => {
            let (rest, [peer, communicator, tag, _]) = numbers(input, order)?;
            Mpi::Receive {
                from: Envelope {
                    peer,
                    communicator,
                    tag,
                },
                request: request_if(kind == 19, rest)?,
            }
        }
        23 | 86 => {
            let (rest, operation) = byte(input)?;
            let (rest, [communicator, root, sent, received]) = numbers(rest, order)?;
            let end = CollectiveEnd {
                operation,
                communicator,
                root,
                sent,
                received,
            };
            Mpi::Collective {
                end,
                request: request_if(kind == 86, rest)?,
            }
        }
        38 => {
            let (rest, operation) = byte(input)?;
            Mpi::WindowCollective {
                operation,
                window: numbers::<2>(rest, order)?.1[1],
            }
        }
        85 => Mpi::CollectivePost {
            request: number(input, order)?.1,
        },
        89 => {
            let (_, [peer, communicator, tag, message]) = numbers(input, order)?;
            Mpi::Probe {
                from: Envelope {
                    peer,
                    communicator,
                    tag,
                },
                message,
            }
        }
        90 | 91 => {
            let (rest, message) = number(input, order)?;
            Mpi::MatchedReceive {
                message,
                request: request_if(kind == 91, rest)?,
            }
        }
        92 => Mpi::MatchedReceiveComplete {
            request: number(input, order)?.1,
        },
        _ => return Ok((input, Record::Other)),
    };
    Ok((input, Record::Mpi(operation)))
}

/// The first few are those of OTF2 1.0, which knows only OpenMP.
#[inline(never)]
fn thread_record(kind: u8, input: &[u8], order: Endianness) -> Parsed<'_, ThreadRecord> {
    let lock =
        || number(if kind > 27 { byte(input)?.0 } else { input }, order).map(|(_, lock)| lock);
    let record = match kind {
        53 => ThreadRecord::Fork,
        25 | 54 => ThreadRecord::Join,
        55 => ThreadRecord::TeamBegin(number(input, order)?.1),
        56 => ThreadRecord::TeamEnd,
        26 | 57 => ThreadRecord::Acquire(lock()?),
        27 | 58 => ThreadRecord::Release(lock()?),
        _ => ThreadRecord::Spawn,
    };
    Ok((input, record))
}
