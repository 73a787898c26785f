//! The part of a page that tells how a program will scale.

use super::page::Page;
use crate::predict::result::ModelReport;
use crate::report::figures::Section;
use crate::report::prediction::{baseline, comparison_rows, headline, notes, split_rows};
use crate::wording::text::shorten;
use crate::wording::units::{count, percent, three_digits};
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
    page.numbers(&numbers(prediction));
    page.sentences("warnings", prediction.warnings());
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
        &format!("What the {} model rests on", prediction.recommended()),
    );
    page.sentences("", prediction.assumptions());
    let skipped = prediction.models.iter().filter_map(|model| match model {
        ModelReport::Skipped { name, skipped } => {
            Some(vec![name.key().to_owned(), skipped.to_string()])
        }
        ModelReport::Fitted { .. } => None,
    });
    let rows: Vec<_> = [vec!["model".to_owned(), "why".to_owned()]]
        .into_iter()
        .chain(skipped)
        .collect();
    page.table("Models that could not be used", &rows, &[0, 1]);
    Ok(())
}

/// The figures under the headline, each with its meaning.
fn numbers(prediction: &Prediction) -> Vec<(String, String)> {
    let unit = prediction.unit();
    let mut numbers = Vec::new();
    if let Some(point) = prediction.prediction.iter().max_by_key(|point| point.ranks) {
        let meaning = format!("speedup on {}", unit.counted(point.ranks));
        numbers.push((three_digits(point.speedup), meaning));
        numbers.push((percent(point.efficiency), "efficiency there".to_owned()));
    }
    if let Some(peak) = prediction.peak {
        let meaning = format!("{} at the peak", unit.plural());
        numbers.push((count(peak.ranks.into()), meaning));
    }
    if let Some(ranks) = prediction.efficient.ranks {
        let efficiency = percent(prediction.efficient.efficiency);
        let meaning = format!("{} at most for {efficiency} efficiency", unit.plural());
        numbers.push((count(ranks.into()), meaning));
    }
    numbers
}
