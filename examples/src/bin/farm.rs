//! A task farm: rank 0 hands out tasks of random length to whichever worker asks next.

use critpath_examples::{Law, Options, work};
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

const USAGE: &str = "usage: farm [OPTIONS]
  --tasks N        how many tasks (200)
  --work MS        their mean length (10)
  --law NAME       their law: constant, uniform, exponential, lognormal or power (exponential)
  --service MS     the master's work for each task (0.1)
  --seed N         the seed of the lengths (1)
  --sleep          sleep instead of spinning";

const NO_MORE_TASKS: u64 = u64::MAX;

fn main() {
    let mut options = Options::from_command_line(USAGE);
    let (tasks, mean) = (
        options.value("--tasks", 200_u64),
        options.amount("--work", 10.0),
    );
    let (law, service) = (
        options.value("--law", Law::Exponential),
        options.amount("--service", 0.1),
    );
    let (seed, sleeps) = (options.value("--seed", 1), options.flag("--sleep"));
    options.finish();

    let universe = critpath_instrument::initialize().expect("MPI starts once");
    let world = universe.world();
    let serve = || work(service, sleeps);
    let run = |task| {
        let length = mean * law.draw(seed, task);
        work(length, sleeps);
        length
    };
    if world.rank() > 0 {
        return ask_for_tasks(&world, run);
    }
    let alone = || (0..tasks).inspect(|_| serve()).map(run).sum();
    let total = if world.size() == 1 {
        alone()
    } else {
        hand_out_tasks(&world, tasks, serve)
    };
    println!(
        "farm: {tasks} tasks on {} ranks, {total:.1} ms of work",
        world.size()
    );
}

/// Returns the sum of the workers' results.
fn hand_out_tasks(world: &SimpleCommunicator, tasks: u64, serve: impl Fn()) -> f64 {
    let mut total = 0.0;
    for task in (0..tasks).chain((1..world.size()).map(|_| NO_MORE_TASKS)) {
        let (result, status) = world.any_process().receive::<f64>();
        total += result;
        if task != NO_MORE_TASKS {
            serve();
        }
        world.process_at_rank(status.source_rank()).send(&task);
    }
    total
}

/// Each result also asks for the next task.
fn ask_for_tasks(world: &SimpleCommunicator, run: impl Fn(u64) -> f64) {
    let (master, mut result) = (world.process_at_rank(0), 0.0);
    loop {
        master.send(&result);
        match master.receive::<u64>().0 {
            NO_MORE_TASKS => return,
            task => result = run(task),
        }
    }
}
