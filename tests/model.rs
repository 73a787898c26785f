//! `critpath model` from the outside.

mod common;

use std::path::PathBuf;

use common::{number, run_failing, run_json, run_text, shared};
use serde_json::{Value, json};
use tempfile::TempDir;

fn words(line: &str) -> Vec<String> {
    ["model"]
        .into_iter()
        .chain(line.split_whitespace())
        .map(str::to_owned)
        .collect()
}

fn with_path(line: &str, path: &std::path::Path) -> Vec<String> {
    [words(line), vec![path.display().to_string()]].concat()
}

fn file(bytes: impl AsRef<[u8]>) -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("input");
    std::fs::write(&path, bytes).unwrap();
    (folder, path)
}

fn agrees(got: &Value, want: &Value, tolerance: f64) -> bool {
    match (got, want) {
        (Value::Object(got), Value::Object(want)) => want
            .iter()
            .all(|(key, want)| got.get(key).is_some_and(|got| agrees(got, want, tolerance))),
        (Value::Array(got), Value::Array(want)) => {
            got.len() == want.len()
                && got
                    .iter()
                    .zip(want)
                    .all(|(got, want)| agrees(got, want, tolerance))
        }
        _ => got
            .as_f64()
            .zip(want.as_f64())
            .map_or(got == want, |(got, want)| {
                (got - want).abs()
                    <= if want == 0.0 {
                        1e-9
                    } else {
                        tolerance * want.abs()
                    }
            }),
    }
}

#[test]
fn every_reference_case_passes_through_batch() {
    let Some(path) = shared("models/reference-values.json") else {
        return;
    };
    let cases: Vec<Value> = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    let results = run_json(with_path("batch", &path));
    assert_eq!(results.as_array().unwrap().len(), cases.len());
    for (index, case) in cases.iter().enumerate() {
        let tolerance = number(case, "rel_tol");
        assert!(
            agrees(&results[index], &case["expected"], tolerance),
            "{case}\ngot {}",
            results[index]
        );
    }
}

#[test]
fn usl_fits_match_the_published_coefficients() {
    let Some(folder) = shared("traces/scaling") else {
        return;
    };
    for (name, published) in [
        (
            "raytracer.csv",
            json!({"sigma": 0.057771, "kappa": 0.0, "gamma": 21.848843}),
        ),
        (
            "specsdm91.csv",
            json!({"sigma": 0.0277285, "kappa": 0.0001044, "gamma": 89.9952384}),
        ),
    ] {
        let fit = run_json(with_path("usl-fit --json", &folder.join(name)));
        assert!(agrees(&fit, &published, 1e-3), "{fit}");
    }
}

#[test]
fn the_example_in_the_help_of_every_model_runs() {
    let overview = run_text(words("--help"));
    let listed = overview
        .lines()
        .skip_while(|line| *line != "Models:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let names = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    let names: Vec<_> = names
        .filter(|name| !["batch", "help"].contains(name))
        .collect();
    assert!(names.len() >= 30, "{overview}");
    for name in names {
        let help = run_text(words(&format!("{name} --help")));
        let example = help.rsplit_once("critpath model ").unwrap().1;
        assert!(
            example.starts_with(name) && !run_text(words(example)).contains("NaN"),
            "{example}"
        );
        assert_eq!(run_json(words(&format!("{example} --json")))["schema"], 1);
    }
}

#[test]
fn options_reach_the_model_and_sweeps_cover_every_combination() {
    let drain = run_json(words(
        "drain --tasks 5 --processors 2 --dist erlang:3 --mean 2 --json",
    ));
    assert!(
        agrees(
            &drain,
            &json!({"mean": 5.666748046875, "method": "exact"}),
            1e-12
        ),
        "{drain}"
    );
    let sweep = run_json(words(
        "amdahl --serial-fraction 0..0.3:0.1 --processors 1..8:x2 --json",
    ));
    assert_eq!(sweep["points"].as_array().unwrap().len(), 16);
    let last = json!({"inputs": {"serial_fraction": 0.3, "p": 8}, "speedup": 8.0 / 3.1});
    assert!(agrees(&sweep["points"][15], &last, 1e-15), "{sweep}");
}

#[test]
fn a_large_state_space_is_simulated_and_says_so() {
    let line = "drain --tasks 400 --processors 100 --dist erlang:20 --runs 200 --json";
    let drain = run_json(words(line));
    assert!(
        drain["method"] == "simulation" && number(&drain, "ci95_half_width") > 0.0,
        "{drain}"
    );
    assert!(drain["warnings"][0].as_str().unwrap().contains("states"));
    assert_eq!(drain, run_json(words(line)));
}

#[test]
fn a_plot_has_labelled_axes_and_a_curve_for_each_setting() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("plot.svg");
    run_text(with_path(
        "amdahl --serial-fraction 0.01,0.1 --processors 1..64 --log-x --plot",
        &path,
    ));
    let svg = std::fs::read_to_string(path).unwrap();
    assert!(
        [
            "processors",
            "speedup, serial-fraction 0.01",
            "speedup, serial-fraction 0.1"
        ]
        .iter()
        .all(|s| svg.contains(s))
    );
}

#[test]
fn a_bad_parameter_gets_one_line_with_its_name_and_range() {
    for (line, expected) in [
        (
            "mm1 --arrival-rate 2 --service-rate 2",
            "--arrival-rate must be below 2",
        ),
        (
            "max-order --dist power-tail:1 --tasks 4",
            "alpha must be greater than 1, not 1",
        ),
        (
            "amdahl --serial-fraction nan --processors 4",
            "--serial-fraction must be from 0 to 1",
        ),
        ("amdahl --serial-fraction 0.1", "--processors is missing"),
        (
            "amdahl --serial-fraction 0.1 --processors 1..1e12",
            "--processors must have 100000 values at most",
        ),
        (
            "repairman --service-time -1 --think-time 1 --processors 4",
            "--service-time must be greater than 0",
        ),
        (
            "drain --dist erlang:50 --tasks 1e12 --processors 1e9",
            "--tasks is too large",
        ),
        (
            "drain --dist lognormal:0,1 --mean 2 --tasks 4 --processors 2",
            "--mean cannot be given",
        ),
        (
            "state-count --processors 1e9 --phases 1e9",
            "--processors must be small enough",
        ),
        (
            "usl-fit --processors 1,2,2 --times 3,2,2",
            "--processors must have at least 3 different",
        ),
        (
            "critical-path --process 0,0 --edges 0,1,1/1,0,1",
            "--edges must form no cycle",
        ),
    ] {
        let message = run_failing(words(line), 2);
        assert!(
            message.contains(expected) && message.lines().count() == 1,
            "{line}: {message}"
        );
    }
}

#[test]
fn a_bad_case_in_a_batch_is_named_by_its_index() {
    let (_folder, path) = file(
        r#"[{"model": "little", "inputs": {"arrival_rate": 3, "w": 2}},
            {"model": "little", "inputs": {"arrival_rate": 3, "w": NaN}}]"#,
    );
    assert!(
        run_failing(with_path("batch", &path), 1).contains("index 1: little: w must be 0 or more")
    );
}

#[test]
fn a_batch_may_have_a_byte_order_mark_or_be_utf_16() {
    let text = "\u{feff}[{\"model\": \"little\", \"inputs\": {\"arrival_rate\": 3, \"w\": 2}}]";
    let wide = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for bytes in [text.into(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
        assert_eq!(
            run_json(with_path("batch", &file(bytes).1)),
            json!([{"l": 6.0}])
        );
    }
}

#[test]
fn files_of_timings_are_read_by_their_header_and_never_misread() {
    let fit = run_json(with_path(
        "amdahl-fit --json",
        &file("time (s);ranks\r\n10;1\r\n5.5;2\r\n3.25;4\r\n").1,
    ));
    assert!(
        agrees(&fit, &json!({"sigma": 0.1, "gamma": 0.1}), 1e-7),
        "{fit}"
    );
    let longest = run_json(with_path(
        "max-empirical --tasks 2 --json",
        &file("time\n1\n3\n").1,
    ));
    assert!(agrees(
        &longest,
        &json!({"mean": 2.5, "mean_unbiased": 3.0}),
        1e-12
    ));
    assert!(run_failing(with_path("fit", &file("1,5\n2,5\n").1), 1).contains("one time a line"));
    for text in [
        "1.5\noops\n",
        "time\nn/a\n1\n2\n",
        "time\nNaN\n1\n2\n",
        "1\n#DIV/0!\n2\n",
    ] {
        assert!(
            run_failing(with_path("fit", &file(text).1), 1).contains("line 2"),
            "{text}"
        );
    }
}

#[test]
fn a_decimal_comma_is_read_unless_it_could_separate_thousands() {
    let fit = |text: &str| run_json(with_path("usl-fit --json", &file(text).1));
    let table = "ranks;time\n1;1200,125\n2;640,25\n4;350,5\n8;210\n16;0,125\n";
    assert_eq!(fit(table), fit(&table.replace(',', ".")));
    let error = run_failing(
        with_path(
            "usl-fit",
            &file("ranks\ttime\n1\t1,200\n2\t640\n4\t350\n").1,
        ),
        1,
    );
    assert!(
        error.contains("line 2") && error.contains("may mark decimals or thousands"),
        "{error}"
    );
}
