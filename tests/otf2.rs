//! OTF2 archives from the reference library and from EZTrace, whole and damaged.

mod common;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::otf2::written;
use common::{analyze, critpath, in_project, number, run_failing, run_json};
use rand::prelude::*;
use serde_json::Value;

fn assert_true_to(analysis: &Value, truth: &Value) {
    for (key, value) in truth.as_object().unwrap() {
        let (got, want) = (number(analysis, key), value.as_f64().unwrap());
        assert!(
            (got - want).abs() <= 1e-9 * want,
            "{key}: {got} is not {want}"
        );
    }
}

fn warns(analysis: &Value, words: &str) -> bool {
    analysis["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .any(|warning| warning.as_str().unwrap().contains(words))
}

#[test]
fn mappings_clocks_and_communicators_are_applied() {
    let folder = tempfile::tempdir().unwrap();
    let (archive, truth) = written(folder.path(), &["5", "3000", "rich"]);
    let analysis = analyze(&archive);
    assert_true_to(&analysis, &truth);
    assert_eq!(analysis["warnings"], serde_json::json!([]));
    assert!(number(&analysis, "waits_s.wait_at_nxn") > 0.0);
    let sites: Vec<_> = (0..2)
        .map(|index| {
            analysis["critical_path"]["by_site"][index]["site"]
                .as_str()
                .unwrap()
        })
        .collect();
    assert!(
        sites.contains(&"main") && sites.contains(&"solve"),
        "{sites:?}"
    );
}

#[test]
fn any_file_or_folder_of_an_archive_will_do() {
    let folder = tempfile::tempdir().unwrap();
    let (archive, truth) = written(folder.path(), &["2", "5"]);
    for part in [
        "ring.otf2",
        "ring.def",
        "ring",
        "ring/",
        "ring/1.evt",
        "ring/0.def",
    ] {
        assert_true_to(&analyze(&archive.join(part)), &truth);
    }
    let inside = critpath()
        .args(["analyze", "1.evt"])
        .current_dir(archive.join("ring"))
        .output()
        .unwrap();
    assert!(inside.status.success());
}

#[test]
fn results_are_the_same_on_one_thread_as_on_many() {
    let folder = tempfile::tempdir().unwrap();
    let (archive, _) = written(folder.path(), &["24", "300", "rich"]);
    let on = |threads| {
        critpath()
            .args(["analyze", "--json"])
            .arg(&archive)
            .env("RAYON_NUM_THREADS", threads)
            .output()
            .unwrap()
            .stdout
    };
    assert!(on("1").len() > 1000 && on("1") == on("8"));
}

#[test]
fn four_thousand_ranks_are_read_with_few_open_files() {
    let folder = tempfile::tempdir().unwrap();
    let (archive, truth) = written(folder.path(), &["4096", "2"]);
    let mut limited = Command::new("sh");
    limited.args([
        "-c",
        "ulimit -n 256 && exec \"$0\" analyze --json \"$1\"",
        env!("CARGO_BIN_EXE_critpath"),
    ]);
    assert_true_to(
        &serde_json::from_slice(&limited.arg(archive).output().unwrap().stdout).unwrap(),
        &truth,
    );
}

#[test]
fn missing_and_cut_files_are_named_and_the_rest_is_analysed() {
    let folder = tempfile::tempdir().unwrap();
    let (archive, _) = written(folder.path(), &["4", "100"]);
    fs::remove_file(archive.join("ring/1.evt")).unwrap();
    fs::OpenOptions::new()
        .write(true)
        .open(archive.join("ring/3.evt"))
        .unwrap()
        .set_len(5003)
        .unwrap();
    let analysis = analyze(&archive);
    assert_eq!(
        (&analysis["ranks"], &analysis["complete"]),
        (&4.into(), &false.into())
    );
    assert!(
        warns(&analysis, "1.evt cannot be read")
            && warns(&analysis, "3.evt is cut off at byte 5003"),
        "{analysis}"
    );
    assert!(warns(&analysis, "may be waiting") && number(&analysis, "messages") > 50.0);

    fs::OpenOptions::new()
        .write(true)
        .open(archive.join("ring.def"))
        .unwrap()
        .set_len(200)
        .unwrap();
    let message = run_failing([Path::new("analyze"), &archive], 1);
    assert!(
        message.contains("ring.def") && message.contains("cut off") && message.lines().count() == 1,
        "{message}"
    );
}

#[test]
fn no_damage_makes_the_reader_panic() {
    let folder = tempfile::tempdir().unwrap();
    let (archive, _) = written(folder.path(), &["3", "6", "rich"]);
    let files: Vec<PathBuf> = [
        "ring.otf2",
        "ring.def",
        "ring/0.evt",
        "ring/1.evt",
        "ring/1.def",
    ]
    .map(|file| archive.join(file))
    .into();
    let (mut random, mut analysed) = (StdRng::seed_from_u64(5), 0);
    for _ in 0..1500 {
        let file = files.choose(&mut random).unwrap();
        let whole = fs::read(file).unwrap();
        let mut bytes = whole.clone();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len());
            match random.random_range(0..8) {
                0 => bytes.truncate(at + 1),
                1 => bytes[at] = 0xff,
                2..5 => bytes[at] = random.random_range(0..24),
                _ => bytes[at] = random.random(),
            }
        }
        fs::write(file, bytes).unwrap();
        if let Ok(run) = critpath::Run::open(&archive) {
            assert_eq!(run.analyze().elapsed_s(), run.elapsed_s());
            analysed += 1;
        }
        fs::write(file, whole).unwrap();
    }
    assert!(analysed > 500);
}

fn eztraced(folder: &Path, mode: &str) -> Value {
    let compiled = Command::new("mpicc.openmpi")
        .arg(in_project("tests/programs/eztrace_ring.c"))
        .args(["-o", "ring"])
        .current_dir(folder)
        .status();
    assert!(compiled.unwrap().success());
    let mut job = Command::new("mpirun.openmpi");
    job.args([
        "--oversubscribe",
        "-np",
        "3",
        "eztrace",
        "-t",
        "openmpi",
        "./ring",
        mode,
    ])
    .current_dir(folder);
    assert!(
        job.envs([
            ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
            ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
        ])
        .output()
        .unwrap()
        .status
        .success()
    );
    run_json([
        Path::new("analyze"),
        &folder.join("ring_trace"),
        Path::new("--json"),
    ])
}

#[test]
fn receives_that_eztrace_leaves_open_are_inferred_where_only_one_answer_fits() {
    let folder = tempfile::tempdir().unwrap();
    let analysis = eztraced(folder.path(), "one");
    assert_eq!(
        (
            number(&analysis, "messages"),
            number(&analysis, "unmatched.receives")
        ),
        (15.0, 0.0),
        "{analysis}"
    );
    assert!(warns(&analysis, "15 were inferred"));
    assert!(
        number(&analysis, "waits_s.late_sender") > 0.2 && number(&analysis, "causes.0.rank") == 1.0,
        "{analysis}"
    );
}

#[test]
fn receives_that_could_be_from_either_neighbour_stay_unmatched() {
    let folder = tempfile::tempdir().unwrap();
    let analysis = eztraced(folder.path(), "two");
    assert!(
        number(&analysis, "unmatched.receives") >= 10.0 && warns(&analysis, "ambiguous"),
        "{analysis}"
    );
    assert_eq!(
        number(&analysis, "messages") + number(&analysis, "unmatched.sends"),
        30.0
    );
}
