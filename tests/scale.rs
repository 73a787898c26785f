//! `critpath scale`, with real runs.

mod common;

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use common::mpi::{Mpi, allow_root, example, succeed};
use common::{critpath, number, run_failing, run_json};
use serde_json::Value;

/// `before` are words that come before the launcher.
fn scale(folder: &Path, options: &str, before: &[&str], arguments: &str) -> Command {
    let mut command = critpath();
    allow_root(&mut command)
        .current_dir(folder)
        .arg("scale")
        .args(options.split(' '))
        .arg("--")
        .args(before);
    command
        .args(Mpi::OpenMpi.launcher())
        .args(["--bind-to", "none", "-np", "{ranks}"])
        .arg(example("phases"));
    command.args(arguments.split(' '));
    command
}

fn json_and_progress(command: &mut Command) -> (Value, String) {
    let output = succeed(command);
    (
        serde_json::from_slice(&output.stdout).unwrap(),
        String::from_utf8_lossy(&output.stderr).into_owned(),
    )
}

fn names_in(folder: &Path) -> Vec<OsString> {
    let mut names: Vec<_> = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name())
        .collect();
    names.sort();
    names
}

#[test]
fn a_sweep_stops_at_a_failure_and_resumes_without_repeating_a_run() {
    let folder = tempfile::tempdir().unwrap();
    let (path, traces) = (folder.path(), folder.path().join("critpath-scale"));
    // The second launch fails, and each leaves a line behind.
    let flaky = [
        "sh",
        "-c",
        r#"echo >> launches; [ "$(wc -l < launches)" != 2 ] && exec "$@""#,
        "sh",
    ];
    let mut sweep = scale(
        path,
        "--ranks 2,1 --repeat 2 --predict 8 --json",
        &flaky,
        "--steps 3 --sleep",
    );
    let stopped = sweep.output().unwrap();
    let complaint = String::from_utf8_lossy(&stopped.stderr);
    assert!(
        stopped.status.code() == Some(1) && complaint.contains("2 ranks ended with status 1"),
        "{complaint}"
    );

    let (prediction, progress) = json_and_progress(&mut sweep);
    assert!(
        progress.contains("holds 1 of 4 runs") && progress.contains("[4/4]"),
        "{progress}"
    );
    assert_eq!(std::fs::read(path.join("launches")).unwrap().len(), 5);
    assert_eq!(
        prediction["measured"][1]["runs_s"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    assert_eq!(prediction["prediction"][0]["ranks"], 8);
    assert!(
        std::fs::read_to_string(traces.join("ranks-2-run-2.log"))
            .unwrap()
            .contains("3 steps on 2 ranks")
    );
    assert_eq!(
        run_json(words!["predict", traces, "--ranks", "8", "--json"])["prediction"],
        prediction["prediction"]
    );

    let before = names_in(&traces);
    let other = scale(path, "--ranks 1 -o critpath-scale", &[], "--steps 4")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&other.stderr).contains("holds a sweep of another command"));
    succeed(&mut scale(
        path,
        "--ranks 1 --repeat 1",
        &[],
        "--steps 4 --sleep",
    ));
    assert!(names_in(&traces) == before && path.join("critpath-scale-2/ranks-1-run-1").is_dir());
}

#[test]
fn busy_ranks_that_share_a_core_are_replayed_and_sleeping_ones_are_not() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let cores = status
        .lines()
        .find_map(|line| line.strip_prefix("Cpus_allowed_list:"))
        .unwrap();
    let on_one_core = [
        "taskset",
        "-c",
        cores.trim().split([',', '-']).next().unwrap(),
    ];
    let folder = tempfile::tempdir().unwrap();
    let sweep = |arguments: &str| {
        let mut command = scale(
            folder.path(),
            "--ranks 1,4 --repeat 1 --cpu-time --json",
            &on_one_core,
            arguments,
        );
        json_and_progress(&mut command).0
    };
    // One rank alone takes at least the CPU time of all four, and each of those is 40 pieces of 5 ms.
    let busy = sweep("--steps 40 --pieces 4 --work 5 --law constant");
    assert_eq!(
        [0, 1].map(|index| busy["measured"][index]["replayed"] == true),
        [false, true]
    );
    assert!(
        (0.19..0.6).contains(&number(&busy, "measured.1.elapsed_s")),
        "{}",
        busy["measured"]
    );
    assert_eq!(
        sweep("--steps 4 --pieces 4 --work 20 --sleep")["measured"][1]["replayed"],
        false
    );
}

#[test]
fn a_command_without_the_placeholder_is_refused() {
    assert!(
        run_failing(
            ["scale", "--ranks", "1,2", "--", "mpirun", "-np", "2", "app"],
            2
        )
        .contains("{ranks}")
    );
}
