//! Records programs that were not written for these tests.

mod common;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::mpi::{Mpi, Recorded, command, example, find_tool, or_skip, record, succeed};
use common::number;
use common::traces::{assert_clean, assert_says};

const MELT: &str = "/usr/share/lammps/examples/melt/in.melt";

#[test]
fn lammps_has_the_message_counts_of_open_mpis_own_monitor() {
    let lammps = find_tool("lmp").filter(|_| Path::new(MELT).exists());
    let Some(lammps) = or_skip(lammps, "LAMMPS") else {
        return;
    };
    for (ranks, messages) in [(2, 2112), (4, 8448)] {
        let analysis = record(&Mpi::OpenMpi.line(ranks, &lammps, &["-in", MELT])).analysis();
        assert_clean(&analysis, messages);
    }
}

#[test]
fn the_farm_sends_two_messages_a_task_and_two_a_worker() {
    let arguments = ["--tasks", "30", "--work", "1", "--sleep"];
    assert_eq!(
        record(&Mpi::OpenMpi.line(3, example("farm"), &arguments)).analysis()["messages"],
        64
    );
}

/// Records a program that reads its input from the working folder, and checks that nothing is left over.
fn record_with_input(mpi: Mpi, program: &Path, name: &str, input: &str) -> Recorded {
    let line = mpi.line(4, program, &[]);
    let recorded = Recorded::attempt(&[], &line, |_, folder| {
        fs::write(folder.join(name), input).unwrap()
    })
    .succeeded();
    let analysis = recorded.analysis();
    assert_clean(&analysis, number(&analysis, "messages").max(100.0) as u64);
    recorded
}

#[test]
fn hpc_challenge_passes_its_own_checks() {
    let Some(hpcc) = or_skip(find_tool("hpcc"), "hpcc") else {
        return;
    };
    let input = include_str!("data/hpccinf.txt");
    let recorded = record_with_input(Mpi::OpenMpi, &hpcc, "hpccinf.txt", input);
    assert_says(
        &fs::read_to_string(recorded.folder.path().join("hpccoutf.txt")).unwrap(),
        "Success=1",
    );
}

#[test]
fn scalapacks_lu_tests_pass() {
    let folder = format!(
        "/usr/lib/{}-linux-gnu/scalapack/openmpi-tests",
        std::env::consts::ARCH
    );
    let input = fs::read_to_string(PathBuf::from(&folder).join("LU.dat")).ok();
    let Some(input) = or_skip(input, "scalapack-mpi-test") else {
        return;
    };
    let recorded = record_with_input(
        Mpi::OpenMpi,
        &Path::new(&folder).join("xdlu"),
        "LU.dat",
        &input,
    );
    assert_says(&recorded.stdout, " 0 tests completed and failed");
}

#[test]
fn petsc_finds_the_same_solution() {
    let flags = Command::new("pkg-config")
        .args(["--cflags", "--libs", "PETSc"])
        .output()
        .ok();
    let Some(flags) = or_skip(flags.filter(|flags| flags.status.success()), "PETSc") else {
        return;
    };
    let flags = String::from_utf8(flags.stdout).unwrap();
    let program =
        Mpi::OpenMpi.compile_with("poisson.c", &flags.split_whitespace().collect::<Vec<_>>());
    for options in [
        &["-pc_type", "gamg"],
        &["-ksp_type", "pipefgmres"],
        &["-sf_type", "neighbor"],
    ] {
        let line = Mpi::OpenMpi.line(3, &program, options);
        let recorded = record(&line);
        assert_says(&recorded.stdout, " steps, norm ");
        assert_eq!(
            recorded.stdout.as_bytes(),
            succeed(&mut command(&line)).stdout
        );
        let analysis = recorded.analysis();
        assert_clean(&analysis, number(&analysis, "messages").max(1.0) as u64);
    }
}
