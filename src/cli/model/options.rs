//! Turns the text of an option into the JSON that a batch would hold.

use std::path::Path;

use serde_json::{Map, Value, json};

use super::files::{self, scalar};
use crate::catalog::inputs::{Fault, Outcome, number_value};

pub const MOST_POINTS: usize = 100_000;

pub const LAW_HELP: &str = "\
Laws for --dist (a part in brackets is optional, and 1 by default):
  exponential[:MEAN]       deterministic[:MEAN]     uniform[:LOW,HIGH]
  erlang:STAGES[,MEAN]     gamma:SHAPE[,SCALE]      weibull:SHAPE[,SCALE]
  lognormal:MU,SIGMA       power-tail:ALPHA[,MEAN]  phase-type:SCV[,MEAN]
  hyperexponential:P1,P2,../MEAN1,MEAN2,..          matrix-exponential:P/ROW1/ROW2/..
  empirical:FILE or empirical:T1,T2,..";

/// Each law's names, with its keys in the order that they are typed.
const LAWS: [(&[&str], &[&str]); 9] = [
    (&["exponential", "exp"], &["mean"]),
    (&["deterministic", "det", "constant", "fixed"], &["mean"]),
    (&["uniform"], &["low", "high"]),
    (&["erlang"], &["stages", "mean"]),
    (&["gamma"], &["shape", "scale"]),
    (&["weibull"], &["shape", "scale"]),
    (&["lognormal", "log_normal"], &["mu", "sigma"]),
    (&["power_tail", "powertail", "lomax"], &["alpha", "mean"]),
    (&["phase_type"], &["scv", "mean"]),
];

/// Numbers and ranges apart by commas: `1,2,8..10`, `0..1:0.25` or `1..1024:x2`.
pub fn list(key: &str, text: &str) -> Outcome<Vec<Value>> {
    let mut values = Vec::new();
    for item in text
        .trim()
        .trim_start_matches('[')
        .trim_end_matches(']')
        .split(',')
    {
        if item.contains("..") {
            let problem =
                format!("must be a rising range such as 1..64, 0..1:0.1 or 1..1024:x2, not {item}");
            values.extend(range(item).ok_or_else(|| Fault::new(key, problem))?);
        } else {
            values.push(scalar(item));
        }
        if values.len() > MOST_POINTS {
            let problem =
                format!("must have {MOST_POINTS} values at most; give a step, as in 1..1e6:x10");
            return Err(Fault::new(key, problem));
        }
    }
    Ok(values)
}

fn range(text: &str) -> Option<impl Iterator<Item = Value>> {
    let number = |text: &str| {
        text.trim()
            .parse::<f64>()
            .ok()
            .filter(|number| number.is_finite())
    };
    let (ends, step) = text
        .split_once(':')
        .map_or((text, None), |(ends, step)| (ends, Some(step)));
    let (low, high) = ends.split_once("..")?;
    let (low, high) = (number(low)?, number(high.trim_start_matches('='))?);
    let factor = step.and_then(|step| step.strip_prefix(['x', '*']));
    let usual = if low.fract() == 0.0 && high.fract() == 0.0 || low == high {
        1.0
    } else {
        (high - low) / 10.0
    };
    let (geometric, step) = (
        factor.is_some(),
        factor.or(step).map_or(Some(usual), number)?,
    );
    let rises = low <= high
        && if geometric {
            low > 0.0 && step > 1.0
        } else {
            step > 0.0
        };
    let at = move |i: i32| {
        let value = if geometric {
            low * step.powi(i)
        } else {
            low + step * f64::from(i)
        };
        // Steps of 0.1 should land on 0.3, not beside it.
        format!("{value:.14e}").parse().unwrap_or(value)
    };
    rises.then(|| {
        (0..=MOST_POINTS as i32)
            .map(at)
            .take_while(move |&value| value <= high)
            .map(number_value)
    })
}

pub fn matrix(key: &str, text: &str) -> Outcome<Vec<Value>> {
    let rows = || {
        text.split([';', '/'])
            .map(|row| list(key, row).map(Value::from))
            .collect()
    };
    serde_json::from_str(text).or_else(|_| rows())
}

pub fn law(text: &str) -> Outcome<Value> {
    let fault = |problem: String| Fault::new("dist", problem);
    if text.trim_start().starts_with('{') {
        return serde_json::from_str(text)
            .map_err(|error| fault(format!("is not valid JSON: {error}")));
    }
    let (name, rest) = text.split_once(':').unwrap_or((text, ""));
    let name = name.to_lowercase().replace('-', "_");
    Ok(match name.as_str() {
        "hyperexponential" | "hyperexp" | "h2" => {
            match &matrix("dist", &rest.replace(':', "/"))?[..] {
                [probs, means] => {
                    json!({"kind": "hyperexponential", "probs": probs, "means": means})
                }
                _ => {
                    return Err(fault(
                        "must list chances and means, as in hyperexponential:0.1,0.9/3,0.75".into(),
                    ));
                }
            }
        }
        "matrix_exponential" => {
            let rows = matrix("dist", rest)?;
            json!({"kind": name, "p": rows.first(), "B": rows.get(1..)})
        }
        "empirical" | "sample" => {
            let inline = list("dist", rest)
                .ok()
                .filter(|times| times.iter().all(Value::is_number));
            let from_file = || {
                files::sample(Path::new(rest))
                    .map_err(|error| fault(format!("cannot be read: {error}")))
            };
            json!({"kind": "empirical", "sample": inline.map_or_else(from_file, Ok)?})
        }
        _ => {
            let Some((names, keys)) = LAWS
                .iter()
                .find(|(names, _)| names.contains(&name.as_str()))
            else {
                return Ok(json!({"kind": name}));
            };
            let mut law = Map::from_iter([("kind".to_owned(), json!(names[0]))]);
            for (place, item) in rest
                .split([',', ':'])
                .filter(|_| !rest.is_empty())
                .enumerate()
            {
                let (key, value) = item
                    .split_once('=')
                    .unwrap_or((keys.get(place).unwrap_or(&""), item));
                if !keys.contains(&key) || law.insert(key.to_owned(), scalar(value)).is_some() {
                    return Err(fault(format!(
                        "{} takes {}, not {rest}",
                        names[0],
                        keys.join(" and ")
                    )));
                }
            }
            law.into()
        }
    })
}

/// Gives the law the mean of `--mean`, if it is of a family that is defined by one.
pub fn set_mean(law: &mut Value, mean: Value) -> Outcome<()> {
    let has_mean = LAWS
        .iter()
        .any(|(names, keys)| law["kind"] == names[0] && keys.contains(&"mean"));
    if !(has_mean || *law == json!({"kind": "uniform"})) || law.get("mean").is_some() {
        return Err(Fault::new(
            "mean",
            "cannot be given here, because the law's own parameters fix the mean",
        ));
    }
    law["mean"] = mean;
    Ok(())
}
