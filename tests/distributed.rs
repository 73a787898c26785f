//! `analyze --distributed` under real launchers, against a single process.

mod common;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use common::mpi::{Mpi, allow_root, record};
use common::{analyze, critpath, in_project, otf2, shared};
use serde_json::Value;

fn launched(mpi: Mpi, processes: u32, trace: &Path, options: &[&str]) -> Output {
    let line = mpi.line(
        processes,
        env!("CARGO_BIN_EXE_critpath"),
        &["analyze", "--distributed"],
    );
    allow_root(
        Command::new(&line[0])
            .args(&line[1..])
            .arg(trace)
            .args(options),
    )
    .output()
    .unwrap()
}

fn assert_same_on_any_number_of_processes(traces: &[PathBuf]) {
    // The MPIs take turns, so that each has every count.
    for (turn, trace) in traces.iter().enumerate() {
        let alone = analyze(trace);
        for (mpi, processes) in Mpi::installed()
            .into_iter()
            .cycle()
            .skip(turn)
            .zip([1, 2, 3, 7])
        {
            let output = launched(mpi, processes, trace, &["--json"]);
            let case = format!(
                "{} on {processes} under {mpi:?}: {}",
                trace.display(),
                String::from_utf8_lossy(&output.stderr)
            );
            let together: Value = serde_json::from_slice(&output.stdout).expect(&case);
            for (key, value) in alone.as_object().unwrap() {
                assert_eq!(&together[key], value, "{key} of {case}");
            }
        }
    }
}

fn folders_in(parent: &Path) -> Vec<PathBuf> {
    parent
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
        .collect()
}

#[test]
fn the_sample_traces_give_the_same_results() {
    let mut traces = folders_in(&in_project("sample-traces"));
    traces.retain(|folder| !folder.ends_with("format-1") && !folder.ends_with("format-2"));
    traces.extend(folders_in(&in_project("sample-traces/format-2")));
    traces.extend(
        ["intercommunicator", "topologies", "handover"]
            .map(|name| in_project("sample-traces/format-1").join(name)),
    );
    assert_same_on_any_number_of_processes(&traces);
}

#[test]
fn the_public_archives_give_the_same_results() {
    let Some(archives) = shared("traces/otf2") else {
        return;
    };
    assert_same_on_any_number_of_processes(&folders_in(&archives));
}

#[test]
fn seeded_random_runs_give_the_same_results() {
    let (mpi, folder) = (Mpi::OpenMpi, tempfile::tempdir().unwrap());
    let runs = [("1", 5), ("2", 9)]
        .map(|(seed, ranks)| record(&mpi.line(ranks, mpi.compile("random_calls.c"), &[seed])));
    let (archive, _) = otf2::written(folder.path(), &["40", "100", "rich"]);
    assert_same_on_any_number_of_processes(&[
        runs[0].trace.clone(),
        runs[1].trace.clone(),
        archive,
    ]);
}

#[test]
fn the_summary_and_a_window_are_the_same_too() {
    let (trace, window) = (
        in_project("sample-traces/halo-8"),
        ["--from", "100ms", "--to", "300ms"],
    );
    let alone = critpath()
        .arg("analyze")
        .arg(&trace)
        .args(window)
        .output()
        .unwrap()
        .stdout;
    assert!(alone.starts_with(b"The run took 200 ms"));
    assert_eq!(launched(Mpi::OpenMpi, 3, &trace, &window).stdout, alone);
    assert_eq!(
        critpath()
            .args(["analyze", "--distributed"])
            .arg(&trace)
            .args(window)
            .output()
            .unwrap()
            .stdout,
        alone
    );
}

#[test]
fn a_damaged_file_stops_all_processes_with_one_message() {
    let folder = tempfile::tempdir().unwrap();
    for file in in_project("sample-traces/halo-8")
        .read_dir()
        .unwrap()
        .map(Result::unwrap)
    {
        let mut bytes = std::fs::read(file.path()).unwrap();
        bytes.truncate(if file.file_name() == "rank-5.critpath" {
            1000
        } else {
            usize::MAX
        });
        std::fs::write(folder.path().join(file.file_name()), bytes).unwrap();
    }
    for mpi in Mpi::installed() {
        let output = launched(mpi, 3, folder.path(), &[]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            (
                output.status.code(),
                message.matches("critpath: error").count()
            ),
            (Some(1), 1),
            "{message}"
        );
        assert!(
            message.contains("rank-5.critpath") && message.contains("cut off"),
            "{message}"
        );
    }
}

#[test]
fn the_page_is_the_same_too() {
    let folder = tempfile::tempdir().unwrap();
    let [alone, together] = ["alone.html", "together.html"].map(|name| folder.path().join(name));
    let (archive, _) = otf2::written(folder.path(), &["5", "5000"]);
    for trace in folders_in(&in_project("sample-traces/format-2"))
        .into_iter()
        .chain([archive])
    {
        assert!(
            critpath()
                .arg("analyze")
                .arg(&trace)
                .arg("--html")
                .arg(&alone)
                .output()
                .unwrap()
                .status
                .success()
        );
        assert!(
            launched(
                Mpi::OpenMpi,
                3,
                &trace,
                &["--html", together.to_str().unwrap()]
            )
            .status
            .success()
        );
        assert!(
            std::fs::read(&alone).unwrap() == std::fs::read(&together).unwrap(),
            "{}",
            trace.display()
        );
    }
}
