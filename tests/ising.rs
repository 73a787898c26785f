//! The Time Warp example, and the parallelism of its model.

mod common;

use common::mpi::{Mpi, Recorded, example, record};
use common::{number, run_json};

fn simulate(ranks: u32, blocks: u32, more: &[&str]) -> Recorded {
    let blocks = blocks.to_string();
    let arguments = [
        &[
            "--n", "6", "--time", "8", "--work", "0.01", "--blocks", &blocks,
        ],
        more,
    ]
    .concat();
    record(&Mpi::OpenMpi.line(ranks, example("ising"), &arguments))
}

fn result(run: &Recorded) -> &str {
    run.stdout.lines().next().unwrap()
}

/// The number before a word in the program's output.
fn count(run: &Recorded, word: &str) -> f64 {
    run.stdout
        .split(word)
        .next()
        .unwrap()
        .split_whitespace()
        .last()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn time_warp_gives_the_result_of_a_sequential_run_with_the_same_seed() {
    for (ranks, seed) in [(2, "1"), (4, "2"), (9, "3")] {
        let (sequential, parallel) = (
            simulate(1, ranks, &["--seed", seed]),
            simulate(ranks, ranks, &["--seed", seed]),
        );
        assert_eq!(result(&parallel), result(&sequential));
        assert!(
            count(&parallel, "flips") > 0.0 && count(&parallel, "attempts undone") > 0.0,
            "{}",
            parallel.stdout
        );
        assert_ne!(
            result(&sequential),
            result(&simulate(1, ranks, &["--seed", "4"]))
        );
    }
}

#[test]
fn events_that_were_rolled_back_do_not_count_towards_the_parallelism() {
    let events = |round: &str| {
        let run = simulate(4, 4, &["--round", round]);
        let prediction = run_json(words!["predict", run.trace, "--json"]);
        let parallelism = number(&prediction, "measured.0.simulation.average_parallelism");
        assert!((1.0..=4.0).contains(&parallelism));
        assert_eq!(
            number(&prediction, "bounds.average_parallelism"),
            parallelism
        );
        // Besides the attempts, each flip on an edge is an event for one or two neighbours.
        let events = number(&prediction, "measured.0.simulation.events");
        let copies = events - count(&run, "attempts");
        assert!(copies > 0.0 && copies < 2.0 * count(&run, "flips"));
        events
    };
    assert_eq!(
        events("5"),
        events("500"),
        "the protocol's optimism must not show"
    );
}
