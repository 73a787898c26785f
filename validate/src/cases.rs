//! The comparisons.

use std::path::Path;

use rustix::thread::{CpuSet, sched_getaffinity};

use crate::lab::{Lab, Predicted, Result, crowded, number};
use crate::owner::{JOB_S, LOAD, with_owners};
use crate::table::{median, verdict};

const LAWS: [&str; 3] = ["uniform", "exponential", "lognormal"];
const MELT: &str = "/usr/share/lammps/examples/melt/in.melt";

/// Prints a row, and returns 1 if it misses its target.
fn row(
    case: &str,
    (Predicted { time, low, high }, measured): (Predicted, f64),
    target: Option<f64>,
) -> usize {
    let error = 100.0 * (time / measured - 1.0);
    let (met, misses) = target.map_or(("", 0), |target| verdict(error.abs() <= target));
    let target = target
        .map(|target| format!("{target}%"))
        .unwrap_or_default();
    println!(
        "| {case} | {time:.3} s | {low:.3} to {high:.3} | {measured:.3} s | {error:+.1}% | {target} | {met} |"
    );
    misses
}

fn skipped(case: &str, lacking: &str) -> Result<usize> {
    println!("| {case} | | | | | | skipped: needs {lacking} |");
    Ok(0)
}

/// The first two cores that this process may use.
pub fn two_cores() -> Result<Option<[usize; 2]>> {
    let allowed = sched_getaffinity(None)?;
    let mut cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
    Ok(cores.next().zip(cores.next()).map(Into::into))
}

pub fn phases(lab: &Lab) -> Result<usize> {
    let mut misses = 0;
    for law in LAWS {
        let job = format!("phases --steps 100 --pieces 256 --work 2.5 --serial 2 --law {law}");
        misses += row(
            &format!("Phases, {law}: 32 ranks from 4"),
            lab.extrapolate(&job, 4, 32, [1, 1])?,
            Some(5.0),
        );
    }
    let job = "phases --weak --steps 100 --pieces 1 --work 20 --law lognormal";
    Ok(misses
        + row(
            "Phases, lognormal, `--weak`: 32 ranks from 4",
            lab.extrapolate(job, 4, 32, [1, 1])?,
            None,
        ))
}

pub fn farm(lab: &Lab) -> Result<usize> {
    let mut misses = 0;
    for (case, service) in [("Farm", 0.1), ("Farm whose master saturates", 4.0)] {
        let job = format!("farm --tasks 500 --work 50 --service {service}");
        misses += row(
            &format!("{case}: 33 ranks from 5"),
            lab.extrapolate(&job, 5, 33, [1, 1])?,
            Some(10.0),
        );
    }
    Ok(misses)
}

pub fn epoch(lab: &Lab) -> Result<usize> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/traces/paraver/epoch");
    if !folder.is_dir() {
        return skipped("EPOCH", "`../shared`");
    }
    let traces = [1, 2, 4, 8].map(|ranks| folder.join(format!("epoch_{ranks}proc.prv.gz")));
    let measured = lab.elapsed(&traces[3])?;
    let misses = row(
        "EPOCH: 8 ranks from 1, 2 and 4",
        (lab.predict(&traces[..3], 8, "")?, measured),
        Some(3.0),
    );
    Ok(misses
        + row(
            "EPOCH: 8 ranks from 1 and 2",
            (lab.predict(&traces[..2], 8, "")?, measured),
            None,
        ))
}

pub fn lammps(lab: &Lab) -> Result<usize> {
    let Some([core, _]) = two_cores()?.filter(|_| Path::new(MELT).is_file()) else {
        return skipped("LAMMPS", "two cores, `lammps` and `lammps-examples`");
    };
    let job = format!("lmp -in {MELT} -log none -screen none");
    let (mut predicted, mut measured) = (Vec::new(), Vec::new());
    for _ in 0..5 {
        let on_one = lab.record(
            "--cpu-time",
            &format!("taskset -c {core} {}", crowded(2)),
            &job,
        )?;
        predicted.push(lab.predict(&[on_one], 2, "")?);
        measured.push(lab.elapsed(&lab.record("", "mpirun -np 2", &job)?)?);
    }
    let medians = (
        median(predicted, |predicted| predicted.time),
        median(measured, |&time| time),
    );
    Ok(row(
        "LAMMPS: 2 cores from 2 ranks on 1, medians of 5",
        medians,
        Some(10.0),
    ))
}

pub fn shared(lab: &Lab) -> Result<usize> {
    const RUNS: usize = 6;
    let Some(cores) = two_cores()? else {
        return skipped("Shared cores", "two cores");
    };
    let job = "phases --steps 10 --pieces 2 --work 75 --law constant";
    let record = |ranks: usize| {
        let list = cores[..ranks]
            .iter()
            .map(usize::to_string)
            .collect::<Vec<_>>()
            .join(",");
        let launcher = format!(
            "mpirun --cpu-list {list} --bind-to cpu-list:ordered -np {ranks} chrt --idle 0"
        );
        lab.record("--cpu-time", &launcher, job)
    };
    let (given, mut misses) = (format!("--owner-load {LOAD} --owner-job {JOB_S}"), 0);
    let (mut loaded, mut mean) = (Vec::new(), 0.0);
    for (ranks, case) in [(1, "1 rank"), (2, "2 ranks")] {
        let predicted = lab.predict(&[record(ranks)?], ranks as u32, &given)?;
        let traces = with_owners(&cores[..ranks], || {
            (0..RUNS).map(|_| record(ranks)).collect::<Result<Vec<_>>>()
        })?;
        mean = traces
            .iter()
            .map(|trace| lab.elapsed(trace))
            .sum::<Result<f64>>()?
            / RUNS as f64;
        let case = format!(
            "{case} under a given Poisson load of {}%, mean of {RUNS}",
            100.0 * LOAD
        );
        misses += row(&case, (predicted, mean), Some(10.0));
        loaded.push(traces);
    }
    let predicted = lab.predict(&loaded[0], 2, "--shared")?;
    Ok(misses
        + row(
            "The same 2 ranks, from the load measured on 1",
            (predicted, mean),
            None,
        ))
}

/// The run that is predicted draws other task times than the one that was traced.
pub fn intervals(lab: &Lab) -> Result<usize> {
    const CASES: u64 = 60;
    let programs = [
        ("phases --steps 16 --pieces 64 --work 3", 4, 16),
        ("phases --weak --steps 20 --pieces 1 --work 12", 4, 16),
        ("farm --tasks 120 --work 20", 5, 17),
    ];
    let (mut below, mut above) = (0, 0);
    for seed in 0..CASES {
        let (job, from, to) = programs[seed as usize % programs.len()];
        let law = LAWS.get(seed as usize % 4).unwrap_or(&"power");
        let (predicted, measured) = lab.extrapolate(
            &format!("{job} --law {law}"),
            from,
            to,
            [seed, CASES + seed],
        )?;
        below += u64::from(measured < predicted.low);
        above += u64::from(measured > predicted.high);
    }
    let held = 100.0 * (CASES - below - above) as f64 / CASES as f64;
    let (met, misses) = verdict((80.0..=97.0).contains(&held));
    println!(
        "| Intervals of {CASES} seeded cases, a quarter with power tails | 90% hold | | {held:.0}% held | {below} below, \
         {above} above | 80% to 97% | {met} |"
    );
    Ok(misses)
}

pub fn ising(lab: &Lab) -> Result<usize> {
    println!(
        "\n| Ranks | n | Events | Average parallelism | Measured speedup | Published parallelism |"
    );
    println!("|--:|--:|--:|--:|--:|--:|");
    for (ranks, n, published) in [(4, 10, 2.43), (4, 20, 2.74), (16, 10, 8.82), (16, 20, 9.05)] {
        // Every block makes about 1,200 attempts.
        let job = format!(
            "ising --n {n} --blocks {ranks} --time {} --work 0.4 --sleep",
            1200 / (n * n)
        );
        let traces = [
            lab.record("", &crowded(1), &job)?,
            lab.record("", &crowded(ranks), &job)?,
        ];
        let json = lab.json("predict", &traces)?;
        let of = |key: &str| number(&json, &format!("/measured/1/{key}"));
        let (events, parallelism) = (
            of("simulation/events")?,
            of("simulation/average_parallelism")?,
        );
        println!(
            "| {ranks} | {n} | {events} | {parallelism:.2} | {:.2} | {published} |",
            of("speedup")?
        );
    }
    Ok(0)
}
