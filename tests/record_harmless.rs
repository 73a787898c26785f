//! Whatever a program does with what it shares with the recorder, it runs as it would without one.
//! `docs/developing.md` has the list.

mod common;

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

use common::mpi::{Mpi, Recorded, command, record, succeed};
use common::traces::{assert_clean, assert_says};
use common::{analyze, in_project, number, openmp};

fn state(mpi: Mpi, case: &str) -> Recorded {
    record(&mpi.case(1, "harm/state.c", case))
}

#[track_caller]
fn assert_one_warning(recorded: &Recorded, words: &str) {
    let warnings = recorded.stderr.matches("critpath: warning").count();
    assert_eq!(warnings, 1, "{}", recorded.stderr);
    assert_says(&recorded.stderr, words);
}

/// Checks that the program's result is that of an unrecorded run.
fn without_descriptors(way: &str, options: &[&str]) -> Recorded {
    let line = openmp::line("harm/descriptors.c", &[way]);
    let plain = tempfile::tempdir().unwrap();
    succeed(command(&line).current_dir(plain.path()));
    let recorded = Recorded::attempt(options, &line, |_, _| ()).succeeded();
    let results = [plain.path(), recorded.folder.path()];
    let [expected, found] = results.map(|folder| fs::read(folder.join("result.txt")).unwrap());
    assert!(expected == found, "{way}: the result was changed");
    recorded
}

#[test]
fn a_program_that_closes_or_replaces_our_descriptors_keeps_its_results_and_gets_a_trace() {
    // At the higher rate each thread has a descriptor for its samples too.
    for options in [&[][..], &["--sample-rate", "5000"]] {
        for way in ["close", "replace"] {
            let analysis = without_descriptors(way, options).analysis();
            assert_eq!(analysis["complete"], true, "{way}");
            assert_eq!(number(&analysis, "threads.regions.0.count"), 2000.0);
        }
    }
}

#[test]
fn with_no_descriptor_left_the_warning_reaches_the_user_and_not_the_results() {
    for way in ["exhaust", "stderr"] {
        assert_one_warning(&without_descriptors(way, &[]), "Too many open files");
    }
}

#[test]
fn calls_and_samples_need_next_to_no_stack_of_the_programs() {
    let cases = [
        "small_signal_stack",
        "roomy_signal_stack",
        "small_thread_stack",
        "coroutine",
    ];
    for case in cases {
        let analysis = state(Mpi::Mpich.or_open_mpi(), case).analysis();
        assert_eq!(analysis["complete"], true, "{case}");
        assert!(case == "small_thread_stack" || number(&analysis, "samples") > 0.0);
    }
}

#[test]
fn errno_the_signal_mask_and_the_floating_point_flags_stay_as_they_were() {
    let analysis = state(Mpi::OpenMpi, "errno_and_flags").analysis();
    assert_eq!(analysis["critical_path"]["by_region"][0]["region"], "step");
}

#[test]
fn a_program_may_leave_its_folder_and_clear_its_environment() {
    let analysis = state(Mpi::Mpich.or_open_mpi(), "elsewhere").analysis();
    assert_clean(&analysis, 20_000);
}

#[test]
fn a_forked_child_leaves_its_parents_trace_alone() {
    let analysis = state(Mpi::OpenMpi, "forked").analysis();
    assert_clean(&analysis, 20);
    assert!(!analysis.to_string().contains("child"));
}

#[test]
fn a_failed_write_of_ours_raises_no_signal() {
    let recorded = state(Mpi::OpenMpi, "no_room_and_no_reader");
    assert_one_warning(&recorded, "File too large");
    assert_eq!(recorded.analysis()["complete"], false);
}

#[test]
fn a_program_that_has_taken_all_memory_runs_on() {
    let recorded = state(Mpi::OpenMpi, "no_memory");
    assert_one_warning(&recorded, "memory");
    assert_eq!(recorded.analysis()["complete"], false);
}

#[test]
fn a_malloc_of_the_programs_may_take_a_lock_of_openmps() {
    let analysis = record(&openmp::line("harm/own_malloc.c", &[])).analysis();
    assert_eq!(analysis["threads"]["count"], 2);
}

#[test]
fn a_thread_is_cancelled_only_where_it_would_have_been() {
    assert_clean(&state(Mpi::OpenMpi, "cancelled_thread").analysis(), 0);
}

#[test]
fn callbacks_may_make_communicators_and_return_codes_of_their_own() {
    for mpi in Mpi::installed() {
        let line = mpi.case(2, "harm/state.c", "handle_reused_in_callback");
        assert_clean(&record(&line).analysis(), 0);
    }
    assert_clean(&state(Mpi::OpenMpi, "code_of_a_callback").analysis(), 0);
}

#[test]
fn the_callbacks_of_a_cancelled_request_run_no_more_often() {
    for mpi in Mpi::installed() {
        assert_eq!(state(mpi, "cancelled_own_request").stdout, "1 query\n");
    }
}

#[test]
fn thread_sanitizer_finds_no_race_of_ours() {
    let program = openmp::compile("harm/restarts.c", &["-fopenmp", "-fsanitize=thread"]);
    let line = words![program, "plain"];
    if !command(&line).output().unwrap().status.success() {
        return eprintln!("skipped: ThreadSanitizer cannot run under this kernel");
    }
    assert_eq!(record(&line).analysis()["threads"]["count"], 2);
}

#[test]
fn of_two_recorders_in_one_process_the_inner_one_records() {
    let program = openmp::line("harm/restarts.c", &["plain"]);
    let inner = words![
        env!("CARGO_BIN_EXE_critpath"),
        "record",
        "-o",
        "inner",
        "--"
    ];
    let recorded = record(&[inner, program].concat());
    let analysis = analyze(&recorded.folder.path().join("inner"));
    assert_eq!(analysis["threads"]["count"], 2);
}

#[test]
fn an_exception_of_the_programs_passes_through() {
    let mpi = Mpi::OpenMpi;
    let recorded = record(&mpi.line(1, mpi.compile("harm/throws.cpp"), &[]));
    assert_clean(&recorded.analysis(), 1);
}

#[test]
fn a_deep_doacross_nest_gets_all_its_arguments() {
    let recorded = record(&openmp::line("harm/doacross.c", &[]));
    assert_eq!(recorded.stdout, "8192\n");
    assert_says(&recorded.analysis()["warnings"], "nests more than 6 deep");
}

fn every_entry(mpi: Mpi) -> PathBuf {
    mpi.compile_with("harm/every_entry.c", &["-fopenmp"])
}

fn with_fault(place: &str, program: impl Into<OsString>) -> Vec<OsString> {
    words![
        "env",
        format!("CRITPATH_TEST_FAULT={place}"),
        program.into()
    ]
}

#[test]
fn a_panic_at_any_entry_stops_the_recording_with_one_warning_and_each_call_runs_once() {
    let places = "Load Exec BeforeInit AfterInit Start NewThread BeforeCall AfterCall Mark OpenMp \
                  Sample ThreadEnd BeforeFinalize Finish";
    let mpi = Mpi::OpenMpi;
    for place in places.split(' ') {
        // Rank 0 has no fault, and a clock of its own to compare. So it counts on rank 1.
        let healthy = words!["env", "CRITPATH_CLOCK=monotonic", every_entry(mpi)];
        let line = [
            mpi.launcher(),
            words!["-np", "1"],
            healthy,
            words![":", "-np", "1"],
            with_fault(place, every_entry(mpi)),
        ];
        let recorded = record(&line.concat());
        let expected = "10 in order, 0 left, 20 parts\n".repeat(2);
        assert_eq!(recorded.stdout, expected, "{place}");
        assert_one_warning(&recorded, &format!("({place}: a test asked for it)"));
        assert!(!recorded.stderr.contains("panicked"), "{place}");
        assert_eq!(recorded.analysis()["complete"], false, "{place}");
    }
}

#[test]
fn a_panic_while_python_introduces_itself_leaves_the_script_running() {
    let script = words![
        "-m",
        "critpath",
        in_project("tests/programs/harm/reused_code.py")
    ];
    let line = [with_fault("Python", "/usr/bin/python3"), script].concat();
    if Mpi::Mpich.found().is_some() {
        let recorded = Recorded::attempt(&[], &line, |command, _| {
            command.env("PYTHONPATH", in_project("python"));
        });
        assert_one_warning(&recorded.succeeded(), "(Python: a test asked for it)");
    }
}
