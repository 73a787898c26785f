//! `critpath predict`.

use std::path::{Path, PathBuf};

use clap::Args;
use critpath_parsers::timings;
use critpath_trace::MAX_RANKS;

use super::columns::Columns;
use super::progress::Progress;
use super::{output, pictures};
use crate::predict::assumption::{Assumption, OfInput};
use crate::predict::caveat::Caveat;
use crate::predict::{Clock, Options};
use crate::report::plot::Plot;
use crate::report::prediction;
use crate::wording::quantity::parse_seconds;
use crate::{Comparison, Error, Moment, Prediction, Predictor, Result, Run, Window, scale};

/// Predict the speedup on more ranks, from traces of small runs or a table of timings
#[derive(Args)]
#[command(after_help = "Examples:
  critpath predict trace-4 --ranks 16,64
  critpath predict trace-1 trace-2 trace-4 --plot speedup.svg
  critpath predict timings.csv --x cores --time wall
  critpath predict trace-4 --owner-load 0.1,0.1,0.3,0.6 --owner-job 2s")]
pub struct Predict {
    /// Traces of one program, tables of its timings, or folders that `scale` filled
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The numbers of ranks to predict [default: doublings, as far as the runs can be trusted]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = parse_ranks)]
    ranks: Vec<u32>,
    /// The numbers of OpenMP threads for each rank to predict
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = parse_ranks)]
    threads: Vec<u32>,
    /// Find the best split of this many cores into ranks and threads
    #[arg(long, value_name = "N", value_parser = parse_ranks, conflicts_with_all = ["ranks", "weak"])]
    cores: Option<u32>,
    #[command(flatten)]
    common: Common,
    /// Start each trace here: a time after its start, init or finalize
    #[arg(long, value_name = "T")]
    from: Option<Moment>,
    /// End each trace here: a time after its start, init or finalize
    #[arg(long, value_name = "T")]
    to: Option<Moment>,
    #[command(flatten)]
    bound: super::bound::Bound,
    #[command(flatten)]
    columns: Columns,
    /// The column of throughputs, if there are no times
    #[arg(
        long,
        value_name = "COLUMN",
        conflicts_with = "time",
        help_heading = "Tables"
    )]
    throughput: Option<String>,
    #[command(flatten)]
    machines: Machines,
    #[command(flatten)]
    pool: Pool,
}

/// The options that `predict` and `scale` share.
#[derive(Args)]
pub struct Common {
    /// The problem grows with the ranks, so that each rank's work stays the same
    #[arg(long)]
    weak: bool,
    /// Find the most ranks that keep this efficiency, such as 0.7 or 70% [default: 80%]
    #[arg(long, value_name = "SHARE", value_parser = parse_efficiency)]
    efficiency: Option<f64>,
    /// Replay every trace from its CPU times, with a core for each rank [default: where busy ranks outnumber cores]
    #[arg(long)]
    pub dedicated: bool,
    /// Never replay: take the times as they were measured
    #[arg(long, conflicts_with = "dedicated")]
    pub wall_time: bool,
    /// Also plot measured against predicted speedup, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    pictures: pictures::Pictures,
    /// Also list the models that do not apply, and what each would need
    #[arg(short, long)]
    verbose: bool,
    /// Print all results as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Shared machines")]
struct Machines {
    /// The machines stay as busy with other jobs as a trace from `record --cpu-time` shows
    #[arg(long, conflicts_with = "dedicated")]
    shared: bool,
    /// The share of each machine's time that other jobs take first; the list repeats for more ranks
    #[arg(long, value_name = "SHARE,...", value_delimiter = ',', value_parser = parse_load)]
    owner_load: Vec<f64>,
    /// The mean length of those jobs [default: as measured, or 100ms]
    #[arg(long, value_name = "TIME", value_parser = parse_length)]
    owner_job: Option<f64>,
    /// The standard deviation of their lengths over the mean [default: 1]
    #[arg(long, value_name = "CV", value_parser = |text: &str| parse_within(text, 0.0, 1e3))]
    owner_cv: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "A pool of workers")]
struct Pool {
    /// Size the pool for this many tasks a second [default: as many as the farm handed out]
    #[arg(long, value_name = "RATE", value_parser = |text: &str| parse_within(text, 1e-9, 1e12))]
    arrival_rate: Option<f64>,
    /// How long a task may wait on average [default: a tenth of its own time]
    #[arg(long, value_name = "TIME", value_parser = parse_length)]
    max_wait: Option<f64>,
}

type Parsed<T> = std::result::Result<T, String>;

pub fn parse_ranks(text: &str) -> Parsed<u32> {
    let ranks = text
        .trim()
        .parse()
        .ok()
        .filter(|ranks| (1..=MAX_RANKS).contains(ranks));
    ranks.ok_or_else(|| format!("expected a whole number of ranks from 1 to {MAX_RANKS}"))
}

/// A number, or a percentage.
pub fn parse_within(text: &str, least: f64, most: f64) -> Parsed<f64> {
    let (digits, whole) = text
        .trim()
        .strip_suffix('%')
        .map_or((text, 1.0), |digits| (digits, 100.0));
    let value = digits.trim().parse::<f64>().ok().map(|value| value / whole);
    value
        .filter(|value| (least..=most).contains(value))
        .ok_or_else(|| format!("expected a number from {least} to {most}"))
}

fn parse_efficiency(text: &str) -> Parsed<f64> {
    parse_within(text, 0.001, 1.0)
}

fn parse_load(text: &str) -> Parsed<f64> {
    parse_within(text, 0.0, 0.99)
}

pub fn parse_length(text: &str) -> Parsed<f64> {
    let length = parse_seconds(text)?;
    (1e-9..1e9)
        .contains(&length)
        .then_some(length)
        .ok_or_else(|| "expected a time from 1ns to 30 years".to_owned())
}

impl Common {
    pub fn options(&self, ranks: Vec<u32>) -> Options {
        let clock = match (self.dedicated, self.wall_time) {
            (true, _) => Clock::Replay,
            (_, true) => Clock::Wall,
            _ => Clock::Fitting,
        };
        Options {
            ranks,
            weak: self.weak,
            efficiency: self.efficiency,
            clock,
            ..Options::default()
        }
    }

    /// Prints the result before anything that could fail to be written.
    pub fn report(&self, prediction: &Prediction, comparison: Option<&Comparison>) -> Result<()> {
        #[derive(serde::Serialize)]
        struct Both<'a> {
            #[serde(flatten)]
            prediction: &'a Prediction,
            #[serde(skip_serializing_if = "Option::is_none")]
            comparison: Option<&'a Comparison>,
        }
        output::warn(prediction.warnings());
        output::print_result(
            self.json,
            &Both {
                prediction,
                comparison,
            },
            |_| {
                let compared = comparison
                    .map(crate::report::comparison::summary)
                    .unwrap_or_default();
                format!(
                    "{}\n{compared}",
                    prediction::summary(prediction, self.verbose)
                )
            },
        )?;
        self.plot
            .iter()
            .try_for_each(|path| pictures::write(path, prediction::chart(prediction).to_svg()?))?;
        self.pictures.write(pictures::Shown {
            analysed: None,
            prediction: Some(prediction),
            comparison,
        })
    }
}

impl Predict {
    /// Returns whether the table holds throughputs.
    fn add_table(&self, predictor: &mut Predictor, table: &Path) -> Result<bool> {
        let options = timings::Options {
            throughput: self.throughput.clone(),
            weak: self.common.weak,
            ..self.columns.options()
        };
        let timings =
            timings::read(table, &options).map_err(|error| Error::Input(error.to_string()))?;
        for run in timings.runs {
            let elapsed_s = if timings.is_throughput {
                1.0 / run.value
            } else {
                run.value
            };
            predictor
                .add_timing(run.count as u32, elapsed_s)
                .map_err(|error| Error::at(table, error))?;
        }
        predictor
            .assumptions
            .push(Assumption::Input(OfInput::Table {
                path: table.to_owned(),
                columns: timings.columns_taken,
            }));
        for warning in timings.warnings {
            let path = table.to_owned();
            predictor.warnings.push(Caveat::Table { path, warning });
        }
        Ok(timings.is_throughput)
    }

    /// Returns whether the input holds throughputs.
    fn add(&self, predictor: &mut Predictor, input: &Path) -> Result<bool> {
        if critpath_parsers::is_table(input) {
            return self.add_table(predictor, input);
        }
        let swept = scale::runs_in(input);
        for trace in if swept.is_empty() {
            vec![input.to_owned()]
        } else {
            swept
        } {
            predictor.add_run(&Run::open_window(trace, Window::new(self.from, self.to))?)?;
        }
        Ok(false)
    }

    pub fn run(self) -> Result<()> {
        self.bound.apply(1);
        let mut predictor = Predictor::new(Options {
            threads: self.threads.clone(),
            cores: self.cores,
            shared: self.machines.shared,
            owner_loads: self.machines.owner_load.clone(),
            owner_job_s: self.machines.owner_job,
            owner_cv: self.machines.owner_cv,
            arrival_rate: self.pool.arrival_rate,
            max_wait_s: self.pool.max_wait,
            ..self.common.options(self.ranks.clone())
        });
        let progress = Progress::new(self.inputs.len() + 1);
        for (index, input) in self.inputs.iter().enumerate() {
            let is_throughput = progress.read(input, || self.add(&mut predictor, input))?;
            if index > 0 && is_throughput != predictor.options.is_throughput {
                return Err(Error::at(
                    input,
                    "times and throughputs cannot be mixed in one prediction",
                ));
            }
            predictor.options.is_throughput = is_throughput;
        }
        let prediction = progress.step("fitting the models", || predictor.predict());
        drop(progress);
        self.common.report(
            &prediction.map_err(|error| Error::at(&self.inputs[0], error))?,
            None,
        )
    }
}
