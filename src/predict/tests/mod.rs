//! Predictions from simulated runs, against simulations on the ranks that were predicted.

mod programs;

use critpath_models::Law;

use self::programs::Part::{self, *};
use self::programs::{Farm, phased};
use super::statistics::mean;
use super::{Options, Prediction, Predictor};
use crate::Run;
use crate::run::tasks::{TaskKind, tasks};

const BARRIER: Part = Call("MPI_Barrier");
const REDUCE: Part = Call("MPI_Reduce");
const BCAST: Part = Call("MPI_Bcast");
const MS: f64 = 1e-3;

/// Uniform, exponential, lognormal and shifted times of about a millisecond.
fn laws() -> [Law; 4] {
    let lognormal = Law::lognormal(MS.ln(), 0.5);
    [
        Law::uniform(0.0, 2.0 * MS),
        Law::exponential(MS),
        lognormal,
        Law::uniform(0.8 * MS, 1.2 * MS),
    ]
    .map(Result::unwrap)
}

fn predict_with(options: Options, runs: impl IntoIterator<Item = Run>) -> Prediction {
    let mut predictor = Predictor::new(options);
    runs.into_iter()
        .for_each(|run| predictor.add_run(&run).unwrap());
    predictor.predict().unwrap()
}

fn predict(runs: impl IntoIterator<Item = Run>, ranks: usize, weak: bool) -> Prediction {
    predict_with(
        Options {
            ranks: vec![ranks as u32],
            weak,
            ..Options::default()
        },
        runs,
    )
}

/// The mean error over a few seeds. `run` takes the ranks and the seed.
fn error(from: &[usize], to: usize, weak: bool, run: impl Fn(usize, u64) -> Run) -> f64 {
    let error = |seed| {
        let prediction = predict(from.iter().map(|&ranks| run(ranks, seed)), to, weak);
        prediction.prediction[0].elapsed_s / run(to, seed).elapsed_s() - 1.0
    };
    mean(&[1, 2, 3].map(error))
}

#[track_caller]
fn assert_within(error: f64, tolerance: f64, what: impl std::fmt::Display) {
    assert!(
        error.abs() < tolerance,
        "{what}: off by {:.1}%",
        100.0 * error
    );
}

#[test]
fn one_small_run_predicts_pieces_of_any_law() {
    for (law, pieces) in laws().iter().flat_map(|law| [(law, 32), (law, 256)]) {
        let run = |ranks, seed| phased(&[Shared(pieces), BARRIER], 600, law, ranks, seed);
        assert_within(
            error(&[4], 32, false, run),
            0.05,
            format!("{pieces} pieces of {law}"),
        );
    }
}

#[test]
fn serial_sections_are_found_however_they_are_fenced() {
    let (work, serial) = (Shared(128), Serial(8.0 * MS));
    let steps: [&[Part]; 5] = [
        &[work, REDUCE, serial, BCAST],
        &[serial, BCAST, work, Call("MPI_Allreduce")],
        &[serial, BARRIER, work, BARRIER],
        &[serial, work, BARRIER],
        &[work, BARRIER, Shared(32), BARRIER, serial, BARRIER],
    ];
    for (index, step) in steps.into_iter().enumerate() {
        let run = |ranks, seed| phased(step, 150, &laws()[2], ranks, seed);
        assert_within(error(&[4], 32, false, run), 0.04, format!("step {index}"));
    }
}

#[test]
fn random_tasks_on_two_ranks_are_not_taken_for_serial_sections() {
    let run = phased(&[Each(1), BARRIER], 1000, &laws()[1], 2, 1);
    let model = &serde_json::to_value(predict([run], 8, true)).unwrap()["models"][0];
    assert_eq!(model["parameters"]["serial_s"], 0.0);
}

#[test]
fn weak_scaling_keeps_the_law_of_the_tasks() {
    for (law, to) in laws().iter().flat_map(|law| [(law, 32), (law, 500)]) {
        let run = |ranks, seed| {
            phased(
                &[Each(1), REDUCE, Serial(MS / 2.0), BCAST],
                200,
                law,
                ranks,
                seed,
            )
        };
        assert_within(error(&[4], to, true, run), 0.07, format!("{law} on {to}"));
    }
}

#[test]
fn lasting_imbalance_does_not_grow_like_random_variation() {
    for sync in [BARRIER, Neighbours] {
        let run = |ranks, seed| {
            phased(
                &[Shared(256), Lasting(0.5, 256), sync],
                60,
                &laws()[3],
                ranks,
                seed,
            )
        };
        assert_within(error(&[4], 32, false, run), 0.04, "a slow rank");
    }
}

#[test]
fn waiting_for_neighbours_or_in_turn_follows_its_cause() {
    let run = |ranks, seed| phased(&[Shared(256), Neighbours], 200, &laws()[1], ranks, seed);
    assert_within(error(&[4], 32, false, run), 0.08, "a halo");
    let run = |ranks, seed| {
        phased(
            &[Shared(256), BARRIER, Chain(20.0 * MS), BARRIER],
            20,
            &laws()[3],
            ranks,
            seed,
        )
    };
    assert_within(error(&[4], 32, false, run), 0.03, "a chain");
}

#[test]
fn a_master_that_works_in_rounds_makes_phases_and_no_farm() {
    let run = |ranks, seed| {
        phased(
            &[Round(128), Serial(2.0 * MS)],
            200,
            &laws()[1],
            ranks,
            seed,
        )
    };
    assert_eq!(tasks(&run(5, 1)).0, TaskKind::Phase);
    assert_within(error(&[5], 33, false, run), 0.05, "rounds");
}

#[test]
fn several_runs_show_repeated_work_and_tasks_that_do_not_divide() {
    let run = |ranks, seed| {
        phased(
            &[Shared(256), Repeated(4.0 * MS), BARRIER],
            60,
            &laws()[1],
            ranks,
            seed,
        )
    };
    assert_within(error(&[1, 2, 4], 32, false, run), 0.05, "repeated work");
    let run = |ranks: usize, seed| {
        let law = Law::exponential(32.0 * MS / ranks as f64).unwrap();
        phased(
            &[Each(1), BARRIER],
            300,
            &law,
            ranks,
            seed + 10 * ranks as u64,
        )
    };
    assert_within(
        error(&[2, 4, 8], 32, false, run),
        0.05,
        "one draw for each rank",
    );
}

#[test]
fn marked_tasks_are_dealt_out_whole() {
    let run = |ranks, seed| {
        phased(
            &[Marked(48), REDUCE, Serial(MS), BCAST],
            20,
            &laws()[1],
            ranks,
            seed,
        )
    };
    assert_eq!(tasks(&run(4, 1)).1.len(), 48 * 20);
    assert_within(error(&[4], 32, false, run), 0.03, "marked tasks");
}

#[test]
fn farms_are_predicted_whoever_asks_first_and_however_slow_the_master() {
    let costs = [
        [0.0; 3],
        [0.1 * MS, 0.0, 0.0],
        [0.0, 0.1 * MS, 0.0],
        [0.0, 0.0, 0.04 * MS],
        [0.0, 0.5 * MS, 0.0],
    ];
    let constant = Law::deterministic(MS).unwrap();
    for (costs, workers_ask) in costs
        .into_iter()
        .flat_map(|costs| [(costs, false), (costs, true)])
    {
        let farm = Farm {
            tasks: 200,
            batches: 1 + usize::from(workers_ask),
            workers_ask,
            costs,
            prelude: 3.0 * MS,
            ..Farm::default()
        };
        for law in [&laws()[1], &constant] {
            let (kind, found) = tasks(&farm.run(law, 5, 1));
            assert_eq!(
                (kind, found.len()),
                (TaskKind::Farm, 200 * farm.batches),
                "{farm:?}"
            );
            assert_within(
                error(&[5], 33, false, |ranks, seed| farm.run(law, ranks, seed)),
                0.03,
                format!("{farm:?}"),
            );
        }
    }
}

#[test]
fn a_farm_may_have_generations_other_phases_and_costly_receives() {
    let plain = Farm {
        tasks: 200,
        ..Farm::default()
    };
    let farms = [
        Farm {
            tasks: 60,
            batches: 6,
            runs_on: true,
            ..plain
        },
        Farm {
            shared_work: 50.0 * MS,
            ..plain
        },
        Farm {
            shared_work: 1000.0 * MS,
            ..plain
        },
        Farm {
            receive_cost: 0.1 * MS,
            ..plain
        },
    ];
    for farm in farms {
        assert_within(
            error(&[5], 33, false, |ranks, seed| {
                farm.run(&laws()[1], ranks, seed)
            }),
            0.04,
            format!("{farm:?}"),
        );
    }
}

#[test]
fn the_only_worker_of_a_coordinator_does_no_serial_work() {
    let run = |ranks, seed| {
        phased(
            &[BCAST, Delegated(248), REDUCE],
            100,
            &laws()[1],
            ranks,
            seed,
        )
    };
    for from in [&[2][..], &[2, 5], &[2, 5, 9]] {
        assert_within(error(from, 32, false, run), 0.06, format!("from {from:?}"));
    }
}

#[test]
fn runs_that_follow_one_shape_exactly_overrule_the_assumption() {
    let run = |ranks, seed| {
        phased(
            &[Shared(256), Costly(0.2 * MS)],
            20,
            &laws()[3],
            ranks,
            seed,
        )
    };
    assert_within(
        error(&[2, 4, 8], 64, false, run),
        0.03,
        "a cost for each rank",
    );
}

#[test]
fn a_checkpoint_in_some_phases_is_not_spread_over_all() {
    let step = [[Shared(256), BARRIER].repeat(10), vec![Serial(100.0 * MS)]].concat();
    let run = |ranks, seed| phased(&step, 20, &laws()[1], ranks, seed);
    assert_within(error(&[4], 32, false, run), 0.06, "checkpoints");
}

#[test]
fn a_law_that_wins_one_test_by_chance_is_not_recommended() {
    let law = Law::lognormal(MS.ln(), 1.0).unwrap();
    for seed in 0..30 {
        let run = |ranks| {
            phased(
                &[Each(1), BARRIER],
                100,
                &law,
                ranks,
                10 * seed + ranks as u64,
            )
        };
        assert_eq!(
            predict([1, 2, 4].map(run), 32, true).recommended(),
            "order_statistics",
            "seed {seed}"
        );
    }
}

#[test]
fn a_master_that_naps_between_polls_is_idle() {
    let law = Law::exponential(20.0 * MS).unwrap();
    for after in [0.0, 2.0 * MS] {
        let farm = Farm {
            tasks: 300,
            master_polls: true,
            costs: [0.0, 0.0, after],
            ..Farm::default()
        };
        assert_within(
            error(&[5], 33, false, |ranks, seed| farm.run(&law, ranks, seed)),
            0.05,
            format!("{farm:?}"),
        );
    }
}

#[test]
fn a_farm_gives_its_contention_its_peak_and_a_pool() {
    let farm = Farm {
        tasks: 4000,
        costs: [0.0, 0.1 * MS, 0.0],
        ..Farm::default()
    };
    let options = Options {
        ranks: vec![9],
        arrival_rate: Some(3000.0),
        ..Options::default()
    };
    let prediction = predict_with(options, [farm.run(&laws()[1], 5, 1)]);
    let models = &serde_json::to_value(&prediction).unwrap()["models"];
    assert_within(
        models[3]["parameters"]["sigma"].as_f64().unwrap() * 11.0 - 1.0,
        0.06,
        "sigma",
    );
    assert!(
        models[2]["points"][0]["elapsed_s"].is_number(),
        "{}",
        models[2]
    );
    let peak = prediction.peak.unwrap();
    assert!(
        (12..30).contains(&peak.ranks) && (10.0..11.5).contains(&peak.speedup),
        "{peak:?}"
    );
    // With an offered load of 3, M/M/4 waits 0.51 task times, M/M/5 0.118 and M/M/6 0.033.
    assert_eq!(prediction.pool.unwrap().workers, 6);
}

#[test]
fn nine_in_ten_intervals_hold_a_run_with_other_draws() {
    let tails = [1.8, 2.5].map(|alpha| Law::power_tail(MS, alpha).unwrap());
    let laws = [laws().as_slice(), &tails].concat();
    let holds = |seed: u64| {
        let (law, style) = (
            &laws[seed as usize % laws.len()],
            seed as usize / laws.len() % 3,
        );
        let run = |ranks, seed| match style {
            0 => phased(&[Shared(128), BARRIER], 40, law, ranks, seed),
            1 => phased(&[Each(1), BARRIER], 40, law, ranks, seed),
            _ => Farm {
                tasks: 300,
                ..Farm::default()
            }
            .run(law, ranks + 1, seed),
        };
        let point = predict([run(4, seed)], 32 + style / 2, style == 1).prediction[0];
        f64::from((point.low_s..point.high_s).contains(&run(32, seed + 1000).elapsed_s()))
    };
    let held = mean(&(0..108).map(holds).collect::<Vec<_>>());
    assert!((0.8..0.97).contains(&held), "{held}");
}

#[test]
fn doubtful_inputs_are_warned_of() {
    let warns = |prediction: Prediction, of: &str| {
        assert!(prediction.warnings().concat().contains(of), "{of}")
    };
    let run = |law: &Law, step: &[Part], ranks| phased(step, 100, law, ranks, 1);
    let (light, heavy, step) = (
        &laws()[0],
        &Law::power_tail(MS, 1.3).unwrap(),
        &[Shared(32), BARRIER],
    );
    assert_eq!(
        predict([run(light, step, 4)], 32, false).warnings(),
        [""; 0]
    );
    warns(predict([run(light, step, 4)], 4096, false), "extrapolating");
    warns(predict([run(heavy, step, 4)], 32, false), "heavy tail");
    warns(predict([run(light, step, 1)], 4, false), "one rank");
    warns(
        predict(
            [
                run(light, step, 2),
                run(light, &[Shared(32), Neighbours], 4),
            ],
            8,
            false,
        ),
        "different programs",
    );
    warns(
        predict(
            [run(light, step, 2), run(light, &[Shared(16), BARRIER], 4)],
            8,
            false,
        ),
        "superlinear",
    );
    warns(
        predict(
            [2, 4].map(|ranks| run(light, &[Each(4), BARRIER], ranks)),
            8,
            false,
        ),
        "give --weak",
    );
}

#[test]
fn any_trace_gives_finite_numbers_in_order() {
    for seed in 0..20 {
        let runs =
            (0..=seed % 2).map(|more| crate::tests::random::random_run(seed + 100 * more).run());
        let prediction = predict(runs, 50, seed % 5 == 0);
        for point in &prediction.curve {
            let is_sound = 0.0 < point.low_s
                && point.low_s <= point.elapsed_s
                && point.elapsed_s <= point.high_s;
            assert!(
                is_sound && point.high_s.is_finite(),
                "seed {seed}: {point:?}"
            );
        }
        assert!(crate::report::prediction::summary(&prediction, true).contains("On 50 ranks"));
    }
}
