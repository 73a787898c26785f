//! Programs that use MPI or the loader in unusual ways run unharmed, and their traces are right.

mod common;

use std::fs;
use std::path::Path;
use std::time::Duration;

use common::mpi::{Mpi, Recorded, record, record_command};
use common::timing::{assert_clocks_agree, clock_doubt_s, closing_seconds};
use common::traces::{assert_clean, assert_matched, assert_says, call_counts, read};
use common::{analyze, in_project, number};
use serde_json::Value;

fn run(mpi: Mpi, ranks: u32, name: &str) -> Recorded {
    record(&mpi.line(ranks, mpi.compile(&format!("awkward/{name}.c")), &[]))
}

fn run_python(mpi: Mpi, name: &str) -> Recorded {
    let script = in_project("tests/programs/awkward").join(name);
    record(&mpi.line(2, "/usr/bin/python3", &[script.to_str().unwrap()]))
}

/// Of a run with `whole_s` of planted delays in a row, `planted_s` must be counted under `key`.
///
/// The programs see to it that no part of a delay is missed. Whatever the machine adds to the run may fall anywhere.
#[track_caller]
fn assert_planted(analysis: &Value, key: &str, planted_s: f64, whole_s: f64) {
    let added_s = number(analysis, "elapsed_s") - whole_s;
    let least_s = 0.9 * planted_s;
    let most_s = planted_s + added_s + 0.01 * whole_s;
    assert!(
        (least_s..most_s).contains(&number(analysis, key)),
        "{key} in {analysis}"
    );
}

#[test]
fn a_function_that_the_mpi_lacks_stays_absent() {
    let recorded = run(Mpi::OpenMpi, 2, "weak_symbols");
    assert_eq!(recorded.stdout.matches("has 7").count(), 2);
    assert_eq!(call_counts(&read(&recorded.trace))["MPI_Bcast"], 2);
}

#[test]
fn calls_that_are_looked_up_in_the_library_are_recorded() {
    let analysis = run_python(Mpi::OpenMpi, "bypassed_calls.py").analysis();
    assert_planted(&analysis, "waits_s.wait_at_barrier", 0.3, 0.3);
    let Some(mpich) = Mpi::Mpich.found() else {
        return;
    };
    let analysis = run_python(mpich, "looked_up_init.py").analysis();
    assert_eq!(
        (&analysis["ranks"], &analysis["complete"]),
        (&2.into(), &true.into())
    );
}

#[test]
fn a_callback_in_finalize_can_release_another_rank() {
    for mpi in Mpi::all() {
        let program = mpi.compile("awkward/finalize_callback.c");
        let on_another_clock = words![":", "-np", "1", "env", "CRITPATH_CLOCK=monotonic", program];
        for line in [
            mpi.line(2, &program, &[]),
            [mpi.line(1, &program, &[]), on_another_clock].concat(),
        ] {
            let recorded = record(&line);
            assert_eq!(recorded.stdout.matches("done").count(), 2, "{mpi:?}");
            let analysis = recorded.analysis();
            assert_matched(&analysis, 1);
            assert_clocks_agree(&analysis, clock_doubt_s(&recorded.trace, 1));
        }
    }
}

#[test]
fn only_the_leaders_tags_name_an_intercommunicator() {
    Mpi::installed()
        .into_iter()
        .for_each(|mpi| assert_clean(&run(mpi, 4, "intercomm_tag").analysis(), 1));
}

#[test]
fn a_late_receiver_holds_the_root_of_a_large_broadcast() {
    for mpi in Mpi::installed() {
        let analysis = run(mpi, 2, "late_receiver_of_bcast").analysis();
        assert_planted(&analysis, "waits_s.held_in_collective", 0.3, 0.5);
        assert_planted(&analysis, "critical_path.by_rank_s.1", 0.3, 0.5);
    }
}

#[test]
fn flushing_a_buffer_is_not_work() {
    let Some(mpi) = Mpi::Mpich5.found() else {
        return;
    };
    let analysis = run(mpi, 2, "buffer_flush").analysis();
    assert_planted(&analysis, "by_rank.0.work_s", 0.0, 0.3);
    assert_planted(&analysis, "by_rank.1.work_s", 0.3, 0.3);
}

#[test]
fn the_warning_about_an_unlinked_request_counts_the_wait_that_completes_it() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    let warnings = run(mpi, 2, "partitioned_wait").analysis()["warnings"].to_string();
    assert_says(&warnings, "MPI_Wait");
    let (before, _) = warnings.split_once(" counts as").expect(&warnings);
    assert!(closing_seconds(before) > 0.29, "{warnings}");
}

#[test]
fn persistent_collectives_pair_by_their_init_calls() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    let analysis = run(mpi, 2, "persistent_order").analysis();
    assert_planted(&analysis, "by_rank.0.wait_s", 0.3, 0.5);
    assert!(
        number(&analysis, "waits_s.wait_at_nxn") > 0.29,
        "{analysis}"
    );
    assert_planted(&analysis, "critical_path.by_rank_s.1", 0.3, 0.5);
}

#[test]
fn polls_with_sleeps_between_them_are_a_wait() {
    for mpi in Mpi::installed() {
        let analysis = run(mpi, 2, "sleepy_poll").analysis();
        assert_planted(&analysis, "waits_s.late_sender", 0.5, 0.5);
        assert_planted(&analysis, "by_rank.0.work_s", 0.5, 0.5);
        assert_planted(&analysis, "by_rank.1.work_s", 0.0, 0.5);
    }
}

#[test]
fn a_plug_in_that_takes_anothers_place_keeps_its_own_name() {
    let (mpi, source) = (Mpi::OpenMpi, "awkward/reloaded_plugin.c");
    let recorded = Recorded::attempt(&[], &mpi.line(2, mpi.compile(source), &[]), |_, folder| {
        for name in ["mesh", "flow"] {
            let plug_in =
                mpi.compile_with(source, &["-shared", "-fPIC", &format!("-DNAME={name}")]);
            fs::copy(plug_in, folder.join(format!("{name}.so"))).unwrap();
        }
    });
    let analysis = recorded.succeeded().analysis();
    let sites = analysis["critical_path"]["by_site"].as_array().unwrap();
    let is_flow = |row: &Value| row["site"].as_str().unwrap().starts_with("flow");
    let flow = sites.iter().position(is_flow).expect("flow has no work");
    let key = format!("critical_path.by_site.{flow}.time_s");
    assert_planted(&analysis, &key, 0.3, 0.31);
    assert_says(&analysis["critical_path"]["by_site"], "mesh");
}

#[test]
fn a_program_that_is_rebuilt_while_it_runs_lends_no_names() {
    let (mpi, folder) = (Mpi::OpenMpi, tempfile::tempdir().unwrap());
    let at = |name: &str| folder.path().join(name);
    fs::copy(mpi.compile("awkward/rebuilt.c"), at("app")).unwrap();
    fs::copy(
        mpi.compile_with("awkward/rebuilt.c", &["-DEDITED"]),
        at("new"),
    )
    .unwrap();
    let mut job = record_command(&at("trace"), &[], &mpi.line(2, "./app", &[]))
        .current_dir(at(""))
        .spawn()
        .unwrap();
    while !at("started").exists() && job.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(10));
    }
    fs::rename(at("new"), at("app"))
        .and_then(|()| fs::write(at("rebuilt"), ""))
        .unwrap();
    assert!(job.wait().unwrap().success());
    let analysis = analyze(&at("trace"));
    let sites = analysis["critical_path"]["by_site"].to_string();
    assert_says(&sites, "app+0x");
    assert!(!sites.contains("rebuilt.c"), "{sites}");
    assert_says(&analysis["warnings"], "app was changed while the job ran");
}

#[test]
fn a_tool_that_defines_pmpi_init_is_not_taken_for_the_mpi() {
    let (mpi, source) = (Mpi::OpenMpi, "awkward/tool_defines_pmpi_init.c");
    let tool = format!(
        "LD_PRELOAD={}",
        mpi.compile_with(source, &["-DTOOL", "-shared", "-fPIC"])
            .display()
    );
    let recorded = record(
        &[
            mpi.launcher(),
            words!["-np", "2", "-x", tool, mpi.compile(source)],
        ]
        .concat(),
    );
    assert_eq!(call_counts(&read(&recorded.trace))["MPI_Barrier"], 2);
}

#[test]
fn of_two_jobs_side_by_side_both_end_and_one_is_recorded() {
    for mpi in Mpi::installed() {
        let job = mpi.line(
            2,
            mpi.compile_with("awkward/two_jobs.c", &["-rdynamic"]),
            &[],
        );
        // Each has a folder of its own, because two of Open MPI's launchers race to make the same one.
        let both = r#"mkdir 0 1; TMPDIR=$PWD/0 "$@" rank-0 & TMPDIR=$PWD/1 "$@" rank-1; wait"#;
        let recorded = record(&[words!["sh", "-c", both, "sh"], job].concat());
        assert_eq!(recorded.stdout.matches("done").count(), 4);
        assert_says(&recorded.stderr, "more than one MPI job");
        assert_eq!(call_counts(&read(&recorded.trace))["MPI_Barrier"], 2);
    }
}

#[test]
fn a_programs_own_arguments_are_never_taken_for_a_launchers() {
    let arguments = [
        "--launcher",
        "mpirun.openmpi",
        "--export",
        "out.h5",
        "-x",
        "LD_PRELOAD",
        "srun",
    ];
    let echo = [words!["echo"], arguments.map(Into::into).into()].concat();
    let lines = Mpi::installed()
        .into_iter()
        .map(|mpi| mpi.line(1, Path::new("echo"), &arguments));
    for line in lines.chain([echo]) {
        assert_eq!(record(&line).stdout.trim_end(), arguments.join(" "));
    }
}
