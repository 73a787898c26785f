//! Each model as a function from JSON inputs to a JSON result. Infinite and undefined values are null.

use critpath_models::drain::{self, Drain, Method, Network};
use critpath_models::queue::{self, Queue};
use critpath_models::usl::{self, Usl};
use critpath_models::workstation::{self, Completion};
use critpath_models::{Law, event_graph, law, repairman, score, speedup};
use serde_json::{Map, Value, json};

use super::inputs::{Fault, Inputs, Outcome, as_count, as_number};
use super::result::{Caveat, Evaluation};
use crate::wording::Worded;

const MOST_LISTED_GAPS: u64 = 100_000;

type Answer = Outcome<Evaluation>;

/// The answer of a model that never warns.
fn plain(result: Value) -> Answer {
    let caveats = Worded::default();
    Ok(Evaluation { result, caveats })
}

fn of_library(warnings: &[String]) -> Worded<Caveat> {
    warnings.iter().cloned().map(Caveat::OfLibrary).collect()
}

fn with(mut result: Value, more: Value) -> Value {
    if let (Some(result), Value::Object(more)) = (result.as_object_mut(), more) {
        result.extend(more);
    }
    result
}

fn speedup_on(processors: f64, speedup: f64) -> Value {
    json!({"speedup": speedup, "efficiency": speedup / processors})
}

fn speedup_with_quality(inputs: Inputs, processors: f64, quality: f64) -> Outcome<Value> {
    let speedup = speedup::with_quality(
        inputs.number_or("serial_fraction", 0.0)?,
        processors,
        quality,
    )?;
    Ok(with(
        json!({"quality": quality}),
        speedup_on(processors, speedup),
    ))
}

pub fn speedup_law(inputs: Inputs, law: fn(f64, f64) -> critpath_models::Result<f64>) -> Answer {
    let p = inputs.number("p")?;
    plain(speedup_on(p, law(inputs.number("serial_fraction")?, p)?))
}

pub fn karp_flatt(inputs: Inputs) -> Answer {
    plain(
        json!({"serial_fraction": speedup::karp_flatt(inputs.number("speedup")?, inputs.number("p")?)?}),
    )
}

pub fn quality_speedup(inputs: Inputs) -> Answer {
    let (p, serial) = (
        inputs.number("p")?,
        inputs.number_or("serial_fraction", 0.0)?,
    );
    plain(speedup_on(
        p,
        speedup::with_quality(serial, p, inputs.number("quality")?)?,
    ))
}

pub fn ezl_bounds(inputs: Inputs) -> Answer {
    let p = inputs.number("p")?;
    let (lower, upper) = speedup::ezl_bounds(inputs.number("average_parallelism")?, p)?;
    plain(
        json!({"lower": lower, "upper": upper, "efficiency_lower": lower / p, "efficiency_upper": upper / p}),
    )
}

pub fn max_order(inputs: Inputs) -> Answer {
    let (law, tasks) = (inputs.law()?, inputs.count("k")?);
    let longest = law.max_of(tasks)?;
    let speedup = speedup_with_quality(inputs, tasks as f64, longest.mean / law.mean())?;
    plain(with(
        json!({"mean": longest.mean, "variance": longest.variance}),
        speedup,
    ))
}

pub fn max_empirical(inputs: Inputs) -> Answer {
    let (sample, tasks) = (inputs.numbers("sample")?, inputs.count("k")?);
    let unbiased = law::unbiased_max(&sample, tasks)?;
    let longest = sample
        .iter()
        .any(|&time| time > 0.0)
        .then(|| Law::empirical(&sample)?.max_of(tasks));
    let (mean, variance) = longest
        .transpose()?
        .map_or((0.0, 0.0), |longest| (longest.mean, longest.variance));
    let is_capped = tasks > sample.len() as u64 / 2;
    let caveats = Worded::from_iter(is_capped.then_some(Caveat::CappedBySample));
    let result =
        json!({"mean": mean, "variance": variance, "mean_unbiased": unbiased, "warnings": caveats});
    Ok(Evaluation { result, caveats })
}

pub fn fit(inputs: Inputs) -> Answer {
    let fits = law::fit(&inputs.numbers("sample")?)?;
    let tasks = inputs.has("k").then(|| inputs.count("k")).transpose()?;
    let describe = |candidate: &law::Candidate| {
        let law = &candidate.law;
        let parameters: Map<_, _> = law
            .parameters()
            .into_iter()
            .map(|(key, v)| (key.to_owned(), json!(v)))
            .collect();
        let mut row = json!({"kind": law.name(), "parameters": parameters, "aic": candidate.aic,
            "distance": candidate.distance, "mean": law.mean()});
        if let Some(tasks) = tasks {
            row["max_mean"] = json!(law.max_of(tasks)?.mean);
        }
        Ok(row)
    };
    let laws = fits
        .ranked
        .iter()
        .map(describe)
        .collect::<Outcome<Vec<_>>>()?;
    let caveats = of_library(&fits.warnings);
    let result = json!({"best": laws[0]["kind"], "tail_index": fits.tail_index,
        "heavy_tail": fits.heavy_tail, "laws": laws, "warnings": caveats});
    Ok(Evaluation { result, caveats })
}

fn drained(drain: &Drain, tasks: u64, speedup: Value) -> Evaluation {
    let method = match drain.method {
        Method::Simulated {
            runs,
            seed,
            half_width,
            ..
        } => {
            json!({"method": "simulation", "runs": runs, "seed": seed, "ci95_half_width": half_width})
        }
        _ => json!({"method": "exact"}),
    };
    let gaps = drain
        .interdeparture()
        .filter(|_| tasks <= MOST_LISTED_GAPS)
        .map(Vec::from_iter);
    let moments = json!({"mean": drain.mean, "variance": drain.variance});
    let caveats = of_library(&drain.warnings);
    let last = json!({"interdeparture": gaps, "warnings": caveats});
    let result = [speedup, method, last].into_iter().fold(moments, with);
    Evaluation { result, caveats }
}

pub fn drain(inputs: Inputs) -> Answer {
    let (law, tasks, processors) = (inputs.law()?, inputs.count("k")?, inputs.count("c")?);
    let drain = drain::of_law(&law, tasks, processors, inputs.simulation()?)?;
    let quality = processors as f64 * drain.mean / (tasks as f64 * law.mean());
    Ok(drained(
        &drain,
        tasks,
        speedup_with_quality(inputs, processors as f64, quality)?,
    ))
}

pub fn drain_heterogeneous(inputs: Inputs) -> Answer {
    let (rates, processors) = (inputs.numbers("rates")?, inputs.count("c")?);
    let drain = drain::of_rates(&rates, processors, inputs.simulation()?)?;
    let quality = processors as f64 * drain.mean / rates.iter().map(|rate| 1.0 / rate).sum::<f64>();
    Ok(drained(
        &drain,
        rates.len() as u64,
        speedup_with_quality(inputs, processors as f64, quality)?,
    ))
}

pub fn drain_network(inputs: Inputs) -> Answer {
    let (entry, jobs) = (inputs.numbers("entry")?, inputs.count("k")?);
    let limit = |key: &str, value: &Value| {
        let unlimited =
            value.is_null() || matches!(value.as_str(), Some("inf" | "null" | "unlimited"));
        (!unlimited).then(|| as_count(key, value)).transpose()
    };
    let servers = if inputs.has("servers") {
        inputs.list("servers", limit)?
    } else {
        vec![None; entry.len()]
    };
    let network = Network::new(
        &entry,
        &inputs.matrix("routing")?,
        &inputs.numbers("rates")?,
        &servers,
    )?;
    Ok(drained(
        &network.drain(jobs, inputs.count("c")?, inputs.simulation()?)?,
        jobs,
        Value::Null,
    ))
}

pub fn state_count(inputs: Inputs) -> Answer {
    plain(json!({"states": drain::state_count(inputs.count("c")?, inputs.count("phases")?)?}))
}

pub fn phase_fit(inputs: Inputs) -> Answer {
    let too_many =
        "must be 0.001 or more, for 1,000 phases at most; treat such even tasks as deterministic";
    let phases = inputs
        .phase_type()?
        .phases()
        .ok_or_else(|| Fault::new("scv", too_many))?;
    plain(json!({"p": phases.entry, "B": phases.rates}))
}

pub fn now_machine(inputs: Inputs) -> Answer {
    let time = inputs.machine()?.guest_time(inputs.number("work")?)?;
    plain(
        json!({"mean": time.mean, "variance": time.variance, "p_interrupted": time.interrupted,
        "cond_mean": time.delay.map(|delay| delay.mean), "cond_variance": time.delay.map(|delay| delay.variance),
        "cond_variance_printed": time.printed_delay_variance}),
    )
}

pub fn now_max(inputs: Inputs) -> Answer {
    let machines = inputs.machines()?;
    let work = match inputs.optional("total_work")? {
        Some(_) if inputs.has("work") => {
            return Err(Fault::new("work", "cannot be given with a total work"));
        }
        Some(total) => workstation::partition(total, &machines)?.work,
        None => inputs.repeated("work", machines.len())?,
    };
    let completion = Completion::new(&work, &machines, inputs.variant()?)?;
    let moments = completion.moments();
    let mut result = json!({"mean": moments.mean, "std": moments.variance.sqrt()});
    if inputs.has("t") {
        result["cdf"] = inputs
            .numbers("t")?
            .into_iter()
            .map(|t| completion.cdf(t))
            .collect::<Result<_, _>>()?;
    }
    plain(result)
}

pub fn now_partition(inputs: Inputs) -> Answer {
    let partition = workstation::partition(inputs.number("total_work")?, &inputs.machines()?)?;
    plain(json!({"work": partition.work, "machine_mean": partition.machine_mean}))
}

pub fn now_best_count(inputs: Inputs) -> Answer {
    let best = workstation::best_count(
        inputs.number("total_work")?,
        &inputs.machines()?,
        inputs.variant()?,
    )?;
    let (means, stds): (Vec<_>, Vec<_>) = best
        .times
        .iter()
        .map(|time| (time.mean, time.variance.sqrt()))
        .unzip();
    plain(json!({"best_count": best.count, "means": means, "stds": stds, "order": best.order}))
}

fn queued(queue: Queue) -> Value {
    let mut result = json!({"rho": queue.utilisation, "lq": queue.waiting, "l": queue.in_system, "wq": queue.wait,
        "w": queue.response_time});
    for (key, value) in [
        ("p_wait", queue.wait_probability),
        ("l_variance", queue.in_system_variance),
    ] {
        if let Some(value) = value {
            result[key] = json!(value);
        }
    }
    result
}

pub fn one_server(inputs: Inputs, model: fn(f64, f64) -> critpath_models::Result<Queue>) -> Answer {
    if inputs.number_or("m", 1.0)? != 1.0 {
        return Err(Fault::new(
            "m",
            "must be 1 in this model; mmm and mdm_exact take more servers",
        ));
    }
    plain(queued(model(
        inputs.number("arrival_rate")?,
        inputs.number("service_rate")?,
    )?))
}

pub fn servers(
    inputs: Inputs,
    model: fn(f64, f64, u64) -> critpath_models::Result<Queue>,
) -> Answer {
    plain(queued(model(
        inputs.number("arrival_rate")?,
        inputs.number("service_rate")?,
        inputs.count("m")?,
    )?))
}

/// Any two of the rate, the time and the number give the third.
pub fn little(inputs: Inputs) -> Answer {
    let quotient = |divisor: &str| {
        let (jobs, by) = (inputs.number("l")?, inputs.number(divisor)?);
        match [("l", jobs), (divisor, by)]
            .into_iter()
            .find(|(_, value)| !(1e-100..=1e100).contains(value))
        {
            Some((key, _)) => Err(Fault::new(
                key,
                "must be greater than 0, from 1e-100 to 1e100",
            )),
            None => Ok(jobs / by),
        }
    };
    plain(
        match (inputs.has("l"), inputs.has("arrival_rate"), inputs.has("w")) {
            (true, true, true) => {
                return Err(Fault::new(
                    "l",
                    "follows from the other two values; give only two",
                ));
            }
            (true, true, false) => json!({"w": quotient("arrival_rate")?}),
            (true, false, _) => json!({"arrival_rate": quotient("w")?}),
            (false, ..) => {
                json!({"l": queue::little(inputs.number("arrival_rate")?, inputs.number("w")?)?})
            }
        },
    )
}

pub fn spec(inputs: Inputs) -> Answer {
    let ratios = score::ratios(
        &inputs.numbers("reference_times")?,
        &inputs.numbers("times")?,
    )?;
    plain(json!({"ratios": ratios, "geometric_mean": score::geometric_mean(&ratios)?}))
}

pub fn geometric_mean(inputs: Inputs) -> Answer {
    plain(json!({"geometric_mean": score::geometric_mean(&inputs.numbers("values")?)?}))
}

fn peak_of(law: &Usl) -> Value {
    let peak = law.peak();
    let whole = peak.map(|peak| super::inputs::number_value(peak.whole_processors));
    json!({"peak_p": peak.map(|peak| peak.processors), "peak_capacity": peak.map(|peak| peak.capacity),
        "peak_p_integer": whole})
}

pub fn usl(inputs: Inputs) -> Answer {
    let law = Usl::new(
        inputs.number("sigma")?,
        inputs.number_or("kappa", 0.0)?,
        inputs.number_or("gamma", 1.0)?,
    )?;
    let (p, think_time) = (inputs.number("p")?, inputs.number_or("think_time", 0.0)?);
    let response_time = law.response_time(p, think_time)?;
    let is_negative = response_time < -1e-12 * think_time;
    let caveats = Worded::from_iter(is_negative.then_some(Caveat::NegativeResponseTime));
    let at_p = json!({"capacity": law.capacity(p)?, "throughput": law.throughput(p)?,
        "response_time": response_time, "class": law.class(), "warnings": caveats});
    let result = with(at_p, peak_of(&law));
    Ok(Evaluation { result, caveats })
}

/// The measured throughput, given as such or as the time of a fixed job.
pub fn measured_throughput(inputs: Inputs) -> Outcome<Vec<f64>> {
    match (inputs.has("times"), inputs.has("throughput")) {
        (true, true) => Err(Fault::new("times", "cannot be given with a throughput")),
        (true, false) => {
            let times = inputs.numbers("times")?;
            Ok(score::ratios(&vec![1.0; times.len().max(1)], &times)?)
        }
        _ => inputs.numbers("throughput"),
    }
}

pub fn scaling_fit(
    inputs: Inputs,
    fit: fn(&[f64], &[f64]) -> critpath_models::Result<usl::Fit>,
) -> Answer {
    let fit = fit(&inputs.numbers("p")?, &measured_throughput(inputs)?)?;
    let caveats = of_library(&fit.warnings);
    let known = fit.uncertainty.as_ref();
    let result = json!({"gamma": fit.law.gamma(), "sigma": fit.law.sigma(), "kappa": fit.law.kappa(), "rss": fit.rss,
        "std_errors": known.map(|known| known.std_errors), "ci95_half_widths": known.map(|known| known.half_widths),
        "ci95": known.map(|known| known.intervals), "class": fit.class(), "warnings": caveats});
    let result = with(result, peak_of(&fit.law));
    Ok(Evaluation { result, caveats })
}

pub fn repairman(inputs: Inputs) -> Answer {
    let (service, think) = (inputs.number("service_time")?, inputs.number("think_time")?);
    let solved = repairman::solve(
        service,
        think,
        inputs.number_or("stretch", 0.0)?,
        inputs.count("p")?,
    )?;
    plain(
        json!({"throughput": solved.throughput, "response_time": solved.response_time,
        "queue_length": solved.queue_length, "sync_throughput": solved.sync_throughput, "sigma": solved.sigma,
        "kappa": solved.kappa}),
    )
}

pub fn critical_path(inputs: Inputs) -> Answer {
    let edge = |key: &str, edge: &Value| match edge.as_array().map(Vec::as_slice) {
        Some([from, to, time]) => Ok((
            as_count(key, from)? as usize,
            as_count(key, to)? as usize,
            as_number(key, time)?,
        )),
        _ => Err(Fault::new(
            key,
            "must be three numbers: from, to and duration",
        )),
    };
    let found = event_graph::critical_path(
        &inputs.list("process", as_count)?,
        &inputs.list("edges", edge)?,
    )?;
    plain(
        json!({"length": found.length, "path": found.path, "work": found.work,
        "average_parallelism": found.average_parallelism, "compute_parallelism": found.compute_parallelism,
        "crit": found.critical_times, "lamport": found.lamport_clocks, "shape": found.shape, "profile": found.profile}),
    )
}
