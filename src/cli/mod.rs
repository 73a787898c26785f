//! The command line: a module for each command, with its options and a `run`.

mod analyze;
mod bound;
mod columns;
mod compare;
mod demo;
mod export;
mod manual;
mod model;
mod output;
mod pictures;
mod predict;
mod progress;
mod record;
mod scale;
mod whatif;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::{Error, Result};

#[derive(Parser)]
#[command(name = "critpath", version, about, max_term_width = 100)]
#[command(after_help = "Examples:
  critpath demo
  critpath record -o trace -- mpirun -np 4 ./app input.txt
  critpath analyze trace --html report.html
  critpath whatif trace --balance
  critpath compare trace trace-after-the-fix
  critpath predict trace --ranks 16,64")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Record(record::Record),
    Analyze(analyze::Analyze),
    Compare(compare::Compare),
    Whatif(whatif::Whatif),
    Predict(Box<predict::Predict>),
    Scale(scale::Scale),
    /// Evaluate a performance model, with no trace
    Model(model::Model),
    Export(export::Export),
    Completions(manual::Completions),
    Man(manual::Manual),
}

fn dispatch(command: Command) -> Result<ExitCode> {
    match command {
        Command::Record(command) => return command.run(),
        Command::Export(command) => command.run()?,
        Command::Analyze(command) => return command.run(),
        Command::Compare(command) => return command.run(),
        Command::Completions(command) => command.run(Cli::command())?,
        Command::Man(command) => command.run(Cli::command())?,
        Command::Demo(command) => command.run()?,
        Command::Whatif(command) => command.run()?,
        Command::Predict(command) => command.run()?,
        Command::Scale(command) => command.run()?,
        Command::Model(command) => command.run()?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Runs the `critpath` command with this process's arguments.
pub fn run_command_line() -> ExitCode {
    dispatch(Cli::parse().command)
        .inspect(|_| bound::warn_if_passed())
        .unwrap_or_else(|error| report(&error))
}

fn report(error: &Error) -> ExitCode {
    output::note(&format!("error: {error}"));
    status_of(error)
}

fn status_of(error: &Error) -> ExitCode {
    ExitCode::from(if matches!(error, Error::Usage(_)) {
        2
    } else {
        1
    })
}
