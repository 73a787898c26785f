//! Recording a stretch of a long job.

mod common;

use common::mpi::{Mpi, Recorded};
use common::text::{assert_figures, steady_warnings};
use common::timing::{Scaled, measured_s, record_measured, undisturbed};
use common::traces::assert_says;
use common::{number, run_failing};
use serde_json::Value;

/// Records `stream.c` with its steps long enough for rank 0 to set the pace. `options` gets their scale.
fn stream(mpi: Mpi, steps: u32, ending: &[&str], options: impl Fn(f64) -> String) -> Scaled {
    let count = steps.to_string();
    let arguments = [&[count.as_str()], ending].concat();
    let line = mpi.line(3, mpi.compile("stream.c"), &arguments);
    let planted_s = 0.003 * f64::from(steps + 3);
    undisturbed(planted_s, 0.25, |scale| {
        let options = options(scale);
        let options: Vec<&str> = options.split(' ').collect();
        record_measured(&options, &line, scale)
    })
}

/// Had a channel slipped by a message, the ranks after rank 0 would not wait, or their clocks would seem wrong.
#[track_caller]
fn assert_edges_are_clean(analysis: &Value) {
    assert_figures(
        analysis,
        &[
            ("unmatched.sends", 0.0),
            ("unmatched.receives", 0.0),
            ("clock_repairs", 0.0),
        ],
    );
    let warnings = steady_warnings(analysis).join("\n");
    assert!(
        analysis["complete"] == true && warnings.contains("only a stretch"),
        "{warnings}"
    );
    assert!(
        !["stopped", "lack", "Pcontrol"]
            .iter()
            .any(|word| warnings.contains(word)),
        "{warnings}"
    );
    assert!(
        number(analysis, "waits_s.late_sender") > 0.3 * number(analysis, "elapsed_s"),
        "{}",
        analysis["waits_s"]
    );
    assert_eq!(analysis["findings"][0]["ranks"][0], 0);
}

#[test]
fn a_stretch_has_clean_edges_whatever_becomes_of_the_job() {
    let options = |scale: f64| format!("--after {}ms --for {}s", 400.0 * scale, 0.6 * scale);
    let mut runs = Vec::new();
    for mpi in Mpi::installed() {
        let run = stream(mpi, 450, &[], options);
        assert_eq!(run.recorded.status, Some(0), "{}", run.recorded.stderr);
        runs.push(run);
    }
    let killed = stream(Mpi::OpenMpi, 450, &["killed"], options);
    assert_ne!(killed.recorded.status, Some(0));
    runs.push(killed);
    for run in runs {
        let analysis = run.recorded.analysis();
        assert_edges_are_clean(&analysis);
        // Each edge falls at a rank's next call, and the ranks start up to a step apart.
        let leeway_s = 0.01 + 3.0 * measured_s(&run.recorded, "longest_step");
        let elapsed_s = number(&analysis, "elapsed_s");
        assert!(
            (elapsed_s - 0.6 * run.scale).abs() < leeway_s,
            "{elapsed_s} s at scale {}",
            run.scale
        );
    }
    let line = Mpi::OpenMpi.line(3, Mpi::OpenMpi.compile("stream.c"), &["5"]);
    let early = Recorded::attempt(&["--after", "60min"], &line, |_, _| ()).succeeded();
    assert_says(
        &run_failing(words!["analyze", early.trace], 1),
        "ended before --after",
    );
}

#[test]
fn recording_stops_before_the_size_is_reached() {
    let run = stream(Mpi::OpenMpi, 1200, &[], |_| "--max-size 75kB".to_owned());
    let recorded = run.recorded.succeeded();
    let bytes: u64 = recorded
        .trace
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum();
    assert!((30_000..75_000).contains(&bytes), "{bytes}");
    assert_edges_are_clean(&recorded.analysis());
}
