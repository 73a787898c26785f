//! The part of a page that sets runs side by side.

use critpath_trace::Nanos;
use rustc_hash::FxHashMap;

use super::flames::{Flame, MOST_FRAMES_ACROSS, add_graphs};
use super::page::{Page, escaped};
use crate::compare::outline::Stack;
use crate::report::comparison::{
    ACCEPTABLE, backtest_rows, backtest_sentence, change_rows, ends, factor_rows, headline,
    time_rows, title,
};
use crate::report::figures::Section;
use crate::wording::units::percent;
use crate::{Comparison, Result};

/// `heading` is the tag of the headline, which leads the page unless a prediction does.
pub fn add(
    page: &mut Page,
    comparison: &Comparison,
    section: &Section,
    heading: &str,
) -> Result<()> {
    page.lead(heading, &headline(comparison));
    page.sentences("warnings", comparison.warnings());
    add_efficiencies(page, comparison);
    if !comparison.comparable {
        return Ok(());
    }
    page.text("h2", "", section.title);
    page.figures(&section.figures)?;
    page.table(
        "The largest differences",
        &change_rows(comparison, 20),
        &[3],
    );
    add_flames(page, comparison);
    if let Some(backtest) = &comparison.backtest {
        page.text("h2", "", "Measured against predicted");
        page.text("p", "", &backtest_sentence(backtest));
        page.table(
            &format!("The parts of the {} model", backtest.model.key()),
            &backtest_rows(backtest),
            &[0],
        );
    }
    Ok(())
}

fn add_efficiencies(page: &mut Page, comparison: &Comparison) {
    page.add("<div class=\"table\"><table id=\"efficiencies\">");
    for (index, row) in time_rows(comparison).iter().enumerate() {
        let tag = if index == 0 { "th" } else { "td" };
        let cells: String = row[1..]
            .iter()
            .map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell)))
            .collect();
        page.add(&format!(
            "<tr><{tag} class=\"text\">{}</{tag}>{cells}</tr>",
            escaped(&row[0])
        ));
    }
    let cell = |value: Option<f64>| match value {
        None => "<td></td>".to_owned(),
        Some(value) if value < ACCEPTABLE => format!("<td class=\"poor\">{}</td>", percent(value)),
        Some(value) => {
            format!(
                "<td class=\"{}\">{}</td>",
                if value < 0.9 { "fair" } else { "good" },
                percent(value)
            )
        }
    };
    for (depth, name, values) in factor_rows(comparison) {
        let cells: String = values.into_iter().map(cell).collect();
        page.add(&format!(
            "<tr><td class=\"text\">{}{name}</td>{cells}</tr>",
            "\u{2003}".repeat(depth)
        ));
    }
    page.add("</table></div>");
    page.text(
        "p",
        "note",
        &format!(
            "Each efficiency is the product of those set in below it. Those under {} are bold.",
            percent(ACCEPTABLE)
        ),
    );
}

/// Numbers each stack by its chain of callers, in the same way for both runs.
fn chains<'a>(stacks: &'a [Stack], numbers: &mut FxHashMap<(usize, &'a str), usize>) -> Vec<usize> {
    let mut open = vec![0];
    let number = |(name, depth, _): &'a Stack| {
        open.truncate(*depth);
        let next = numbers.len() + 1;
        let number = *numbers.entry((open[open.len() - 1], name)).or_insert(next);
        open.push(number);
        number
    };
    stacks.iter().map(number).collect()
}

fn add_flames(page: &mut Page, comparison: &Comparison) {
    let (first, last) = ends(comparison);
    let nanos = |time_s: f64| (time_s * 1e9) as Nanos;
    let by_site = [0, 1].map(|end| {
        comparison
            .changes
            .iter()
            .map(|it| (it.name.clone(), 1, nanos([it.first_s, it.last_s][end])))
            .collect()
    });
    let stacks: &[Vec<Stack>; 2] = if comparison.stacks[0].is_empty() {
        &by_site
    } else {
        &comparison.stacks
    };
    let mut numbers = FxHashMap::default();
    let chains = [0, 1].map(|end| chains(&stacks[end], &mut numbers));
    let mut before = vec![0; numbers.len() + 1];
    before[0] = nanos(first.elapsed_s);
    chains[0]
        .iter()
        .zip(&stacks[0])
        .for_each(|(&chain, stack)| before[chain] += stack.2);
    let flames = |end: usize, whole: Nanos| {
        let ideal =
            |chain: usize| (end == 1).then(|| (before[chain] as f64 * comparison.ideal) as Nanos);
        let wide = stacks[end]
            .iter()
            .zip(&chains[end])
            .filter(|(stack, _)| stack.2 > whole / MOST_FRAMES_ACROSS);
        let flames =
            wide.map(|((name, depth, time), &chain)| Flame::new(name, *depth, *time, ideal(chain)));
        [Flame::new("the critical path", 0, whole, ideal(0))]
            .into_iter()
            .chain(flames)
            .collect()
    };
    let against = if comparison.scaling {
        "with ideal scaling"
    } else {
        "before"
    };
    let titles = [
        format!("{}.", title(comparison, first)),
        format!(
            "{}: red takes longer than {against}, and blue less long.",
            title(comparison, last)
        ),
    ];
    add_graphs(
        page,
        &[
            (&titles[0], flames(0, nanos(first.elapsed_s))),
            (&titles[1], flames(1, nanos(last.elapsed_s))),
        ],
    );
}
