//! Heat spreading along a rod that is divided among the ranks. Each step exchanges the edge cells with both
//! neighbours, relaxes the rest, and agrees on how much still changes.

use critpath_examples::{Law, Options, work};
use mpi::collective::SystemOperation;
use mpi::point_to_point::send_receive_into;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

const USAGE: &str = "usage: halo [OPTIONS]
  --steps N        time steps (40)
  --work MS        the work of one step, divided among the ranks (40)
  --imbalance F    the slow rank's extra work, as a fraction of its share (0.5)
  --slow-rank R    which rank is slow (the last)
  --noise F        the fraction of each rank's work that is random (0.1)
  --law NAME       its law: constant, uniform, exponential, lognormal or power (uniform)
  --seed N         the seed of the random part (1)
  --sleep          sleep instead of spinning";

const CELLS: usize = 1024;

fn main() {
    let mut options = Options::from_command_line(USAGE);
    let (steps, step_work) = (
        options.value("--steps", 40_u64),
        options.amount("--work", 40.0),
    );
    let (imbalance, slow_rank) = (
        options.amount("--imbalance", 0.5),
        options.value("--slow-rank", -1_i32),
    );
    let (noise, law) = (
        options.amount("--noise", 0.1).min(1.0),
        options.value("--law", Law::Uniform),
    );
    let (seed, sleeps) = (options.value("--seed", 1), options.flag("--sleep"));
    options.finish();

    let universe = critpath_instrument::initialize().expect("MPI starts once");
    let world = universe.world();
    let (rank, ranks) = (world.rank(), world.size());
    // The total stays the same, so the slow rank's extra work is taken from the others.
    let weight = if rank == slow_rank.rem_euclid(ranks) {
        1.0 + imbalance
    } else {
        1.0
    };
    let share = step_work * weight / (f64::from(ranks) + imbalance);

    let mut rod = vec![0.0; 2 + CELLS.div_ceil(ranks as usize)];
    rod[1] = f64::from(rank == 0);
    let mut change = 0.0;
    for step in 0..steps {
        exchange_edges(&world, &mut rod);
        let random = law.draw(seed, step * ranks as u64 + rank as u64);
        let own_change = relax(&mut rod, share * (1.0 - noise + noise * random), sleeps);
        world.all_reduce_into(&own_change, &mut change, SystemOperation::max());
    }
    if rank == 0 {
        println!("halo: {steps} steps on {ranks} ranks, last change {change:.6}");
    }
}

/// The rod is a ring, and the first and last cells of each part are copies of its neighbours' edges.
fn exchange_edges(world: &SimpleCommunicator, rod: &mut [f64]) {
    let neighbour =
        |step: i32| world.process_at_rank((world.rank() + step).rem_euclid(world.size()));
    let (left, right, last) = (neighbour(-1), neighbour(1), rod.len() - 1);
    let (left_edge, right_edge) = (rod[1], rod[last - 1]);
    send_receive_into(&right_edge, &right, &mut rod[0], &left);
    send_receive_into(&left_edge, &left, &mut rod[last], &right);
}

/// Returns the largest change of a cell.
fn relax(rod: &mut [f64], milliseconds: f64, sleeps: bool) -> f64 {
    let _region = critpath_instrument::region("relax");
    work(milliseconds, sleeps);
    let changes: Vec<f64> = rod
        .windows(3)
        .map(|cells| (cells[0] - 2.0 * cells[1] + cells[2]) / 4.0)
        .collect();
    rod[1..]
        .iter_mut()
        .zip(&changes)
        .for_each(|(cell, change)| *cell += change);
    changes
        .iter()
        .fold(0.0, |largest, change| change.abs().max(largest))
}
