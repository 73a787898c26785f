//! A program that links the recorder records itself, as the preloaded recorder would have.

mod common;

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::LazyLock;

use common::mpi::{Mpi, command, compile_once, example, record, succeed};
use common::traces::{assert_clean, assert_says, call_counts, callers, read};
use common::{analyze, in_project};
use serde_json::Value;
use tempfile::TempDir;

/// A job that ran with `CRITPATH_OUTPUT=trace`, and nothing preloaded.
struct SelfRecorded {
    folder: TempDir,
    output: Output,
}

impl SelfRecorded {
    fn run(line: &[OsString]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let output = Self::run_in(folder.path(), line);
        Self { folder, output }
    }

    fn run_in(folder: &Path, line: &[OsString]) -> Output {
        let mut job = command(line);
        job.env("CRITPATH_OUTPUT", "trace").current_dir(folder);
        job.output().unwrap()
    }

    fn trace(&self) -> PathBuf {
        self.folder.path().join("trace")
    }

    fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.output.stderr).into_owned()
    }
}

fn first_function(analysis: &Value) -> &Value {
    &analysis["critical_path"]["by_function"][0]["function"]
}

/// Returns the analysis of the trace that the `linked` program made of itself.
#[track_caller]
fn assert_same_as_preloaded(linked: &[OsString], preloaded: &[OsString]) -> Value {
    let own = SelfRecorded::run(linked);
    assert!(own.output.status.success(), "{}", own.stderr());
    assert_eq!(own.stderr(), "");
    let analysis = analyze(&own.trace());
    let trace = read(&own.trace());
    // Under `record`, the linked program is recorded once, and ignores its variable.
    let with_variable = [words!["env", "CRITPATH_OUTPUT=unused"], linked.to_vec()].concat();
    for line in [preloaded, &with_variable] {
        let other = record(line);
        let expected = other.analysis();
        assert_clean(&analysis, expected["messages"].as_u64().unwrap());
        assert_eq!(first_function(&analysis), first_function(&expected));
        let expected = read(&other.trace);
        assert_eq!(call_counts(&trace), call_counts(&expected));
        assert_eq!(
            callers(&trace, "MPI_Allreduce"),
            callers(&expected, "MPI_Allreduce")
        );
        assert!(!other.folder.path().join("unused").exists());
    }
    analysis
}

fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

/// An example, built for MPICH.
fn example_for_mpich(name: &str) -> PathBuf {
    static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = scratch("examples-mpich");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([
            "build",
            "--locked",
            "-p",
            "critpath-examples",
            "--target-dir",
        ]);
        cargo.arg(&folder).env("MPICC", Mpi::Mpich.tool("mpicc"));
        succeed(cargo.current_dir(in_project("")));
        folder.join("debug")
    });
    BUILT.join(name)
}

#[test]
fn the_rust_examples_record_themselves_under_each_mpi() {
    for mpi in Mpi::installed() {
        for name in ["halo", "phases", "farm"] {
            let program = match mpi {
                Mpi::OpenMpi => example(name),
                _ => example_for_mpich(name),
            };
            let line = mpi.line(2, program, &[]);
            let analysis = assert_same_as_preloaded(&line, &line);
            assert_says(
                &analysis["critical_path"]["by_site"],
                &format!("({name}.rs:"),
            );
        }
    }
}

static ARCHIVE: LazyLock<PathBuf> = LazyLock::new(|| {
    let archive = scratch("libcritpath.a");
    let mut build = Command::new(in_project("scripts/build-static"));
    build.env("CARGO", env!("CARGO"));
    succeed(build.arg(&archive).env("MPICC", Mpi::Mpich.tool("mpicc")));
    archive
});

/// With the recorder and all of Debian's MPICH inside.
fn with_static_mpich(source: &str) -> PathBuf {
    let is_c = source.ends_with(".c");
    let shown = succeed(Command::new(Mpi::Mpich.tool("mpicc")).arg("-show")).stdout;
    let shown = String::from_utf8(shown).unwrap();
    let is_folder = |word: &&str| word.starts_with("-I") || word.starts_with("-L");
    let mut flags: Vec<&str> = shown.split_whitespace().filter(is_folder).collect();
    flags.push(ARCHIVE.to_str().unwrap());
    flags.extend((!is_c).then_some("-l:libmpichfort.a"));
    flags.extend(["-l:libmpich.a", "-lhwloc", "-lucp", "-lucs"]);
    let compiler = if is_c { "gcc" } else { "gfortran" };
    compile_once("static", &words![compiler], source, &flags)
}

fn with_shared_mpich(source: &str) -> PathBuf {
    Mpi::Mpich.compile_with(source, &[ARCHIVE.to_str().unwrap()])
}

#[test]
fn c_and_fortran_record_themselves_with_a_static_or_a_shared_mpich() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    for source in ["linked.c", "linked.f90"] {
        let plain = mpi.line(2, mpi.compile(source), &[]);
        for program in [with_static_mpich(source), with_shared_mpich(source)] {
            let analysis = assert_same_as_preloaded(&mpi.line(2, program, &[]), &plain);
            assert_eq!(analysis["messages"], 3);
            assert_eq!(first_function(&analysis), "solve");
            let has_marks = analysis["critical_path"]["by_region"][0]["region"] == "step";
            assert_eq!(has_marks, source == "linked.c");
        }
    }
}

#[test]
fn a_linked_program_that_is_killed_leaves_a_trace_with_names() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    let killed = SelfRecorded::run(&mpi.line(2, with_static_mpich("linked.c"), &["killed"]));
    assert!(!killed.output.status.success());
    let analysis = analyze(&killed.trace());
    assert_eq!(analysis["complete"], false);
    assert_eq!(analysis["messages"], 3);
    assert_eq!(first_function(&analysis), "solve");
    let stop = "rank 1 stopped after MPI_Barrier at main (linked.c:";
    assert_says(&analysis["warnings"], stop);
}

#[test]
fn without_the_variable_nothing_is_written_and_a_trace_is_never_overwritten() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    let line = mpi.line(2, with_static_mpich("linked.c"), &[]);
    let folder = tempfile::tempdir().unwrap();
    let plain = succeed(command(&line).current_dir(folder.path()));
    assert_eq!([&plain.stdout[..], &plain.stderr], [&b"2\n"[..], b""]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);

    let first = SelfRecorded::run(&line);
    let before = fs::read(first.trace().join("rank-0.critpath")).unwrap();
    let second = SelfRecorded::run_in(first.folder.path(), &line);
    assert_eq!(second.stdout, b"2\n");
    let warnings = String::from_utf8(second.stderr).unwrap();
    assert_eq!(warnings.matches("already holds a trace").count(), 1);
    assert!(before == fs::read(first.trace().join("rank-0.critpath")).unwrap());
}

#[test]
fn names_come_only_from_an_unchanged_program_and_then_stay() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("app");
    // Copied by another process: a file that this one has open for writing could not be run.
    let install = |source| {
        succeed(
            Command::new("cp")
                .arg(with_static_mpich(source))
                .arg(&program),
        )
    };
    install("linked.c");
    let [early, late] = [(); 2].map(|()| SelfRecorded::run(&mpi.line(2, &program, &[])));
    assert_eq!(first_function(&analyze(&early.trace())), "solve");
    install("linked.f90");
    assert_eq!(first_function(&analyze(&early.trace())), "solve");
    let analysis = analyze(&late.trace());
    assert_eq!(first_function(&analysis), "[app]");
    assert_says(&analysis["warnings"], "app was changed");
}

#[test]
fn clocks_are_compared_through_rsmpi() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    let program = with_static_mpich("linked.c");
    let other_clock = words![":", "-np", "1", "env", "CRITPATH_CLOCK=monotonic", program];
    let own = SelfRecorded::run(&[mpi.line(1, &program, &[]), other_clock].concat());
    assert_eq!(analyze(&own.trace())["messages"], 3);
    let has_counter = fs::read("/sys/devices/system/clocksource/clocksource0/current_clocksource")
        .is_ok_and(|source| source == b"tsc\n");
    // Without the counter both ranks read one clock, and have nothing to compare.
    assert_eq!(
        common::timing::clock_doubt_s(&own.trace(), 1) > 0.0,
        has_counter
    );
}
