//! The inputs of one evaluation, by their JSON keys, whether from a batch or from options.

use critpath_models::drain::Simulation;
use critpath_models::law::PhaseChoice;
use critpath_models::workstation::{Machine, Variant};
use critpath_models::{self as models, Law};
use serde_json::{Map, Value};

use crate::wording::text::shorten;

const MOST_MACHINES: u64 = 1_000_000;

/// A sentence about a parameter, in two parts so that the command can name an option instead of a key.
pub struct Fault {
    pub key: String,
    pub problem: String,
}

pub type Outcome<T> = Result<T, Fault>;

impl Fault {
    pub fn new(key: &str, problem: impl Into<String>) -> Self {
        Self {
            key: key.to_owned(),
            problem: problem.into(),
        }
    }

    fn inside(self, outer: &str) -> Self {
        Self::new(
            outer,
            format!("has a bad value: {} {}", self.key, self.problem),
        )
    }
}

impl From<models::Error> for Fault {
    fn from(error: models::Error) -> Self {
        Self::new(error.parameter(), error.problem())
    }
}

fn must_be(key: &str, what: &str, value: &Value) -> Fault {
    Fault::new(
        key,
        format!("must be {what}, not {}", shorten(&value.to_string(), 40)),
    )
}

/// Text counts too, which is how NaN and infinity reach the check that knows the parameter's range.
pub fn as_number(key: &str, value: &Value) -> Outcome<f64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())
        .ok_or_else(|| must_be(key, "a number", value))
}

pub fn as_count(key: &str, value: &Value) -> Outcome<u64> {
    let whole = as_number(key, value)
        .ok()
        .filter(|n| n.fract() == 0.0 && (0.0..=1e18).contains(n));
    let fault = || must_be(key, "a whole number, not negative and at most 1e18", value);
    value.as_u64().or(whole.map(|n| n as u64)).ok_or_else(fault)
}

/// A single value stands for a list of one.
fn as_list<T>(
    key: &str,
    value: &Value,
    item: impl Fn(&str, &Value) -> Outcome<T>,
) -> Outcome<Vec<T>> {
    let Value::Array(items) = value else {
        return Ok(vec![item(key, value)?]);
    };
    let placed =
        |index, fault: Fault| Fault::new(key, format!("at index {index} {}", fault.problem));
    items
        .iter()
        .enumerate()
        .map(|(index, value)| item(key, value).map_err(|fault| placed(index, fault)))
        .collect()
}

#[derive(Clone, Copy)]
pub struct Inputs<'a>(pub &'a Map<String, Value>);

impl<'a> Inputs<'a> {
    fn of(key: &str, value: &'a Value) -> Outcome<Self> {
        value
            .as_object()
            .map(Self)
            .ok_or_else(|| must_be(key, "an object", value))
    }

    fn get(self, key: &str) -> Option<&'a Value> {
        self.0.get(key).filter(|value| !value.is_null())
    }

    pub fn has(self, key: &str) -> bool {
        self.get(key).is_some()
    }

    fn value(self, key: &str) -> Outcome<&'a Value> {
        self.get(key).ok_or_else(|| Fault::new(key, "is missing"))
    }

    pub fn number(self, key: &str) -> Outcome<f64> {
        as_number(key, self.value(key)?)
    }

    pub fn optional(self, key: &str) -> Outcome<Option<f64>> {
        self.get(key).map(|value| as_number(key, value)).transpose()
    }

    pub fn number_or(self, key: &str, default: f64) -> Outcome<f64> {
        Ok(self.optional(key)?.unwrap_or(default))
    }

    pub fn count(self, key: &str) -> Outcome<u64> {
        as_count(key, self.value(key)?)
    }

    pub fn list<T>(self, key: &str, item: impl Fn(&str, &Value) -> Outcome<T>) -> Outcome<Vec<T>> {
        as_list(key, self.value(key)?, item)
    }

    pub fn numbers(self, key: &str) -> Outcome<Vec<f64>> {
        self.list(key, as_number)
    }

    pub fn matrix(self, key: &str) -> Outcome<Vec<Vec<f64>>> {
        self.list(key, |key, row| as_list(key, row, as_number))
    }

    /// A list of `length` numbers, where a single one stands for all.
    pub fn repeated(self, key: &str, length: usize) -> Outcome<Vec<f64>> {
        match self.numbers(key)?[..] {
            [one] => Ok(vec![one; length]),
            ref all if all.len() == length => Ok(all.to_vec()),
            ref all => Err(Fault::new(
                key,
                format!("must have 1 or {length} values, not {}", all.len()),
            )),
        }
    }

    pub fn simulation(self) -> Outcome<Simulation> {
        let mut simulation = Simulation::default();
        if self.has("seed") {
            simulation = simulation.with_seed(self.count("seed")?);
        }
        Ok(if self.has("runs") {
            simulation.with_runs(self.count("runs")?)
        } else {
            simulation
        })
    }

    pub fn variant(self) -> Outcome<Variant> {
        match self.get("variant") {
            Some(name) if name == "printed" => Ok(Variant::Printed),
            Some(name) if name != "corrected" => {
                Err(must_be("variant", "corrected or printed", name))
            }
            _ => Ok(Variant::Corrected),
        }
    }

    pub fn law(self) -> Outcome<Law> {
        Self::of("dist", self.value("dist")?)?
            .as_law()
            .map_err(|fault| fault.inside("dist"))
    }

    fn as_law(self) -> Outcome<Law> {
        let (kind, mean) = (self.value("kind")?, || self.number_or("mean", 1.0));
        let scale = || self.number_or("scale", 1.0);
        Ok(match kind.as_str().unwrap_or_default() {
            "deterministic" => Law::deterministic(mean()?)?,
            "exponential" => Law::exponential(mean()?)?,
            "uniform" if !self.has("low") && !self.has("high") => Law::uniform(0.0, 2.0 * mean()?)?,
            "uniform" => Law::uniform(self.number("low")?, self.number("high")?)?,
            "power_tail" => Law::power_tail(mean()?, self.number("alpha")?)?,
            "lognormal" => Law::lognormal(self.number("mu")?, self.number("sigma")?)?,
            "weibull" => Law::weibull(self.number("shape")?, scale()?)?,
            "gamma" => Law::gamma(self.number("shape")?, scale()?)?,
            "erlang" => Law::erlang(self.count("stages")?, mean()?)?,
            "hyperexponential" => {
                Law::hyperexponential(&self.numbers("probs")?, &self.numbers("means")?)?
            }
            "matrix_exponential" => {
                Law::matrix_exponential(&self.numbers("p")?, &self.matrix("B")?)?
            }
            "phase_type" => self.phase_type()?,
            "empirical" => Law::empirical(&self.numbers("sample")?)?,
            _ => {
                let kinds = "deterministic, exponential, uniform, power_tail, lognormal, weibull, gamma, erlang, \
                             hyperexponential, matrix_exponential, phase_type or empirical";
                return Err(must_be("kind", kinds, kind));
            }
        })
    }

    pub fn phase_type(self) -> Outcome<Law> {
        let choice = match (self.optional("p1")?, self.optional("third_moment")?) {
            (Some(_), Some(_)) => {
                return Err(Fault::new(
                    "p1",
                    "cannot be given with a third moment, which fixes it",
                ));
            }
            (Some(chance), None) => PhaseChoice::SlowChance(chance),
            (None, Some(moment)) => PhaseChoice::ThirdMoment(moment),
            (None, None) => PhaseChoice::BalancedMeans,
        };
        Ok(Law::phase_type(
            self.number_or("mean", 1.0)?,
            self.number("scv")?,
            choice,
        )?)
    }

    fn as_machine(self) -> Outcome<Machine> {
        let (arrival, service) = (self.number("arrival_rate")?, self.number("service_rate")?);
        Ok(Machine::new(arrival, service, self.number_or("cv", 1.0)?)?
            .with_speed(self.number_or("speed", 1.0)?)?)
    }

    fn machine_in(key: &str, value: &Value) -> Outcome<Machine> {
        Inputs::of(key, value)?
            .as_machine()
            .map_err(|fault| fault.inside(key))
    }

    /// One machine: an object, or its keys among the inputs.
    pub fn machine(self) -> Outcome<Machine> {
        self.get("machine").map_or_else(
            || self.as_machine(),
            |machine| Self::machine_in("machine", machine),
        )
    }

    /// A list of objects, or a count with a list or a single value for each of a machine's keys.
    pub fn machines(self) -> Outcome<Vec<Machine>> {
        let listed = self.get("machines").is_some_and(Value::is_array);
        let machines = if listed {
            self.list("machines", Self::machine_in)?
        } else {
            self.machines_by_key()?
        };
        if !self.has("speeds") {
            return Ok(machines);
        }
        let speeds = self.repeated("speeds", machines.len())?;
        machines
            .into_iter()
            .zip(speeds)
            .map(|(machine, speed)| Ok(machine.with_speed(speed)?))
            .collect()
    }

    fn machines_by_key(self) -> Outcome<Vec<Machine>> {
        let lists = ["arrival_rate", "service_rate", "cv", "speeds", "work"]
            .map(|key| self.get(key)?.as_array());
        let longest = lists.into_iter().flatten().map(Vec::len).max().unwrap_or(1) as u64;
        let count = if self.has("machines") {
            self.count("machines")?
        } else {
            longest
        };
        if !(1..=MOST_MACHINES).contains(&count) {
            return Err(Fault::new(
                "machines",
                format!("must be from 1 to {MOST_MACHINES}, not {count}"),
            ));
        }
        let each = |key| self.repeated(key, count as usize);
        let (arrivals, services) = (each("arrival_rate")?, each("service_rate")?);
        let cvs = if self.has("cv") {
            each("cv")?
        } else {
            vec![1.0; arrivals.len()]
        };
        (0..cvs.len())
            .map(|i| Ok(Machine::new(arrivals[i], services[i], cvs[i])?))
            .collect()
    }
}

/// A whole number stays whole in JSON.
pub fn number_value(number: f64) -> Value {
    if number.fract() == 0.0 && number.abs() < 9e15 {
        (number as i64).into()
    } else {
        number.into()
    }
}
