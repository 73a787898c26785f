//! `critpath compare`, and the MPI profile and the tree of regions in `analyze`.

mod common;

use std::ffi::OsString;
use std::path::PathBuf;

use common::mpi::{Mpi, Recorded, find_tool, or_skip, record};
use common::text::{Scratch, analysis_of, assert_figures};
use common::traces::assert_says;
use common::{in_project, number, otf2, run_failing, run_json, run_text, shared};
use serde_json::{Value, json};

fn compare(arguments: Vec<OsString>) -> Value {
    run_json([words!["compare", "--json"], arguments].concat())
}

#[track_caller]
fn assert_adds_up(result: &Value, ideal: f64) {
    let losses: f64 = result["changes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|change| number(change, "loss_s"))
        .sum();
    let difference =
        number(result, "runs.1.elapsed_s") - ideal * number(result, "runs.0.elapsed_s");
    assert!(
        (losses - difference).abs() < 1e-5,
        "{losses} against {difference}"
    );
}

/// Each rank works for `setup_s` in `setup`, and then for `solve_s` in `solve`, whose call stands on `line`.
fn table(
    folder: &Scratch,
    name: &str,
    ranks: u32,
    [setup_s, solve_s]: [f64; 2],
    line: u32,
) -> PathBuf {
    let end = setup_s + solve_s;
    let rows = (0..ranks).map(|rank| format!("{rank},0,0,init,\n{rank},{setup_s},{setup_s},barrier,setup (a.c:3)\n{rank},{end},{end},allreduce,solve (a.c:{line})\n"));
    folder.file(
        name,
        format!("rank,start,end,call,site\n{}", rows.collect::<String>()),
    )
}

#[test]
fn a_site_pairs_though_its_line_moved_and_a_slower_run_fails() {
    let folder = Scratch::new();
    let (old, new) = (
        table(&folder, "old.csv", 2, [1.0, 3.0], 10),
        table(&folder, "new.csv", 2, [1.0, 3.4], 14),
    );
    let result = compare(words![old, new]);
    assert_eq!(result["changes"][0]["name"], "solve");
    assert_figures(
        &result,
        &[
            ("changes.0.first_s", 3.0),
            ("changes.0.loss_s", 0.4),
            ("runs.1.efficiency.computation", 4.0 / 4.4),
        ],
    );
    assert_says(
        &run_text(words!["compare", old, new, "--fail-slower", "11%"]),
        "cannot be told",
    );
    assert_says(
        &run_failing(words!["compare", old, new, "--fail-slower", "5%"], 3),
        "10% slower",
    );
    assert_says(
        &run_failing(words!["compare", old, new, "--fail-slower", "5"], 2),
        "5%",
    );
    assert_says(&run_failing(words!["compare", old], 2), "two traces");
}

#[test]
fn repeats_tell_a_change_from_noise() {
    let repeats = |name: &str, times: [f64; 3]| {
        let folder = Scratch::new();
        let files = [0, 1, 2].map(|run| {
            table(
                &folder,
                &format!("{name}-{run}.csv"),
                2,
                [1.0, times[run]],
                1,
            )
            .into()
        });
        (Vec::<OsString>::from(files), folder)
    };
    let (old, same, faster) = (
        repeats("old", [3.0, 3.2, 2.9]),
        repeats("same", [3.1, 2.8, 3.0]),
        repeats("new", [2.0, 2.1, 1.9]),
    );
    assert_eq!(
        compare([old.0.clone(), words!["--after"], same.0].concat())["noise"]["is_exceeded"],
        false
    );
    let by_folder = compare(words![old.1.folder(), faster.1.folder()]);
    assert_eq!(
        (
            &by_folder["noise"]["is_exceeded"],
            number(&by_folder, "changes.0.loss_s")
        ),
        (&json!(true), -1.0)
    );
    assert!(
        number(
            &compare(words![old.0[0], old.0[1], old.0[2]]),
            "runs.2.elapsed_s"
        ) == 3.9,
        "versions, in order"
    );
}

#[test]
fn scaling_is_against_the_smallest_run_and_predicted_from_the_others() {
    let folder = Scratch::new();
    let runs = [8, 2, 4].map(|ranks| {
        table(
            &folder,
            &format!("{ranks}.csv"),
            ranks,
            [1.0, 16.0 / f64::from(ranks)],
            1,
        )
    });
    let result = compare(words![runs[0], runs[1], runs[2]]);
    assert_eq!(result["changes"][0]["name"], "setup");
    assert_figures(
        &result,
        &[
            ("changes.0.loss_s", 0.75),
            ("changes.1.loss_s", 0.0),
            ("runs.2.speedup", 3.0),
            ("runs.2.efficiency.global", 0.75),
            ("backtest.measured_s", 3.0),
        ],
    );
    let parts = result["backtest"]["parts"].as_array().unwrap();
    for key in ["predicted_s", "measured_s"] {
        assert_figures(
            &result["backtest"],
            &[(key, parts.iter().map(|part| number(part, key)).sum())],
        );
    }
    let weak = compare(words![
        runs[1],
        table(&folder, "weak.csv", 8, [2.0, 8.0], 1),
        "--weak"
    ]);
    assert_figures(
        &weak,
        &[
            ("changes.0.loss_s", 1.0),
            ("runs.1.efficiency.computation", 0.9),
            ("runs.1.speedup", 3.6),
        ],
    );
}

#[test]
fn epoch_has_its_published_factors() {
    let Some(folder) = shared("traces/paraver/epoch") else {
        return;
    };
    let result = compare(words![
        folder.join("epoch_1proc.prv.gz"),
        folder.join("epoch_8proc.prv.gz")
    ]);
    for (key, figure) in [
        ("computation", 0.8134),
        ("instructions", 0.9413),
        ("ipc", 0.9397),
        ("frequency", 0.9196),
    ] {
        let found = number(&result, &format!("runs.1.efficiency.{key}"));
        assert!((found / figure - 1.0).abs() < 0.005, "{key} is {found}");
    }
    assert_adds_up(&result, 0.125);
}

#[test]
fn otf2_counters_are_summed_over_work_alone() {
    let folders = [Scratch::new(), Scratch::new()];
    let [first, last] = [(0, ["4000", "2000"]), (1, ["5000", "4000"])]
        .map(|(run, rates)| otf2::written_by("otf2_sampled.c", folders[run].folder(), &rates).0);
    let figures = [("instructions", 0.8), ("ipc", 0.625), ("frequency", 2.0)];
    assert_figures(
        &compare(words![first, last])["runs"][1]["efficiency"],
        &figures,
    );
}

#[test]
fn recorded_runs_name_what_every_rank_repeats_and_unlike_ones_give_no_changes() {
    let (mpi, program) = (Mpi::OpenMpi, Mpi::OpenMpi.compile("repeated.c"));
    let [one, two] = [1, 2].map(|ranks| record(&mpi.line(ranks, &program, &[])));
    let result = compare(words![one.trace, two.trace]);
    // A busy machine adds any amount of time off the processor and in MPI.
    let is_work = |change: &&Value| {
        let name = change["name"].as_str().unwrap();
        name != "pre-empted" && !name.starts_with("MPI_")
    };
    assert_eq!(
        result["changes"]
            .as_array()
            .unwrap()
            .iter()
            .find(is_work)
            .unwrap()["name"],
        "build_tables",
        "{result}"
    );
    assert_adds_up(&result, 0.5);

    let unsampled = Recorded::attempt(
        &["--sample-rate", "0"],
        &mpi.line(2, &program, &[]),
        |_, _| (),
    )
    .succeeded();
    let result = compare(words![two.trace, unsampled.trace]);
    assert_eq!(result["changes_by"], "site");
    assert_says(
        &result["warnings"],
        "has stack samples and another run has none",
    );

    let other = record(&mpi.line(2, mpi.compile("planted.c"), &["4"]));
    let killed = Recorded::attempt(&[], &mpi.case(2, "endings.c", "killed"), |_, _| ());
    for (trace, words) in [
        (&other.trace, "different programs"),
        (&killed.trace, "cut short"),
    ] {
        let result = compare(words![two.trace, trace]);
        assert_says(&result["warnings"][0], words);
        assert_eq!(result["changes"], json!([]));
        run_failing(
            words!["compare", two.trace, trace, "--fail-slower", "5%"],
            1,
        );
    }
}

#[test]
fn fewer_steps_of_lammps_shorten_its_pair_forces() {
    let Some(lammps) = or_skip(find_tool("lmp"), "LAMMPS") else {
        return;
    };
    let input = in_project("validate/programs/uneven.lammps");
    // The forces are computed 20 times and twice, which no change in the machine's speed hides.
    // A step must outlast a busy machine's time slices, or the path follows whoever lost its core.
    let [before, after] = ["19", "1"].map(|steps| {
        let input = input.to_str().unwrap();
        let arguments = ["-in", input, "-var", "steps", steps, "-var", "width", "48"];
        record(&Mpi::OpenMpi.line(2, &lammps, &arguments))
    });
    let result = compare(words![before.trace, after.trace]);
    let is_work = |change: &&Value| change["name"].as_str().unwrap().starts_with("LAMMPS_NS");
    let first = result["changes"]
        .as_array()
        .unwrap()
        .iter()
        .find(is_work)
        .unwrap();
    assert!(
        first["name"] == "LAMMPS_NS::PairLJCut::compute" && number(first, "loss_s") < 0.0,
        "{first}"
    );
    assert_adds_up(&result, 1.0);
}

#[test]
fn an_analysis_has_an_mpi_profile_and_a_tree_of_regions() {
    let result = analysis_of(
        "rank,start,end,call,peer,bytes\n0,0,0,init,,\n1,0,0,init,,\n0,1,1.25,send,1,1000\n1,0.5,1.5,recv,0,1000\n\
         0,2,2,send,1,8\n1,2,2,recv,0,8\n",
    );
    assert_eq!(
        result["mpi_profile"][0],
        json!({"function": "MPI_Recv", "calls": 2, "bytes": 0, "wait_s": 0.5, "service_s": 0.5})
    );
    assert_eq!(
        result["mpi_profile"][1],
        json!({"function": "MPI_Send", "calls": 2, "bytes": 1008, "wait_s": 0.0, "service_s": 0.25})
    );
    assert_eq!(
        result["message_sizes"],
        json!([{"up_to_bytes": 8, "messages": 1}, {"up_to_bytes": 1024, "messages": 1}])
    );

    let result = analysis_of(
        "rank,start,end,call,region\n0,0,1,compute,step\n0,1,2,compute,step | halo\n0,2,4,compute,step | solve\n0,5,5,finalize,\n",
    );
    let rows = result["critical_path"]["region_tree"]
        .as_array()
        .unwrap()
        .iter();
    let rows: Vec<_> = rows
        .map(|row| json!([row["region"], row["depth"], row["on_path_s"], row["self_s"]]))
        .collect();
    assert_eq!(
        json!(rows),
        json!([
            ["step", 0, 4.0, 1.0],
            ["solve", 1, 2.0, 2.0],
            ["halo", 1, 1.0, 1.0]
        ])
    );
}
