//! Flame graphs, as `web/src/flames.js` describes their data.

use critpath_trace::Nanos;
use serde::Serialize;

use super::page::{Page, escaped};
use crate::Run;
use crate::measure::functions::Functions;
use crate::measure::functions::tree::{StackTree, Times};
use crate::wording::text::{printable, shorten};

/// Narrower frames would not show even when zoomed in, and the page stays small.
pub const MOST_FRAMES_ACROSS: Nanos = 2000;
const LONGEST_NAME: usize = 200;
const ABSENT: &str = "[off the processor]";

const SEARCH: &str = r#"<div class="controls"><label>Find a function <input type="search" id="flame-search"></label>
<span class="note help">Click a function to zoom in on it, and the top row to zoom out.</span></div>"#;

/// Its name in full and in short, its depth, its time, and the time that it is compared with.
#[derive(Serialize)]
pub struct Flame(String, String, usize, Nanos, Option<Nanos>);

impl Flame {
    pub fn new(name: &str, depth: usize, time: Nanos, before: Option<Nanos>) -> Self {
        Self(
            printable(&shorten(name, LONGEST_NAME)),
            printable(&shorten(name, 40)),
            depth,
            time,
            before,
        )
    }
}

/// `absence` is shown beside the outermost functions.
fn frames(run: &Run, tree: &StackTree, time: fn(Times) -> Nanos, absence: Nanos) -> Vec<Flame> {
    let whole = time(tree.node(0).total).saturating_add(absence);
    let mut frames = vec![Flame::new("all work", 0, whole, None)];
    let wide = tree
        .outline(time)
        .filter(|&(.., time)| time > whole / MOST_FRAMES_ACROSS);
    frames.extend(
        wide.map(|(function, depth, time)| Flame::new(run.trace.name(function), depth, time, None)),
    );
    frames.extend((absence > 0).then(|| Flame::new(ABSENT, 1, absence, None)));
    frames
}

/// Each graph comes after its title.
pub fn add_graphs(page: &mut Page, graphs: &[(&str, Vec<Flame>)]) {
    page.add(SEARCH);
    page.add("<div class=\"flames\">");
    for (title, _) in graphs {
        page.add(&format!(
            "<figure><figcaption>{} <span></span></figcaption><div class=\"flame\"></div></figure>",
            escaped(title)
        ));
    }
    page.add("</div>");
    page.set_data(
        "flames",
        &graphs.iter().map(|(_, frames)| frames).collect::<Vec<_>>(),
    );
}

pub fn add(page: &mut Page, run: &Run, functions: &Functions) {
    if functions.by_function.is_empty() {
        return;
    }
    let absences = run.trace.ranks.iter().flat_map(|rank| &rank.absences);
    let absence = run.partition.sum(absences.fold(0, |sum: Nanos, absence| {
        sum.saturating_add(absence.duration)
    }));
    page.text("h2", "", "What ran");
    let on_path = frames(
        run,
        &functions.tree,
        |times| times.on_path,
        (functions.off_cpu_s * 1e9) as Nanos,
    );
    let everywhere = frames(run, &functions.tree, |times| times.everywhere, absence);
    add_graphs(
        page,
        &[
            ("On the critical path.", on_path),
            ("On all ranks.", everywhere),
        ],
    );
}
