//! Tables of timings as people have them. `predict` and `model` read them alike.

mod common;

use std::path::PathBuf;

use common::traces::assert_says;
use common::{in_project, number, run_failing, run_json};

fn table(name: &str) -> PathBuf {
    in_project("tests/data/tables").join(name)
}

#[track_caller]
fn assert_runs(name: &str, options: &[&str], expected: &[(u32, f64)]) {
    let result = run_json(
        [
            words!["predict", table(name), "--ranks", "64", "--json"],
            options.iter().map(Into::into).collect(),
        ]
        .concat(),
    );
    let runs = result["measured"].as_array().unwrap().iter();
    let runs: Vec<_> = runs
        .map(|run| {
            (
                number(run, "ranks") as u32,
                (number(run, "elapsed_s") * 1e6).round() / 1e6,
            )
        })
        .collect();
    assert_eq!(runs[..expected.len()], *expected, "{name}");
}

const USUAL: [(u32, f64); 4] = [(1, 100.0), (2, 52.0), (4, 28.0), (8, 16.0)];

#[test]
fn every_form_of_one_series_gives_its_times_and_its_contention() {
    let names = "base.csv time-slash-s.csv time-per-step.csv table.md wide-repeats.csv ideal.csv hyperfine.csv hyperfine-n.csv \
                 hyperfine-reference.csv hyperfine.json extrap.jsonl plusminus.md transposed.csv book.ods";
    for name in names.split_whitespace() {
        assert_runs(name, &[], &USUAL);
        let sigma = number(
            &run_json(words!["model", "usl-fit", table(name), "--json"]),
            "sigma",
        );
        assert!((sigma - 0.04).abs() < 0.002, "{name}: {sigma}");
    }
}

#[test]
fn units_and_counts_are_those_that_the_table_means() {
    assert_runs("min-max-avg.csv", &[], &[(1, 100.0), (2, 51.0), (4, 26.0)]);
    assert_runs("hour-per-ns.csv", &[], &[(1, 36000.0), (2, 18720.0)]);
    assert_runs("timedelta.csv", &[], &[(32, 120000.0), (64, 62400.0)]);
    assert_runs("r-write-table.txt", &[], &[(1, 0.05), (4, 0.012821)]);
    assert_runs(
        "nodes-rpn.csv",
        &[],
        &[(32, 100.0), (64, 52.0), (128, 28.0), (256, 16.0)],
    );
    assert_runs(
        "nodes-ppn.csv",
        &[],
        &[&USUAL[..], &[(16, 10.0), (32, 7.0)]].concat(),
    );
}

#[test]
fn slurm_gives_one_run_for_each_job() {
    assert_runs(
        "sacct-steps.txt",
        &[],
        &[(32, 6000.0), (64, 3120.0), (128, 1680.0), (256, 960.0)],
    );
    assert_runs("sacct-ntasks.txt", &[], &[(32, 6000.0), (64, 3120.0)]);
    assert_runs(
        "sacct-k.txt",
        &[],
        &[(256, 6000.0), (512, 3120.0), (1024, 1680.0), (2048, 960.0)],
    );
}

#[test]
fn experiments_are_never_merged_and_one_can_be_picked() {
    for (name, advice) in [
        ("ranks-threads-fixed-cores.csv", "--where threads=16"),
        ("wide-sizes.csv", "--time"),
        ("sizes-one-lone.csv", "--where size=512"),
        ("two-tables.md", "--where table=Strong"),
        ("book.xlsx", "--where table=Strong"),
    ] {
        let message = run_failing(words!["predict", table(name)], 1);
        assert_says(&message, "different experiments");
        assert_says(&message, advice);
    }
    assert_runs(
        "sizes-one-lone.csv",
        &["--where", "size=1024"],
        &[(1, 40.0), (2, 21.0), (4, 11.0), (8, 6.2)],
    );
    assert_runs(
        "wide-sizes.csv",
        &["--time", "time_1024"],
        &[(1, 40.0), (2, 21.0)],
    );
    assert_runs("two-tables.md", &["--where", "table=Strong"], &USUAL);
    assert_runs("book.xlsx", &["--where", "sheet=strong"], &USUAL);
    assert_runs(
        "book.xlsx",
        &["--where", "sheet=Weak", "--weak"],
        &[(1, 1.234), (2, 1.25)],
    );
    let unmeant = run_json(words![
        "predict",
        table("two-tables.md"),
        "--where",
        "table=Weak",
        "--json"
    ]);
    assert_says(&unmeant["warnings"], "give --weak");
    assert_says(
        &run_failing(
            words!["predict", table("sizes-one-lone.csv"), "--where", "size=7"],
            1,
        ),
        "\"2048\"",
    );
}
