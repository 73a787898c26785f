//! Whom a finding names and what it promises, on programs that run in steps.

mod common;

use common::text::Scratch;
use common::{number, run_json, run_text};
use serde_json::{Value, json};

struct Steps(Scratch);

impl Steps {
    /// Each rank does its `work(step, rank)` and then the step's `call`, from which all return together.
    fn new(ranks: u32, steps: u32, call: &str, work: impl Fn(u32, u32) -> f64) -> Self {
        let (mut text, mut now) = ("rank,start,end,call,peer\n".to_owned(), 0.0);
        (0..ranks).for_each(|rank| text += &format!("{rank},0,,init,\n"));
        for step in 0..steps {
            let end = now + (0..ranks).map(|rank| work(step, rank)).fold(0.0, f64::max) + 1e-6;
            (0..ranks).for_each(|rank| {
                text += &format!("{rank},{},{end},{call}\n", now + work(step, rank))
            });
            now = end;
        }
        let scratch = Scratch::new();
        scratch.file("trace", text);
        Self(scratch)
    }

    fn path(&self) -> String {
        self.0.folder().join("trace").display().to_string()
    }

    /// The first finding is as given, and its own options replay its gain.
    #[track_caller]
    fn assert_finds(&self, kind: &str, ranks: &[u32], gain_s: f64) -> Value {
        let (path, analysis) = (self.path(), run_json(["analyze", &self.path(), "--json"]));
        let finding = &analysis["findings"][0];
        assert_eq!(
            [&finding["kind"], &finding["ranks"]],
            [&json!(kind), &json!(ranks)],
            "{finding}"
        );
        let options = finding["whatif"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(Value::as_str);
        let replay = run_json(["whatif", &path, "--json"].into_iter().chain(options));
        for found_s in [
            number(finding, "gain_s"),
            number(&replay, "elapsed_s") - number(&replay, "predicted_s"),
        ] {
            assert!(
                (found_s - gain_s).abs() < 0.01 * gain_s,
                "{found_s} is not {gain_s}: {finding}"
            );
        }
        finding.clone()
    }
}

#[test]
fn equally_loaded_ranks_are_named_as_a_group() {
    let work = |_, rank| {
        if rank < 5 {
            2.0 + f64::from(rank) / 1000.0
        } else {
            1.0
        }
    };
    let run = Steps::new(8, 4, "allreduce,", work);
    assert_eq!(
        run.assert_finds("slow_rank", &[0, 1, 2, 3, 4], 1.511)["rank"],
        4
    );
    let summary = run_text(["analyze", &run.path()]).replace('\n', " ");
    assert!(
        summary.contains("which falls on ranks 0–4.")
            && summary.contains("Ranks 0–4 each do 2.00 times"),
        "{summary}"
    );
}

#[test]
fn a_group_beside_idle_ranks_is_no_serial_section() {
    Steps::new(8, 4, "allreduce,", |_, rank| f64::from(rank % 2)).assert_finds(
        "slow_rank",
        &[1, 3, 5, 7],
        2.0,
    );
}

#[test]
fn a_rank_that_is_always_slower_is_no_serial_section() {
    let run = Steps::new(
        4,
        10,
        "allreduce,",
        |_, rank| if rank == 0 { 5.0 } else { 1.0 },
    );
    run.assert_finds("slow_rank", &[0], 30.0);
}

#[test]
fn a_slowest_rank_that_changes_names_nobody() {
    let run = Steps::new(
        4,
        8,
        "allreduce,",
        |step, rank| if step % 4 == rank { 2.0 } else { 1.0 },
    );
    run.assert_finds("imbalance", &[], 6.0);
}

#[test]
fn an_occasional_serial_section_is_found_among_the_parallel_work_of_its_site() {
    for call in ["allreduce,", "gather,0"] {
        let run = Steps::new(4, 30, call, |step, rank| {
            if (step % 10, rank) == (5, 2) {
                9.0
            } else {
                1.0
            }
        });
        run.assert_finds("serial_section", &[2], 18.0);
    }
}

#[test]
fn what_a_root_does_beside_each_of_its_collectives_is_a_serial_section() {
    for call in ["gather,0", "bcast,0"] {
        let run = Steps::new(
            4,
            10,
            call,
            |step, rank| if rank == 0 && step > 0 { 5.0 } else { 1.0 },
        );
        run.assert_finds("serial_section", &[0], 27.0);
    }
}
