//! `record` inside the launcher gives one whole trace.

mod common;

use std::fs;
use std::path::Path;
use std::process::Output;

use common::analyze;
use common::mpi::{Mpi, command};
use common::traces::{assert_clean, assert_says};

const CRITPATH: &str = env!("CARGO_BIN_EXE_critpath");

fn run(mpi: Mpi, folder: &Path, before: &[&str], case: &str) -> (Output, String) {
    let mut job = command(&mpi.line(3, before[0], &before[1..]));
    let output = job
        .arg(mpi.compile("endings.c"))
        .arg(case)
        .current_dir(folder)
        .output()
        .unwrap();
    let messages = String::from_utf8_lossy(&output.stderr).into_owned();
    (output, messages)
}

fn names_in(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<String> = names.collect();
    names.sort();
    names
}

#[test]
fn each_job_gets_one_folder_and_one_message() {
    for mpi in Mpi::all() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["critpath-trace", "critpath-trace-2"] {
            let (output, messages) =
                run(mpi, folder.path(), &[CRITPATH, "record", "--"], "ordinary");
            assert!(
                output.status.success() && messages.matches("critpath: ").count() == 1,
                "{mpi:?}: {messages}"
            );
            let analysis = analyze(&folder.path().join(name));
            assert_clean(&analysis, 30);
            assert_says(&analysis["critical_path"]["by_site"], "endings.c:");
            assert_eq!(names_in(&folder.path().join(name)).len(), 4);
        }
        assert_eq!(
            names_in(folder.path()),
            ["critpath-trace", "critpath-trace-2"]
        );
    }
}

#[test]
fn an_earlier_trace_stays_and_the_job_runs() {
    let (folder, words) = (
        tempfile::tempdir().unwrap(),
        [CRITPATH, "record", "-o", "trace", "--"],
    );
    run(Mpi::OpenMpi, folder.path(), &words, "ordinary");
    let first = analyze(&folder.path().join("trace"));
    let (output, messages) = run(Mpi::OpenMpi, folder.path(), &words, "ordinary");
    assert!(
        output.status.success() && messages.matches("already holds a trace").count() == 1,
        "{messages}"
    );
    assert_eq!(analyze(&folder.path().join("trace")), first);
}

#[test]
fn folders_that_are_not_shared_make_a_trace_when_copied_together() {
    for mpi in Mpi::installed() {
        let folder = tempfile::tempdir().unwrap();
        let apart = r#"exec "$0" record -o host-$OMPI_COMM_WORLD_RANK$PMI_RANK -- "$@""#;
        let (output, messages) = run(
            mpi,
            folder.path(),
            &["sh", "-c", apart, CRITPATH],
            "ordinary",
        );
        assert!(
            output.status.success() && messages.matches("copy what each has").count() == 1,
            "{messages}"
        );
        for host in names_in(folder.path())
            .iter()
            .map(|host| folder.path().join(host))
        {
            names_in(&host)
                .iter()
                .for_each(|name| fs::rename(host.join(name), folder.path().join(name)).unwrap());
        }
        let analysis = analyze(folder.path());
        assert_eq!(
            (&analysis["complete"], &analysis["messages"]),
            (&true.into(), &30.into())
        );
        assert_says(&analysis["critical_path"]["by_site"], "endings.c:");
    }
}
