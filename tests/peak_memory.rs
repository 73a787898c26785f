//! Inputs of awkward shapes take little memory, and give the right answers.
#![cfg(target_os = "linux")]

mod common;

use std::ffi::OsStr;
use std::fs::File;
use std::path::Path;

use common::mpi::{Mpi, Recorded};
use common::text::{Scratch, steady_warnings};
use common::{critpath, in_project, number};
use serde_json::Value;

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
