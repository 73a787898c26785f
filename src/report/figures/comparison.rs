//! The plots of a comparison.

use super::{Drawing, Figure, Section};
use crate::Comparison;
use crate::report::comparison::ends;
use crate::report::plot::{Bars, Chart, Look};
use crate::wording::text::shorten;
use crate::wording::units::{duration, time_unit};

pub fn section(comparison: &Comparison) -> Section {
    Section {
        title: "What changed",
        figures: [changes(comparison), against_processors(comparison)]
            .into_iter()
            .flatten()
            .collect(),
    }
}

fn changes(comparison: &Comparison) -> Option<Figure> {
    let largest_s =
        Some(comparison.changes.first()?.loss_s.abs()).filter(|&time_s| time_s > 0.0)?;
    let (scale, unit) = time_unit(largest_s);
    let title = if comparison.scaling {
        "Losses against ideal scaling"
    } else {
        "Changes on the critical path"
    };
    let mut bars = Bars::new(title, &format!("time added or saved ({unit})"));
    for change in comparison
        .changes
        .iter()
        .take(8)
        .filter(|change| change.loss_s.abs() > largest_s / 200.0)
    {
        let (size_s, is_loss) = (change.loss_s.abs(), change.loss_s > 0.0);
        bars.add(
            &change.name,
            size_s / scale,
            format!(
                "{} {}",
                duration(size_s),
                if is_loss { "more" } else { "less" }
            ),
            0,
            is_loss,
        );
    }
    Some(Figure::new(
        "changes",
        Drawing::Bars(bars),
        "Orange takes longer and blue less long.",
    ))
}

fn against_processors(comparison: &Comparison) -> Option<Figure> {
    let (first, last) = ends(comparison);
    let counts = || {
        comparison
            .runs
            .iter()
            .map(|run| f64::from(run.ranks) * run.threads as f64)
    };
    let fewest = counts().next().filter(|&fewest| {
        Some(fewest) != counts().next_back() && comparison.comparable && first.elapsed_s > 0.0
    })?;
    let unit = if comparison.runs.iter().all(|run| run.threads == 1) {
        "ranks"
    } else {
        "threads of all ranks"
    };
    let ideal = counts().map(|count| {
        (
            count,
            first.elapsed_s * if comparison.weak { 1.0 } else { fewest / count },
        )
    });
    let mut chart = Chart::new(
        &format!("Each {}'s time", comparison.changes_by),
        unit,
        "time on the path (s)",
    )
    .logarithmic(true, true)
    .with(
        Look::Measured,
        "the whole run",
        counts().zip(comparison.runs.iter().map(|run| run.elapsed_s)),
    )
    .with(Look::Dashed, "ideal", ideal);
    let mut longest: Vec<_> = comparison
        .changes
        .iter()
        .filter(|change| change.last_s > 0.01 * last.elapsed_s)
        .collect();
    longest.sort_by(|a, b| b.last_s.total_cmp(&a.last_s));
    for change in longest.into_iter().take(6) {
        chart = chart.line(
            &shorten(&change.name, 60),
            counts().zip(change.times_s.iter().copied()),
        );
    }
    Some(Figure::new(
        "scaling",
        Drawing::Chart(chart),
        "What scales well runs parallel to the dashed line.",
    ))
}
