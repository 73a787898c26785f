//! The time to drain a queue of tasks that are all ready at the start, when a free processor takes the next.
//!
//! Each function is exact where that is affordable. Otherwise it simulates from a seed, and
//! [`Drain::method`] says so.

mod level;
mod network;
mod recursion;
mod simulation;
mod unequal;

pub use network::Network;
pub use simulation::{Simulation, replay};
pub use unequal::of_rates;

use crate::error::count;
use crate::law::Kind;
use crate::numeric::special::harmonic;
use crate::{Error, Law, Moments, Result};

/// When the last task ends.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Drain {
    pub mean: f64,
    /// Infinite if that of a task is.
    pub variance: f64,
    pub method: Method,
    /// Why the numbers are not exact, or may mislead.
    pub warnings: Vec<String>,
    gaps: Option<Gaps>,
}

/// How a drain time was found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Method {
    Exact,
    /// The 95% confidence interval of the mean reaches `half_width` to each side.
    #[non_exhaustive]
    Simulated {
        runs: u64,
        seed: u64,
        half_width: f64,
    },
}

/// The mean times between completions, in a form whose size does not grow with the tasks.
#[derive(Clone, Debug)]
enum Gaps {
    Waves {
        time: f64,
        tasks: u64,
        processors: u64,
    },
    Memoryless {
        mean: f64,
        tasks: u64,
        processors: u64,
    },
    /// Each gap with the number of times that it repeats.
    Runs(Vec<(f64, u64)>),
}

impl Drain {
    fn exact(Moments { mean, variance }: Moments, gaps: Option<Gaps>) -> Self {
        Self {
            mean,
            variance,
            method: Method::Exact,
            warnings: Vec::new(),
            gaps,
        }
    }

    /// The mean time before each completion, from the one before it. `None` where the method gives none.
    pub fn interdeparture(&self) -> Option<impl Iterator<Item = f64> + '_> {
        let gaps: Box<dyn Iterator<Item = f64>> = match *self.gaps.as_ref()? {
            Gaps::Waves {
                time,
                tasks,
                processors,
            } => Box::new(
                (0..tasks).map(move |done| if done % processors == 0 { time } else { 0.0 }),
            ),
            Gaps::Memoryless {
                mean,
                tasks,
                processors,
            } => Box::new(
                (1..=tasks)
                    .rev()
                    .map(move |left| mean / left.min(processors) as f64),
            ),
            Gaps::Runs(ref runs) => Box::new(
                runs.iter()
                    .flat_map(|&(gap, times)| (0..times).map(move |_| gap)),
            ),
        };
        Some(gaps)
    }
}

/// The drain time of independent tasks with one law. The quality parameter is `processors` × the mean,
/// divided by `tasks` × the law's mean.
pub fn of_law(law: &Law, tasks: u64, processors: u64, simulation: Simulation) -> Result<Drain> {
    let k = count("k", tasks)?;
    count("c", processors)?;
    let (busy, mean) = (processors.min(tasks), law.mean());
    Ok(match law.kind {
        Kind::Deterministic => Drain::exact(
            Moments {
                mean: tasks.div_ceil(processors) as f64 * mean,
                variance: 0.0,
            },
            Some(Gaps::Waves {
                time: mean,
                tasks,
                processors,
            }),
        ),
        Kind::Exponential => {
            let (rounds, last) = ((tasks - busy) as f64 / busy as f64, |power| {
                harmonic(power, busy)
            });
            let variance = mean * mean * (rounds / busy as f64 + last(2));
            let moments = Moments {
                mean: mean * (rounds + last(1)),
                variance,
            };
            Drain::exact(
                moments,
                Some(Gaps::Memoryless {
                    mean,
                    tasks,
                    processors,
                }),
            )
        }
        _ if busy == 1 => Drain::exact(
            Moments {
                mean: k * mean,
                variance: k * law.variance(),
            },
            Some(Gaps::Runs(vec![(mean, tasks)])),
        ),
        _ => {
            let stations = law
                .phases()
                .map(|phases| level::Stations::new(&phases, None));
            match stations
                .as_ref()
                .and_then(|stations| recursion::solve(stations, tasks, busy))
            {
                Some(drain) => drain,
                None if tasks == busy => Drain::exact(law.max_of(tasks)?, None),
                None => {
                    let no_phases = || {
                        format!(
                            "the {} law has no exact drain time",
                            law.name().replace('_', "-")
                        )
                    };
                    let why = stations.map_or_else(no_phases, |stations| stations.too_large(busy));
                    simulation::of_law(law, tasks, busy, simulation, &why)?
                }
            }
        }
    })
}

/// The number of ways in which `running` tasks can be spread over `phases` phases.
pub fn state_count(running: u64, phases: u64) -> Result<u64> {
    count("phases", phases)?;
    let (fewer, more) = (running.min(phases - 1), running.max(phases - 1));
    let widen = |states: u64, i: u64| {
        let product = u128::from(states).checked_mul(u128::from(more) + u128::from(i))?;
        u64::try_from(product / u128::from(i)).ok()
    };
    (1..=fewer).try_fold(1, widen).ok_or_else(|| {
        Error::new(
            "c",
            format!(
                "must be small enough for 1.8e19 states at most, not {running} with {phases} phases"
            ),
        )
    })
}
