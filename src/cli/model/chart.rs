//! The plot of a sweep, of a fit, or of a list in one result.

use critpath_models::usl::Usl;
use serde_json::Value;

use crate::catalog::evaluate::measured_throughput;
use crate::catalog::inputs::Inputs;
use crate::catalog::result::{Point, Sweep};
use crate::report::model::meaning;
use crate::report::plot::Chart;
use crate::{Error, Result};

const MOST_CURVES: usize = 14;

/// `chosen` are the result keys that the user asked to see.
pub fn of(sweep: &Sweep, chosen: &[&str]) -> Result<Chart> {
    let nothing = "--plot needs something to vary: give an option a range or a list, such as --processors 1..64";
    if sweep.swept.is_empty() {
        let point = &sweep.points[0];
        let chart = of_fit(sweep.model.about, point).or_else(|| of_list(sweep.model.about, point));
        return chart.ok_or_else(|| Error::Usage(nothing.to_owned()));
    }
    of_sweep(sweep, chosen)
}

/// The option with the most values runs along the x axis, and the others make separate curves.
fn of_sweep(sweep: &Sweep, chosen: &[&str]) -> Result<Chart> {
    let is_number = |key: &&str| {
        sweep
            .points
            .iter()
            .any(|point| point.result[key].is_number())
    };
    let keys = if chosen.is_empty() {
        sweep
            .model
            .plotted
            .iter()
            .copied()
            .filter(is_number)
            .collect()
    } else {
        chosen.to_vec()
    };
    if keys.is_empty() || !keys.iter().all(is_number) {
        let all = sweep.points[0]
            .result
            .as_object()
            .into_iter()
            .flatten()
            .map(|(key, _)| key.as_str());
        let choices = Vec::from_iter(all.filter(is_number)).join(", ");
        return Err(Error::Usage(format!(
            "--y must name a result that is a finite number; here: {choices}"
        )));
    }
    let distinct = |key: &&str| {
        std::collections::HashSet::<_>::from_iter(
            sweep.points.iter().map(|point| &point.inputs[*key]),
        )
        .len()
    };
    let x_key = sweep
        .swept
        .iter()
        .copied()
        .max_by_key(distinct)
        .unwrap_or_default();
    let label = |key| meaning(key).unwrap_or(key);
    let mut curves: Vec<(String, Vec<(f64, f64)>)> = Vec::new();
    for (point, &key) in sweep
        .points
        .iter()
        .flat_map(|point| keys.iter().map(move |key| (point, key)))
    {
        let others = sweep.swept.iter().filter(|&&other| other != x_key);
        let settings =
            others.map(|&other| format!(", {} {}", sweep.model.option(other), point.inputs[other]));
        let name = label(key).to_owned() + &settings.collect::<String>();
        let at = point.inputs[x_key].as_f64().zip(point.result[key].as_f64());
        if let Some((_, points)) = curves.iter_mut().find(|(known, _)| *known == name) {
            points.extend(at);
        } else if curves.len() < MOST_CURVES {
            curves.push((name, Vec::from_iter(at)));
        } else {
            return Err(Error::Usage(format!(
                "--plot shows {MOST_CURVES} curves at most; sweep over fewer values"
            )));
        }
    }
    let y_label = Vec::from_iter(keys.iter().map(|key| label(key))).join(", ");
    let chart = Chart::new(sweep.model.about, sweep.model.option(x_key), &y_label);
    Ok(curves.into_iter().fold(chart, |chart, (name, mut points)| {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        chart.line(&name, points)
    }))
}

fn of_fit(title: &str, point: &Point) -> Option<Chart> {
    let (inputs, fitted) = (Inputs(&point.inputs), |key: &str| {
        point.result[key].as_f64()
    });
    let law = Usl::new(fitted("sigma")?, fitted("kappa")?, fitted("gamma")?).ok()?;
    let (processors, throughput) = (inputs.numbers("p").ok()?, measured_throughput(inputs).ok()?);
    let last = 1.25 * processors.iter().copied().fold(1.0, f64::max);
    let curve = (0..=200)
        .map(|i| last.powf(f64::from(i) / 200.0))
        .filter_map(|p| Some((p, law.throughput(p).ok()?)));
    let chart = Chart::new(title, "processors", "throughput").line("fitted", curve);
    Some(chart.points("measured", processors.into_iter().zip(throughput)))
}

fn of_list(title: &str, point: &Point) -> Option<Chart> {
    let numbers = |list: &Value| {
        Some(Vec::from_iter(
            list.as_array()?.iter().filter_map(Value::as_f64),
        ))
    };
    if let Some(spans) = point.result["profile"].as_array() {
        let steps = spans
            .iter()
            .filter_map(numbers)
            .flat_map(|span| [(span[0], span[2]), (span[1], span[2])]);
        return Some(Chart::new(title, "time", "activities under way").line("profile", steps));
    }
    if let Some(chances) = numbers(&point.result["cdf"]) {
        let times = Inputs(&point.inputs).numbers("t").ok()?;
        return Some(
            Chart::new(title, "time", "chance of having finished")
                .points("cdf", times.into_iter().zip(chances)),
        );
    }
    let lists = [
        (
            "interdeparture",
            "completion",
            "mean time since the one before",
        ),
        ("means", "machines", "mean completion time"),
        ("work", "machine", "work"),
        ("ratios", "benchmark", "ratio"),
    ];
    lists.into_iter().find_map(|(key, x_label, y_label)| {
        Some(
            Chart::new(title, x_label, y_label)
                .points(key, (1..).map(f64::from).zip(numbers(&point.result[key])?)),
        )
    })
}
