//! A parallel discrete-event simulation: the Ising model under Time Warp, with a block for each rank.

mod model;
mod time_warp;

use critpath_examples::Options;
use mpi::collective::SystemOperation;
use mpi::traits::*;

use self::model::{Model, Tally};
use self::time_warp::Block;

const USAGE: &str = "usage: ising [OPTIONS]
  --n N            the side of a block (10)
  --blocks N       how many blocks (one for each rank); a single rank simulates them all sequentially
  --time T         the virtual time to reach, in attempts for each spin (20)
  --temperature T  in units of the coupling; the critical one is 2.27 (2.5)
  --round N        a rank's most attempts between agreements on the global virtual time (50)
  --work MS        what an attempt costs (0.02)
  --seed N         the seed of the spins, their clocks and their flips (1)
  --sleep          sleep instead of spinning";

/// Room for the messages that their receivers have not taken yet.
const BUFFER_BYTES: usize = 32 << 20;

fn main() {
    let mut options = Options::from_command_line(USAGE);
    let (n, blocks) = (
        options.value("--n", 10_u16),
        options.value("--blocks", 0_u16),
    );
    let (end_time, temperature) = (
        options.amount("--time", 20.0),
        options.amount("--temperature", 2.5),
    );
    let (round, milliseconds) = (
        options.value("--round", 50_u16),
        options.amount("--work", 0.02),
    );
    let (seed, sleeps) = (options.value("--seed", 1), options.flag("--sleep"));
    options.finish();

    let mut universe = critpath_instrument::initialize().expect("MPI starts once");
    universe.set_buffer_size(BUFFER_BYTES);
    let world = universe.world();
    let ranks = world.size() as u64;
    let blocks = if blocks == 0 { ranks } else { blocks.into() };
    if n < 2 || round == 0 || (ranks > 1 && blocks != ranks) {
        eprintln!(
            "--n must be 2 or more, --round 1 or more, and several ranks need one block each"
        );
        world.abort(2);
    }
    let down = (1..=blocks.isqrt())
        .rfind(|&down| blocks.is_multiple_of(down))
        .unwrap_or(1);
    let model = Model {
        n: n.into(),
        across: blocks / down,
        down,
        temperature,
        end_time,
        seed,
        milliseconds,
        sleeps,
    };

    let (
        Tally {
            attempts,
            flips,
            magnetisation,
            checksum,
        },
        undone,
    ) = if ranks == 1 {
        (model.simulate_sequentially(), 0)
    } else {
        let mut block = Block::new(model, &world);
        (block.simulate(round.into()), block.undone)
    };
    let mut sums = [0_i64; 5];
    world.all_reduce_into(
        &[attempts, flips, magnetisation, checksum, undone][..],
        &mut sums[..],
        SystemOperation::sum(),
    );
    if world.rank() == 0 {
        let [attempts, flips, magnetisation, checksum, undone] = sums;
        println!(
            "ising: {attempts} attempts, {flips} flips, magnetisation {magnetisation}, checksum {checksum}"
        );
        println!("time warp: {undone} attempts undone on {ranks} ranks");
    }
}
