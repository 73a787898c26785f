//! `critpath predict` on tables, on stored traces and on real runs.

mod common;

use std::ffi::OsString;
use std::path::PathBuf;

use common::mpi::{Mpi, example, record};
use common::{analyze, in_project, number, run_failing, run_json, run_text, shared};
use serde_json::Value;
use tempfile::TempDir;

fn predict(inputs: &[PathBuf], options: &str) -> Value {
    let words = inputs
        .iter()
        .map(OsString::from)
        .chain(options.split_whitespace().map(OsString::from));
    run_json(words!["predict", "--json"].into_iter().chain(words))
}

fn model<'a>(prediction: &'a Value, name: &str) -> &'a Value {
    prediction["models"]
        .as_array()
        .unwrap()
        .iter()
        .find(|model| model["name"] == name)
        .unwrap()
}

fn sample(name: &str) -> PathBuf {
    in_project("sample-traces").join(name)
}

/// A table with a row for each count, in a folder that goes when it is dropped.
fn table(column: &str, counts: &[u32], value: impl Fn(f64) -> f64) -> ([PathBuf; 1], TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let rows: String = counts
        .iter()
        .map(|&ranks| format!("{ranks},{:.9}\n", value(ranks.into())))
        .collect();
    std::fs::write(
        folder.path().join("runs.csv"),
        format!("ranks,{column}\n{rows}"),
    )
    .unwrap();
    ([folder.path().join("runs.csv")], folder)
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found / expected - 1.0).abs() <= tolerance,
        "{found} is not within {tolerance} of {expected}"
    );
}

#[test]
fn a_table_that_follows_the_usl_gives_its_coefficients_peak_and_efficient_count() {
    let time = |p: f64| 100.0 * (1.0 + 0.02 * (p - 1.0) + 0.001 * p * (p - 1.0)) / p;
    for counts in [&[2, 5, 8, 16][..], &[2, 4, 8, 12, 16]] {
        let (input, _folder) = table("seconds", counts, time);
        let prediction = predict(&input, "--ranks 64,3 --efficiency 70%");
        assert_eq!(prediction["recommended"], "usl");
        assert_near(
            number(model(&prediction, "usl"), "parameters.kappa"),
            0.001,
            1e-4,
        );
        assert_near(
            number(&prediction, "prediction.0.elapsed_s"),
            time(64.0),
            1e-4,
        );
        assert_near(
            number(&prediction, "prediction.1.speedup"),
            100.0 / time(3.0),
            1e-4,
        );
        assert_eq!(
            [
                &prediction["peak"]["ranks"],
                &prediction["efficient"]["ranks"]
            ],
            [31, 13]
        );
        assert_eq!(prediction["baseline"]["measured"], false);
        assert!(number(model(&prediction, "amdahl"), "backtest_error") < -0.01);
        assert!(number(model(&prediction, "amdahl"), "points.0.high_s") >= time(64.0));
        assert!(
            model(&prediction, "order_statistics")["skipped"]
                .as_str()
                .unwrap()
                .contains("record")
        );
    }
}

#[test]
fn weak_scaling_follows_gustafson_and_reports_the_scaled_speedup() {
    let (input, _folder) = table("time", &[1, 2, 4, 8], |p| 10.0 * p / (0.1 + 0.9 * p));
    let prediction = predict(&input, "--weak --ranks 32");
    assert_eq!(prediction["recommended"], "gustafson");
    assert_near(number(&prediction, "prediction.0.speedup"), 28.9, 1e-6);
}

#[test]
fn a_throughput_is_the_inverse_of_a_time() {
    let (input, _folder) = table("requests", &[1, 2, 4, 8], |p| {
        50.0 * p / (1.0 + 0.1 * (p - 1.0))
    });
    let prediction = predict(&input, "--throughput requests --ranks 16");
    assert_eq!(
        (&prediction["recommended"], &prediction["peak"]),
        (&"amdahl".into(), &Value::Null)
    );
    assert_near(
        number(&prediction, "prediction.0.elapsed_s"),
        1.0 / 320.0,
        1e-6,
    );
    let mixed = words![
        "predict",
        input[0],
        sample("halo-2"),
        "--throughput",
        "requests"
    ];
    assert!(run_failing(mixed, 1).contains("cannot be mixed"));
}

#[test]
fn too_little_data_and_wrong_options_are_refused_with_the_cause() {
    let ([path], _folder) = table("time", &[4, 4], |_| 3.0);
    let complaint = run_failing(words!["predict", path], 1);
    assert!(
        complaint.contains("runs.csv") && complaint.contains("2 or more rank counts"),
        "{complaint}"
    );
    assert!(run_failing(words!["predict", sample("halo-4"), "--shared"], 1).contains("--cpu-time"));
    assert!(
        run_failing(words!["predict", sample("halo-4"), "--dedicated"], 1).contains("--cpu-time")
    );
    for wrong in [
        "--ranks=0",
        "--ranks=4,x",
        "--efficiency=1.5",
        "--owner-load=1",
        "--arrival-rate=nan",
    ] {
        assert!(
            run_failing(words!["predict", path, wrong], 2).contains("expected"),
            "{wrong}"
        );
    }
}

#[test]
fn the_sample_stencil_on_eight_ranks_lies_in_the_interval_from_smaller_runs() {
    let prediction = predict(&["halo-4", "halo-1", "halo-2"].map(sample), "--ranks 8");
    let measured = number(&analyze(&sample("halo-8")), "elapsed_s");
    assert_eq!(prediction["recommended"], "order_statistics");
    assert!(
        (number(&prediction, "prediction.0.low_s")..number(&prediction, "prediction.0.high_s"))
            .contains(&measured)
    );
    assert_near(
        number(&prediction, "prediction.0.elapsed_s"),
        measured,
        0.07,
    );
    assert_near(
        number(
            model(&prediction, "order_statistics"),
            "parameters.lasting_imbalance",
        ),
        1.0 / 3.0,
        0.1,
    );
    assert!(!prediction["warnings"].to_string().contains("different"));
    let mixed = predict(&["halo-4", "farm-5"].map(sample), "");
    assert!(mixed["warnings"].to_string().contains("different programs"));
}

#[test]
fn the_text_and_the_plot_show_measured_beside_predicted() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("speedup.svg");
    let text = run_text(words![
        "predict",
        sample("farm-5"),
        "--ranks",
        "33",
        "--verbose",
        "--plot",
        plot
    ]);
    for part in [
        "On 33 ranks",
        "measured",
        "an estimated",
        "Rank 0 hands 200 tasks",
        "M/D/m",
        "usl: needs",
    ] {
        assert!(text.contains(part), "{part} is not in {text}");
    }
    assert!(
        std::fs::read_to_string(plot)
            .unwrap()
            .contains("predicted (drain)")
    );
}

#[test]
fn owners_slow_one_machine_by_their_load_and_many_by_more() {
    let trace = [sample("halo-4")];
    let (alone, shared) = (
        predict(&trace, "--ranks 1,4"),
        predict(&trace, "--ranks 1,4 --owner-load 0.2 --owner-job 20ms"),
    );
    let slowdown = |index| {
        let [with, without] =
            [&shared, &alone].map(|of| number(of, &format!("prediction.{index}.elapsed_s")));
        with / without
    };
    assert_eq!(shared["recommended"], "nondedicated");
    assert_near(slowdown(0), 1.25, 0.01);
    assert!(slowdown(1) > 1.4);
    let uneven = predict(&trace, "--owner-load 0.1,0.9,0.1,0.1 --owner-job 1s");
    assert_near(
        number(&uneven, "shared_machines.balanced_shares.1"),
        0.1 / 2.8,
        1e-9,
    );
    assert!(number(&uneven, "shared_machines.best_machines") < 4.0);
}

#[test]
fn real_runs_show_their_serial_sections_marked_tasks_and_masters() {
    let run = |ranks, name, arguments: &str| {
        let recorded = record(&Mpi::OpenMpi.line(
            ranks,
            example(name),
            &arguments.split(' ').collect::<Vec<_>>(),
        ));
        predict(std::slice::from_ref(&recorded.trace), "--ranks 16")
    };
    // A sleep can last longer than it should, but not shorter.
    let phased = run(
        3,
        "phases",
        "--steps 10 --pieces 12 --work 2 --serial 30 --sleep",
    );
    assert!(
        number(model(&phased, "order_statistics"), "parameters.serial_s") > 0.25,
        "{phased}"
    );
    let marked = run(2, "phases", "--steps 5 --pieces 8 --work 5 --mark --sleep");
    assert_eq!(
        (&marked["tasks"]["kind"], &marked["tasks"]["count"]),
        (&"marked".into(), &40.into())
    );
    let farm = run(4, "farm", "--tasks 60 --work 2 --service 5 --sleep");
    assert_eq!(
        (&farm["recommended"], &farm["tasks"]["count"]),
        (&"drain".into(), &60.into())
    );
    assert!(
        number(&farm, "prediction.0.elapsed_s") > 0.27
            && number(model(&farm, "repairman"), "parameters.service_s") > 0.005
    );
}

#[test]
fn the_growth_of_epochs_work_is_followed_to_eight_ranks() {
    let Some(folder) = shared("traces/paraver/epoch") else {
        return;
    };
    let prediction = predict(
        &[1, 2, 4].map(|ranks| folder.join(format!("epoch_{ranks}proc.prv.gz"))),
        "--ranks 8",
    );
    assert_near(
        number(&prediction, "prediction.0.elapsed_s"),
        3.51356533,
        0.03,
    );
}

#[test]
fn public_tables_give_their_published_fits() {
    let Some(folder) = shared("traces/scaling") else {
        return;
    };
    for (name, sigma, recommended) in [
        ("raytracer.csv", 0.057771, "blend"),
        ("specsdm91.csv", 0.0277285, "usl"),
    ] {
        let prediction = predict(&[folder.join(name)], "");
        assert_near(
            number(model(&prediction, "usl"), "parameters.sigma"),
            sigma,
            1e-3,
        );
        assert_eq!(prediction["recommended"], recommended);
    }
}

#[test]
fn three_points_that_any_curve_fits_invent_no_slowdown() {
    let (input, _folder) = table("time", &[1, 2, 4], |p| {
        [3539.0, 1798.0, 1027.0][p.log2() as usize]
    });
    let prediction = predict(&input, "--ranks 32");
    assert_eq!(
        (&prediction["recommended"], &prediction["peak"]),
        (&"blend".into(), &Value::Null)
    );
    assert_near(number(&prediction, "prediction.0.elapsed_s"), 338.0, 0.1);
    assert!(number(&prediction, "prediction.0.low_s") > 100.0);
    assert!(number(model(&prediction, "usl"), "points.0.elapsed_s") > 1500.0);
}

#[test]
fn patterns_of_communication_are_followed_to_more_ranks_and_other_networks() {
    let Some(simulator) = shared("scaling/simulate.py") else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let simulate = |words: String| {
        let output = std::process::Command::new("python3")
            .arg(&simulator)
            .args(words.split(' '))
            .output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    for pattern in ["stencil", "wavefront", "fft", "coupled", "output"] {
        let truth = |words: &str| {
            simulate(format!("{pattern} {words} --elapsed"))
                .trim()
                .parse()
                .unwrap()
        };
        let traces = [4, 8, 16].map(|ranks| {
            let path = folder.path().join(format!("{ranks}.csv"));
            std::fs::write(&path, simulate(format!("{pattern} {ranks}"))).unwrap();
            path
        });
        assert_near(
            number(&predict(&traces, "--ranks 64"), "prediction.0.elapsed_s"),
            truth("64"),
            0.05,
        );
        let slower = run_json(words![
            "whatif",
            traces[2],
            "--bandwidth=300MB/s",
            "--latency=50us",
            "--json"
        ]);
        assert_near(
            number(&slower, "predicted_s"),
            truth("16 --bandwidth 3e8 --latency 5e-5"),
            0.1,
        );
    }
}

#[test]
fn collectives_alone_show_the_bandwidth() {
    let trace = in_project("tests/data/collectives-at-1GBs.csv");
    let faster = run_json(words!["whatif", trace, "--bandwidth=2GB/s", "--json"]);
    assert_near(number(&faster, "network.bandwidth_bytes_per_s"), 1e9, 0.01);
    // Each of the 20 large reductions saves half of its millisecond.
    assert_near(
        number(&faster, "elapsed_s") - number(&faster, "predicted_s"),
        0.01,
        0.01,
    );
}
