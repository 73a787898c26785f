//! Other tools' regions, calling contexts and samples are functions too.

mod common;

use std::fmt::Write;

use common::text::Scratch;
use common::{analyze, number, otf2, run_json};
use serde_json::Value;

/// Rank 0 works for 0.6 s in `relax` and 0.4 s in `limit`, and rank 1 for 0.7 s in `decoy`.
fn assert_planted(analysis: &Value, place: Value) {
    let rows = analysis["critical_path"]["by_function"].as_array().unwrap();
    assert_eq!(
        rows.iter().map(|row| &row["function"]).collect::<Vec<_>>(),
        ["relax", "limit", "main"]
    );
    assert_eq!(rows[0]["place"], place);
    for (key, time_s) in [
        ("0.self_s", 0.6),
        ("1.self_s", 0.4),
        ("2.self_s", 0.0),
        ("2.total_s", 1.0),
    ] {
        assert!(
            (number(analysis, &format!("critical_path.by_function.{key}")) - time_s).abs() < 0.003,
            "{key}"
        );
    }
    assert_eq!(analysis["causes_by_function"][0]["function"], "relax");
    assert!((number(analysis, "waits_s.wait_at_barrier") - 0.3).abs() < 1e-6);
}

#[test]
fn calling_contexts_in_otf2_give_calls_sites_and_functions() {
    let scratch = Scratch::new();
    let analysis = analyze(&otf2::written_by("otf2_sampled.c", scratch.folder(), &[]).0);
    assert_planted(&analysis, "solve.c:11".into());
    assert_eq!(
        analysis["critical_path"]["by_site"][0]["site"],
        "main (solve.c:10)"
    );
}

/// `work` gives the records of a task's functions, each of which runs between two milliseconds.
fn paraver(scratch: &Scratch, work: impl Fn(u32, u32, u32, u32) -> String) -> std::path::PathBuf {
    let mut trace =
        "#Paraver (01/01/2026 at 10:00):1001_ms:1(2):1:2(1:1,1:1),1\nc:1:1:2:1:2\n".to_owned();
    for (task, end) in [(1, 1000), (2, 700)] {
        writeln!(
            trace,
            "1:{task}:1:{task}:1:0:{end}:1\n2:{task}:1:{task}:1:{end}:50000002:8:50100004:1"
        )
        .unwrap();
        writeln!(trace, "2:{task}:1:{task}:1:1001:50000002:0").unwrap();
    }
    trace += &[
        work(1, 2, 0, 600),
        work(1, 3, 600, 1000),
        work(2, 4, 0, 700),
    ]
    .concat();
    let names = "EVENT_TYPE\n0 60000019 f\n0 30000000 f\n0 30000001 f\nVALUES\n1 main\n2 relax\n3 limit\n4 decoy\n\n";
    scratch.file(
        "run.pcf",
        format!("{names}EVENT_TYPE\n0 30000100 l\nVALUES\n2 11 (solve.c, app)\n"),
    );
    scratch.file("run.prv", trace)
}

#[test]
fn samples_in_paraver_give_functions() {
    let samples = |task, function, start: u32, end| {
        let sample = |time| {
            format!(
                "2:{task}:1:{task}:1:{time}:30000000:{function}:30000100:{function}:30000001:1\n"
            )
        };
        (start + 1..end).step_by(2).map(sample).collect()
    };
    assert_planted(
        &analyze(&paraver(&Scratch::new(), samples)),
        "solve.c:11".into(),
    );
}

#[test]
fn regions_are_functions_and_can_be_made_faster_as_such() {
    let scratch = Scratch::new();
    let trace = paraver(&scratch, |task, function, start, end| {
        let events = [(start, 1), (start, function), (end, 0), (end, 0)];
        events
            .map(|(time, value)| format!("2:{task}:1:{task}:1:{time}:60000019:{value}\n"))
            .concat()
    });
    assert_planted(&analyze(&trace), Value::Null);
    let faster = run_json([
        "whatif",
        trace.to_str().unwrap(),
        "--json",
        "--faster=function:limit=2",
    ]);
    assert!((number(&faster, "predicted_s") - 0.801).abs() < 1e-6);
}
