//! The plots of an analysis.

use super::{Drawing, Figure, Section, tasks};
use crate::Run;
use crate::analysis::{Analysis, Slice};
use crate::report::plot::{Bars, Chart, Heatmap, Look};
use crate::wording::units::{bytes, count, duration, percent, time_unit};

const MOST_BARS: usize = 8;

/// More columns than this would be thinner than a pixel or two.
const MOST_COLUMNS: usize = 128;

pub fn sections(run: &Run, analysis: &Analysis) -> Vec<Section> {
    let section = |title, figures: Vec<Option<Figure>>| Section {
        title,
        figures: figures.into_iter().flatten().collect(),
    };
    let mut sections = vec![
        section(
            "Critical path and causes",
            vec![
                by_function(analysis),
                causes(analysis),
                by_site(analysis),
                by_rank(analysis),
                by_region(analysis),
            ],
        ),
        section(
            "Parallelism and efficiency",
            vec![
                profile(analysis),
                shape(analysis),
                efficiency(analysis),
                over_time(analysis),
            ],
        ),
        section(
            "Tasks and messages",
            tasks::of_run(run)
                .into_iter()
                .map(Some)
                .chain([matrix(analysis), message_sizes(analysis)])
                .collect(),
        ),
    ];
    sections.retain(|section| !section.figures.is_empty() && analysis.elapsed_s > 0.0);
    sections
}

/// The largest of some times, as (name, seconds, whether it is not work), and then the rest as one.
fn time_bars(
    title: &str,
    meaning: &str,
    whole_s: f64,
    rows: Vec<(String, f64, bool)>,
    adds_up: bool,
) -> Option<Drawing> {
    let (scale, unit) = time_unit(rows.first()?.1);
    let mut bars = Bars::new(title, &format!("{meaning} ({unit})"));
    let mut add = |name: &str, time: f64, is_secondary| {
        bars.add(
            name,
            time / scale,
            format!("{}, {}", duration(time), percent(time / whole_s)),
            0,
            is_secondary,
        );
    };
    let shown = rows
        .iter()
        .take(MOST_BARS)
        .take_while(|row| row.1 >= 0.0005 * whole_s)
        .count()
        .max(1);
    rows[..shown]
        .iter()
        .for_each(|(name, time, is_secondary)| add(name, *time, *is_secondary));
    let rest: f64 = rows[shown..].iter().map(|row| row.1).sum();
    if adds_up && rest >= 0.0005 * whole_s {
        add(
            &format!("{} others", count((rows.len() - shown) as u64)),
            rest,
            false,
        );
    }
    Some(Drawing::Bars(bars))
}

fn message_sizes(analysis: &Analysis) -> Option<Figure> {
    let sizes = Some(&analysis.message_sizes)
        .filter(|sizes| sizes.iter().any(|size| size.up_to_bytes > 0))?;
    let mut bars = Bars::new("Sizes of messages", "messages sent");
    for size in sizes {
        let name = match size.up_to_bytes {
            few @ 0..=2 => bytes(few as f64),
            most => format!("{} to {}", bytes((most / 2 + 1) as f64), bytes(most as f64)),
        };
        bars.add(&name, size.messages as f64, count(size.messages), 0, false);
    }
    Some(Figure::new(
        "message-sizes",
        Drawing::Bars(bars),
        "Small messages cost their latency, and large ones their bandwidth.",
    ))
}

fn by_site(analysis: &Analysis) -> Option<Figure> {
    let rows = analysis
        .critical_path
        .by_site
        .iter()
        .map(|site| (site.site.clone(), site.time_s, !site.activity.is_work()));
    let bars = time_bars(
        "Critical path by site",
        "time on the path",
        analysis.elapsed_s,
        rows.collect(),
        true,
    )?;
    Some(Figure::new(
        "path-by-site",
        bars,
        "Work is blue and MPI calls are orange. Only time on the path lengthens the run.",
    ))
}

fn by_function(analysis: &Analysis) -> Option<Figure> {
    let functions =
        Some(&analysis.critical_path.functions).filter(|functions| functions.are_sampled())?;
    let rows = functions
        .by_function
        .iter()
        .filter(|row| row.self_s > 0.0)
        .map(|row| (row.function.clone(), row.self_s, false));
    let bars = time_bars(
        "Critical path by function",
        "own time on the path",
        analysis.elapsed_s,
        rows.collect(),
        true,
    )?;
    Some(Figure::new(
        "path-by-function",
        bars,
        "A function's time leaves out what it calls, and time off the processor.",
    ))
}

fn by_region(analysis: &Analysis) -> Option<Figure> {
    let path = &analysis.critical_path;
    let rows = path
        .by_region
        .iter()
        .map(|region| (region.region.clone(), region.time_s, false));
    let bars = time_bars(
        "Critical path by region",
        "time on the path",
        analysis.elapsed_s,
        rows.collect(),
        false,
    )?;
    Some(Figure::new(
        "path-by-region",
        bars,
        "A region's time includes the regions and calls inside it.",
    ))
}

fn causes(analysis: &Analysis) -> Option<Figure> {
    let mut rows: Vec<_> = analysis
        .causes
        .iter()
        .map(|cause| (cause.site.as_str(), Some(cause.rank), cause.cost_s))
        .collect();
    let whole = analysis
        .causes
        .iter()
        .map(|cause| cause.cost_s)
        .sum::<f64>();
    let by_function = analysis
        .causes_by_function
        .iter()
        .map(|it| (it.function.as_str(), Some(it.rank), it.cost_s));
    if analysis.critical_path.functions.are_sampled()
        && by_function.clone().map(|row| row.2).sum::<f64>() > whole / 2.0
    {
        rows = by_function.collect();
    }
    // Where no rank stands out, the sites say more.
    if rows.iter().take(MOST_BARS).map(|row| row.2).sum::<f64>() < whole / 2.0 {
        rows.sort_by_key(|row| row.0);
        rows = rows
            .chunk_by(|a, b| a.0 == b.0)
            .map(|same| (same[0].0, None, same.iter().map(|row| row.2).sum()))
            .collect();
        rows.sort_by(|a, b| b.2.total_cmp(&a.2));
    }
    let row = |(site, rank, cost): (&str, Option<u32>, f64)| {
        let who = rank.map_or("all ranks".to_owned(), |rank| format!("rank {rank}"));
        (format!("{who}, {site}"), cost, site == "communication")
    };
    let bars = time_bars(
        "Causes of waiting",
        "waiting caused, over all ranks",
        whole,
        rows.into_iter().map(row).collect(),
        true,
    )?;
    Some(Figure::new(
        "causes",
        bars,
        "Every wait is charged to the work that caused it, through any chain of waits.",
    ))
}

/// Percentages of `whole` at 0, 1, …, in columns that each add up as many neighbours as they must.
fn columns(title: &str, x_label: &str, values: &[f64], whole: f64) -> Drawing {
    let width = values.len().div_ceil(MOST_COLUMNS);
    let column = |(index, values): (usize, &[f64])| {
        (
            (index * width) as f64 + (width - 1) as f64 / 2.0,
            100.0 * values.iter().sum::<f64>() / whole,
        )
    };
    let x_label = if width > 1 {
        format!("{x_label}, in groups of {width}")
    } else {
        x_label.to_owned()
    };
    let chart = Chart::new(title, &x_label, "share of the run (%)");
    Drawing::Chart(chart.with(
        Look::Columns(width as f64),
        "",
        values.chunks(width).enumerate().map(column),
    ))
}

fn by_rank(analysis: &Analysis) -> Option<Figure> {
    let chart = columns(
        "Critical path by rank",
        "rank",
        &analysis.critical_path.by_rank_s,
        analysis.elapsed_s,
    );
    Some(Figure::new(
        "path-by-rank",
        chart,
        "A rank that holds most of the path is the one that the others wait for.",
    ))
}

fn shape(analysis: &Analysis) -> Option<Figure> {
    let chart = columns(
        "Parallelism shape",
        "ranks not waiting",
        &analysis.shape,
        1.0,
    );
    Some(Figure::new(
        "shape",
        chart,
        "The share of the run with each number of ranks busy.",
    ))
}

type Points = Vec<(f64, f64)>;
type OfSlice<'a> = &'a dyn Fn(&Slice) -> f64;

/// A chart over the run's time, and the steps of a value along it, each the mean of `together` slices.
fn timed(
    analysis: &Analysis,
    title: &str,
    y_label: &str,
    together: usize,
) -> (Chart, impl Fn(OfSlice) -> Points) {
    let (scale, unit) = time_unit(analysis.profile.last().map_or(0.0, |slice| slice.end_s));
    let steps = move |value: OfSlice| {
        let step = |slices: &[Slice]| {
            let mean = slices.iter().map(value).sum::<f64>() / slices.len() as f64;
            [slices[0].start_s, slices[slices.len() - 1].end_s].map(|time| (time / scale, mean))
        };
        analysis.profile.chunks(together).flat_map(step).collect()
    };
    (Chart::new(title, &format!("time ({unit})"), y_label), steps)
}

fn profile(analysis: &Analysis) -> Option<Figure> {
    let (chart, steps) = timed(analysis, "Parallelism profile", "ranks not waiting", 1);
    let chart = chart
        .line("profile", steps(&|slice| slice.parallelism))
        .up_to(analysis.lanes as f64 * 1.001);
    let profile = steps(&|_| analysis.average_parallelism);
    let chart = chart.with(
        Look::Dashed,
        "average",
        [*profile.first()?, *profile.last()?],
    );
    Some(Figure::new(
        "profile",
        Drawing::Chart(chart),
        "The mean number of busy ranks in each hundredth of the run.",
    ))
}

fn over_time(analysis: &Analysis) -> Option<Figure> {
    let (chart, steps) = timed(analysis, "Efficiency over time", "efficiency (%)", 5);
    let chart = (chart.up_to(100.1).with(
        Look::Bold,
        "parallel",
        steps(&|slice| 100.0 * slice.efficiency.parallel),
    ))
    .line(
        "load balance",
        steps(&|slice| 100.0 * slice.efficiency.load_balance),
    )
    .line(
        "communication",
        steps(&|slice| 100.0 * slice.efficiency.communication),
    );
    Some(Figure::new(
        "efficiency-over-time",
        Drawing::Chart(chart),
        "Each hundredth of the run is judged by itself, and a step is the mean of five.",
    ))
}

fn efficiency(analysis: &Analysis) -> Option<Figure> {
    let (efficiency, mut bars) = (
        &analysis.efficiency,
        Bars::new("Efficiency tree", "efficiency (%)"),
    );
    for (name, value, depth) in [
        ("parallel efficiency", efficiency.balance.parallel, 0),
        ("└ load balance", efficiency.balance.load_balance, 1),
        ("└ communication", efficiency.balance.communication, 1),
        ("└ serialisation", efficiency.serialisation, 2),
        ("└ transfer", efficiency.transfer, 2),
    ] {
        bars.add(name, 100.0 * value, percent(value), depth, value < 0.8);
    }
    let caption = "Each figure is the product of the two under it, and orange below 80%. Serialisation is lost to dependencies on any \
                   network, and transfer to this network.";
    Some(Figure::new("efficiency", Drawing::Bars(bars), caption))
}

fn matrix(analysis: &Analysis) -> Option<Figure> {
    let (traffic, ranks) = (&analysis.communication_matrix, analysis.ranks);
    traffic.cells.first()?;
    let has_sizes = traffic.cells.iter().all(|cell| cell.bytes > 0);
    let values = traffic.cells.iter().map(|cell| {
        (
            cell.from,
            cell.to,
            if has_sizes { cell.bytes } else { cell.messages } as f64,
        )
    });
    let (title, show): (_, fn(f64) -> String) = if has_sizes {
        ("Bytes sent", bytes)
    } else {
        ("Messages sent", |messages| count(messages.round() as u64))
    };
    let heatmap = Heatmap::new(title, ranks, traffic.ranks_per_cell, values, show);
    Some(Figure::new(
        "communication-matrix",
        Drawing::Heatmap(heatmap),
        "Point-to-point messages only. The colour scale is logarithmic.",
    ))
}
