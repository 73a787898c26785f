//! `critpath model`: evaluates a performance model from options or from JSON.
//!
//! Options become the JSON inputs that a batch would hold, so both reach a model by one route.

mod batch;
mod chart;
mod command;
mod files;
mod options;

use std::path::{Path, PathBuf};

use crate::catalog::Entry;
use crate::catalog::inputs::{Fault, Inputs, Outcome};
use crate::catalog::parameters::Form;
use crate::catalog::result::{Evaluation, Point, Sweep};
use clap::{ArgMatches, Command};
use serde_json::{Map, Value};

use super::output;
use crate::report::plot::Plot;
use crate::{Error, Result};

/// The most numbers that the points of a sweep may hold in their lists, all together.
const MOST_KEPT_NUMBERS: usize = 10_000_000;

pub struct Model(ArgMatches);

impl clap::Args for Model {
    fn augment_args(command: Command) -> Command {
        command::with_models(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        command::with_models(command)
    }
}

impl clap::FromArgMatches for Model {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(
        &mut self,
        matches: &ArgMatches,
    ) -> std::result::Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

impl Model {
    pub fn run(self) -> Result<()> {
        let (name, matches) = self
            .0
            .subcommand()
            .ok_or_else(|| Error::Usage("name a model".to_owned()))?;
        let file = matches.get_one::<PathBuf>("file").map(PathBuf::as_path);
        let Some(model) = Entry::named(name) else {
            return batch::run(file.unwrap_or(Path::new("-")));
        };
        let from_file = file
            .map(|file| files::inputs(file, model, command::table_options(model, matches)))
            .transpose()?
            .unwrap_or_default();
        output::warn(batch::unused_keys(model, &from_file).sentences());
        let sweep =
            sweep(model, matches, from_file.clone()).map_err(|Fault { key, problem }| {
                let is_option = model.parameter(&key).is_some();
                match file.filter(|_| {
                    from_file.contains_key(&key) && !(is_option && matches.contains_id(&key))
                }) {
                    Some(file) => Error::at(file, format!("{key} {problem}")),
                    None if is_option => {
                        Error::Usage(format!("--{} {problem}", model.option(&key)))
                    }
                    None => Error::Usage(format!("{key} {problem}")),
                }
            })?;
        if let Some(path) = matches.get_one::<PathBuf>("plot") {
            plot(&sweep, matches, path)?;
        }
        output::warn(sweep.caveats().sentences());
        if matches.get_flag("json") {
            output::print_json(&sweep.to_json())
        } else {
            output::print(&sweep.to_text())
        }
    }
}

/// Evaluates the model at every combination of the swept options.
fn sweep(
    model: &'static Entry,
    matches: &ArgMatches,
    mut fixed: Map<String, Value>,
) -> Outcome<Sweep> {
    let (mut axes, mut size) = (Vec::new(), 1);
    for parameter in model.parameters {
        let (key, Some(text)) = (parameter.key, matches.get_one::<String>(parameter.key)) else {
            continue;
        };
        let value = match parameter.form {
            Form::Sweep if text.contains(',') || text.contains("..") => {
                let values = options::list(key, text)?;
                size *= values.len();
                if size > options::MOST_POINTS {
                    let problem = format!(
                        "makes {size} combinations; a sweep has {} at most",
                        options::MOST_POINTS
                    );
                    return Err(Fault::new(key, problem));
                }
                axes.push((key, values));
                Value::Null
            }
            Form::Sweep | Form::Word => files::scalar(text),
            Form::List => options::list(key, text)?.into(),
            Form::Matrix => options::matrix(key, text)?.into(),
            Form::Law => options::law(text)?,
        };
        fixed.insert(key.to_owned(), value);
    }
    let (mut points, mut kept) = (Vec::new(), 0);
    for index in 0..size {
        let (mut inputs, mut stride) = (fixed.clone(), size);
        for (key, values) in &axes {
            stride /= values.len();
            inputs[*key] = values[index / stride % values.len()].clone();
        }
        if let Some((mean, law)) = inputs.get("mean").cloned().zip(inputs.get_mut("dist")) {
            options::set_mean(law, mean)?;
        }
        let Evaluation {
            mut result,
            caveats,
        } = (model.evaluate)(Inputs(&inputs))?;
        if let (Some((key, _)), Some(fields)) = (axes.first(), result.as_object_mut()) {
            // Long lists at every point would fill the memory, and no sweep shows them.
            fields.shift_remove("interdeparture");
            inputs.shift_remove("sample");
            kept += fields
                .values()
                .chain(inputs.values())
                .map(numbers_in_lists)
                .sum::<usize>();
            if kept > MOST_KEPT_NUMBERS {
                return Err(Fault::new(
                    key,
                    format!("must have {index} values at most with lists this long"),
                ));
            }
        }
        points.push(Point {
            inputs,
            result,
            caveats,
        });
    }
    Ok(Sweep {
        model,
        swept: axes.into_iter().map(|(key, _)| key).collect(),
        points,
    })
}

fn numbers_in_lists(value: &Value) -> usize {
    match value {
        Value::Array(items) => items.len() + items.iter().map(numbers_in_lists).sum::<usize>(),
        Value::Object(fields) => fields.values().map(numbers_in_lists).sum(),
        _ => 0,
    }
}

fn plot(sweep: &Sweep, matches: &ArgMatches, path: &Path) -> Result<()> {
    if !path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("svg"))
    {
        return Err(Error::Usage(format!(
            "--plot writes SVG, so {} must end in .svg",
            path.display()
        )));
    }
    let chosen = Vec::from_iter(
        matches
            .get_many::<String>("y")
            .into_iter()
            .flatten()
            .map(String::as_str),
    );
    let chart = chart::of(sweep, &chosen)?
        .logarithmic(matches.get_flag("log-x"), matches.get_flag("log-y"));
    super::pictures::write(path, chart.to_svg()?)
}
