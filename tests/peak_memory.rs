//! Inputs of awkward shapes take little memory, and give the right answers.
#![cfg(target_os = "linux")]

mod common;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use common::mpi::{Mpi, Recorded};
use common::text::{Scratch, assert_figures, assert_warnings, steady_warnings};
use common::{critpath, in_project, number};
use serde_json::{Value, json};

struct Measured {
    analysis: Value,
    peak_bytes: f64,
}

#[expect(clippy::zombie_processes, reason = "wait4 reaps the child")]
fn measured(trace: &Path) -> Measured {
    let scratch = Scratch::new();
    let output = scratch.folder().join("analysis.json");
    let child = critpath()
        .args([OsStr::new("analyze"), trace.as_os_str(), "--json".as_ref()])
        .env("RAYON_NUM_THREADS", "2")
        .stdout(File::create(&output).unwrap())
        .spawn()
        .unwrap();
    let mut status = -1;
    // SAFETY: the struct holds only numbers.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live values, and nothing else waits for this child.
    unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage) };
    assert_eq!(status, 0);
    Measured {
        analysis: serde_json::from_slice(&std::fs::read(output).unwrap()).unwrap(),
        peak_bytes: usage.ru_maxrss as f64 * 1024.0,
    }
}

impl Measured {
    /// Beyond what the command takes for the smallest trace.
    fn added_bytes(&self) -> f64 {
        self.peak_bytes - measured(&in_project("tests/data/two-ranks.csv")).peak_bytes
    }
}

fn with_stacks(depth: u32, stacks: u32) -> Recorded {
    let program = Mpi::OpenMpi.compile_with("many_stacks.c", &["-O1"]);
    let line = Mpi::OpenMpi.line(1, program, &[&depth.to_string(), &stacks.to_string()]);
    Recorded::attempt(&["--sample-rate", "2000"], &line, |_, _| ()).succeeded()
}

#[test]
fn distinct_deep_stacks_take_little_memory() {
    const DEPTH: u32 = 500;
    /// A frame takes about 40 bytes.
    const MOST_BYTES_FOR_A_FRAME: f64 = 100.0;
    /// Covers huge pages, where the kernel gives few samples.
    const SPARE_BYTES: f64 = 10e6;
    let recorded = with_stacks(DEPTH, 4000);
    let run = measured(&recorded.trace);
    let frames = number(&run.analysis, "samples") * f64::from(DEPTH);
    let added = run.added_bytes();
    assert!(
        added < SPARE_BYTES + MOST_BYTES_FOR_A_FRAME * frames,
        "{added} bytes for {frames} frames"
    );

    // A recursive function counts once in its total, so none takes longer than `main`.
    let functions = &run.analysis["critical_path"]["by_function"];
    let total_s = |name: &str| {
        let mut rows = functions.as_array().unwrap().iter();
        number(rows.find(|row| row["function"] == name).unwrap(), "total_s")
    };
    for name in ["left", "right"] {
        assert!(total_s("work") <= total_s(name) && total_s(name) <= total_s("main"));
    }
    let warnings = steady_warnings(&run.analysis).concat();
    assert!(!warnings.contains("the stack"), "{warnings}");
}

#[test]
fn a_stack_beyond_the_recorders_depth_is_called_too_deep() {
    let warnings = steady_warnings(&with_stacks(2000, 2000).analysis()).concat();
    assert!(warnings.contains("deeper than the 1024"), "{warnings}");
    assert!(!warnings.contains("unwind tables"), "{warnings}");
}

/// Four ranks pass messages round a ring. In each step of 1 ms, rank 1 waits 200 µs for rank 0, and
/// the ranks meet at the end. Every message has an id, and every request a name of its own.
struct Ring {
    steps: u64,
}

impl Ring {
    const RANKS: u64 = 4;
    const CALLS_IN_A_STEP: u64 = 4;

    fn rows(&self) -> u64 {
        self.steps * Self::RANKS * Self::CALLS_IN_A_STEP
    }

    fn row(number: u64) -> Value {
        let rank = number % Self::RANKS;
        let call = number / Self::RANKS % Self::CALLS_IN_A_STEP;
        let step = number / Self::RANKS / Self::CALLS_IN_A_STEP;
        let sender = (rank + Self::RANKS - 1) % Self::RANKS;
        let sent_us = if rank == 0 { 500 } else { 200 };
        let (name, start_us, end_us, id, request) = match call {
            0 => (
                "irecv",
                0,
                10,
                format!("{step}/{sender}"),
                format!("r{step}"),
            ),
            1 => (
                "send",
                sent_us,
                sent_us + 10,
                format!("{step}/{rank}"),
                String::new(),
            ),
            2 => (
                "wait",
                sent_us + 100,
                700,
                String::new(),
                format!("r{step}"),
            ),
            _ => ("barrier", 900, 1000, String::new(), String::new()),
        };
        json!({
            "rank": rank,
            "start_us": 1000 * step + start_us,
            "end_us": 1000 * step + end_us,
            "call": name,
            "id": id,
            "request": request,
            "region": format!("main | {name}"),
        })
    }

    /// In no order, and row by row, since a child's peak is never below its parent's.
    fn write(&self, path: &Path, is_json: bool) {
        const PRIME: u64 = 1_000_003;
        let mut file = BufWriter::new(File::create(path).unwrap());
        let columns = [
            "rank", "start_us", "end_us", "call", "id", "request", "region",
        ];
        if !is_json {
            writeln!(file, "{}", columns.join(",")).unwrap();
        }
        for number in 0..self.rows() {
            let row = Self::row(number * PRIME % self.rows());
            let line = match is_json {
                true => row.to_string(),
                false => columns.map(|name| row[name].to_string()).join(","),
            };
            writeln!(file, "{line}").unwrap();
        }
    }
}

fn assert_table_takes_little_memory(is_json: bool) {
    /// A row takes about 70 bytes.
    const MOST_BYTES_FOR_A_ROW: f64 = 160.0;
    let ring = Ring { steps: 10_000 };
    let scratch = Scratch::new();
    let table = scratch.folder().join("table");
    ring.write(&table, is_json);
    let run = measured(&table);
    let steps = ring.steps as f64;
    assert_warnings(&run.analysis, &[]);
    assert_figures(
        &run.analysis,
        &[
            ("calls", ring.rows() as f64),
            ("messages", steps * Ring::RANKS as f64),
            ("elapsed_s", steps * 1e-3),
            ("waits_s.late_sender", steps * 200e-6),
        ],
    );
    let for_a_row = run.added_bytes() / ring.rows() as f64;
    assert!(for_a_row < MOST_BYTES_FOR_A_ROW, "{for_a_row} bytes");
}

#[test]
fn a_long_csv_table_takes_little_memory() {
    assert_table_takes_little_memory(false);
}

#[test]
fn a_long_json_table_takes_little_memory() {
    assert_table_takes_little_memory(true);
}
