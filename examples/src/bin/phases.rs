//! Steps of independent pieces with random lengths, which the ranks share, and a serial section after each.

use critpath_examples::{Law, Options, work};
use mpi::collective::SystemOperation;
use mpi::traits::*;

const USAGE: &str = "usage: phases [OPTIONS]
  --steps N        how many steps (40)
  --pieces N       the pieces of one step, divided among the ranks (256)
  --weak           give every rank that many pieces instead
  --work MS        their mean length (0.5)
  --law NAME       their law: constant, uniform, exponential, lognormal or power (exponential)
  --serial MS      rank 0's own work after each step (0)
  --seed N         the seed of the lengths (1)
  --mark           mark each piece as a task
  --sleep          sleep instead of spinning";

fn main() {
    let mut options = Options::from_command_line(USAGE);
    let (steps, pieces) = (
        options.value("--steps", 40_u64),
        options.value("--pieces", 256_u64),
    );
    let (mean, law) = (
        options.amount("--work", 0.5),
        options.value("--law", Law::Exponential),
    );
    let (serial, seed) = (options.amount("--serial", 0.0), options.value("--seed", 1));
    let (is_weak, marks, sleeps) = (
        options.flag("--weak"),
        options.flag("--mark"),
        options.flag("--sleep"),
    );
    options.finish();

    let universe = critpath_instrument::initialize().expect("MPI starts once");
    let world = universe.world();
    let (rank, ranks, root) = (
        world.rank() as u64,
        world.size() as u64,
        world.process_at_rank(0),
    );
    let pieces = if is_weak { pieces * ranks } else { pieces };
    let mut total = 0.0;
    for step in 0..steps {
        let own = pieces * rank / ranks..pieces * (rank + 1) / ranks;
        let lengths = own.map(|piece| mean * law.draw(seed, step * pieces + piece));
        let (length, mut sum): (f64, f64) = (lengths.clone().sum(), 0.0);
        if marks {
            for length in lengths {
                let _task = critpath_instrument::task("piece");
                work(length, sleeps);
            }
        } else {
            work(length, sleeps);
        }
        if rank == 0 {
            root.reduce_into_root(&length, &mut sum, SystemOperation::sum());
            total += sum;
            work(serial, sleeps);
        } else {
            root.reduce_into(&length, SystemOperation::sum());
        }
        root.broadcast_into(&mut total);
    }
    if rank == 0 {
        println!("phases: {steps} steps on {ranks} ranks, {total:.1} ms of work");
    }
}
