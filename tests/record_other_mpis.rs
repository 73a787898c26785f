//! One binary records under every MPI, whichever of the three ABIs it has.

mod common;

use std::process::Command;

use common::mpi::{Mpi, command, or_skip, record, succeed, virtual_environment};
use common::traces::{assert_clean, assert_says, call_counts, callers, read};
use common::{analyze, in_project, number};
use critpath_interface::Abi;
use serde_json::Value;

const TOUR_MESSAGES: u64 = 3 * (4 * 3 + 1);

#[test]
fn the_tables_of_each_abi_are_those_of_its_headers() {
    for mpi in Mpi::all() {
        let abi = match mpi {
            Mpi::OpenMpi | Mpi::OpenMpi5 => Abi::OpenMpi,
            Mpi::Mpich | Mpi::Mpich5 | Mpi::Intel => Abi::Mpich,
            Mpi::Standard => Abi::Standard,
        };
        let table = format!("{:?} {:?}", abi.constants(), abi.handles(&|_| None));
        let table = table
            .replace("Handle(", "")
            .replace(')', "")
            .replace(" }", ",");
        let header =
            String::from_utf8(succeed(&mut Command::new(mpi.compile("abi.c"))).stdout).unwrap();
        assert_eq!(header.lines().count(), table.matches(": ").count());
        header
            .lines()
            .for_each(|line| assert_says(&table, &format!(" {line},")));
    }
}

#[test]
fn every_mpi_gives_the_same_counts_and_sites() {
    let mut all = Mpi::all().into_iter().map(|mpi| {
        let recorded = record(&mpi.line(3, mpi.compile("tour.c"), &[]));
        assert_clean(&recorded.analysis(), TOUR_MESSAGES);
        let trace = read(&recorded.trace);
        assert_eq!(
            callers(&trace, "MPI_Send"),
            ["ring (tour.c:8)", "ring (tour.c:11)"],
            "{mpi:?}"
        );
        call_counts(&trace)
    });
    let first = all.next().unwrap();
    assert_eq!(first.values().sum::<usize>(), 3 * (4 * 10 + 6));
    all.for_each(|counts| assert_eq!(counts, first));
}

#[test]
fn the_mpi4py_wheel_is_recorded_under_open_mpi_and_mpich() {
    let script = in_project("tests/programs/tour.py");
    // The wheel knows MPICH's library only by its usual name, which Debian has changed.
    let folder = tempfile::tempdir().unwrap();
    let mpich = format!(
        "/usr/lib/{}-linux-gnu/libmpich.so.12",
        std::env::consts::ARCH
    );
    std::os::unix::fs::symlink(mpich, folder.path().join("libmpi.so.12")).unwrap();
    let search = format!("LD_LIBRARY_PATH={}", folder.path().display());
    let cases: [(_, _, &[&str]); 4] = [
        (Mpi::OpenMpi, "wheel", &["MPI4PY_MPIABI=openmpi"]),
        (Mpi::Mpich, "wheel", &["MPI4PY_MPIABI=mpich", &search]),
        (Mpi::OpenMpi5, "openmpi", &[]),
        (Mpi::Mpich5, "mpich", &[]),
    ];
    for (mpi, environment, settings) in cases {
        let python =
            Some(virtual_environment(environment).join("bin/python")).filter(|path| path.exists());
        let Some(python) = or_skip(python, "the mpi4py wheel") else {
            continue;
        };
        let line = [mpi.line(3, "env", settings), words![python, script]].concat();
        assert_clean(&record(&line).analysis(), TOUR_MESSAGES);
    }
}

#[test]
fn a_distributed_analysis_runs_under_every_mpi() {
    let trace = in_project("sample-traces/halo-8");
    for mpi in Mpi::all() {
        let line = mpi.line(
            3,
            env!("CARGO_BIN_EXE_critpath"),
            &["analyze", "--distributed", "--json"],
        );
        let together: Value =
            serde_json::from_slice(&succeed(command(&line).arg(&trace)).stdout).unwrap();
        assert_eq!(together, analyze(&trace), "{mpi:?}");
    }
}

#[test]
fn intels_benchmarks_pass_their_own_checks() {
    let Some(mpi) = Mpi::Intel.found() else {
        return;
    };
    let line = mpi.line(
        2,
        mpi.tool("IMB-MPI1"),
        &["-iter", "10", "-msglog", "16:17"],
    );
    let benchmarks = |output: &str| output.matches("# Benchmarking ").count();
    let (recorded, plain) = (
        record(&line),
        String::from_utf8(succeed(&mut command(&line)).stdout).unwrap(),
    );
    assert!(
        benchmarks(&plain) > 15 && benchmarks(&recorded.stdout) == benchmarks(&plain),
        "{}",
        recorded.stdout
    );
    let analysis = recorded.analysis();
    assert_clean(&analysis, number(&analysis, "messages").max(100.0) as u64);
}
