//! Nothing is lost when a job dies, and the job is not lost when the recording does.

mod common;

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use common::mpi::{Mpi, Recorded, record, record_command, succeed};
use common::traces::{assert_says, call_counts, read};
use common::{analyze, number};

fn doomed(mpi: Mpi, ranks: u32, case: &str) -> Recorded {
    let recorded = Recorded::attempt(&[], &mpi.case(ranks, "endings.c", case), |_, _| ());
    assert_ne!(recorded.status, Some(0));
    assert_eq!(recorded.analysis()["complete"], false);
    recorded
}

#[test]
fn a_rank_killed_after_1000_exchanges_leaves_them_all() {
    for mpi in Mpi::installed() {
        let analysis = doomed(mpi, 2, "killed").analysis();
        assert_eq!(
            (number(&analysis, "messages"), number(&analysis, "calls")),
            (2000.0, 2000.0)
        );
        assert_says(
            &analysis["warnings"],
            "rank 0 stopped in MPI_Recv at receive_int (cases.h:",
        );
        assert_says(
            &analysis["warnings"],
            "rank 1 stopped after MPI_Sendrecv at exchange (endings.c:",
        );
    }
}

#[test]
fn a_crash_or_an_abort_loses_nothing_and_keeps_the_jobs_status() {
    for mpi in Mpi::installed() {
        assert_eq!(doomed(mpi, 2, "crashed").analysis()["messages"], 20);
        let aborted = doomed(mpi, 2, "aborted");
        assert_eq!(aborted.analysis()["messages"], 20);
        assert_says(
            &aborted.analysis()["warnings"],
            "rank 1 stopped in MPI_Abort",
        );
        assert!(mpi == Mpi::Mpich || aborted.status == Some(7));
    }
}

#[test]
fn polls_that_were_still_being_folded_survive_a_kill() {
    assert_eq!(
        doomed(Mpi::OpenMpi, 1, "killed_while_polling").analysis()["calls"],
        5000
    );
}

#[test]
fn sigterm_reaches_the_job_and_the_sites_are_still_named() {
    for mpi in Mpi::installed() {
        let folder = tempfile::tempdir().unwrap();
        let mut command = record_command(folder.path(), &[], &mpi.case(2, "endings.c", "hung"));
        let mut job = command
            .current_dir(folder.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(job.stdout.take().unwrap()).lines();
        assert_eq!(lines.next().unwrap().unwrap(), "hung");
        succeed(Command::new("sh").args(["-c", &format!("kill {}", job.id())]));
        job.wait().unwrap();
        let analysis = analyze(folder.path());
        assert_eq!(analysis["messages"], 20);
        assert_says(
            &analysis["warnings"],
            "rank 0 stopped in MPI_Recv at receive_int",
        );
    }
}

#[test]
fn memory_stays_bounded_while_the_trace_grows() {
    let recorded = record(&Mpi::OpenMpi.case(1, "endings.c", "long_run"));
    let growth_in_kilobytes: u64 = recorded.stdout.trim().parse().unwrap();
    let bytes = recorded
        .trace
        .join("rank-0.critpath")
        .metadata()
        .unwrap()
        .len();
    assert!(
        growth_in_kilobytes < 5000 && (9_000_000..18_000_000).contains(&bytes),
        "{growth_in_kilobytes} {bytes}"
    );
}

#[test]
fn a_full_disk_stops_the_recording_with_one_warning() {
    let recorded = record(&Mpi::OpenMpi.case(3, "endings.c", "out_of_space"));
    assert_eq!(
        (
            recorded.stdout.as_str(),
            recorded.stderr.matches("warning").count()
        ),
        ("done\n", 1)
    );
    assert!(call_counts(&read(&recorded.trace))["MPI_Sendrecv"] > 3 * 4000);
    let analysis = recorded.analysis();
    assert_eq!(analysis["complete"], false);
    assert_says(&analysis["warnings"], "ranks 0-2 could not write any more");
}

#[test]
fn an_unwritable_folder_gets_one_warning_and_the_job_runs() {
    let line = Mpi::OpenMpi.case(2, "endings.c", "ordinary");
    let recorded = Recorded::attempt(&[], &line, |_, folder| {
        std::fs::write(folder.join("trace"), "a file").unwrap()
    });
    assert_eq!(recorded.stderr.lines().count(), 1);
    assert_says(&recorded.stderr, "The job runs unrecorded");
    assert_says(&recorded.succeeded().stdout, "preload (null)");
}
