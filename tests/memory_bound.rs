//! Analysing within a bound on memory, and under the limits of a shell or a control group.
#![cfg(target_os = "linux")]

mod common;

use std::fs::{File, read_to_string};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use common::text::Scratch;
use common::traces::assert_says;
use common::{in_project, otf2, say_skipped};

/// A bound that leaves little beside the program itself, whose size depends on the build.
static TIGHT: LazyLock<u64> = LazyLock::new(|| {
    let program = analyze("", "", &in_project("tests/data/two-ranks.csv")).peak;
    (program + 32_000_000).max(48_000_000)
});

fn tight() -> String {
    format!("--memory {}", *TIGHT)
}

/// Tests put their scratch files here, since /tmp may be in memory.
const ON_DISK: &str = env!("CARGO_TARGET_TMPDIR");

struct Outcome {
    status: Option<i32>,
    json: String,
    stderr: String,
    peak: u64,
}

/// Runs a script for `sh`, in which `$0` is critpath and `$1` the trace.
fn run(wrapper: &[&str], script: &str, trace: &Path) -> Outcome {
    let folder = Scratch::new();
    let json = folder.folder().join("stdout");
    let stderr = folder.folder().join("stderr");
    let line = [
        wrapper,
        &["sh", "-c", script, env!("CARGO_BIN_EXE_critpath")],
    ]
    .concat();
    let process = Command::new(line[0])
        .args(&line[1..])
        .arg(trace)
        .env("TMPDIR", ON_DISK)
        .env("RAYON_NUM_THREADS", "2")
        .stdout(File::create(&json).unwrap())
        .stderr(File::create(&stderr).unwrap())
        .spawn()
        .unwrap()
        .id() as libc::pid_t;
    let mut status = 0;
    // SAFETY: zeros make valid figures, and both places outlive the call.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        assert_eq!(
            libc::wait4(process, &raw mut status, 0, &raw mut usage),
            process
        );
        usage
    };
    Outcome {
        status: libc::WIFEXITED(status).then(|| libc::WEXITSTATUS(status)),
        json: read_to_string(json).unwrap(),
        stderr: read_to_string(stderr).unwrap(),
        peak: 1024 * usage.ru_maxrss as u64,
    }
}

/// `before` prepares the shell.
fn analyze(before: &str, options: &str, trace: &Path) -> Outcome {
    let script = format!("{before} exec \"$0\" analyze --json {options} \"$1\"");
    run(&[], &script, trace)
}

impl Outcome {
    #[track_caller]
    fn assert_same_as(&self, free: &Self) {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        assert!(self.json == free.json, "the results differ");
        assert_eq!(self.stderr, free.stderr);
    }

    #[track_caller]
    fn assert_within(&self, bound: u64) {
        assert!(self.peak <= bound, "{} bytes, of {bound}", self.peak);
    }

    #[track_caller]
    fn assert_refused(&self, words: &str) {
        assert_eq!(self.status, Some(1), "{}", self.stderr);
        assert_says(&self.stderr, words);
    }
}

/// An archive that is too large for the tight bound, and its analysis without one.
struct Large {
    trace: PathBuf,
    free: Outcome,
}

static LARGE: LazyLock<Large> = LazyLock::new(|| {
    let folder = Path::new(ON_DISK).join("memory_bound");
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    let (trace, _) = otf2::written(&folder, &["16", "24000"]);
    let free = analyze("", "", &trace);
    assert_eq!(free.status, Some(0), "{}", free.stderr);
    assert!(free.peak > *TIGHT / 8 * 9, "{} bytes", free.peak);
    Large { trace, free }
});

#[test]
fn a_tight_bound_is_kept_changes_no_result_and_leaves_no_file() {
    let scratch = tempfile::tempdir_in(ON_DISK).unwrap();
    // With more threads than processors, some always wait for their turn, as on a busy machine.
    let before = format!("RAYON_NUM_THREADS=8 TMPDIR='{}'", scratch.path().display());
    let bounded = analyze(&before, &tight(), &LARGE.trace);
    bounded.assert_same_as(&LARGE.free);
    bounded.assert_within(*TIGHT);
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_bound_holds_for_many_small_blocks_too() {
    let folder = Scratch::new();
    let table = folder.folder().join("wide.csv");
    let mut rows = BufWriter::new(File::create(&table).unwrap());
    writeln!(rows, "rank,start,end,call").unwrap();
    for rank in 0..20_000 {
        writeln!(rows, "{rank},1,2,barrier").unwrap();
    }
    drop(rows);
    let free = analyze("", "", &table);
    assert!(free.peak > *TIGHT, "{} bytes", free.peak);
    let bounded = analyze("", &tight(), &table);
    bounded.assert_same_as(&free);
    bounded.assert_within(*TIGHT);
}

#[test]
fn every_command_gives_the_same_result_from_the_scratch_file() {
    let folder = Scratch::new();
    let (trace, _) = otf2::written(folder.folder(), &["16", "500"]);
    // The ballast leaves no room at all, so all that can move does.
    let ballast = format!("LD_PRELOAD='{}'", ballast().display());
    for command in ["whatif --balance", "predict", "compare \"$1\""] {
        let line = format!("exec \"$0\" {command} \"$1\" --json");
        let free = run(&[], &line, &trace);
        let bounded = run(&[], &format!("{ballast} {line} --memory 48MB"), &trace);
        assert_eq!(bounded.status, Some(0), "{}", bounded.stderr);
        assert!(bounded.json == free.json, "{command}");
        assert_says(&bounded.stderr, "more than the bound of 48");
        assert_says(&bounded.stderr, "that cannot go to a scratch file");
    }
}

/// A library that holds 50 MB from its start.
fn ballast() -> PathBuf {
    common::mpi::compile_once("cc", &words!["cc"], "ballast.c", &["-shared", "-fPIC"])
}

#[test]
fn a_trace_that_fits_asks_for_no_scratch_space() {
    // The margin is a tenth of the bound and at least 8 MB, and peaks vary a little.
    let bound = LARGE.free.peak / 10 * 11 + 12_000_000;
    let bounded = analyze(
        "TMPDIR=/nowhere",
        &format!("--memory {bound}"),
        &LARGE.trace,
    );
    bounded.assert_same_as(&LARGE.free);
    bounded.assert_within(bound);
}

#[test]
fn scratch_space_that_is_needed_and_unusable_is_named() {
    for (before, words) in [
        (
            "TMPDIR=/nowhere",
            "/nowhere cannot be made (there is no such folder)",
        ),
        ("ulimit -f 1000;", "cannot grow (file too large)"),
    ] {
        analyze(before, &tight(), &LARGE.trace).assert_refused(words);
    }
}

#[test]
fn a_limit_on_data_is_met_with_the_scratch_file() {
    analyze("ulimit -d 40000;", "", &LARGE.trace).assert_same_as(&LARGE.free);
    analyze("ulimit -d 40000; TMPDIR=/nowhere", "", &LARGE.trace)
        .assert_refused("that `ulimit -d` allows, and the scratch file in /nowhere");
}

#[test]
fn a_bound_is_kept_under_a_wide_limit_on_addresses() {
    let bounded = analyze("ulimit -v 4000000;", &tight(), &LARGE.trace);
    bounded.assert_same_as(&LARGE.free);
    bounded.assert_within(*TIGHT);
}

#[test]
fn a_trace_beyond_a_limit_on_addresses_is_refused_in_advance() {
    let folder = Scratch::new();
    let (trace, _) = otf2::written(folder.folder(), &["1", "40000"]);
    // The calls are estimated from a file's start and its length, so a hole can stand for the rest.
    let events = folder.folder().join("archive/ring/0.evt");
    let events = File::options().write(true).open(events).unwrap();
    events.set_len(20_000_000_000).unwrap();
    for options in ["", "--from 1ms --to 2ms"] {
        let outcome = analyze("ulimit -v 1000000;", options, &trace);
        outcome.assert_refused("calls need");
        outcome.assert_refused("lift `ulimit -v`");
    }
}

/// Analyses the large trace after `mounts`, which only that process sees.
fn analyze_after_mounting(mounts: &str, options: &str) -> Option<Outcome> {
    let unshare = ["unshare", "--map-root-user", "--mount"];
    let may_mount = Command::new(unshare[0])
        .args(&unshare[1..])
        .args(["mount", "-t", "tmpfs", "mock", "/sys/fs/cgroup"])
        .output()
        .is_ok_and(|output| output.status.success());
    if !may_mount {
        say_skipped("the kernel allows no mount namespace");
        return None;
    }
    let script = format!("set -e; {mounts}; exec \"$0\" analyze --json {options} \"$1\"");
    Some(run(&unshare, &script, &LARGE.trace))
}

#[test]
fn the_usual_bound_follows_what_a_control_group_leaves() {
    // The usual bound is four fifths of what is left.
    let left = *TIGHT / 4 * 5;
    let limit = left.to_string();
    for (max, high, current) in [
        (limit.as_str(), "max", 0),
        ("2000000000", "max", 2_000_000_000 - left),
        ("max", limit.as_str(), 0),
    ] {
        let mounts = format!(
            "mount -t tmpfs mock /sys/fs/cgroup; cd /sys/fs/cgroup; echo {max} > memory.max; \
             echo {high} > memory.high; echo {current} > memory.current; \
             echo anon {current} > memory.stat; echo 0::/ > own; mount --bind own /proc/$$/cgroup"
        );
        let Some(bounded) = analyze_after_mounting(&mounts, "") else {
            return;
        };
        bounded.assert_same_as(&LARGE.free);
        bounded.assert_within(*TIGHT);
    }
}

#[test]
fn scratch_space_in_memory_is_refused() {
    for system in ["tmpfs", "ramfs"] {
        let mounts = format!("mount -t {system} mock /sys/fs/cgroup; export TMPDIR=/sys/fs/cgroup");
        if let Some(outcome) = analyze_after_mounting(&mounts, &tight()) {
            outcome.assert_refused("so the bound cannot be kept there");
        }
    }
}
