//! OpenMP threads, recorded under GCC and Clang and read from other tools.

mod common;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::mpi::{Mpi, Recorded, command, find_tool, or_skip, record, succeed};
use common::timing::{record_measured, undisturbed};
use common::traces::{assert_says, read};
use common::{analyze, in_project, number, run_json, run_text, shared};
use serde_json::Value;

fn compilers() -> Vec<&'static str> {
    ["gcc", "clang"]
        .into_iter()
        .filter(|name| or_skip(find_tool(name), name).is_some())
        .collect()
}

fn compile(folder: &Path, compiler: &str, sources: &[&str], flags: &[&str]) -> PathBuf {
    let program = folder.join(format!("{compiler}-{}", sources.concat()));
    let sources = sources
        .iter()
        .map(|source| in_project("tests/programs").join(source));
    succeed(
        Command::new(compiler)
            .args(["-O2", "-g", "-fopenmp", "-o"])
            .arg(&program)
            .args(sources)
            .args(flags),
    );
    program
}

fn on_four(line: Vec<OsString>) -> Vec<OsString> {
    [
        words!["env", "OMP_NUM_THREADS=4", "OMP_WAIT_POLICY=passive"],
        line,
    ]
    .concat()
}

/// Records a run of `planted_s` to which the machine added too little to move an efficiency by two points.
fn record_on_four(line: Vec<OsString>, planted_s: f64) -> Recorded {
    let line = on_four(line);
    undisturbed(planted_s, 0.02, |scale| {
        record_measured(&[], &line, scale).succeeded()
    })
    .recorded
}

/// A case of `hybrid.c`, with the time and the efficiencies that it has on four threads.
#[derive(Clone, Copy)]
struct Fault {
    name: &'static str,
    finding: &'static str,
    run_s: f64,
    serial: f64,
    regions: f64,
}

#[track_caller]
fn assert_points(analysis: &Value, key: &str, expected: f64) {
    let found = number(analysis, key);
    assert!(
        (found - expected).abs() < 0.03,
        "{key} is {found}, not {expected}: {}",
        analysis["threads"]
    );
}

#[test]
fn each_planted_fault_is_the_first_finding() {
    let folder = tempfile::tempdir().unwrap();
    let faults = [
        Fault {
            name: "serial",
            finding: "serial_code",
            run_s: 1.0,
            serial: 0.4,
            regions: 1.0,
        },
        Fault {
            name: "uneven",
            finding: "uneven_region",
            run_s: 0.6,
            serial: 1.0,
            regions: 2.0 / 3.0,
        },
        Fault {
            name: "lock",
            finding: "contended_lock",
            run_s: 1.0,
            serial: 1.0,
            regions: 0.4,
        },
        Fault {
            name: "task",
            finding: "long_thread_task",
            run_s: 1.0,
            serial: 1.0,
            regions: 0.4,
        },
    ];
    for compiler in compilers() {
        let program = compile(folder.path(), compiler, &["hybrid.c"], &[]);
        for Fault {
            name,
            finding,
            run_s,
            serial,
            regions,
        } in faults
        {
            let analysis = record_on_four(words![program, name], run_s).analysis();
            let (first, elapsed) = (&analysis["findings"][0], number(&analysis, "elapsed_s"));
            assert_eq!(
                (&first["kind"], &first["function"]),
                (&finding.into(), &name.into()),
                "{compiler}: {first}"
            );
            assert_points(&analysis, "threads.efficiency.serial", serial);
            assert_points(&analysis, "threads.efficiency.regions", regions);
            assert_points(&analysis, "threads.efficiency.hybrid", serial * regions);
            assert!(
                (number(first, "gain_s") / elapsed - (1.0 - serial * regions)).abs() < 0.04,
                "{compiler}: {first}"
            );
            assert!((number(&analysis, "critical_path.length_s") - elapsed).abs() < 1e-8);
            assert_eq!(
                [
                    &analysis["ranks"],
                    &analysis["calls"],
                    &analysis["threads"]["count"]
                ],
                [1, 0, 4]
            );
            assert_eq!(
                (
                    &analysis["complete"],
                    &analysis["threads"]["regions"][0]["count"]
                ),
                (&true.into(), &10.into())
            );
        }
    }
}

#[test]
fn every_construct_still_works_and_its_waits_are_linked() {
    let folder = tempfile::tempdir().unwrap();
    for compiler in compilers() {
        let line = on_four(words![
            compile(folder.path(), compiler, &["hybrid.c"], &[]),
            "tour"
        ]);
        let (plain, recorded) = (succeed(&mut command(&line)).stdout, record(&line));
        assert_eq!(recorded.stdout.as_bytes(), plain);
        let analysis = recorded.analysis();
        assert!(
            (5.0..=8.0).contains(&number(&analysis, "threads.count")),
            "{}",
            analysis["threads"]
        );
        assert!(
            analysis["threads"]["waits_s"]
                .as_object()
                .unwrap()
                .values()
                .all(|time| time.as_f64() > Some(0.0))
        );
        // In each of 10 steps, 34 ms of sleep.
        assert!(
            number(&analysis, "threads.work_s") > 0.34 && number(&analysis, "clock_repairs") == 0.0
        );
    }
}

#[test]
fn fortran_is_recorded_too() {
    let folder = tempfile::tempdir().unwrap();
    let program = compile(folder.path(), "gfortran", &["hybrid.f90"], &[]);
    let analysis = record_on_four(words![program], 0.4).analysis();
    assert_eq!(analysis["findings"][0]["kind"], "uneven_region");
    assert_points(&analysis, "threads.efficiency.regions", 0.625);
}

#[test]
fn another_ompt_tool_keeps_working_however_it_is_loaded() {
    let (folder, Some(_)) = (
        tempfile::tempdir().unwrap(),
        or_skip(find_tool("clang"), "clang"),
    ) else {
        return;
    };
    let build = |sources: &[&str], flags: &[&str]| compile(folder.path(), "clang", sources, flags);
    let (program, tool) = (
        build(&["hybrid.c"], &[]),
        build(&["ompt_tool.c"], &["-shared", "-fPIC"]),
    );
    let loaded_by = |variable| words![format!("{variable}={}", tool.display()), program, "uneven"];
    for line in [
        loaded_by("OMP_TOOL_LIBRARIES"),
        words![build(&["hybrid.c", "ompt_tool.c"], &[]), "uneven"],
    ] {
        let recorded = record(&on_four(line));
        assert_eq!(recorded.stdout, "the tool saw 10 regions and 4 threads\n");
        assert_eq!(recorded.analysis()["threads"]["regions"][0]["count"], 10);
    }
}

#[test]
fn a_storm_of_regions_gives_a_small_trace_with_exact_counts() {
    let folder = tempfile::tempdir().unwrap();
    let line = words![
        "env",
        "OMP_NUM_THREADS=1",
        compile(folder.path(), "gcc", &["hybrid.c"], &[]),
        "empty"
    ];
    let recorded = record(&line);
    let analysis = recorded.analysis();
    assert_eq!(analysis["threads"]["regions"][0]["count"], 200_000);
    assert!(number(&analysis, "threads.folded") > 0.0);
    assert_says(&analysis["warnings"], "only as sums");
    // A thread may write 200,000 events, and 20,000 more each second. The sums take far less than as many again.
    let allowed = 200_000.0 + 2.0 * 20_000.0 * number(&analysis, "elapsed_s");
    let events = read(&recorded.trace).ranks[0].calls.len() as f64;
    assert!(events < allowed + 100.0, "{events} of {allowed}");
    let file = recorded.trace.join("rank-0.critpath");
    let bytes = file.metadata().unwrap().len() as f64;
    assert!(bytes < 6.0 * events, "{bytes} for {events}");
}

#[test]
fn ranks_with_threads_are_replayed_predicted_exported_and_shared_out() {
    let (mpi, folder) = (Mpi::OpenMpi, tempfile::tempdir().unwrap());
    let program = mpi.compile_with("hybrid.c", &["-fopenmp", "-DWITH_MPI"]);
    // A helper with OpenMP must not take the place of the job.
    let helper = compile(folder.path(), "gcc", &["hybrid.c"], &[]);
    // It runs in a folder of its own, so that its times are not taken for the job's.
    let script = r#"(mkdir apart && cd apart && OMP_NUM_THREADS=1 "$0" empty) && "$@""#;
    let job = mpi.line(2, program, &["uneven"]);
    let line = on_four([words!["sh", "-c", script, helper], job].concat());
    let run = undisturbed(0.6, 0.05, |scale| {
        record_measured(&[], &line, scale).succeeded()
    });
    let trace = &run.recorded.trace;
    let (analysis, json) = (analyze(trace), |words: Vec<OsString>| {
        run_json([words, words![trace, "--json"]].concat())
    });
    assert_eq!(
        [
            &analysis["ranks"],
            &analysis["lanes"],
            &analysis["threads"]["count"]
        ],
        [2, 2, 8]
    );
    assert!(number(&analysis, "efficiency.parallel") > 0.9);
    let share = |change: &str| {
        number(&json(words!["whatif", change]), "predicted_s") / number(&analysis, "elapsed_s")
    };
    assert!(
        (0.6..0.75).contains(&share("--balance")),
        "{}",
        share("--balance")
    );
    assert!(
        (2.3..2.8).contains(&share("--threads=1")),
        "{}",
        share("--threads=1")
    );
    let splits = &json(words!["predict", "--cores=8"])["splits"];
    assert_eq!(
        (splits.as_array().unwrap().len(), &splits[0]["threads"]),
        (4, &1.into())
    );

    let table = folder.path().join("events.csv");
    run_text(words!["export", trace, "--format=events", "-o", table]);
    assert_eq!(analyze(&table)["threads"], analysis["threads"]);
    let shared_out = mpi.line(
        2,
        env!("CARGO_BIN_EXE_critpath"),
        &[
            "analyze",
            "--json",
            "--distributed",
            trace.to_str().unwrap(),
        ],
    );
    assert_eq!(
        serde_json::from_slice::<Value>(&succeed(&mut command(&shared_out)).stdout).unwrap(),
        analysis
    );
}

#[test]
fn an_mpi_call_of_a_worker_counts_for_its_rank() {
    let mpi = Mpi::OpenMpi;
    let program = mpi.compile_with("mpi_from_worker.c", &["-fopenmp"]);
    for caller in ["0", "1", "-1"] {
        let line = on_four(mpi.line(2, &program, &[caller]));
        let recorded = undisturbed(0.8, 0.03, |scale| {
            record_measured(&[], &line, scale).succeeded()
        })
        .recorded;
        let json =
            |words: Vec<OsString>| run_json([words, words![recorded.trace, "--json"]].concat());
        let analysis = json(words!["analyze"]);
        let elapsed_s = number(&analysis, "elapsed_s");
        let finding = &analysis["findings"][0];
        assert_eq!(analysis["lanes"], 2, "{caller}");
        assert_eq!(finding["kind"], "slow_rank", "{caller}");
        assert_eq!(finding["rank"], 1, "{caller}");
        let balanced = json(words!["whatif", "--balance"]);
        let predicted = json(words!["predict", "--ranks=4"]);
        for (share, expected) in [
            (number(&analysis, "efficiency.load_balance"), 0.75),
            (number(finding, "gain_s") / elapsed_s, 0.25),
            (number(&balanced, "predicted_s") / elapsed_s, 0.75),
            (number(&predicted, "prediction.0.speedup") / 4.0, 0.75),
        ] {
            assert!(
                (share - expected).abs() < 0.06,
                "{caller}: {share} for {expected}"
            );
        }
    }
}

#[test]
fn a_barrier_in_paraver_is_not_mpi() {
    let analysis = analyze(&in_project("tests/data/paraver/hybrid.prv"));
    assert!(
        (number(&analysis, "threads.waits_s.wait_at_thread_barrier") - 2.0 * 0.89).abs() < 1e-9
    );
    assert_points(&analysis, "threads.efficiency.mpi", 0.98);
    assert!(number(&analysis, "critical_path.work_s") > 0.99);
}

#[test]
fn imagemagick_on_four_threads_is_predicted_from_one_and_two() {
    let Some(folder) = shared("traces/threads/imagemagick") else {
        return;
    };
    let prediction = run_json(words![
        "predict",
        folder.join("omp1.prv.gz"),
        folder.join("omp2.prv.gz"),
        "--threads=4",
        "--json"
    ]);
    assert!((number(&prediction, "prediction.0.elapsed_s") / 8.581358 - 1.0).abs() < 0.1);
}
