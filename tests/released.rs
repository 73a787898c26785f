//! What a released version offered still works: its Rust items, flags, environment variables and JSON keys.
//! Add to these lists, and never take from them.

mod common;

use std::path::PathBuf;

use common::mpi::{Mpi, Recorded};
use common::text::Scratch;
use common::traces::assert_clean;
use common::{in_project, run_json, run_text};
use critpath::{
    Analysis, Error, ExportFormat, Moment, PredictedPoint, Prediction, Predictor, Run, Scenario,
    Target, WhatIf, Window,
};

#[test]
fn the_rust_items() -> critpath::Result<()> {
    let trace = in_project("tests/data/two-ranks.csv");
    let run: Run = Run::open(&trace)?;
    assert_eq!(
        (run.ranks(), run.elapsed_s(), run.warnings().len()),
        (2_u32, 3.1_f64, 0)
    );
    let window = Window::new(Some(Moment::Seconds(1.0)), Some("2s".parse::<Moment>()?));
    assert!(
        Run::open_window(&trace, window)?.elapsed_s() == 1.0
            && window != Window::default()
            && Moment::Init != Moment::Finalize
    );

    let analysis: Analysis = run.analyze();
    assert_eq!(
        (
            analysis.elapsed_s(),
            analysis.work_s(),
            analysis.warnings().len()
        ),
        (3.1, 3.4, 0)
    );
    assert!(analysis.average_parallelism() > analysis.ideal_average_parallelism() / 2.0);
    let (_, _): (&str, f64) = analysis
        .critical_path_by_site()
        .chain(analysis.findings())
        .next()
        .unwrap();
    let (rank, _, _): (u32, &str, f64) = analysis.causes().next().unwrap();

    let targets = [
        Target::Rank(rank),
        Target::Site("a".into()),
        Target::Region("b".into()),
        "rank:1".parse()?,
    ];
    assert_eq!(targets[0].to_string(), targets[3].to_string());
    let scenario = Scenario::default()
        .faster(targets[0].clone(), 2.0)
        .balanced(None)
        .latency_s(1e-6)
        .bandwidth(1e9);
    let replay: WhatIf = run.what_if(&scenario)?;
    assert!(replay.predicted_s() < replay.elapsed_s() && replay.warnings().len() < 9);
    assert!(matches!(
        run.what_if(&Scenario::default().dedicated()),
        Err(Error::Input(_) | Error::Usage(_))
    ));

    let mut predictor = Predictor::default().ranks([8]).weak();
    predictor.add_run(&run)?;
    predictor.add_timing(4, 3.2)?;
    let prediction: Prediction = predictor.predict()?;
    let point: PredictedPoint = prediction.points()[0];
    assert!(
        point.ranks() == 8 && point.interval_s().0 <= point.elapsed_s() && point.speedup() > 0.0
    );
    assert!(
        !prediction.recommended().is_empty()
            && prediction.assumptions().len() + prediction.warnings().len() > 0
    );

    let folder = Scratch::new();
    for (format, name) in [
        ExportFormat::Perfetto,
        ExportFormat::Parquet,
        ExportFormat::Csv,
        ExportFormat::Events,
        ExportFormat::Dot,
    ]
    .into_iter()
    .zip(1..)
    {
        let files: Vec<PathBuf> = run.export(format, folder.folder().join(name.to_string()))?;
        assert!(files[0].is_file());
    }
    assert!(
        critpath::models::speedup::amdahl(0.5, 2.0).is_ok()
            && serde_json::to_string(&(analysis, replay, prediction)).is_ok()
    );
    Ok(())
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

/// Each line is a path, and the keys of the object there.
fn assert_keys(arguments: Vec<std::ffi::OsString>, expected: &str) {
    let result = run_json([arguments, words!["--json"]].concat());
    for mut words in expected.lines().map(str::split_whitespace) {
        let path = words.next().unwrap().trim_end_matches('/');
        words.for_each(|key| {
            assert!(
                result.pointer(&format!("{path}/{key}")).is_some(),
                "{path}/{key}"
            )
        });
    }
}

#[test]
fn the_json_keys() {
    let [small, large] = ["halo-2", "halo-4"].map(|name| in_project("sample-traces").join(name));
    assert_keys(
        words!["analyze", large],
        "/ schema format program ranks lanes calls messages complete clock_repairs warnings elapsed_s work_s service_s average_parallelism shape
         /unmatched sends receives
         /waits_s late_sender late_receiver wait_at_barrier wait_at_nxn late_broadcast early_reduce early_scan wait_at_init wait_at_finalize
         /critical_path length_s work_s service_s start_up_s by_rank_s
         /critical_path/by_site/0 site time_s kind imbalance_s
         /critical_path/by_region/0 region time_s self_s
         /ideal length_s average_parallelism
         /efficiency parallel load_balance communication serialisation transfer
         /findings/0 kind text ranks rank site gain_s whatif
         /causes/0 rank site cost_s
         /near_critical/0 rank site work_s slack_s least_slack_s
         /by_rank/0 work_s service_s wait_s
         /profile/0 start_s end_s parallelism efficiency/parallel efficiency/load_balance efficiency/communication
         /communication_matrix ranks_per_cell cells/0/from cells/0/to cells/0/messages cells/0/bytes",
    );
    assert_keys(
        words!["whatif", large, "--latency", "1us"],
        "/ schema elapsed_s predicted_s changes critical_path/by_site warnings
         /network latency_s bandwidth_bytes_per_s eager_limit_bytes samples separable",
    );
    assert_keys(
        words!["predict", small, large],
        "/ schema program weak throughput recommended curve peak horizon held_out_ranks pool shared_machines assumptions warnings
         /measured/0 ranks elapsed_s speedup efficiency runs_s replayed work_s predicted
         /baseline elapsed_s measured
         /prediction/0 ranks elapsed_s low_s high_s speedup efficiency
         /efficient efficiency ranks
         /models/0 name parameters points backtest_error curve
         /models/1 name skipped
         /bounds average_parallelism of points/0/ranks points/0/lower points/0/upper
         /tasks kind count mean_s cv times_s law heavy_tail",
    );
}
