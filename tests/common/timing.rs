//! Times that a test can rely on, however busy the machine is. `tests/programs/timing.h` is the other half.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use critpath_trace::native::{
    CHUNK_HEADER_BYTES, ChunkHeader, Cursor, DEFINITIONS, HEADER_BYTES, Record, rank_file_name,
};
use serde_json::Value;

use super::mpi::Recorded;
use super::number;

const MEASUREMENTS: &str = "measurements";

/// A program that is still disturbed at this scale is slowed by something other than its neighbours.
const LARGEST_SCALE: f64 = 200.0;

/// Runs a job whose program reports its own times. The job may fail.
pub fn record_measured(options: &[&str], line: &[OsString], scale: f64) -> Recorded {
    Recorded::attempt(options, line, |command, folder| {
        command.env("TIME_SCALE", scale.to_string());
        fs::write(folder.join(MEASUREMENTS), "").unwrap();
    })
}

/// The longest time that a rank reported under `name`.
#[track_caller]
pub fn measured_s(recorded: &Recorded, name: &str) -> f64 {
    let text = fs::read_to_string(recorded.folder.path().join(MEASUREMENTS)).unwrap();
    let values = text
        .lines()
        .filter_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    let longest = values.map(|value| value.parse().unwrap()).reduce(f64::max);
    longest.unwrap_or_else(|| panic!("no {name} was reported: {}", recorded.stderr))
}

/// A run whose planted times were all `scale` times their usual length.
pub struct Scaled {
    pub recorded: Recorded,
    pub scale: f64,
}

/// Lengthens a program's sleeps until the machine adds at most `most_added` of `planted_s` to the run.
///
/// What a busy machine adds to a sleep or a message does not grow with the sleep. Each rank reports how long its `run`
/// took, and for how long it was `held_up`. Only these decide which run counts, so a wrong analysis gets no second try.
pub fn undisturbed(planted_s: f64, most_added: f64, job: impl Fn(f64) -> Recorded) -> Scaled {
    let mut scale = 1.0;
    loop {
        let recorded = job(scale);
        let overrun_s = measured_s(&recorded, "run") - scale * planted_s;
        let added_s = overrun_s.max(measured_s(&recorded, "held_up"));
        let needed_scale = added_s / (most_added * planted_s);
        println!("at scale {scale} the machine added {added_s:.3} s to {planted_s} s");
        if needed_scale <= scale {
            return Scaled { recorded, scale };
        }
        assert!(scale < LARGEST_SCALE, "the program is always held up");
        // One stall must not make the next run very long.
        scale = (1.5 * needed_scale).min(8.0 * scale).ceil();
    }
}

/// Reads a time as a sentence gives it, such as `3.2 ms`.
#[track_caller]
fn parse_seconds(amount: &str, unit: &str) -> f64 {
    let unit_s = match unit {
        "ns" => 1e-9,
        "µs" => 1e-6,
        "ms" => 1e-3,
        "s" => 1.0,
        "min" => 60.0,
        _ => panic!("{amount} {unit} is no time"),
    };
    amount.parse::<f64>().unwrap() * unit_s
}

/// The time with which `text` ends.
#[track_caller]
pub fn closing_seconds(text: &str) -> f64 {
    let mut words = text.rsplit(' ');
    let unit = words.next().unwrap();
    parse_seconds(words.next().unwrap(), unit)
}

/// How far a rank's corrected clock can be off, by the round trips that its comparisons took.
///
/// That is a microsecond or so on a quiet machine, and a time slice where the ranks had no cores at the same time.
pub fn clock_doubt_s(trace: &Path, rank: u32) -> f64 {
    let bytes = fs::read(trace.join(rank_file_name(rank))).unwrap();
    let mut errors_ns = 0;
    let mut at = HEADER_BYTES;
    while let Some(header) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let chunk = ChunkHeader::decode(header);
        let start = at + CHUNK_HEADER_BYTES;
        at = start + chunk.capacity as usize;
        if chunk.stream != DEFINITIONS {
            continue;
        }
        let mut cursor = Cursor::new(&bytes[start..][..chunk.used as usize]);
        while cursor.remaining() > 0 {
            if let Some(Record::ClockOffset { error, .. }) = Record::decode(&mut cursor).unwrap() {
                errors_ns += error;
            }
        }
    }
    // A drift of up to twice the errors can go unnoticed, and comes on top of them.
    3.0 * errors_ns as f64 / 1e9
}

/// No call returned earlier than MPI allows by more than `doubt_s`.
#[track_caller]
pub fn assert_clocks_agree(analysis: &Value, doubt_s: f64) {
    if number(analysis, "clock_repairs") == 0.0 {
        return;
    }
    let warnings = analysis["warnings"].to_string();
    let (before, _) = warnings
        .split_once(", and each wait may be wrong")
        .expect(&warnings);
    assert!(
        closing_seconds(before) <= doubt_s,
        "more than {doubt_s} s: {warnings}"
    );
}
