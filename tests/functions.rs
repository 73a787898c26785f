//! Stack samples put the right functions on the critical path, and the program does not notice them.

mod common;

use std::path::Path;
use std::process::Command;
use std::sync::{Mutex, PoisonError};

use common::mpi::{Mpi, Recorded, succeed};
use common::text::steady_warnings;
use common::traces::assert_says;
use common::{analyze, in_project, number, run_failing, run_json, run_text, say_skipped};
use serde_json::Value;

const SAMPLERS: [&str; 2] = ["perf", "timer"];
const OPTIMISED: [&str; 5] = [
    "-DIN_ORDER",
    "-O2",
    "-fomit-frame-pointer",
    "-fno-inline",
    "-ffree-line-length-none",
];

/// One job at a time, so that each rank has a core. Where perf events are forbidden, the usual way is taken.
fn sampled(sampler: &str, options: &[&str], line: &[std::ffi::OsString]) -> Recorded {
    static MACHINE: Mutex<()> = Mutex::new(());
    let _alone = MACHINE.lock().unwrap_or_else(PoisonError::into_inner);
    let with = |sampler| {
        Recorded::attempt(options, line, |command, _| {
            _ = command.env("CRITPATH_SAMPLER", sampler)
        })
    };
    let recorded = with(sampler);
    if recorded.analysis()["warnings"]
        .to_string()
        .contains("perf_event_open failed")
    {
        say_skipped("the kernel forbids perf events, so the timer samples in their place");
        with("")
    } else {
        recorded
    }
}

fn planted(mpi: Mpi, program: &Path, sampler: &str) -> Recorded {
    sampled(sampler, &[], &mpi.line(2, program, &["16"])).succeeded()
}

fn of_function(analysis: &Value, name: &str, key: &str) -> f64 {
    let rows = analysis["critical_path"]["by_function"].as_array().unwrap();
    rows.iter()
        .find(|row| row["function"] == name)
        .map_or(0.0, |row| number(row, key))
}

#[test]
fn planted_functions_get_their_shares_in_every_language_under_each_mpi_and_sampler() {
    for (source, prefix) in [
        ("planted.c", ""),
        ("planted.cpp", "planted::"),
        ("planted.F90", "planted::"),
    ] {
        for (mpi, sampler) in Mpi::installed()
            .into_iter()
            .flat_map(|mpi| SAMPLERS.map(|sampler| (mpi, sampler)))
        {
            let analysis = planted(mpi, &mpi.compile_with(source, &OPTIMISED), sampler).analysis();
            let case = format!(
                "{source} under {mpi:?} by {sampler}: {}",
                analysis["critical_path"]
            );
            let (work_s, off_cpu_s) = (
                number(&analysis, "critical_path.work_s"),
                number(&analysis, "critical_path.off_cpu_s"),
            );
            let time = |name: &str, key| of_function(&analysis, &format!("{prefix}{name}"), key);
            // A loaded machine adds time off the processor, and leaves the planted CPU time as it is.
            assert!(
                ((work_s - off_cpu_s) / 0.8 - 1.0).abs() < 0.05 && off_cpu_s > 0.235,
                "{case}"
            );
            for (name, planted_s) in [("relax", 0.48), ("limit", 0.32)] {
                assert!(
                    (time(name, "self_s") - planted_s).abs() < 0.05 * work_s,
                    "{name} of {case}"
                );
            }
            assert!(
                (time("solve", "total_s") / 0.8 - 1.0).abs() < 0.05,
                "{case}"
            );
            assert_eq!(time("decoy", "total_s"), 0.0, "{case}");
            assert_eq!(
                analysis["causes_by_function"][0]["function"],
                format!("{prefix}relax"),
                "{case}"
            );
        }
    }
}

fn stored() -> std::path::PathBuf {
    in_project("sample-traces/format-2/planted")
}

fn what_if(options: &[&str]) -> Value {
    run_json([&["whatif", stored().to_str().unwrap(), "--json"], options].concat())
}

#[test]
fn a_faster_function_takes_its_callees_along_and_gains_only_on_the_path() {
    let analysis = analyze(&stored());
    let (elapsed_s, total) = (number(&analysis, "elapsed_s"), |name| {
        of_function(&analysis, name, "total_s")
    });
    let cases: [(&[&str], f64); 4] = [
        (&["--faster=function:relax=2"], total("relax") / 2.0),
        (&["--faster=function:solve=1.25"], total("solve") / 5.0),
        (
            &["--faster=function:relax=2", "--faster=function:limit=2"],
            total("solve") / 2.0,
        ),
        (&["--faster=function:decoy=10"], 0.0),
    ];
    for (options, gain_s) in cases {
        assert!(
            (number(&what_if(options), "predicted_s") - elapsed_s + gain_s).abs()
                < 0.01 * elapsed_s,
            "{options:?}"
        );
    }
    let then = what_if(cases[0].0);
    assert!((of_function(&then, "relax", "total_s") / total("relax") - 0.5).abs() < 0.02);
    assert!((of_function(&then, "limit", "total_s") / total("limit") - 1.0).abs() < 0.02);
    // Each rank then has half of `limit`, which brings rank 0 to 55 ms a step and rank 1 to 45 ms.
    let balanced = number(&what_if(&["--balance=function:limit"]), "predicted_s");
    assert!(
        (balanced / elapsed_s - 55.0 / 65.0).abs() < 0.03,
        "{balanced}"
    );
    assert_says(
        &run_failing(
            [
                "whatif",
                stored().to_str().unwrap(),
                "--faster=function:relx=2",
            ],
            2,
        ),
        "\"relax\"",
    );
}

#[test]
fn findings_and_waits_are_named_as_the_author_would() {
    let analysis = analyze(&stored());
    assert_eq!(analysis["findings"][0]["function"], "relax");
    assert_says(
        &run_text(["analyze".as_ref(), stored().as_os_str()]),
        "rank 0's work in relax (planted.c:",
    );
    let waiting = &analysis["mpi_by_caller"][0];
    assert_eq!(
        [&waiting["function"], &waiting["caller"], &waiting["from"]],
        ["MPI_Barrier", "exchange", "step"]
    );
}

#[test]
fn two_windows_share_the_samples_and_the_time_off_the_processor() {
    let part = |option| {
        run_json([
            "analyze",
            stored().to_str().unwrap(),
            "--json",
            option,
            "500ms",
        ])
    };
    let (whole, parts) = (analyze(&stored()), [part("--to"), part("--from")]);
    for (key, tolerance) in [("samples", 0.0), ("critical_path.off_cpu_s", 0.005)] {
        assert!(
            (number(&parts[0], key) + number(&parts[1], key) - number(&whole, key)).abs()
                <= tolerance,
            "{key}"
        );
    }
}

#[test]
fn exports_hold_the_stacks() {
    let export = |format| {
        run_text([
            "export",
            stored().to_str().unwrap(),
            "--to",
            format,
            "-o",
            "-",
        ])
    };
    let (analysis, folded) = (analyze(&stored()), export("folded"));
    let time = |start: &str, end: &str| {
        let lines = folded.lines().filter_map(|line| line.rsplit_once(' '));
        let lines = lines.filter(|(stack, _)| stack.starts_with(start) && stack.ends_with(end));
        lines
            .map(|(_, count)| count.parse::<f64>().unwrap() / 1e6)
            .sum::<f64>()
    };
    assert!(
        (time("[critical path];", "") - number(&analysis, "critical_path.work_s")).abs() < 1e-4
    );
    assert!(
        time("[critical path];", ";main;step;solve;relax") > 0.4
            && time("[off the path];", ";step;decoy") > 0.5
    );
    assert_eq!(
        export("perfetto").matches(r#""cat":"sample""#).count() as f64,
        number(&analysis, "samples")
    );
    let unsampled = in_project("sample-traces/halo-2");
    assert_says(
        &run_failing(
            [
                "export",
                unsampled.to_str().unwrap(),
                "--to",
                "folded",
                "-o",
                "-",
            ],
            1,
        ),
        "no stacks",
    );
}

#[test]
fn a_stripped_program_is_grouped_by_function_and_a_separate_debug_file_names_it() {
    let (mpi, folder) = (Mpi::OpenMpi, tempfile::tempdir().unwrap());
    let run = |line: &str| {
        succeed(
            Command::new("sh")
                .args(["-c", line])
                .current_dir(folder.path()),
        )
        .stdout
    };
    std::fs::copy(
        mpi.compile_with("planted.c", &OPTIMISED),
        folder.path().join("app"),
    )
    .unwrap();
    let start = String::from_utf8(run("nm app | sed -n 's/^0*\\(.*\\) T relax$/\\1/p'")).unwrap();
    let first = || {
        planted(mpi, &folder.path().join("app"), "").analysis()["critical_path"]["by_function"][0]
            .take()
    };
    run("objcopy --only-keep-debug app app.debug && strip app");
    assert_eq!(first()["function"], format!("app+0x{}", start.trim()));
    run("objcopy --add-gnu-debuglink=app.debug app");
    let named = first();
    assert_eq!(named["function"], "relax");
    assert_says(&named["place"], "planted.c:");
}

fn case(sampler: &str, rate: &str, name: &str) -> Recorded {
    sampled(
        sampler,
        &["--sample-rate", rate],
        &Mpi::OpenMpi.case(1, "sampled.c", name),
    )
}

#[test]
fn no_sleep_is_cut_short_no_signal_taken_and_nothing_deadlocks() {
    for (sampler, name) in SAMPLERS
        .into_iter()
        .flat_map(|it| ["sleeps", "own_signals", "churn"].map(|name| (it, name)))
    {
        let analysis = case(sampler, "5000", name).succeeded().analysis();
        assert!(number(&analysis, "samples") > 10.0, "{name} by {sampler}");
    }
}

#[test]
fn samples_survive_a_kill_and_can_be_turned_off() {
    let analysis = case("", "241", "killed").analysis();
    assert_eq!(
        analysis["critical_path"]["by_function"][0]["function"],
        "compute"
    );
    assert_eq!(case("", "0", "local_calls").analysis()["samples"], 0);
}

#[test]
fn doubtful_samples_get_their_warnings() {
    let warnings = |rate, name| {
        let analysis = case("", rate, name).succeeded().analysis();
        steady_warnings(&analysis).join("\n")
    };
    assert_says(&warnings("20", "local_calls"), "too few to say what ran");
    assert_says(&warnings("241", "own_stack"), "could not be followed");
    assert_says(
        &warnings("241", "unseen_calls"),
        "lies inside the MPI library, mostly in MPI_T_cvar_get_index",
    );
    assert!(!warnings("241", "local_calls").contains("MPI library"));
}
