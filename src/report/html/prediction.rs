//! The part of a page that tells how a program will scale.

use super::page::Page;
use crate::predict::result::ModelReport;
use crate::report::figures::Section;
use crate::report::prediction::{baseline, comparison_rows, headline, notes, split_rows};
use crate::wording::text::shorten;
use crate::wording::units::{count, counted, percent, three_digits};
use crate::{Prediction, Result};

/// `heading` is the tag of the headline, which leads the page unless an analysis does.
pub fn add(
    page: &mut Page,
    prediction: &Prediction,
    section: &Section,
    heading: &str,
) -> Result<()> {
    if heading == "h1" && !prediction.program.is_empty() {
        page.text("p", "source", &shorten(&prediction.program, 120));
    }
    page.lead(heading, &headline(prediction));
    let most = prediction.prediction.iter().max_by_key(|point| point.ranks);
    let numbers = [
        most.map(|point| {
            (
                three_digits(point.speedup),
                format!("speedup on {}", counted(point.ranks.into(), "rank")),
            )
        }),
        most.map(|point| (percent(point.efficiency), "efficiency there".to_owned())),
        prediction
            .peak
            .map(|peak| (count(peak.ranks.into()), "ranks at the peak".to_owned())),
        (prediction.efficient.ranks).map(|ranks| {
            (
                count(ranks.into()),
                format!(
                    "ranks at most for {} efficiency",
                    percent(prediction.efficient.efficiency)
                ),
            )
        }),
    ];
    page.numbers(
        &numbers
            .into_iter()
            .flatten()
            .map(|(value, meaning)| (value, prediction.worded(&meaning)))
            .collect::<Vec<_>>(),
    );
    page.sentences("warnings", &prediction.warnings);
    page.figures(&section.figures)?;
    page.table("Ranks and threads", &split_rows(prediction), &[]);
    page.table("Measured and predicted", &comparison_rows(prediction), &[7]);
    page.text("p", "note", &baseline(prediction));
    notes(prediction)
        .iter()
        .for_each(|note| page.text("p", "", note));
    page.text(
        "h2",
        "",
        &format!("What the {} model rests on", prediction.recommended),
    );
    page.sentences("", &prediction.assumptions);
    let skipped = prediction.models.iter().filter_map(|model| match model {
        ModelReport::Skipped { name, skipped } => Some(vec![name.to_string(), skipped.clone()]),
        ModelReport::Fitted { .. } => None,
    });
    let rows: Vec<_> = [vec!["model".to_owned(), "why".to_owned()]]
        .into_iter()
        .chain(skipped)
        .collect();
    page.table("Models that could not be used", &rows, &[0, 1]);
    Ok(())
}
