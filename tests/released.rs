//! What a released version offered still works: its Rust items, flags, environment variables and results.
//! Add to these lists, and never take from them.

mod common;

use std::path::PathBuf;

use common::golden::{assert_as_released, breaks};
use common::mpi::{Mpi, Recorded, succeed};
use common::text::Scratch;
use common::traces::assert_clean;
use common::{critpath, in_project, run_text};
use critpath::{
    Analysis, Comparer, Comparison, Error, ExportFormat, Moment, PredictedPoint, Prediction,
    Predictor, Run, Scenario, Target, WhatIf, Window,
};
use serde_json::{Value, json};

/// Tests run in the project's folder, and a relative path keeps that folder out of the stored warnings.
fn sample(name: &str) -> critpath::Result<Run> {
    Run::open(format!("sample-traces/{name}"))
}

/// The JSON of a command that runs in `sample-traces`, so that it names no folder of this machine.
fn result_of(line: &str) -> Value {
    let mut command = critpath();
    command.current_dir(in_project("sample-traces"));
    command.args(line.split(' ')).arg("--json");
    serde_json::from_slice(&succeed(&mut command).stdout).unwrap()
}

#[test]
fn the_results_of_analyze() {
    assert_as_released("analyze-halo", &result_of("analyze halo-4"));
    assert_as_released("analyze-farm", &result_of("analyze farm-5"));
    assert_as_released("analyze-samples", &result_of("analyze format-2/planted"));
    assert_as_released(
        "analyze-window",
        &result_of("analyze halo-8 --from 100ms --to 300ms"),
    );
}

#[test]
fn the_results_of_whatif() {
    assert_as_released(
        "whatif-network",
        &result_of("whatif halo-4 --latency 1ms --bandwidth 1MB/s"),
    );
    assert_as_released("whatif-balance", &result_of("whatif halo-4 --balance"));
    assert_as_released(
        "whatif-function",
        &result_of("whatif format-2/planted --faster function:relax=2"),
    );
}

#[test]
fn the_results_of_predict() {
    assert_as_released("predict-halo", &result_of("predict halo-2 halo-4"));
    assert_as_released("predict-farm", &result_of("predict farm-5 --ranks 9,33"));
}

#[test]
fn the_results_of_compare() {
    assert_as_released("compare-halo", &result_of("compare halo-2 halo-4 halo-8"));
}

#[test]
fn the_librarys_analysis() -> critpath::Result<()> {
    let run: Run = sample("format-2/planted")?;
    let analysis: Analysis = run.analyze();
    // The types are spelled out, because they too must stay.
    let ranks: u32 = run.ranks();
    let by_site: Vec<(&str, f64)> = analysis.critical_path_by_site().collect();
    let by_function: Vec<(&str, f64, f64)> = analysis.critical_path_by_function().collect();
    let causes: Vec<(u32, &str, f64)> = analysis.causes().collect();
    let finding = |(text, gain_s): (&str, f64)| json!({"text": text, "gain_s": gain_s});
    let findings: Vec<Value> = analysis.findings().map(finding).collect();
    let result = json!({
        "run": {"ranks": ranks, "elapsed_s": run.elapsed_s(), "warnings": run.warnings()},
        "elapsed_s": analysis.elapsed_s(),
        "work_s": analysis.work_s(),
        "average_parallelism": analysis.average_parallelism(),
        "ideal_average_parallelism": analysis.ideal_average_parallelism(),
        "by_site": by_site,
        "by_function": by_function,
        "causes": causes,
        "findings": findings,
        "warnings": analysis.warnings(),
    });
    assert_as_released("library-analysis", &result);
    assert_eq!(json!(analysis), result_of("analyze format-2/planted"));
    Ok(())
}

#[test]
fn the_librarys_named_results_are_those_of_the_json() -> critpath::Result<()> {
    let analysis = sample("format-2/planted")?.analyze();
    let json = result_of("analyze format-2/planted");
    let efficiency: &critpath::Efficiency = analysis.efficiency();
    let named = json!({
        "parallel": efficiency.parallel(),
        "load_balance": efficiency.load_balance(),
        "communication": efficiency.communication(),
        "serialisation": efficiency.serialisation(),
        "transfer": efficiency.transfer(),
    });
    assert_eq!(named, json["efficiency"]);
    assert!(analysis.thread_efficiency().is_none());
    let wait = |it: critpath::Waiting| (it.kind().key(), it.time_s());
    assert_eq!(
        Value::from_iter(analysis.waits().map(wait)),
        json["waits_s"]
    );
    let cause: &critpath::Cause = &analysis.causes_by_site()[0];
    let named = json!({"rank": cause.rank(), "site": cause.site(), "cost_s": cause.cost_s()});
    assert_eq!(named, json["causes"][0]);
    let cause: &critpath::FunctionCause = &analysis.causes_by_function()[0];
    let named =
        json!({"rank": cause.rank(), "function": cause.function(), "cost_s": cause.cost_s()});
    assert_eq!(named, json["causes_by_function"][0]);
    let finding: &critpath::Finding = &analysis.ranked_findings()[0];
    let kind: critpath::FindingKind = finding.kind();
    for (key, value) in [
        ("kind", json!(kind)),
        ("text", json!(finding.to_string())),
        ("gain_s", json!(finding.gain_s())),
        ("ranks", json!(finding.ranks())),
        ("function", json!(finding.function())),
        ("site", json!(finding.site())),
    ] {
        assert_eq!(value, json["findings"][0][key]);
    }
    Ok(())
}

#[test]
fn the_librarys_windows() -> critpath::Result<()> {
    let trace = in_project("tests/data/two-ranks.csv");
    let elapsed_s = |window| Run::open_window(&trace, window).map(|run| run.elapsed_s());
    let second = Window::new(Some(Moment::Seconds(1.0)), Some("2s".parse::<Moment>()?));
    assert_eq!(elapsed_s(second)?, 1.0);
    assert_eq!(elapsed_s(Window::default())?, 3.1);
    assert_eq!(
        elapsed_s(Window::new(Some(Moment::Init), Some(Moment::Finalize)))?,
        3.1
    );
    assert!(second != Window::default() && Moment::Init != Moment::Finalize);
    Ok(())
}

#[test]
fn the_librarys_replays() -> critpath::Result<()> {
    let run = sample("halo-4")?;
    let replay = |scenario: Scenario| -> critpath::Result<Value> {
        let replay: WhatIf = run.what_if(&scenario)?;
        assert_eq!(json!(replay)["predicted_s"], replay.predicted_s());
        Ok(json!({
            "elapsed_s": replay.elapsed_s(),
            "predicted_s": replay.predicted_s(),
            "warnings": replay.warnings(),
        }))
    };
    let faster = |target: Target| replay(Scenario::default().faster(target.clone(), 2.0));
    let result = json!({
        "rank": faster(Target::Rank(3))?,
        "parsed_rank": faster("rank:3".parse()?)?,
        "site": faster(Target::Site("halo.rs:44".into()))?,
        "region": faster(Target::Region("relax".into()))?,
        "balanced": replay(Scenario::default().balanced(None))?,
        "network": replay(Scenario::default().latency_s(1e-3).bandwidth(1e6))?,
        "target": Target::Rank(3).to_string(),
    });
    assert_as_released("library-replays", &result);
    let without_cpu_times = replay(Scenario::default().dedicated());
    assert!(matches!(
        without_cpu_times,
        Err(Error::Input(_) | Error::Usage(_))
    ));
    Ok(())
}

#[test]
fn the_librarys_predictions() -> critpath::Result<()> {
    let point = |point: &PredictedPoint| {
        let interval_s: (f64, f64) = point.interval_s();
        json!({
            "ranks": point.ranks(),
            "elapsed_s": point.elapsed_s(),
            "interval_s": interval_s,
            "speedup": point.speedup(),
        })
    };
    let predict = |mut predictor: Predictor| -> critpath::Result<Value> {
        predictor.add_run(&sample("halo-2")?)?;
        predictor.add_timing(4, 1.1)?;
        let prediction: Prediction = predictor.predict()?;
        assert_eq!(json!(prediction)["recommended"], prediction.recommended());
        let points: Vec<Value> = prediction.points().iter().map(point).collect();
        Ok(json!({
            "recommended": prediction.recommended(),
            "points": points,
            "assumptions": prediction.assumptions(),
            "warnings": prediction.warnings(),
        }))
    };
    let result = json!({
        "strong": predict(Predictor::default().ranks([8, 32]))?,
        "weak": predict(Predictor::default().ranks([8]).weak())?,
    });
    assert_as_released("library-predictions", &result);
    assert!(critpath::models::speedup::amdahl(0.5, 2.0).is_ok_and(|speedup| speedup == 4.0 / 3.0));
    Ok(())
}

#[test]
fn the_librarys_comparisons() -> critpath::Result<()> {
    let compare = |mut comparer: Comparer| -> critpath::Result<Value> {
        comparer.add_run(&sample("halo-2")?)?;
        comparer.add_run(&sample("halo-4")?)?;
        comparer.add_repeat(&sample("halo-4")?)?;
        let comparison: Comparison = comparer.compare()?;
        let changes: Vec<(&str, f64)> = comparison.changes().collect();
        Ok(json!({
            "slowdown": comparison.slowdown(),
            "changes": changes,
            "warnings": comparison.warnings(),
        }))
    };
    let result = json!({
        "strong": compare(Comparer::default())?,
        "weak": compare(Comparer::default().weak())?,
    });
    assert_as_released("library-comparisons", &result);
    Ok(())
}

#[test]
fn the_librarys_exports() -> critpath::Result<()> {
    let run = sample("halo-2")?;
    let scratch = Scratch::new();
    let export = |format: ExportFormat, name: &str| -> critpath::Result<Value> {
        let files: Vec<PathBuf> = run.export(format, scratch.folder().join(name))?;
        let mut written = json!({});
        for file in files {
            let name = file.file_name().unwrap().to_str().unwrap();
            written[name] = json!(file.metadata().unwrap().len() > 0);
        }
        Ok(written)
    };
    let result = json!({
        "perfetto": export(ExportFormat::Perfetto, "trace.json")?,
        "parquet": export(ExportFormat::Parquet, "parquet")?,
        "csv": export(ExportFormat::Csv, "csv")?,
        "events": export(ExportFormat::Events, "events.csv")?,
        "dot": export(ExportFormat::Dot, "graph.dot")?,
    });
    assert_as_released("library-exports", &result);
    let read_back = Run::open(scratch.folder().join("events.csv"))?;
    assert_eq!(read_back.analyze().work_s(), run.analyze().work_s());
    Ok(())
}

#[test]
fn a_result_may_gain_keys_and_be_reworded_but_not_lose_or_change_anything() {
    let stored = json!({"calls": 9_000_000, "time_s": 0.5, "sites": ["a"], "peak": null, "warnings": ["old"]});
    let breaks_with = |key: &str, value: Value| {
        let mut found = stored.clone();
        found[key] = value;
        breaks(&stored, &found).len()
    };
    assert_eq!(breaks_with("new", json!(1)), 0);
    assert_eq!(breaks_with("time_s", json!(0.500_000_001)), 0);
    assert_eq!(breaks_with("warnings", json!(["new", "words"])), 0);
    assert_eq!(breaks_with("time_s", json!(0.5001)), 1);
    assert_eq!(breaks_with("calls", json!(9_000_001)), 1);
    assert_eq!(breaks_with("sites", json!(["b"])), 1);
    assert_eq!(breaks_with("sites", json!([])), 1);
    assert_eq!(breaks_with("warnings", json!([])), 1);
    assert_eq!(breaks(&stored, &json!({})).len(), 5);
}

#[test]
fn the_flags() {
    let of_predictions = "weak efficiency dedicated wall-time plot html plots json";
    for (command, flags) in [
        ("demo", "html plots json".to_owned()),
        ("record", "output cpu-time".to_owned()),
        ("analyze", "from to html plots json distributed".to_owned()),
        (
            "whatif",
            "from to faster balance latency bandwidth dedicated json".to_owned(),
        ),
        (
            "predict",
            format!(
                "{of_predictions} ranks from to x time throughput decimal shared owner-load owner-job owner-cv arrival-rate max-wait"
            ),
        ),
        (
            "scale",
            format!("{of_predictions} ranks repeat output predict cpu-time"),
        ),
        ("export", "to output from until json".to_owned()),
    ] {
        let help = run_text([command, "--help"]);
        let offered: Vec<_> = help
            .split(|letter: char| !letter.is_alphanumeric() && letter != '-')
            .collect();
        flags.split(' ').for_each(|flag| {
            assert!(
                offered.contains(&format!("--{flag}").as_str()),
                "{command} --{flag}"
            )
        });
    }
    assert!(
        run_text(words![
            "export",
            in_project("tests/data/two-ranks.csv"),
            "--to",
            "dot",
            "-o",
            "-"
        ])
        .contains("digraph")
    );
}

/// `CRITPATH_RECORDER_BUILD_DIR` is read by the build, and `MPICC` is no longer needed there.
#[test]
fn the_environment_variables() {
    let line = Mpi::OpenMpi.line(2, Mpi::OpenMpi.compile("stream.c"), &["5"]);
    let recorded = Recorded::attempt(&[], &line, |command, _| {
        _ = command.env("CRITPATH_CLOCK", "monotonic")
    })
    .succeeded();
    assert_clean(&recorded.analysis(), 20);
    assert!(include_str!("../build.rs").contains("variable(\"CRITPATH_RECORDER_BUILD_DIR\")"));
}
