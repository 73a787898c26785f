//! Task times beside the law that fits them best.

use std::collections::BTreeMap;

use critpath_models::law::fit;
use critpath_trace::Nanos;

use super::{Drawing, Figure};
use crate::Run;
use crate::measure::tally::summed;
use crate::measure::totals::total;
use crate::predict::result::TaskSample;
use crate::report::plot::{Chart, Look};
use crate::run::places::Activity;
use crate::run::seconds;
use crate::run::tasks::{TaskKind, summed_up};
use crate::wording::units::{counted, time_unit};

const FEWEST_TASKS: usize = 8;
const MOST_FITTED: usize = 5000;
const BINS: usize = 24;

/// Beyond this gap between the two distributions, a law describes the sample badly.
const POOR_FIT: f64 = 0.2;

fn meaning(kind: TaskKind) -> &'static str {
    match kind {
        TaskKind::Farm => "A task is a worker's work between receiving and answering.",
        TaskKind::Marked => "These are the tasks that the program marked.",
        TaskKind::Phase => {
            "A task is one rank's work in a phase, and these are the phases that hold the most work."
        }
    }
}

/// A law's name, and the share of tasks that last longer than a time.
type Fitted<'a> = (String, &'a dyn Fn(f64) -> f64);

fn legend(law: &str, is_poor: bool) -> String {
    format!(
        "fitted law: {}{}",
        law.replace('_', " "),
        if is_poor { " (a poor fit)" } else { "" }
    )
}

pub fn of_prediction(sample: &TaskSample) -> Vec<Figure> {
    let (times, law) = (&sample.times_s, sample.law.as_ref());
    let survival = |time: f64| {
        let (next, cdf) = (
            times
                .partition_point(|&known| known < time)
                .clamp(1, times.len() - 1),
            law.map_or(&[][..], |law| &law.cdf),
        );
        let share = ((time - times[next - 1])
            / (times[next] - times[next - 1]).max(f64::MIN_POSITIVE))
        .clamp(0.0, 1.0);
        1.0 - (cdf[next - 1] + share * (cdf[next] - cdf[next - 1]))
    };
    plots(
        times,
        sample.count,
        law.map(|law| (legend(law.name, false), &survival as _)),
        meaning(sample.kind),
    )
}

pub fn of_run(run: &Run) -> Vec<Figure> {
    let (kind, ranks) = summed_up(
        run,
        |by_ending: &mut BTreeMap<_, Vec<Nanos>>, rank, task| {
            by_ending
                .entry(Activity::service(rank, rank.site(task.calls.end - 1)))
                .or_default()
                .push(task.work)
        },
    );
    let mut lists: Vec<_> = ranks.into_iter().flatten().collect();
    if kind == TaskKind::Phase {
        // Phases that end at different places do different things, so one law cannot fit them all.
        let work = summed(
            lists
                .iter()
                .map(|(ending, times)| (*ending, total(times.iter().copied()))),
        );
        let work = summed(run.partition.concatenate(work));
        let Some(&(heaviest, _)) = work.iter().max_by_key(|row| row.1) else {
            return Vec::new();
        };
        lists.retain(|(ending, _)| *ending == heaviest);
    }
    let times = lists
        .into_iter()
        .flat_map(|(_, times)| times)
        .filter(|&time| time > 0);
    let mut times = run.partition.concatenate(times.map(seconds).collect());
    times.sort_unstable_by(f64::total_cmp);
    let stride = times.len().div_ceil(MOST_FITTED).max(1);
    let fits = fit(&times
        .iter()
        .copied()
        .skip(stride / 2)
        .step_by(stride)
        .collect::<Vec<_>>())
    .ok();
    let best = fits.as_ref().and_then(|fits| fits.ranked.first());
    let survival = |time| best.map_or(0.0, |best| best.law.survival(time));
    let law = best.map(|best| {
        (
            legend(best.law.name(), best.distance > POOR_FIT),
            &survival as _,
        )
    });
    plots(&times, times.len(), law, meaning(kind))
}

/// `times` are sorted, and stand for `tasks` tasks. A sample too small or too even to have a shape gets no plots.
fn plots(times: &[f64], tasks: usize, law: Option<Fitted>, meaning: &str) -> Vec<Figure> {
    let count = times.len();
    if count < FEWEST_TASKS || times[count - 1] <= 1.0001 * times[0] {
        return Vec::new();
    }
    let (law_name, law) = law.map_or((String::new(), None), |(name, survival)| {
        (name, Some(survival))
    });
    let ((scale, unit), (shortest, longest)) =
        (time_unit(times[count - 1]), (times[0], times[count - 1]));
    let (x_label, width) = (
        format!("task time ({unit})"),
        (longest - shortest) / BINS as f64,
    );

    let mut shares = [0.0; BINS];
    times.iter().for_each(|time| {
        shares[(((time - shortest) / width) as usize).min(BINS - 1)] += 100.0 / count as f64
    });
    let middle = |bin: f64| shortest + (bin + 0.5) * width;
    let columns = shares
        .iter()
        .enumerate()
        .map(|(bin, &share)| (middle(bin as f64) / scale, share));
    let expected = law.into_iter().flat_map(|law| {
        let share = |time: f64| 100.0 * (law(time - width / 2.0) - law(time + width / 2.0));
        (0..=4 * (BINS - 1))
            .map(move |step| middle(step as f64 / 4.0))
            .map(move |time| (time / scale, share(time)))
    });
    let histogram = Chart::new("Task times", &x_label, "share of the tasks (%)").with(
        Look::Columns(width / scale),
        "measured",
        columns,
    );

    // The longest tasks each get a point, and the others ever fewer.
    let mut places: Vec<_> = (0..=80)
        .map(|step| (count as f64).powf(f64::from(step) / 80.0).round() as usize)
        .collect();
    places.dedup();
    let measured = places
        .iter()
        .map(|&longer| (times[count - longer] / scale, longer as f64 / count as f64));
    let survival = law.into_iter().flat_map(|law| {
        (0..=100)
            .map(|step| shortest + (longest - shortest) * f64::from(step) / 100.0)
            .map(|time| (time / scale, law(time)))
    });
    let tail = Chart::new(
        "The tail of the task times",
        &x_label,
        "share of tasks at least this long",
    )
    .logarithmic(false, true);
    let tail = tail.points("measured", measured).line(
        &law_name,
        survival.filter(|(_, share)| *share >= 0.2 / count as f64),
    );
    vec![
        Figure::new(
            "task-times",
            Drawing::Chart(histogram.line(&law_name, expected)),
            format!("{}. {meaning}", counted(tasks as u64, "task")),
        ),
        Figure::new(
            "task-tail",
            Drawing::Chart(tail),
            "The longest tasks set the pace on many ranks. Points above the line are longer than the law expects.",
        ),
    ]
}
