//! The plots of a prediction.

use super::{Drawing, Figure, Section, tasks};
use crate::predict::result::{ModelReport, PredictedPoint, Prediction};
use crate::report::plot::{Bars, Chart, Look};
use crate::report::prediction::chart;
use crate::wording::units::{counted, three_digits};

pub fn section(prediction: &Prediction, with_tasks: bool) -> Section {
    let caption = "The recommended model, with the range that should hold nine runs in ten.";
    let mut figures = vec![Figure::new(
        "speedup",
        Drawing::Chart(with_peak(chart(prediction), prediction)),
        caption,
    )];
    figures.extend(
        [every_model(prediction), efficiency(prediction)]
            .into_iter()
            .chain(held_out(prediction)),
    );
    figures.extend(
        prediction
            .tasks
            .iter()
            .filter(|_| with_tasks)
            .flat_map(tasks::of_prediction),
    );
    Section {
        title: "Speedup",
        figures,
    }
}

fn with_peak(chart: Chart, prediction: &Prediction) -> Chart {
    let last = prediction.curve.last().map_or(0, |point| point.ranks);
    let Some(peak) = prediction.peak.filter(|peak| peak.ranks <= last) else {
        return chart;
    };
    let name = format!(
        "peak: {} on {}",
        three_digits(peak.speedup),
        counted(peak.ranks.into(), "rank")
    );
    chart.points(&name, [(peak.ranks.into(), peak.speedup)])
}

fn every_model(prediction: &Prediction) -> Figure {
    let speedup = if prediction.weak {
        "scaled speedup"
    } else {
        "speedup"
    };
    let mut chart = Chart::new("Every model", "ranks", speedup).logarithmic(true, true);
    let mut models: Vec<_> = prediction.models.iter().collect();
    models.sort_by_key(
        |model| !matches!(model, ModelReport::Fitted { name, .. } if *name == prediction.recommended),
    );
    for model in models {
        if let ModelReport::Fitted { name, curve, .. } = model {
            let look = if *name == prediction.recommended {
                Look::Bold
            } else {
                Look::Line
            };
            chart = chart.with(
                look,
                name.key(),
                curve
                    .iter()
                    .map(|point| (point.ranks.into(), point.speedup)),
            );
        }
    }
    chart = chart.with(
        Look::Dashed,
        "ideal",
        prediction
            .curve
            .iter()
            .map(|point| (point.ranks.into(), point.ranks.into())),
    );
    let mut caption = "Where the models part, the runs cannot yet tell them apart.".to_owned();
    if let Some(bounds) = &prediction.bounds {
        chart = chart.with(
            Look::Dashed,
            "upper bound",
            bounds
                .points
                .iter()
                .map(|bound| (bound.ranks.into(), bound.upper)),
        );
        chart = chart.with(
            Look::Dashed,
            "lower bound",
            bounds
                .points
                .iter()
                .map(|bound| (bound.ranks.into(), bound.lower)),
        );
        caption += &format!(
            " The bounds are Eager, Zahorjan and Lazowska's, for {}.",
            bounds.of
        );
    }
    let measured = prediction
        .measured
        .iter()
        .map(|run| (run.ranks.into(), run.speedup));
    Figure::new(
        "models",
        Drawing::Chart(chart.with(Look::Measured, "measured", measured)),
        caption,
    )
}

fn efficiency(prediction: &Prediction) -> Figure {
    let line = |time: fn(&PredictedPoint) -> f64| {
        prediction.curve.iter().map(move |point| {
            (
                f64::from(point.ranks),
                100.0 * point.efficiency * point.elapsed_s / time(point),
            )
        })
    };
    let target = line(|point| point.elapsed_s)
        .map(|(ranks, _)| (ranks, 100.0 * prediction.efficient.efficiency));
    let chart = Chart::new("Efficiency", "ranks", "speedup / ranks (%)")
        .logarithmic(true, false)
        .with(
            Look::Band,
            "90% interval",
            line(|point| point.low_s).chain(line(|point| point.high_s).rev()),
        )
        .with(Look::Bold, "predicted", line(|point| point.elapsed_s))
        .with(Look::Dashed, "target", target)
        .with(
            Look::Measured,
            "measured",
            prediction
                .measured
                .iter()
                .map(|run| (run.ranks.into(), 100.0 * run.efficiency)),
        );
    Figure::new(
        "predicted-efficiency",
        Drawing::Chart(chart),
        "Ranks beyond the crossing with the target waste more than was asked for.",
    )
}

fn held_out(prediction: &Prediction) -> Option<Figure> {
    let ranks = counted(prediction.held_out_ranks?.into(), "rank");
    let errors = prediction.models.iter().filter_map(|model| match model {
        ModelReport::Fitted {
            name,
            backtest_error,
            ..
        } => Some((*name, 100.0 * (*backtest_error)?)),
        ModelReport::Skipped { .. } => None,
    });
    let mut bars = Bars::new(
        &format!("Errors with {ranks} held out"),
        "size of the error in the time (%)",
    );
    errors.clone().next()?;
    errors.for_each(|(name, error)| {
        bars.add(
            name.key(),
            error.abs(),
            format!("{error:+.1}%"),
            0,
            name != prediction.recommended,
        )
    });
    let caption = "Each model was fitted without the largest run and then asked for its time. The recommended one is blue.";
    Some(Figure::new("held-out-errors", Drawing::Bars(bars), caption))
}
