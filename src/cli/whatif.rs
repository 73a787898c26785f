//! `critpath whatif`.

use clap::Args;

use super::analyze::TraceArgs;
use super::output;
use super::progress::Progress;
use crate::report::summary;
use crate::wording::quantity::{parse_bandwidth, parse_seconds};
use crate::{Result, Scenario, Target};

/// Replay a run with a fix, to see what it would gain
#[derive(Args)]
#[command(after_help = "Examples:
  critpath whatif my-trace --faster rank:3=2
  critpath whatif my-trace --faster function:solve=1.5 --balance
  critpath whatif my-trace --latency 2us --bandwidth 10GB/s
  critpath whatif laptop-trace --dedicated")]
pub struct Whatif {
    #[command(flatten)]
    input: TraceArgs,
    /// Make work FACTOR times as fast; TARGET is rank:NUMBER, function:NAME, site:NAME or region:NAME (repeatable)
    #[arg(long, value_name = "TARGET=FACTOR", value_parser = parse_speed)]
    faster: Vec<(Target, f64)>,
    /// Spread work evenly over the ranks in each phase, and over their threads: all of it, or that of one TARGET
    #[arg(long, value_name = "TARGET", require_equals = true)]
    balance: Option<Option<Target>>,
    /// Give the network this latency, such as 2us
    #[arg(long, value_name = "TIME", value_parser = parse_seconds)]
    latency: Option<f64>,
    /// Give the network this bandwidth, such as 10GB/s, 100Gb/s or inf
    #[arg(long, value_name = "RATE", value_parser = parse_bandwidth)]
    bandwidth: Option<f64>,
    /// Give every rank a core of its own; needs a trace from `record --cpu-time`
    #[arg(long)]
    dedicated: bool,
    /// Run the OpenMP regions on this many threads for each rank
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=65_536))]
    threads: Option<u32>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

fn parse_speed(text: &str) -> std::result::Result<(Target, f64), String> {
    let (target, factor) = text
        .rsplit_once('=')
        .ok_or("expected TARGET=FACTOR, such as rank:3=2")?;
    let factor = factor
        .trim()
        .trim_end_matches('x')
        .parse()
        .ok()
        .filter(|&factor: &f64| factor > 0.0);
    Ok((
        target.parse().map_err(|error| format!("{error}"))?,
        factor.ok_or("the factor must be a number above 0")?,
    ))
}

impl Whatif {
    fn scenario(&self) -> Scenario {
        let faster = self.faster.iter().cloned();
        let mut scenario = faster.fold(Scenario::default(), |scenario, (target, factor)| {
            scenario.faster(target, factor)
        });
        scenario = self
            .balance
            .clone()
            .into_iter()
            .fold(scenario, Scenario::balanced);
        scenario = self.latency.into_iter().fold(scenario, Scenario::latency_s);
        scenario = self
            .bandwidth
            .into_iter()
            .fold(scenario, Scenario::bandwidth);
        scenario = self.threads.into_iter().fold(scenario, Scenario::threads);
        if self.dedicated {
            scenario.dedicated()
        } else {
            scenario
        }
    }

    pub fn run(self) -> Result<()> {
        let progress = Progress::new(2);
        let run = self.input.open(&progress)?;
        let result = progress.step("replaying", || run.into_what_if(&self.scenario()))?;
        drop(progress);
        output::warn(result.warnings());
        output::print_result(self.json, &result, summary::of_what_if)
    }
}
