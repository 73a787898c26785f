//! Open queues with Poisson arrivals. `service_rate` is that of one server.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::error::{count, non_negative, positive, shown, within};
use crate::numeric::special::{deviance, incomplete_gamma, ln_poisson};
use crate::{Error, Result};

/// The exact M/D/m solution takes time in proportion to the servers.
const MOST_EXACT_SERVERS: f64 = 1e6;

/// The averages of a queue in its steady state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Queue {
    /// The share of the time that a server is busy, ρ.
    pub utilisation: f64,
    /// Jobs waiting, Lq.
    pub waiting: f64,
    /// Jobs waiting or in service, L.
    pub in_system: f64,
    /// The time before service starts, Wq.
    pub wait: f64,
    /// The wait and the service, W.
    pub response_time: f64,
    /// The chance that a job has to wait, where the model gives it.
    pub wait_probability: Option<f64>,
    /// The variance of the number of jobs in the system, where the model gives it.
    pub in_system_variance: Option<f64>,
}

struct Load {
    arrival_rate: f64,
    service_rate: f64,
    servers: f64,
    /// The mean number of busy servers.
    offered: f64,
    rho: f64,
}

impl Load {
    fn new(arrival_rate: f64, service_rate: f64, servers: u64) -> Result<Self> {
        let offered =
            non_negative("arrival_rate", arrival_rate)? / positive("service_rate", service_rate)?;
        let servers = count("m", servers)?;
        let rho = utilisation_below_one(offered / servers, servers * service_rate)?;
        Ok(Self {
            arrival_rate,
            service_rate,
            servers,
            offered,
            rho,
        })
    }

    /// Erlang's C formula. His B formula is a ratio of Poisson terms, which needs no loop over the servers.
    fn wait_probability(&self) -> f64 {
        let at_most_all_busy = incomplete_gamma(self.servers + 1.0, self.offered).1;
        let blocking = ln_poisson(self.servers, self.offered).exp() / at_most_all_busy;
        blocking / (1.0 - self.rho + self.rho * blocking)
    }

    fn queue(&self, waiting: f64) -> Queue {
        let wait = if self.arrival_rate > 0.0 {
            waiting / self.arrival_rate
        } else {
            0.0
        };
        Queue {
            utilisation: self.rho,
            waiting,
            in_system: waiting + self.offered,
            wait,
            response_time: wait + 1.0 / self.service_rate,
            wait_probability: None,
            in_system_variance: None,
        }
    }
}

pub(crate) fn utilisation_below_one(rho: f64, capacity: f64) -> Result<f64> {
    // Rates such as 0.3 and 3 × 0.1 are equal but for their rounding.
    if rho < 1.0 - 4.0 * f64::EPSILON {
        return Ok(rho);
    }
    let (capacity, rho) = (shown(capacity), shown(rho));
    let problem =
        format!("must be below {capacity}, the total service rate: the utilisation is {rho}");
    Err(Error::new("arrival_rate", problem + " and must be below 1"))
}

/// M/M/1: one server with exponential service times.
pub fn mm1(arrival_rate: f64, service_rate: f64) -> Result<Queue> {
    let load = Load::new(arrival_rate, service_rate, 1)?;
    let (rho, idle) = (load.rho, 1.0 - load.rho);
    let in_system_variance = Some(rho / (idle * idle));
    Ok(Queue {
        wait_probability: Some(rho),
        in_system_variance,
        ..load.queue(rho * rho / idle)
    })
}

/// M/M/m: several servers with exponential service times and one queue.
pub fn mmm(arrival_rate: f64, service_rate: f64, servers: u64) -> Result<Queue> {
    let load = Load::new(arrival_rate, service_rate, servers)?;
    let chance = load.wait_probability();
    Ok(Queue {
        wait_probability: Some(chance),
        ..load.queue(chance * load.rho / (1.0 - load.rho))
    })
}

/// M/D/1: one server with a constant service time.
pub fn md1(arrival_rate: f64, service_rate: f64) -> Result<Queue> {
    let load = Load::new(arrival_rate, service_rate, 1)?;
    Ok(Queue {
        wait_probability: Some(load.rho),
        ..load.queue(load.rho * load.rho / (2.0 * (1.0 - load.rho)))
    })
}

/// M/D/m by Cosmetatos's approximation, which is too high where jobs seldom wait.
pub fn mdm_cosmetatos(arrival_rate: f64, service_rate: f64, servers: u64) -> Result<Queue> {
    let load = Load::new(arrival_rate, service_rate, servers)?;
    let (m, rho) = (load.servers, load.rho);
    let correction = (m - 1.0) * ((4.0 + 5.0 * m).sqrt() - 2.0) / (16.0 * m);
    Ok(load.queue(load.wait_probability() / 2.0 * (rho / (1.0 - rho) + correction)))
}

/// M/D/m by Crommelin's exact solution, for up to a million servers.
pub fn mdm_exact(arrival_rate: f64, service_rate: f64, servers: u64) -> Result<Queue> {
    let load = Load::new(arrival_rate, service_rate, servers)?;
    within("m", load.servers, 1.0, MOST_EXACT_SERVERS)?;
    // The series crawls near saturation, and away from it the roots cancel to nothing.
    let far_from_saturation = load.servers * deviance(load.servers, load.offered) >= 0.05;
    Ok(load.queue(if far_from_saturation {
        waiting_by_series(&load)
    } else {
        waiting_by_roots(&load)
    }))
}

fn waiting_by_series(load: &Load) -> f64 {
    let mut total = 0.0;
    for periods in (1..).map(f64::from) {
        let (served, arrivals) = (periods * load.servers, periods * load.offered);
        let (mut relative_chance, mut backlog) = (1.0, 0.0);
        for excess in (1..).map(f64::from) {
            backlog += excess * relative_chance;
            relative_chance *= arrivals / (served + excess + 1.0);
            if excess * relative_chance <= 1e-17 * backlog {
                break;
            }
        }
        let term = ln_poisson(served + 1.0, arrivals).exp() * backlog / periods;
        total += term;
        if term <= 1e-16 * total {
            break;
        }
    }
    total
}

fn waiting_by_roots(load: &Load) -> f64 {
    let (m, rho) = (load.servers, load.rho);
    let exp_m1 = |s: Complex64| {
        let real = s.re.exp_m1() * s.im.cos() - 2.0 * (s.im / 2.0).sin().powi(2);
        Complex64::new(real, s.re.exp() * s.im.sin())
    };
    // Newton's method on s = ln z, from the root of the second-order expansion: plain iteration takes
    // thousands of steps for the roots near 1.
    let term_of_root = |angle: f64| {
        let turn = Complex64::new(0.0, angle);
        let mut s = (1.0 - rho - ((1.0 - rho).powi(2) - 2.0 * rho * turn).sqrt()) / rho;
        for _ in 0..50 {
            let z_minus_one = exp_m1(s);
            let step = (s - rho * z_minus_one - turn) / (1.0 - rho - rho * z_minus_one);
            s -= step;
            if step.norm_sqr() < 1e-20 * s.norm_sqr() {
                break;
            }
        }
        -exp_m1(s).inv().re
    };
    // Roots come in conjugate pairs, except the real one that an even m has.
    let pair = |n: f64| term_of_root(TAU * n / m) * if 2.0 * n == m { 1.0 } else { 2.0 };
    let roots: f64 = (1..=m as u32 / 2).map(f64::from).map(pair).sum();
    roots - (m + load.offered) / 2.0 + m / (2.0 * (m - load.offered))
}

/// Little's law: the mean number of jobs in a system where each stays for `time`.
pub fn little(arrival_rate: f64, time: f64) -> Result<f64> {
    Ok(non_negative("arrival_rate", arrival_rate)? * non_negative("w", time)?)
}
