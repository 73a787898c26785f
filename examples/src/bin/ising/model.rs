//! The Ising model in continuous time: each spin tries a Metropolis flip at the ticks of its own Poisson clock.
//!
//! Every random number depends only on the seed, the site and the count of its attempts. So the history is
//! the same however the lattice is divided, and a rollback has no generator to restore.

use std::collections::{BTreeSet, HashMap};

use critpath_examples::{Law, work};

/// A square lattice on a torus, made of `across` × `down` blocks of n × n sites.
#[derive(Clone, Copy)]
pub struct Model {
    pub n: u64,
    pub across: u64,
    pub down: u64,
    pub temperature: f64,
    pub end_time: f64,
    pub seed: u64,
    /// What an attempt costs beyond its arithmetic.
    pub milliseconds: f64,
    pub sleeps: bool,
}

/// A site's attempt to flip. Attempts are ordered by their time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attempt {
    /// Times are positive, so their bits are in their order.
    pub time_bits: u64,
    pub site: u64,
    pub number: u64,
}

impl Attempt {
    pub fn time(self) -> f64 {
        f64::from_bits(self.time_bits)
    }
}

pub type Spins = HashMap<u64, i64>;

/// Sums over some sites, which add up to the result of a run.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub attempts: i64,
    pub flips: i64,
    pub magnetisation: i64,
    pub checksum: i64,
}

impl Model {
    pub fn sites(&self) -> u64 {
        self.n * self.n * self.across * self.down
    }

    pub fn block_of(&self, site: u64) -> u64 {
        let width = self.n * self.across;
        site / width / self.n * self.across + site % width / self.n
    }

    pub fn sites_of(&self, block: u64) -> impl Iterator<Item = u64> + Clone + use<> {
        let (n, width) = (self.n, self.n * self.across);
        let corner = block / self.across * n * width + block % self.across * n;
        (0..n * n).map(move |index| corner + index / n * width + index % n)
    }

    pub fn neighbours(&self, site: u64) -> [u64; 4] {
        let (width, sites) = (self.n * self.across, self.sites());
        let beside = |step: u64| site - site % width + (site + step) % width;
        [
            beside(1),
            beside(width - 1),
            (site + width) % sites,
            (site + sites - width) % sites,
        ]
    }

    /// Unique in the run.
    pub fn id(&self, attempt: Attempt) -> u64 {
        attempt.number * self.sites() + attempt.site
    }

    /// An exponential number. Each `purpose` has its own.
    fn random(&self, attempt: Attempt, purpose: u64) -> f64 {
        Law::Exponential.draw(self.seed, 3 * self.id(attempt) + purpose)
    }

    /// The attempt that stands for a site's start.
    fn origin(site: u64) -> Attempt {
        Attempt {
            time_bits: 0,
            site,
            number: 0,
        }
    }

    pub fn first_spin(&self, site: u64) -> i64 {
        if self.random(Self::origin(site), 0) < std::f64::consts::LN_2 {
            1
        } else {
            -1
        }
    }

    pub fn first_attempt(&self, site: u64) -> Attempt {
        self.after(Self::origin(site))
    }

    pub fn after(&self, attempt: Attempt) -> Attempt {
        let time = attempt.time() + self.random(attempt, 1);
        Attempt {
            time_bits: time.to_bits(),
            site: attempt.site,
            number: attempt.number + 1,
        }
    }

    /// A flip that raises the energy by e is taken with the chance exp(-e / temperature).
    pub fn flips(&self, attempt: Attempt, spins: &Spins) -> bool {
        work(self.milliseconds, self.sleeps);
        let field: i64 = self
            .neighbours(attempt.site)
            .iter()
            .map(|site| spins[site])
            .sum();
        (2 * spins[&attempt.site] * field) as f64 <= self.temperature * self.random(attempt, 2)
    }

    /// The reference: all attempts in the order of time, on one processor.
    pub fn simulate_sequentially(&self) -> Tally {
        let mut spins: Spins = (0..self.sites())
            .map(|site| (site, self.first_spin(site)))
            .collect();
        let mut pending: BTreeSet<_> = (0..self.sites())
            .map(|site| self.first_attempt(site))
            .collect();
        let mut tally = Tally::default();
        while let Some(attempt) = pending
            .pop_first()
            .filter(|attempt| attempt.time() < self.end_time)
        {
            tally.attempts += 1;
            if self.flips(attempt, &spins) {
                tally.flips += 1;
                flip(&mut spins, attempt.site);
            }
            pending.insert(self.after(attempt));
        }
        tally.with_spins(&spins, 0..self.sites())
    }
}

pub fn flip(spins: &mut Spins, site: u64) {
    spins.entry(site).and_modify(|spin| *spin = -*spin);
}

impl Tally {
    pub fn with_spins(mut self, spins: &Spins, sites: impl Iterator<Item = u64>) -> Self {
        for site in sites {
            self.magnetisation += spins[&site];
            self.checksum += spins[&site] * (site.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 36) as i64;
        }
        self
    }
}
