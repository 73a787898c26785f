//! A Jackson network that admits only so many jobs at once.

use rand::Rng;
use rand::rngs::SmallRng;
use rand_distr::Exp1;

use super::level::Stations;
use super::{Drain, Simulation, recursion};
use crate::error::{count, each, fraction, positive, require, same_length, summing_to_one, within};
use crate::law::{Phases, pick};
use crate::numeric::banded::Factors;
use crate::numeric::dot;
use crate::{Error, Result};

const MOST_STATIONS: f64 = 1000.0;

/// Stations with exponential service, between which a job moves at random until it leaves.
#[derive(Clone, Debug)]
pub struct Network {
    entry: Vec<f64>,
    routing: Vec<Vec<f64>>,
    rates: Vec<f64>,
    servers: Vec<u64>,
    /// The mean number of services of one job.
    visits: f64,
}

/// The rows of diag(`scale`)·(I − `routing`).
fn outflow(routing: &[Vec<f64>], scale: impl Fn(usize) -> f64) -> Vec<Vec<f64>> {
    let row = |(i, row): (usize, &Vec<f64>)| {
        row.iter()
            .enumerate()
            .map(|(j, chance)| scale(i) * (f64::from(i == j) - chance))
            .collect()
    };
    routing.iter().enumerate().map(row).collect()
}

impl Network {
    /// A job starts at station i with the chance `entry[i]`, goes on to j with the chance `routing[i][j]`,
    /// and otherwise leaves. A station with `None` for its servers has no queue.
    pub fn new(
        entry: &[f64],
        routing: &[Vec<f64>],
        rates: &[f64],
        servers: &[Option<u64>],
    ) -> Result<Self> {
        each("entry", entry, fraction)?;
        within(
            "the number of stations",
            entry.len() as f64,
            1.0,
            MOST_STATIONS,
        )?;
        each("rates", rates, positive)?;
        for (name, length) in [
            ("routing", routing.len()),
            ("rates", rates.len()),
            ("servers", servers.len()),
        ] {
            same_length(name, length, "entry", entry.len())?;
        }
        for row in routing {
            same_length("each row of routing", row.len(), "entry", entry.len())?;
            each("routing", row, fraction)?;
            let total: f64 = row.iter().sum();
            require(
                total <= 1.0 + 1e-9,
                "routing",
                "rows that add up to 1 at most",
                total,
            )?;
        }
        servers
            .iter()
            .flatten()
            .try_for_each(|&servers| count("servers", servers).map(drop))?;
        let mut visits = vec![1.0; entry.len()];
        let solved =
            Factors::of_dense(&outflow(routing, |_| 1.0)).map(|factors| factors.solve(&mut visits));
        if solved.is_none() || !visits.iter().all(|visits| (0.5..1e12).contains(visits)) {
            return Err(Error::new(
                "routing",
                "must let a job leave from every station, but some never do",
            ));
        }
        Ok(Self {
            visits: dot(entry, &visits),
            entry: summing_to_one("entry", entry)?,
            routing: routing.to_vec(),
            rates: rates.to_vec(),
            servers: servers
                .iter()
                .map(|servers| servers.unwrap_or(u64::MAX))
                .collect(),
        })
    }

    /// The time for `jobs` to pass through, with at most `limit` inside at once.
    pub fn drain(&self, jobs: u64, limit: u64, simulation: Simulation) -> Result<Drain> {
        let k = count("k", jobs)?;
        count("c", limit)?;
        let busy = limit.min(jobs);
        let phases = Phases {
            entry: self.entry.clone(),
            rates: outflow(&self.routing, |i| self.rates[i]),
        };
        let stations = Stations::new(&phases, Some(&self.servers));
        if let Some(drain) = recursion::solve(&stations, jobs, busy) {
            return Ok(drain);
        }
        let effort = k * self.visits * (1.0 + self.rates.len() as f64 / 10.0);
        simulation.repeat(effort, &stations.too_large(busy), |random| {
            let time = self.run(jobs, busy, random);
            (time, time)
        })
    }

    fn run(&self, jobs: u64, busy: u64, random: &mut SmallRng) -> f64 {
        let stations = self.rates.len();
        let admit = |random: &mut SmallRng| pick(self.entry.iter().copied(), 1.0, random);
        let mut present = vec![0_u64; stations];
        (0..busy).for_each(|_| present[admit(random)] += 1);
        let (mut left, mut time) = (jobs, 0.0);
        while left > 0 {
            let rates =
                (0..stations).map(|i| present[i].min(self.servers[i]) as f64 * self.rates[i]);
            let total: f64 = rates.clone().sum();
            time += random.sample::<f64, _>(Exp1) / total;
            let from = pick(rates, total, random);
            present[from] -= 1;
            let to = pick(self.routing[from].iter().copied().chain([1.0]), 1.0, random);
            if to < stations {
                present[to] += 1;
            } else {
                left -= 1;
                if left >= busy {
                    present[admit(random)] += 1;
                }
            }
        }
        time
    }
}
