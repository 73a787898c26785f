//! Waits for members that a collective does not need: in real runs, and in tables worked out by hand.

mod common;

use common::mpi::{Mpi, record};
use common::text::{Scratch, analysis_of, assert_figures};
use common::{analyze, in_project, number, run_json};

fn table(columns: &str, ranks: u32, rows: &str) -> String {
    let commas = ",".repeat(columns.matches(',').count());
    let starts: String = (0..ranks)
        .map(|rank| format!("{rank},0,,init{commas}\n"))
        .collect();
    format!(
        "rank,start,end,call{columns}\n{starts}{}\n",
        rows.replace(' ', "\n")
    )
}

#[test]
fn a_late_member_holds_a_large_collective_and_is_on_the_path() {
    for mpi in Mpi::installed() {
        for case in ["broadcast", "started_broadcast", "gather"] {
            let analysis = record(&mpi.case(2, "held.c", case)).analysis();
            // Each rank sleeps for 0.2 s, one after the other.
            for key in [
                "waits_s.held_in_collective",
                "critical_path.by_rank_s.0",
                "critical_path.by_rank_s.1",
            ] {
                assert!(
                    number(&analysis, key) > 0.15,
                    "{mpi:?} {case}: {key} in {analysis}"
                );
            }
        }
    }
}

#[test]
fn the_senders_of_a_gather_wait_for_a_root_that_writes() {
    let analysis = analyze(&in_project("tests/data/gather-then-write.csv"));
    assert_figures(
        &analysis,
        &[
            ("waits_s.held_in_collective", 34.58),
            ("causes.0.rank", 0.0),
        ],
    );
    assert!((1.05..1.15).contains(&number(&analysis, "average_parallelism")));
    let finding = &analysis["findings"][0];
    assert_eq!(
        [&finding["kind"], &finding["site"]],
        ["serial_section", "write_output"]
    );
    assert_eq!(analysis["causes"][0]["site"], "write_output");
    // Six steps of 12 ms, each with an eighth of the writing.
    let mended_s = 6.0 * (0.012 + 0.988 / 8.0);
    assert!(
        (number(finding, "gain_s") - (6.0 - mended_s)).abs() < 0.002,
        "{finding}"
    );
}

#[test]
fn a_hold_binds_a_replay_but_not_the_ideal_one() {
    let text = table(",peer", 2, "0,1,5,bcast,0 1,4,5,bcast,0 0,8,,pack,");
    let figures = [
        ("waits_s.held_in_collective", 3.0),
        ("ideal.length_s", 4.0),
        ("critical_path.by_rank_s.1", 4.0),
    ];
    assert_figures(&analysis_of(&text), &figures);
    let scratch = Scratch::new();
    let path = scratch.file("trace", text).display().to_string();
    assert_figures(
        &run_json(["whatif", &path, "--json", "--faster", "rank:1=2"]),
        &[("predicted_s", 6.0)],
    );
}

#[test]
fn a_leaf_is_held_only_by_one_that_comes_after_the_root_and_before_its_return() {
    let analysis = analysis_of(table(
        ",peer",
        4,
        "0,2,2.5,bcast,0 1,1,5,bcast,0 2,4,5,bcast,0 3,6,7,bcast,0",
    ));
    assert_figures(
        &analysis,
        &[
            ("waits_s.held_in_collective", 3.0),
            ("waits_s.late_broadcast", 0.0),
        ],
    );
    let analysis = analysis_of(table(
        ",peer",
        3,
        "0,4,5,bcast,0 1,1,5,bcast,0 2,2,5,bcast,0",
    ));
    assert_figures(
        &analysis,
        &[
            ("waits_s.held_in_collective", 0.0),
            ("waits_s.late_broadcast", 5.0),
        ],
    );
}

#[test]
fn a_sparse_all_to_all_waits_for_the_last_that_came_during_it() {
    let analysis = analysis_of(table(
        "",
        3,
        "0,1,3.5,alltoallv 1,3,3.5,alltoallv 2,5,5.5,alltoallv 0,7.5,,pack",
    ));
    let figures = [
        ("waits_s.wait_at_nxn", 2.0),
        ("clock_repairs", 0.0),
        ("ideal.length_s", 5.0),
    ];
    assert_figures(&analysis, &figures);
    assert_figures(
        &analysis,
        &[("causes.0.rank", 1.0), ("causes.0.cost_s", 2.0)],
    );
}

#[test]
fn an_entry_at_the_moment_of_a_return_holds_it_unless_it_may_follow_from_it() {
    let analysis = analysis_of(table(",peer", 2, "0,1,3,bcast,0 1,3,3,bcast,0"));
    assert_figures(&analysis, &[("waits_s.held_in_collective", 2.0)]);
    let analysis = analysis_of(table(
        ",peer",
        2,
        "0,1,3,bcast,0 0,3,3,send,1 1,2,3,recv,0 1,3,4,bcast,0",
    ));
    assert_figures(
        &analysis,
        &[
            ("waits_s.held_in_collective", 0.0),
            ("waits_s.late_sender", 1.0),
        ],
    );
}
