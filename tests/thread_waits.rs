//! In every OpenMP construct, under GCC and Clang, a wait is no work and is linked to its cause.

mod common;

use std::ffi::OsString;

use common::mpi::{Recorded, compile_once, find_tool, or_skip, record};
use common::timing::{measured_s, record_measured};
use common::traces::{assert_says, read};
use common::{number, run_json};
use serde_json::Value;

/// By these the sleeps are lengthened in turn. What a busy machine adds does not grow with them,
/// and a wait that is taken for work does. So no scale lets a wrong analysis pass.
const SCALES: [f64; 4] = [1.0, 3.0, 9.0, 40.0];
/// Each planted wait is over twice this share of the work.
const TOLERANCE: f64 = 0.12;

fn compilers() -> Vec<&'static str> {
    let is_found = |name: &&str| or_skip(find_tool(name), name).is_some();
    ["gcc", "clang"].into_iter().filter(is_found).collect()
}

fn line(compiler: &str, source: &str, arguments: &[&str]) -> Vec<OsString> {
    let mut flags = vec!["-O1", "-fopenmp"];
    flags.extend((compiler != "clang").then_some("-foffload=disable"));
    let program = compile_once(compiler, &words![compiler], source, &flags);
    let mut line = words![
        "env",
        "OMP_NUM_THREADS=2",
        "OMP_WAIT_POLICY=passive",
        "OMP_CANCELLATION=true",
        "KMP_TEAMS_THREAD_LIMIT=4",
        program
    ];
    line.extend(arguments.iter().map(OsString::from));
    line
}

/// Records `line` until the work is what the program measured, the path is all work, and
/// `is_right` holds.
fn assert_right(line: &[OsString], is_right: impl Fn(&Recorded, &Value) -> bool) {
    let mut last = String::new();
    for scale in SCALES {
        let recorded = record_measured(&[], line, scale).succeeded();
        let analysis = recorded.analysis();
        let slept_s = measured_s(&recorded, "work");
        let work_s = number(&analysis, "threads.work_s");
        last = format!("{line:?} slept {slept_s} s: {analysis}");
        assert!(work_s > 0.99 * slept_s, "{last}");
        assert_eq!(analysis["complete"], true, "{last}");
        assert_eq!(analysis["clock_repairs"], 0, "{last}");

        let on_path = number(&analysis, "critical_path.work_s") / number(&analysis, "elapsed_s");
        let is_close = work_s < (1.0 + TOLERANCE) * slept_s && on_path > 1.0 - TOLERANCE;
        let doubts_waits = analysis["warnings"].to_string().contains("count");
        if is_close && !doubts_waits && is_right(&recorded, &analysis) {
            return;
        }
    }
    panic!("{last}");
}

fn assert_cases(cases: &[&str], is_right: impl Fn(&Value) -> bool) {
    for compiler in compilers() {
        for case in cases {
            let line = line(compiler, "thread_waits.c", &[case]);
            assert_right(&line, |_, analysis| is_right(analysis));
        }
    }
}

fn leads_with(finding: &str) -> impl Fn(&Value) -> bool {
    move |analysis| analysis["findings"][0]["kind"] == finding
}

fn has_at_most(threads: u32) -> impl Fn(&Value) -> bool {
    move |analysis| number(analysis, "threads.count") <= f64::from(threads)
}

#[test]
fn a_wait_for_a_tasks_dependences_is_no_work() {
    let cases = [
        "taskwait_depend",
        "undeferred",
        "nested_dependences",
        "target_depend",
    ];
    assert_cases(&cases, leads_with("long_thread_task"));
}

#[test]
fn every_kind_of_task_is_work_wherever_it_runs() {
    let cases = ["included", "untied", "taskloop", "region_in_task"];
    assert_cases(&cases, has_at_most(2));
}

#[test]
fn a_wait_for_a_detached_task_leads_to_the_thread_that_completes_it() {
    assert_cases(&["detached", "detached_undeferred"], has_at_most(2));
}

#[test]
fn a_task_that_a_thread_outside_openmp_completes_is_warned_of() {
    for compiler in compilers() {
        let recorded = record(&line(compiler, "thread_waits.c", &["detached_to_stranger"]));
        assert_says(
            &recorded.analysis()["warnings"],
            "completed a detached task",
        );
    }
}

#[test]
fn a_wait_for_a_turn_in_a_loop_is_no_work() {
    assert_cases(&["doacross", "doacross_nest"], leads_with("contended_lock"));
    assert_cases(&["ordered"], has_at_most(2));
}

#[test]
fn the_barriers_of_copies_and_reductions_are_linked() {
    assert_cases(&["copyprivate", "reduction"], leads_with("uneven_region"));
}

#[test]
fn a_cancellation_ends_the_waits_for_it() {
    assert_cases(&["cancelled"], leads_with("long_thread_task"));
    assert_cases(
        &["cancel_parallel", "cancel_loop"],
        leads_with("uneven_region"),
    );
}

#[test]
fn a_target_region_on_the_host_is_work_and_idle_helpers_are_no_threads() {
    assert_cases(&["target_nowait"], has_at_most(4));
    assert_cases(
        &["target_in_serial_code", "target_with_region"],
        has_at_most(3),
    );
}

#[test]
fn teams_and_nested_regions_are_followed() {
    assert_cases(&["teams", "teams_alone", "nested"], has_at_most(4));
}

#[test]
fn fortrans_tasks_are_followed_too() {
    let line = line("gfortran", "thread_waits.f90", &[]);
    assert_right(&line, |_, analysis| {
        leads_with("long_thread_task")(analysis)
    });
}

#[test]
fn teams_of_four_and_two_in_turn_are_four_threads() {
    for compiler in compilers() {
        let line = line(compiler, "thread_waits.c", &["team_sizes"]);
        assert_right(&line, |recorded, analysis| {
            assert_eq!(analysis["threads"]["count"], 4);
            let on_eight = run_json(words!["whatif", recorded.trace, "--threads=8", "--json"]);
            let share = number(&on_eight, "predicted_s") / number(analysis, "elapsed_s");
            number(analysis, "threads.efficiency.hybrid") > 0.85 && (0.45..0.62).contains(&share)
        });
    }
}

#[test]
fn threads_that_are_remade_count_once() {
    for compiler in compilers() {
        for way in ["varying", "nested"] {
            let recorded = record(&line(compiler, "harm/churn.c", &[way, "1000"]));
            assert_eq!(
                recorded.analysis()["threads"]["count"],
                4,
                "{compiler} {way}"
            );
            // With a lane for each of 1000 threads, the analysis would be quadratic.
            let lanes = read(&recorded.trace).ranks[0].lanes.len();
            assert!(lanes < 100, "{compiler} {way}: {lanes}");
        }
    }
}

#[test]
fn a_program_may_exit_inside_a_region_on_any_thread() {
    let is_in_region = |analysis: &Value| number(analysis, "threads.efficiency.serial") > 0.9;
    assert_cases(&["exit_in_worker", "exit_in_main"], is_in_region);
    let cases = ["exit_while_main_waits", "exit_while_worker_waits"];
    assert_cases(&cases, leads_with("uneven_region"));
}

#[test]
fn the_work_of_an_aborted_region_lasts_until_each_threads_last_sample() {
    for compiler in compilers() {
        let line = line(compiler, "thread_waits.c", &["abort_in_worker"]);
        let analysis = Recorded::attempt(&[], &line, |_, _| ()).analysis();
        assert_eq!(analysis["complete"], false);
        // Each of two threads computed for 0.3 s.
        assert!(
            number(&analysis, "threads.regions.0.work_s") > 0.45,
            "{analysis}"
        );
    }
}
