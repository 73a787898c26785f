//! `critpath export`.

mod common;

use std::path::{Path, PathBuf};

use common::text::*;
use common::{analyze, in_project, number, run_failing, run_json, run_text, shared};
use serde_json::Value;

const HOSTILE: &str = "=cmd|'/c calc'!A1 \u{1b}[2J\"\\";

fn export(trace: &Path, format: &str, output: &Path, options: &[&str]) -> String {
    let paths = [trace, output].map(|path| path.to_str().unwrap());
    run_text(
        [
            &["export", paths[0], "--to", format, "-o", paths[1]],
            options,
        ]
        .concat(),
    )
}

fn printed(trace: impl AsRef<[u8]>, format: &str) -> String {
    export(
        &Scratch::new().file("trace", trace),
        format,
        Path::new("-"),
        &[],
    )
}

fn with_hostile_site() -> String {
    let site = format!("barrier,,,,\"{}\"", HOSTILE.replace('"', "\"\""));
    EVENTS
        .replace("bytes\n", "bytes,site\n")
        .replace("barrier,,,", &site)
}

/// An analysis without what is about the file and not the run.
/// A table holds no samples, and its regions count as functions although a recording's do not.
fn findings(mut result: Value, also_without: &[&str]) -> Value {
    let is_of_functions =
        |key: &str| ["samples", "by_function", "causes_by_function", "function"].contains(&key);
    result
        .as_object_mut()
        .unwrap()
        .retain(|key, _| !is_of_functions(key));
    result["critical_path"]
        .as_object_mut()
        .unwrap()
        .retain(|key, _| !is_of_functions(key));
    let is_kept = |key: &str| {
        ![
            "format",
            "source",
            "trace",
            "program",
            "warnings",
            "clock_repairs",
        ]
        .contains(&key)
    };
    result
        .as_object_mut()
        .unwrap()
        .retain(|key, _| is_kept(key) && !also_without.contains(&key.as_str()));
    result
}

fn assert_round_trips(traces: impl IntoIterator<Item = PathBuf>, names: &[&str]) {
    let scratch = Scratch::new();
    for trace in traces {
        let expected = findings(analyze(&trace), &[]);
        for table in names.iter().map(|name| scratch.folder().join(name)) {
            export(&trace, "events", &table, &[]);
            assert_eq!(
                findings(analyze(&table), &[]),
                expected,
                "{}",
                trace.display()
            );
        }
    }
}

#[test]
fn an_exported_event_table_gives_the_same_analysis() {
    let samples = [
        "sample-traces/halo-4",
        "sample-traces/farm-5",
        "tests/data/two-ranks.prv",
        "tests/data/two-ranks.paje",
    ];
    assert_round_trips(samples.map(in_project), &["events.csv", "events.jsonl"]);
}

#[test]
fn public_traces_survive_the_event_table() {
    let Some(folder) = shared("traces") else {
        return;
    };
    let archives = folder
        .join("otf2")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let others = [
        "paraver/lulesh-4plus4",
        "paraver/epoch/epoch_2proc.prv.gz",
        "paje/akypuera-simple/simple.paje",
    ];
    assert_round_trips(
        archives.chain(others.map(|name| folder.join(name))),
        &["events.csv"],
    );
}

#[test]
fn exported_rows_may_be_put_in_any_order() {
    let trace = in_project("sample-traces/halo-4");
    let table = export(&trace, "events", Path::new("-"), &[]);
    let mut lines: Vec<_> = table.lines().collect();
    lines[1..].reverse();
    assert_eq!(
        findings(analysis_of(lines.join("\n")), &[]),
        findings(analyze(&trace), &[])
    );
}

#[test]
fn a_window_keeps_its_waits_and_its_partners() {
    let trace = in_project("sample-traces/halo-4");
    let [from, to] =
        [0.3, 0.6].map(|share| (share * number(&analyze(&trace), "elapsed_s")).to_string());
    let expected = run_json([
        "analyze",
        trace.to_str().unwrap(),
        "--json",
        "--from",
        &from,
        "--to",
        &to,
    ]);
    let result = analysis_of(export(
        &trace,
        "events",
        Path::new("-"),
        &["--from", &from, "--until", &to],
    ));
    for key in [
        "elapsed_s",
        "work_s",
        "waits_s",
        "unmatched",
        "clock_repairs",
    ] {
        assert_eq!(result[key], expected[key], "{key}");
    }
}

#[test]
fn perfetto_gets_calls_waits_arrows_and_the_path() {
    let timeline: Value = serde_json::from_str(&printed(EVENTS, "perfetto")).unwrap();
    let of_kind = |kind: &str| -> Vec<_> {
        timeline["traceEvents"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|event| event["cat"] == kind)
            .collect()
    };
    let seconds = |kind| {
        of_kind(kind)
            .iter()
            .map(|event| number(event, "dur"))
            .sum::<f64>()
            / 1e6
    };
    assert_eq!(
        ["critical_path", "work", "wait"].map(seconds),
        [3.1, 3.4, 2.3]
    );
    let path = of_kind("critical_path");
    assert!(
        path.windows(2)
            .all(|pair| number(pair[0], "ts") + number(pair[0], "dur") == number(pair[1], "ts"))
    );
    let bound_to = |end: &Value| {
        let holds = |call: &&Value| {
            (0.0..number(call, "dur")).contains(&(number(end, "ts") - number(call, "ts")))
        };
        of_kind("mpi")
            .into_iter()
            .filter(|call| call["tid"] == end["tid"])
            .find(holds)
            .unwrap()["name"]
            .clone()
    };
    assert_eq!(
        of_kind("message")
            .into_iter()
            .map(bound_to)
            .collect::<Vec<_>>(),
        ["MPI_Send", "MPI_Recv"]
    );
}

#[test]
fn dot_marks_one_path_and_refuses_a_large_graph() {
    let graph = printed(EVENTS, "dot");
    let red = graph
        .lines()
        .filter(|line| line.contains("color=red"))
        .map(|line| {
            let words: Vec<_> = line.split_whitespace().collect();
            (words[0], words[2])
        });
    let next: std::collections::HashMap<_, _> = red.clone().collect();
    assert_eq!(
        std::iter::successors(Some("0"), |from| next.get(from).copied()).count(),
        red.count() + 1
    );
    assert!(
        graph.starts_with("digraph {")
            && graph.contains("late_sender, service 200 ms\" style=dashed color=red")
    );

    let (scratch, rows) = (
        Scratch::new(),
        (0..6000).map(|time| format!("0,{time},comm_rank\n")),
    );
    let trace = scratch.file(
        "long.csv",
        format!("rank,start,call\n{}", rows.collect::<String>()),
    );
    assert!(
        run_failing(
            ["export", trace.to_str().unwrap(), "--to", "dot", "-o", "-"],
            1
        )
        .contains("--until")
    );
    assert!(
        export(
            &trace,
            "dot",
            Path::new("-"),
            &["--from", "10", "--until", "20"]
        )
        .lines()
        .count()
            < 60
    );
}

#[test]
fn names_stay_text() {
    let trace = with_hostile_site();
    for format in ["events", "perfetto", "dot"] {
        assert!(!printed(&trace, format).contains('\u{1b}'), "{format}");
    }
    serde_json::from_str::<Value>(&printed(&trace, "perfetto")).unwrap();
    let table = printed(&trace, "events");
    assert!(table.contains(",\"'=cmd") && !table.contains("\"=") && !table.contains(",="));
    assert!(
        analysis_of(table)["critical_path"]["by_site"][0]["site"]
            .as_str()
            .unwrap()
            .starts_with("=cmd")
    );
}

#[test]
fn the_trace_is_never_overwritten() {
    let scratch = Scratch::new();
    let trace = scratch.file("trace.csv", EVENTS);
    for input in [&trace, scratch.folder()] {
        let arguments = [
            "export",
            input.to_str().unwrap(),
            "--to",
            "perfetto",
            "-o",
            trace.to_str().unwrap(),
        ];
        assert!(run_failing(arguments, 2).contains("part of the trace"));
    }
    assert_eq!(std::fs::read_to_string(trace).unwrap(), EVENTS);
}

#[cfg(feature = "tables")]
#[test]
fn tables_add_up_to_the_analysis() {
    let scratch = Scratch::new();
    let (trace, folder) = (
        scratch.file("trace", with_hostile_site()),
        scratch.folder().join("new/tables"),
    );
    let listed: Value =
        serde_json::from_str(&export(&trace, "parquet", &folder, &["--json"])).unwrap();
    assert_eq!(listed["files"].as_array().unwrap().len(), 6);
    assert!(
        std::fs::read(folder.join("calls.parquet"))
            .unwrap()
            .ends_with(b"PAR1")
    );

    export(&trace, "csv", &folder, &[]);
    for (table, column, total) in [
        ("calls", "work_before_s", 3.4),
        ("calls", "count", 6.0),
        ("calls", "wait_s", 2.3),
        ("messages", "bytes", 8.0),
        ("waits", "wait_s", 2.3),
        ("tasks", "work_s", 3.4),
        ("path", "time_s", 3.1),
    ] {
        let text = std::fs::read_to_string(folder.join(table).with_extension("csv")).unwrap();
        assert!(
            !text.contains("\"=") && !text.contains(",=") && !text.contains('\u{1b}'),
            "{text}"
        );
        let at = text
            .lines()
            .next()
            .unwrap()
            .split(',')
            .position(|name| name == column)
            .unwrap();
        let sum: f64 = text
            .lines()
            .skip(1)
            .map(|row| row.split(',').nth(at).unwrap().parse::<f64>().unwrap())
            .sum();
        assert!(
            (sum - total).abs() < 1e-9,
            "{column} of {table} adds up to {sum}"
        );
    }
}

#[cfg(not(feature = "tables"))]
#[test]
fn a_build_without_tables_says_how_to_get_them() {
    assert!(
        run_failing(["export", "trace", "--to", "parquet", "-o", "tables"], 2)
            .contains("cargo feature")
    );
}
