//! The subcommands and their help, built from the catalog.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};
use critpath_parsers::timings;

use super::files;
use super::options::LAW_HELP;
use crate::catalog::parameters::{Form, Parameter};
use crate::catalog::{Entry, MODELS};
use crate::cli::columns::Columns;

const SWEEP_HELP: &str = "An option that takes N also takes a list or a range to sweep over: 1,2,4 or 1..64 or \
                          0..1:0.1 or 1..1024:x2. Times are in any one unit, and rates in its inverse.";

pub fn with_models(command: Command) -> Command {
    let batch = Command::new("batch")
        .about("Many cases from a JSON file, for scripts")
        .arg(
            file()
                .required(true)
                .help("A JSON array of {\"model\": NAME, \"inputs\": {...}}, or - for standard input"),
        )
        .arg(switch("json", "Changes nothing: the results are always a JSON array, in order"))
        .after_help(
            r#"Example:
  echo '[{"model": "amdahl", "inputs": {"serial_fraction": 0.05, "p": 20}}]' | critpath model batch -"#,
        );
    command
        .subcommands(MODELS.iter().map(subcommand))
        .subcommand(batch)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommand_value_name("NAME")
        .subcommand_help_heading("Models")
        .after_help("Example:\n  critpath model drain --tasks 20 --processors 1..8 --dist erlang:3")
}

fn file() -> Arg {
    Arg::new("file")
        .value_name("FILE")
        .value_parser(value_parser!(PathBuf))
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name)
        .long(name)
        .action(ArgAction::SetTrue)
        .help(help)
        .help_heading("Output")
}

fn subcommand(model: &Entry) -> Command {
    let laws = model
        .parameter("dist")
        .map(|_| format!("{LAW_HELP}\n\n"))
        .unwrap_or_default();
    let output = |name: &'static str, value, help| {
        Arg::new(name)
            .long(name)
            .value_name(value)
            .help(help)
            .help_heading("Output")
    };
    let mut command = Command::new(model.command());
    if model.parameter("throughput").is_some() {
        let rate = Arg::new("rate")
            .long("rate-column")
            .value_name("COLUMN")
            .help("The column of throughputs")
            .conflicts_with("time");
        command = Columns::augment_args(command)
            .mut_arg("time", |time| time.long("time-column"))
            .arg(rate)
            .next_help_heading(None);
    }
    command
        .aliases(
            model
                .aliases
                .iter()
                .copied()
                .chain(model.name.contains('_').then_some(model.name)),
        )
        .about(model.about)
        .arg(file().help(files::help(model)))
        .args(model.parameters.iter().map(option))
        .arg(switch("json", "Print JSON instead of a table"))
        .arg(
            output("plot", "FILE.svg", "Also draw the result").value_parser(value_parser!(PathBuf)),
        )
        .arg(
            output(
                "y",
                "RESULTS",
                "Results to draw for a sweep, such as speedup",
            )
            .value_delimiter(',')
            .requires("plot"),
        )
        .arg(switch("log-x", "Make the plot's x axis logarithmic").requires("plot"))
        .arg(switch("log-y", "Make the plot's y axis logarithmic").requires("plot"))
        .after_help(format!(
            "{laws}{SWEEP_HELP}\n\nExample:\n  critpath model {} {}",
            model.command(),
            model.example
        ))
}

pub fn table_options(model: &Entry, matches: &ArgMatches) -> timings::Options {
    let columns = model
        .parameter("throughput")
        .and_then(|_| Columns::from_arg_matches(matches).ok());
    columns
        .map(|columns| timings::Options {
            throughput: matches.get_one("rate").cloned(),
            ..columns.options()
        })
        .unwrap_or_default()
}

fn option(parameter: &Parameter) -> Arg {
    let &Parameter {
        key,
        options,
        form,
        help,
    } = parameter;
    let value_name = match form {
        Form::Sweep => "N",
        Form::List => "A,B,..",
        Form::Matrix => "ROW/ROW/..",
        Form::Law => "LAW",
        Form::Word => "VALUE",
    };
    Arg::new(key)
        .long(options[0])
        .short(key.parse::<char>().ok())
        .aliases(
            options[1..]
                .iter()
                .copied()
                .chain((key != options[0]).then_some(key)),
        )
        .value_name(value_name)
        .allow_hyphen_values(true)
        .help(help)
}
