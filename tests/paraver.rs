//! Paraver traces, in the shapes that Extrae and its cutter give them.

mod common;

use common::analyze;
use common::text::*;
use serde_json::Value;

fn run(trace: &str) -> Value {
    let scratch = Scratch::new();
    scratch.file("run.pcf", PARAVER_NAMES);
    analyze(&scratch.file("run.prv", trace))
}

/// A trace of 10 s from its calls, as (task, entry in ms, exit in ms, events), and further records.
fn of_calls(tasks: u32, calls: &[(u32, u32, u32, &str)], records: &str) -> Value {
    let (threads, members) = (
        vec!["1:1"; tasks as usize].join(","),
        (1..=tasks).map(|task| format!(":{task}")),
    );
    let mut trace = format!("#Paraver (01/02/25 at 10:30):10000_ms:0:1:{tasks}({threads}),1\n");
    trace += &format!("c:1:1:{tasks}{}\n{records}", members.collect::<String>());
    trace.extend((1..=tasks).map(|task| format!("1:0:1:{task}:1:0:10000:1\n")));
    for (task, entry, exit, events) in calls {
        trace += &format!(
            "2:0:1:{task}:1:{entry}:{events}\n2:0:1:{task}:1:{exit}:{}:0\n",
            &events[..8]
        );
    }
    run(&trace)
}

const BARRIER: &str = "50000002:8:50100004:1";
const BROADCAST: &str = "50000002:7:50100004:1";
const ROOT: &str = "50000002:7:50100004:1:50100003:1";

#[test]
fn any_file_of_the_set_or_its_folder_will_do() {
    let scratch = Scratch::new();
    let (names, nodes) = (
        scratch.file("a.b.pcf", PARAVER_NAMES),
        scratch.file("a.b.row", "LEVEL NODE SIZE 1\nn1\n"),
    );
    for path in [
        &scratch.file("a.b.prv.gz", gzipped(PARAVER)),
        &names,
        &nodes,
        scratch.folder(),
    ] {
        let result = analyze(path);
        assert_figures(&result, &FIGURES);
        assert_warnings(&result, &[]);
        assert_eq!(
            result["critical_path"]["by_site"][0]["site"],
            "solve_the_whole_system (solve.c:88)"
        );
    }
}

#[test]
fn without_a_pcf_the_functions_are_still_known() {
    let result = analysis_of(PARAVER.replace('\n', "\r\n"));
    assert_figures(&result, &FIGURES);
    assert_warnings(&result, &["no .pcf"]);
}

#[test]
fn only_running_is_work_and_only_mpi_is_a_call() {
    let result = run(&PARAVER.replace(
        "1200000:3000000:1\n",
        "1200000:2000000:1\n1:2:1:2:1:2000000:2900000:12\n",
    ));
    assert_figures(
        &result,
        &[
            ("calls", 4.0),
            ("work_s", 2.4),
            ("critical_path.length_s", 3.1),
        ],
    );
}

#[test]
fn messages_keep_the_pairs_that_the_trace_gives() {
    let (send, post, wait) = ("50000001:1", "50000001:4", "50000001:5");
    let calls = [
        (1, 1000, 1100, send),
        (1, 5000, 5100, send),
        (2, 100, 200, post),
        (2, 200, 300, post),
        (2, 2000, 5200, wait),
        (2, 6000, 6100, wait),
    ];
    // The second message goes to the receive that was posted first.
    let messages =
        "3:0:1:1:1:1000:1100:0:1:2:1:300:6100:8:0\n3:0:1:1:1:5000:5100:0:1:2:1:200:5200:8:0\n";
    let result = of_calls(2, &calls, messages);
    assert_figures(
        &result,
        &[
            ("messages", 2.0),
            ("clock_repairs", 0.0),
            ("waits_s.late_sender", 3.0),
        ],
    );
}

#[test]
fn a_cut_through_collectives_causes_no_false_repair() {
    // The root had left a broadcast before the cut.
    let calls = [
        (2, 0, 500, BROADCAST),
        (1, 1000, 3000, BARRIER),
        (2, 2000, 3000, BARRIER),
        (1, 6000, 6100, ROOT),
        (2, 4000, 6100, BROADCAST),
    ];
    let result = of_calls(
        2,
        &calls,
        "#20250201103000:CUTTER:ORIGINAL:\"run.prv\":0:1:2\n",
    );
    assert_figures(
        &result,
        &[
            ("clock_repairs", 0.0),
            ("waits_s.wait_at_barrier", 1.0),
            ("waits_s.late_broadcast", 2.0),
        ],
    );
    assert_warnings(
        &result,
        &[
            "members that were cut off",
            "a part of a longer run",
            "could not link MPI_Bcast",
        ],
    );
    // One member had left a barrier, and the other had not.
    let result = of_calls(
        2,
        &[
            (2, 0, 10, BARRIER),
            (1, 1000, 3000, BARRIER),
            (2, 2000, 3000, BARRIER),
        ],
        "",
    );
    assert_figures(
        &result,
        &[("clock_repairs", 0.0), ("waits_s.wait_at_barrier", 1.0)],
    );
}

#[test]
fn a_killed_job_is_analysed_up_to_its_last_record() {
    let result = run(&PARAVER[..PARAVER.find("1:2:1:2:1:3000000").unwrap() + 12]);
    assert_figures(
        &result,
        &[
            ("messages", 1.0),
            ("elapsed_s", 1.5),
            ("waits_s.late_sender", 0.8),
        ],
    );
    assert_eq!(result["complete"], false);
}

#[test]
fn threads_and_applications_without_mpi_are_left_out() {
    let trace = PARAVER.replace(":1:2(1:1,1:1),1", ":2:2(2:1,1:1),1:1(1:1),0")
        + "1:1:1:1:2:0:900:1\n1:1:2:1:1:0:900:1\n";
    let result = run(&trace);
    assert_figures(&result, &FIGURES);
    assert_warnings(&result, &["1 thread", "1 application"]);
}

#[test]
fn a_bad_record_is_named_with_its_line() {
    for (good, bad, cause) in [
        (
            "1:2:1:2:1:0:",
            "1:2:1:9:1:0:",
            "line 4: task 9 of application 1",
        ),
        (
            "1:2:1:2:1:0:",
            "1:2:1:2:1:x:",
            "line 4: a record must be numbers",
        ),
        (
            "1:2:1:2:1:0:",
            "1:2:1:2:1:",
            "line 4: a record of this type cannot have 7 fields",
        ),
        (
            ":3100000:1(2)",
            ":3100000_days:1(2)",
            "line 1: the header's unit",
        ),
    ] {
        assert!(
            refusal_of(PARAVER.replace(good, bad)).contains(cause),
            "{cause}"
        );
    }
    assert!(refusal_of(PARAVER_NAMES).contains("no .prv"));
}
