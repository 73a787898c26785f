//! The results of `critpath model`, as text and as JSON.

use serde_json::{Map, Value, json};

use super::plot::six_digits;
use super::table::Table;
use crate::catalog::result::{Point, Sweep};

const MOST_SHOWN: usize = 24;

/// What a terse key stands for.
pub fn meaning(key: &str) -> Option<&'static str> {
    Some(match key {
        "rho" => "utilisation",
        "lq" => "jobs waiting",
        "l" => "jobs in the system",
        "wq" => "wait",
        "w" => "response time",
        "p_wait" => "chance of waiting",
        "ci95_half_width" => "of the mean",
        "std_errors" | "ci95_half_widths" | "ci95" => "gamma, sigma, kappa",
        "crit" => "time of each event",
        "profile" => "start, end, active",
        _ => return None,
    })
}

pub fn cell(key: &str, value: &Value) -> String {
    match value {
        Value::Null if key == "variance" => "infinite".to_owned(),
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => {
            number.as_f64().map(six_digits).unwrap_or_default()
        }
        Value::Array(items) => {
            let mut shown =
                Vec::from_iter(items.iter().take(MOST_SHOWN).map(|item| cell(key, item)));
            if items.len() > MOST_SHOWN {
                shown.push(format!("… ({} in all: see --json)", items.len()));
            }
            shown.join(if items.iter().any(Value::is_array) {
                " / "
            } else {
                ", "
            })
        }
        Value::Object(fields) => {
            Vec::from_iter(fields.iter().map(|(k, v)| format!("{k} {}", cell(k, v)))).join(", ")
        }
        other => other.to_string(),
    }
}

fn records(rows: &[Value]) -> Table {
    let keys = Vec::from_iter(
        rows.iter()
            .take(1)
            .filter_map(Value::as_object)
            .flat_map(Map::keys),
    );
    let mut table = Table::new(&keys).left_aligned(&[0, 1]);
    rows.iter()
        .for_each(|row| table.row(keys.iter().map(|key| cell(key, &row[key]))));
    table
}

impl Sweep {
    pub fn to_json(&self) -> Value {
        let describe = |mut into: Value, point: &Point| {
            into["inputs"] = point.inputs.clone().into();
            point
                .fields()
                .for_each(|(key, value)| into[key] = value.clone());
            into
        };
        let mut top = json!({"schema": 1, "model": self.model.name});
        if self.swept.is_empty() {
            top = self.points.iter().fold(top, describe);
        } else {
            top["points"] = self
                .points
                .iter()
                .map(|point| describe(json!({}), point))
                .collect();
        }
        top["warnings"] = self.caveats().sentences().into();
        top
    }

    pub fn to_text(&self) -> String {
        let body = if self.swept.is_empty() {
            self.single()
        } else {
            self.rows()
        };
        format!("{}: {}\n\n{body}", self.model.command(), self.model.about)
    }

    fn single(&self) -> String {
        let (mut table, mut below) = (
            Table::new(["result", "value"]).left_aligned(&[0, 1]),
            String::new(),
        );
        for (key, value) in self.points.iter().flat_map(Point::fields) {
            if let Some(rows) = value
                .as_array()
                .filter(|rows| rows.iter().any(Value::is_object))
            {
                below += &format!("\n{}", records(rows));
            } else {
                table.row([
                    meaning(key).map_or(key.clone(), |words| format!("{key} ({words})")),
                    cell(key, value),
                ]);
            }
        }
        format!("{table}{below}")
    }

    /// A row for each point. Lists do not fit a row, except those that the user asked for.
    fn rows(&self) -> String {
        let mut keys: Vec<&str> = Vec::new();
        for (key, value) in self.points.iter().flat_map(Point::fields) {
            let fits = !value.is_array() || ["cdf", "work", "p"].contains(&key.as_str());
            if fits && key != "interdeparture" && !keys.contains(&key.as_str()) {
                keys.push(key);
            }
        }
        let mut table = Table::new(
            self.swept
                .iter()
                .map(|key| self.model.option(key))
                .chain(keys.iter().copied()),
        );
        for point in &self.points {
            let swept = self.swept.iter().map(|&key| point.inputs[key].to_string());
            table.row(swept.chain(keys.iter().map(|key| cell(key, &point.result[key]))));
        }
        let legend = Vec::from_iter(
            keys.iter()
                .filter_map(|key| Some(format!("{key}: {}", meaning(key)?))),
        );
        format!("{table}\n{}", legend.join("; "))
    }
}
