//! The part of a page that tells what held a run back.

use super::page::{Page, escaped};
use super::timeline::Timeline;
use crate::analysis::Analysis;
use crate::graph::WaitKind;
use crate::measure::regions;
use crate::report::figures::Section;
use crate::report::summary::{headline, mpi_rows, processors};
use crate::report::words::findings::whatif_options;
use crate::wording::text::{capitalised, shell_quoted, shorten};
use crate::wording::units::{count, counted, duration, percent, three_digits};
use crate::{Result, Run};

const CONTROLS: &str = r#"<div class="controls">
<span><button data-key="+">Zoom in</button> <button data-key="-">Zoom out</button> <button data-key="0">Show all</button></span>
<label><input type="checkbox" id="show-path" checked> critical path</label>
<label><input type="checkbox" id="show-messages" checked> message arrows</label>
<label hidden><input type="checkbox" id="show-threads"> threads (or click a rank's name)</label>
</div>
<canvas id="diagram" tabindex="0" role="img" aria-label="Space-time diagram: what each rank does over time"></canvas>
<noscript>The diagram needs JavaScript.</noscript>
<div id="tip" hidden></div>"#;

const HELP: &str = "Scroll or press + and - to zoom, drag or use the arrow keys to pan, and press 0 to see everything. \
                    Shift with scrolling, or [ and ], zooms the ranks.";

pub fn add(page: &mut Page, run: &Run, analysis: &Analysis, sections: &[Section]) -> Result<()> {
    let timeline = Timeline::new(run, analysis);
    let source = if analysis.program.is_empty() {
        run.path.display().to_string()
    } else {
        analysis.program.clone()
    };
    let (calls, messages) = (
        counted(analysis.calls, "MPI call"),
        counted(analysis.messages, "message"),
    );
    page.text(
        "p",
        "source",
        &format!(
            "{} · {} trace · {calls} · {messages}",
            shorten(&source, 120),
            analysis.format
        ),
    );
    page.text("h1", "", &headline(analysis));
    add_findings(page, analysis, &timeline);
    let figures = match analysis.threads.as_ref().map(|threads| &threads.efficiency) {
        Some(it) => vec![
            (percent(it.hybrid), "hybrid efficiency"),
            (percent(it.mpi), "left by MPI"),
            (percent(it.serial), "left by serial code"),
            (percent(it.regions), "left within parallel regions"),
        ],
        None => vec![
            (
                percent(analysis.efficiency.balance.parallel),
                "parallel efficiency",
            ),
            (
                three_digits(analysis.average_parallelism),
                "average parallelism",
            ),
            (
                three_digits(analysis.ideal.average_parallelism),
                "parallelism on an ideal network",
            ),
        ],
    };
    let time = (
        duration(analysis.elapsed_s),
        format!("on {}", processors(analysis)),
    );
    page.numbers(&Vec::from_iter(
        [time].into_iter().chain(
            figures
                .into_iter()
                .map(|(figure, name)| (figure, name.to_owned())),
        ),
    ));
    page.sentences("warnings", analysis.warnings());
    super::flames::add(page, run, &analysis.critical_path.functions);
    add_diagram(page, analysis, &timeline);
    let header = ["region", "entered", "elapsed", "work of all threads"]
        .map(str::to_owned)
        .to_vec();
    let rows = analysis
        .threads
        .iter()
        .flat_map(|threads| &threads.regions)
        .take(12);
    let rows = rows.map(|it| {
        vec![
            shorten(&it.site, 120),
            count(it.count),
            duration(it.elapsed_s),
            duration(it.work_s),
        ]
    });
    page.table(
        "Parallel regions, summed over the ranks",
        &[header].into_iter().chain(rows).collect::<Vec<_>>(),
        &[0],
    );
    for section in sections {
        page.text("h2", "", section.title);
        page.figures(&section.figures)?;
    }
    let header = ["rank", "site", "work", "slack", "least slack"]
        .map(str::to_owned)
        .to_vec();
    let rows = analysis.near_critical.iter().take(8).map(|row| {
        vec![
            row.rank.to_string(),
            shorten(&row.site, 120),
            duration(row.work_s),
            duration(row.slack_s),
            duration(row.least_slack_s),
        ]
    });
    let rows: Vec<_> = [header].into_iter().chain(rows).collect();
    page.table(
        "Nearest to the path: the work that takes over once the path is shortened",
        &rows,
        &[1],
    );
    let header = [
        "region",
        "on the path",
        "its own part",
        "on an average rank",
    ]
    .map(str::to_owned)
    .to_vec();
    let rows = regions::longest(
        &analysis.critical_path.region_tree,
        60,
        0.001 * analysis.elapsed_s,
    )
    .into_iter()
    .map(|node| {
        let name = "\u{2003}".repeat(node.depth.min(20)) + &shorten(&node.region, 100);
        vec![
            name,
            duration(node.on_path_s),
            duration(node.self_s),
            duration(node.mean_s),
        ]
    });
    page.table(
        "Regions, with the work and transfers in them",
        &[header].into_iter().chain(rows).collect::<Vec<_>>(),
        &[0],
    );
    page.table("MPI profile", &mpi_rows(analysis, usize::MAX), &[0]);
    let header = ["call", "waiting", "transfer and overhead"]
        .map(str::to_owned)
        .to_vec();
    let rows = analysis.mpi_by_caller.iter().take(8);
    let rows = rows.map(|row| {
        vec![
            shorten(&row.to_string(), 120),
            duration(row.wait_s),
            duration(row.service_s),
        ]
    });
    page.table(
        "Time in MPI over all ranks, by caller",
        &[header].into_iter().chain(rows).collect::<Vec<_>>(),
        &[0],
    );
    Ok(())
}

fn add_findings(page: &mut Page, analysis: &Analysis, timeline: &Timeline) {
    page.add("<ol class=\"findings\">");
    for (index, (finding, place)) in analysis.findings.iter().zip(&timeline.places).enumerate() {
        let text = escaped(&capitalised(&finding.to_string())) + ".";
        let text = if place.is_some() {
            format!("<button data-finding=\"{index}\">{text}</button>")
        } else {
            text
        };
        let options: Vec<_> = whatif_options(finding)
            .iter()
            .map(|option| shell_quoted(option))
            .collect();
        let command = format!("critpath whatif TRACE {}", options.join(" "));
        let command = if options.is_empty() || command.len() > 200 {
            String::new()
        } else {
            format!("<code>{}</code>", escaped(&command))
        };
        page.add(&format!("<li>{text} {command}</li>"));
    }
    page.add("</ol>");
}

fn add_diagram(page: &mut Page, analysis: &Analysis, timeline: &Timeline) {
    page.text("h2", "", "Space-time diagram");
    let has_waited = |kind| (analysis.waits()).any(|it| it.kind() == kind && it.time_s() > 0.0);
    let waits = WaitKind::ALL.iter().copied().map(has_waited);
    let occurs = [true, true].into_iter().chain(waits);
    let states = timeline
        .states
        .iter()
        .enumerate()
        .zip(occurs)
        .filter(|(_, occurs)| *occurs);
    let keys = states.map(|((state, name), _)| {
        format!(
            "<span><i style=\"background: var(--state{state})\"></i>{}</span>",
            escaped(name)
        )
    });
    page.add(&format!(
        "<div class=\"legend\">{}<span><i class=\"path\"></i>critical path</span></div>",
        keys.collect::<String>()
    ));
    page.add(CONTROLS);
    page.add(&format!(
        "<p class=\"note\"><span id=\"view\" aria-live=\"polite\"></span> {}</p>",
        escaped(&timeline.resolution)
    ));
    page.text("p", "note help", HELP);
    page.set_data("timeline", timeline);
}
