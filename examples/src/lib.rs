//! What the example programs share: options, seeded task times, and work that spins or sleeps.

use std::str::FromStr;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Options of the form `--name value` and `--flag`.
pub struct Options {
    words: Vec<String>,
    usage: &'static str,
}

impl Options {
    pub fn from_command_line(usage: &'static str) -> Self {
        Self {
            words: std::env::args().skip(1).collect(),
            usage,
        }
    }

    pub fn flag(&mut self, name: &str) -> bool {
        let position = self.words.iter().position(|word| word == name);
        position
            .map(|position| self.words.remove(position))
            .is_some()
    }

    pub fn value<T: FromStr>(&mut self, name: &str, default: T) -> T {
        let Some(position) = self.words.iter().position(|word| word == name) else {
            return default;
        };
        let value = self
            .words
            .get(position + 1)
            .and_then(|word| word.parse().ok());
        let value = value.unwrap_or_else(|| self.fail(&format!("{name} needs a valid value")));
        self.words.drain(position..position + 2);
        value
    }

    /// A finite number that is not negative.
    pub fn amount(&mut self, name: &str, default: f64) -> f64 {
        let amount = self.value(name, default);
        if (0.0..1e9).contains(&amount) {
            amount
        } else {
            self.fail(&format!("{name} is out of range"))
        }
    }

    /// Ends the program if any word is left over.
    pub fn finish(self) {
        match self.words.first().map(String::as_str) {
            None => {}
            Some("--help" | "-h") => {
                println!("{}", self.usage);
                std::process::exit(0)
            }
            Some(word) => self.fail(&format!("unknown option {word}")),
        }
    }

    fn fail(&self, problem: &str) -> ! {
        eprintln!("{problem}\n\n{}", self.usage);
        std::process::exit(2)
    }
}

/// A law of task times, with mean 1.
#[derive(Clone, Copy)]
pub enum Law {
    Constant,
    /// Between 0 and 2.
    Uniform,
    Exponential,
    /// With a logarithm whose standard deviation is 1/2.
    Lognormal,
    /// With a tail that falls as the power 2.5 of the time.
    Power,
}

impl FromStr for Law {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        Ok(match name {
            "constant" => Self::Constant,
            "uniform" => Self::Uniform,
            "exponential" => Self::Exponential,
            "lognormal" => Self::Lognormal,
            "power" => Self::Power,
            _ => return Err(()),
        })
    }
}

impl Law {
    /// The time of task number `task`. It depends on nothing else, so not on the rank that runs the task.
    pub fn draw(self, seed: u64, task: u64) -> f64 {
        let uniform = |stream: u64| {
            let bits = scramble(scramble(seed) ^ scramble(2 * task + stream).rotate_left(1));
            ((bits >> 11) as f64 + 0.5) / (1_u64 << 53) as f64
        };
        match self {
            Self::Constant => 1.0,
            Self::Uniform => 2.0 * uniform(0),
            Self::Exponential => -uniform(0).ln(),
            Self::Power => 1.5 * (uniform(0).powf(-1.0 / 2.5) - 1.0),
            Self::Lognormal => {
                let normal =
                    (-2.0 * uniform(0).ln()).sqrt() * (std::f64::consts::TAU * uniform(1)).cos();
                (0.5 * normal - 0.125).exp()
            }
        }
    }
}

/// The output function of the SplitMix64 generator.
fn scramble(number: u64) -> u64 {
    let bits = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// Stands in for computing. Work that sleeps gives true times even with more ranks than cores. Work that
/// spins counts CPU time, so that it takes longer on a shared core, as computing does.
pub fn work(milliseconds: f64, sleeps: bool) {
    let duration = Duration::from_secs_f64(milliseconds / 1000.0);
    if sleeps {
        return std::thread::sleep(duration);
    }
    let cpu_time = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let end = cpu_time() + duration;
    while cpu_time() < end {
        std::hint::spin_loop();
    }
}
