//! `critpath model batch`: many cases from one JSON file.

use std::path::Path;

use serde_json::{Map, Value};

use super::files;
use crate::catalog::Entry;
use crate::catalog::inputs::Inputs;
use crate::catalog::result::{Caveat, Evaluation};
use crate::cli::output;
use crate::wording::Worded;
use crate::wording::text::shorten;
use crate::{Error, Result};

pub fn run(path: &Path) -> Result<()> {
    let Value::Array(cases) = files::json(path)? else {
        return Err(Error::at(
            path,
            r#"not a JSON array like [{"model": "amdahl", "inputs": {...}}]"#,
        ));
    };
    let answer = |(index, case)| {
        let place = format!("{}: case at index {index}", path.display());
        evaluate(case, &place).map_err(|problem| Error::Input(format!("{place}: {problem}")))
    };
    output::print_json(
        &cases
            .iter()
            .enumerate()
            .map(answer)
            .collect::<Result<Vec<_>>>()?,
    )
}

fn evaluate(case: &Value, place: &str) -> std::result::Result<Value, String> {
    let name = case["model"]
        .as_str()
        .ok_or("\"model\" must be a model's name")?;
    let unknown = || {
        format!(
            "there is no model \"{}\"; `critpath model --help` lists them",
            shorten(name, 40)
        )
    };
    let model = Entry::named(name).ok_or_else(unknown)?;
    let inputs = case["inputs"]
        .as_object()
        .ok_or("\"inputs\" must be an object")?;
    let Evaluation { result, caveats } = (model.evaluate)(Inputs(inputs))
        .map_err(|fault| format!("{name}: {} {}", fault.key, fault.problem))?;
    for caveat in unused_keys(model, inputs).iter().chain(caveats.iter()) {
        output::warn(&[format!("{place}: {caveat}")]);
    }
    Ok(result)
}

/// A misspelt optional key would otherwise change the answer in silence.
pub fn unused_keys(model: &Entry, inputs: &Map<String, Value>) -> Worded<Caveat> {
    let used = |key: &str| match key {
        "machine" | "speed" => model.name == "now_machine",
        "m" => model.parameter("service_rate").is_some(),
        "mean" if model.parameter("dist").is_some() => false,
        _ => model.parameter(key).is_some(),
    };
    let unused = inputs.keys().filter(|key| !used(key));
    let caveat = |key: &String| Caveat::UnusedKey {
        model: model.name,
        key: key.clone(),
    };
    unused.map(caveat).collect()
}
