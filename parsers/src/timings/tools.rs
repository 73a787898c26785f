//! The files of benchmarking tools that are not tables: hyperfine's JSON, and Extra-P's text, JSON and JSON Lines.

use serde_json::{Map, Value};

use super::sheet::Sheet;

/// An error comes with its line.
type Read = Result<Sheet, (u64, String)>;

/// None for any other text.
pub fn read(text: &str) -> Option<Read> {
    let text = &text.replace("\r\n", "\n").replace('\r', "\n");
    if text
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !line.starts_with('#'))?
        .starts_with("PARAMETER")
    {
        return Some(extra_p_text(text));
    }
    let first: Value = serde_json::Deserializer::from_str(text)
        .into_iter()
        .next()?
        .ok()?;
    match (&first["results"], &first["measurements"], &first["params"]) {
        (Value::Array(results), ..) => Some(Ok(hyperfine(results))),
        (_, Value::Object(regions), _) => Some(Ok(extra_p_json(&first["parameters"], regions))),
        (.., Value::Object(_)) => Some(extra_p_lines(text)),
        _ => None,
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn items(value: &Value) -> &[Value] {
    value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// Gathers runs that name their own columns.
#[derive(Default)]
struct Runs {
    names: Vec<String>,
    rows: Vec<(u64, Vec<String>)>,
}

impl Runs {
    fn add(&mut self, line: u64, named: impl IntoIterator<Item = (String, String)>) {
        const MOST_NAMES: usize = 64;
        let mut cells = Vec::new();
        for (name, value) in named {
            let column = self
                .names
                .iter()
                .position(|known| *known == name)
                .unwrap_or(self.names.len());
            if column < MOST_NAMES {
                self.names
                    .extend((column == self.names.len()).then_some(name));
                cells.resize(cells.len().max(column + 1), String::new());
                cells[column] = value;
            }
        }
        self.rows.push((line, cells));
    }

    /// Extra-P's metric says what a value is, and is the time where it is not given.
    fn add_value(
        &mut self,
        line: u64,
        point: &[(String, String)],
        region: &str,
        metric: &str,
        value: String,
    ) {
        let metric = metric.trim().to_lowercase();
        let metric = if ["", "<default>", "metr", "metric"].contains(&metric.as_str()) {
            "time"
        } else {
            &metric
        };
        self.add(
            line,
            point.iter().cloned().chain([
                ("region".to_owned(), region.to_owned()),
                (metric.to_owned(), value),
            ]),
        );
    }

    fn finish(mut self) -> Sheet {
        self.rows
            .iter_mut()
            .for_each(|(_, cells)| cells.resize(self.names.len(), String::new()));
        Sheet {
            has_rows_for_each_metric: true,
            ..Sheet::new(self.names, self.rows)
        }
    }
}

fn hyperfine(results: &[Value]) -> Sheet {
    let mut runs = Runs::default();
    for (number, result) in (1..).zip(results) {
        let parameters = result["parameters"].as_object().into_iter().flatten();
        let times = items(if result["times"].is_array() {
            &result["times"]
        } else {
            &result["mean"]
        });
        for (index, time) in times.iter().enumerate() {
            let status =
                result["exit_codes"]
                    .get(index)
                    .map_or("0".to_owned(), |code| match code {
                        Value::Null => "killed".to_owned(),
                        code => cell(code),
                    });
            let own = [
                ("command", cell(&result["command"])),
                ("time (s)", cell(time)),
                ("exit code", status),
            ];
            let parameters = parameters
                .clone()
                .map(|(name, value)| (format!("parameter_{name}"), cell(value)));
            runs.add(
                number,
                own.map(|(name, value)| (name.to_owned(), value))
                    .into_iter()
                    .chain(parameters),
            );
        }
    }
    runs.finish()
}

fn extra_p_lines(text: &str) -> Read {
    let mut runs = Runs::default();
    for (number, line) in (1..)
        .zip(text.lines())
        .filter(|(_, line)| !line.trim().is_empty())
    {
        let run: Value = serde_json::from_str(line)
            .map_err(|_| (number, "not a whole JSON object".to_owned()))?;
        let point: Vec<_> = run["params"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, value)| (name.clone(), cell(value)))
            .collect();
        items(&run["value"]).iter().for_each(|value| {
            runs.add_value(
                number,
                &point,
                &cell(&run["callpath"]),
                &cell(&run["metric"]),
                cell(value),
            )
        });
    }
    Ok(runs.finish())
}

fn extra_p_json(parameters: &Value, regions: &Map<String, Value>) -> Sheet {
    let mut runs = Runs::default();
    for (region, metrics) in regions {
        for (metric, points) in metrics.as_object().into_iter().flatten() {
            for measured in items(points) {
                let point: Vec<_> = items(parameters)
                    .iter()
                    .map(cell)
                    .zip(items(&measured["point"]).iter().map(cell))
                    .collect();
                items(&measured["values"])
                    .iter()
                    .for_each(|value| runs.add_value(1, &point, region, metric, cell(value)));
            }
        }
    }
    runs.finish()
}

fn extra_p_text(text: &str) -> Read {
    let (mut runs, mut parameters, mut coordinates) = (Runs::default(), Vec::new(), Vec::new());
    let (mut region, mut metric, mut next) = ("", "", 0);
    for (number, line) in (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
    {
        let (section, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let words = rest
            .split(|letter: char| letter.is_whitespace() || "()".contains(letter))
            .filter(|word| !word.is_empty())
            .map(str::to_owned);
        match section {
            "PARAMETER" => parameters.extend(words),
            "POINTS" => coordinates.extend(words),
            "REGION" => (region, next) = (rest.trim(), 0),
            "METRIC" => (metric, next) = (rest.trim(), 0),
            "DATA" => {
                let point = coordinates.get(next..next + parameters.len()).ok_or((
                    number,
                    "there are more lines of DATA than POINTS".to_owned(),
                ))?;
                let point: Vec<_> = parameters
                    .iter()
                    .cloned()
                    .zip(point.iter().cloned())
                    .collect();
                words.for_each(|value| runs.add_value(number, &point, region, metric, value));
                next += parameters.len();
            }
            _ => {
                return Err((
                    number,
                    "a line of Extra-P's format begins with PARAMETER, POINTS, REGION, METRIC or DATA"
                        .to_owned(),
                ));
            }
        }
    }
    Ok(runs.finish())
}
