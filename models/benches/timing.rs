//! Prints how long the models take at large sizes: `cargo bench -p critpath-models`.

use std::hint::black_box;
use std::time::Instant;

use critpath_models::drain::{self, Simulation};
use critpath_models::{Law, Result, queue, repairman, speedup};

const REPEATS: usize = 9;

fn time<T>(name: &str, model: impl Fn() -> Result<T>) -> Result<()> {
    let mut times = Vec::new();
    for _ in 0..REPEATS {
        let start = Instant::now();
        black_box(model()?);
        times.push(start.elapsed());
    }
    times.sort();
    println!(
        "{name:<58}{:>12.4} ms",
        times[REPEATS / 2].as_secs_f64() * 1e3
    );
    Ok(())
}

fn main() -> Result<()> {
    let million = || black_box(1_000_000);
    let drained =
        |law: &Law, tasks, processors| drain::of_law(law, tasks, processors, Simulation::default());
    println!("Median of {REPEATS} runs");
    time("Amdahl, 10^6 processors", || {
        speedup::amdahl(0.01, million() as f64)
    })?;
    let closed = [Law::deterministic(1.0)?, Law::exponential(1.0)?];
    let others = [
        Law::uniform(0.0, 2.0)?,
        Law::power_tail(1.0, 2.5)?,
        Law::lognormal(0.0, 1.0)?,
        Law::gamma(0.2, 5.0)?,
    ];
    for law in closed.iter().chain(&others) {
        time(&format!("longest of 10^6, {}", law.name()), || {
            law.max_of(million())
        })?;
    }
    for law in &closed {
        time(&format!("drain of 10^6 on 2,000, {}", law.name()), || {
            drained(law, million(), 2000)
        })?;
    }
    time("M/M/m, 10^6 servers", || {
        queue::mmm(999_000.0, 1.0, million())
    })?;
    time("repairman, 10^6 clients", || {
        repairman::solve(1.0, 1e6, 0.0, million())
    })?;
    time("exact M/D/m, 2,000 servers", || {
        queue::mdm_exact(1990.0, 1.0, 2000)
    })?;
    let erlang = Law::erlang(3, 1.0)?;
    time("exact drain of 1,000 on 32, Erlang-3", || {
        drained(&erlang, 1000, 32)
    })?;
    time("exact drain of 10^6 on 32, Erlang-3", || {
        drained(&erlang, million(), 32)
    })
}
