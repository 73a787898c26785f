//! The machine repairman: clients that think, then queue at one server, such as workers and their master.

use libm::lgamma;

use crate::Result;
use crate::error::{count, non_negative, positive, within};
use crate::numeric::first_count_where;

const MOST_CLIENTS: f64 = 1e12;

/// The steady state with exponential times, and the bound for clients that all arrive together.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Repairman {
    pub throughput: f64,
    /// The wait and the service of one request.
    pub response_time: f64,
    /// Clients at the server, with the one in service.
    pub queue_length: f64,
    /// The throughput if all clients arrive together: a lower bound, and exactly the USL.
    pub sync_throughput: f64,
    /// The contention of that USL.
    pub sigma: f64,
    /// Its coherency.
    pub kappa: f64,
}

/// The number n of clients at the server, as a birth-death chain.
struct Chain {
    service_time: f64,
    think_time: f64,
    stretch: f64,
    clients: u64,
}

/// Sums over states of π, of π/S(n) and of n·π, with π not yet normalised.
type Sums = [f64; 3];

impl Chain {
    fn service(&self, n: u64) -> f64 {
        self.service_time * (1.0 + self.stretch * (n as f64 - 1.0))
    }

    /// π(n)/π(n − 1).
    fn ratio(&self, n: u64) -> f64 {
        (self.clients - n + 1) as f64 * self.service(n) / self.think_time
    }

    fn terms(&self, n: u64, weight: f64) -> Sums {
        if n == 0 {
            [weight, 0.0, 0.0]
        } else {
            [weight, weight / self.service(n), weight * n as f64]
        }
    }

    /// Sums the states `low..=high` outwards from the likeliest, as far as they matter.
    fn hill(&self, low: u64, peak: u64, high: u64) -> Sums {
        let mut sums = self.terms(peak, 1.0);
        let mut add = |n: u64, weight: f64| {
            let terms = self.terms(n, weight);
            sums = [0, 1, 2].map(|i| sums[i] + terms[i]);
            weight > 1e-25
        };
        let (mut n, mut weight) = (peak, 1.0);
        while n < high {
            n += 1;
            weight *= self.ratio(n);
            if !add(n, weight) {
                break;
            }
        }
        (n, weight) = (peak, 1.0);
        while n > low {
            weight /= self.ratio(n);
            n -= 1;
            if !add(n, weight) {
                break;
            }
        }
        sums
    }

    /// ln(π(n)/π(0)), for a stretch above 0.
    fn ln_weight(&self, n: u64) -> f64 {
        if n <= 10_000 {
            return (1..=n).map(|n| self.ratio(n).ln()).sum();
        }
        let (n, clients, offset) = (n as f64, self.clients as f64, 1.0 / self.stretch);
        let rising = |from: f64| lgamma(from + n) - lgamma(from);
        rising(clients - n + 1.0)
            + rising(offset)
            + n * (self.stretch * self.service_time / self.think_time).ln()
    }

    /// The ratio is a parabola in n, so π has at most two hills: at an idle server and at a swamped one.
    fn sums(&self) -> Sums {
        let last = self.clients;
        let steepest = ((last as f64 + 2.0 - 1.0 / self.stretch) / 2.0)
            .round()
            .clamp(1.0, last as f64) as u64;
        if self.ratio(steepest) < 1.0 {
            return self.hill(0, 0, last);
        }
        let rise = first_count_where(1, steepest, |n| self.ratio(n) >= 1.0);
        let peak = first_count_where(steepest, last + 1, |n| self.ratio(n) < 1.0) - 1;
        if rise == 1 {
            return self.hill(0, peak, last);
        }
        let (idle, swamped) = (self.hill(0, 0, rise - 1), self.hill(rise, peak, last));
        let lead = self.ln_weight(peak);
        [0, 1, 2].map(|i| idle[i] * (-lead).min(0.0).exp() + swamped[i] * lead.min(0.0).exp())
    }
}

/// Solves the model exactly. With n clients at the server, service takes
/// `service_time` × (1 + `stretch` × (n − 1)).
pub fn solve(service_time: f64, think_time: f64, stretch: f64, clients: u64) -> Result<Repairman> {
    positive("service_time", service_time)?;
    non_negative("think_time", think_time)?;
    non_negative("stretch", stretch)?;
    let p = within("p", count("p", clients)?, 1.0, MOST_CLIENTS)?;
    let chain = Chain {
        service_time,
        think_time,
        stretch: stretch.abs(),
        clients,
    };
    let [total, served, queued] = if think_time > 0.0 {
        chain.sums()
    } else {
        chain.terms(clients, 1.0)
    };
    let sigma = service_time / (service_time + think_time);
    Ok(Repairman {
        throughput: served / total,
        response_time: queued / served,
        queue_length: queued / total,
        sync_throughput: p / (p * chain.service(clients) + think_time),
        sigma,
        kappa: stretch * sigma,
    })
}
