//! Runs real programs, predicts them from smaller runs, and prints predicted against measured as Markdown.

mod cases;
mod functions;
mod lab;
mod owner;
mod table;
mod threads;

use std::process::ExitCode;

use self::lab::{Lab, Result};

/// Prints its rows, and returns how many targets it missed.
type Case = fn(&Lab) -> Result<usize>;

/// The first so many share one table.
const PREDICTIONS: usize = 6;
const CASES: [(&str, Case); 11] = [
    ("phases", cases::phases),
    ("farm", cases::farm),
    ("epoch", cases::epoch),
    ("lammps", cases::lammps),
    ("shared", cases::shared),
    ("intervals", cases::intervals),
    ("ising", cases::ising),
    ("programs", functions::real_programs),
    ("planted", functions::planted),
    ("laptop", functions::laptop),
    ("threads", threads::planted),
];

fn validate(wanted: &[String]) -> Result<usize> {
    let names = CASES.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        return Err(format!(
            "there is no case {unknown}; name any of {}, or none for all",
            names.join(", ")
        )
        .into());
    }
    let (lab, mut misses) = (Lab::new()?, 0);
    if wanted.is_empty()
        || wanted
            .iter()
            .any(|name| names[..PREDICTIONS].contains(&name.as_str()))
    {
        println!(
            "| Case | Predicted | 90% interval | Measured | Error | Target | Met |\n|---|--:|--:|--:|--:|--:|---|"
        );
    }
    for (_, case) in CASES
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
    {
        misses += case(&lab)?;
    }
    Ok(misses)
}

fn main() -> ExitCode {
    let words: Vec<_> = std::env::args().skip(1).collect();
    // A miss is a result. Only a case that cannot be run is a failure.
    match validate(&words) {
        Ok(misses) => println!("\nTargets missed: {misses}"),
        Err(error) => {
            eprintln!("validate: {error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
