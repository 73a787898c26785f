//! The options that say how to read a table of timings, for `predict` and `model`.

use clap::Args;
use critpath_parsers::timings::{Mark, Options};

#[derive(Args)]
#[command(next_help_heading = "Tables")]
pub struct Columns {
    /// The column of rank counts, by name or by number from 1 [default: guessed]
    #[arg(long, value_name = "COLUMN")]
    x: Option<String>,
    /// The column of times
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// Take one experiment of several: the rows with this value, such as size=512, or table=NAME
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = parse_condition)]
    conditions: Vec<(String, String)>,
    /// The character before the decimals, where the table leaves it open
    #[arg(long, value_name = "MARK", value_parser = ["point", "comma"])]
    decimal: Option<String>,
}

fn parse_condition(text: &str) -> Result<(String, String), &'static str> {
    let (column, value) = text
        .split_once('=')
        .ok_or("expected a column and a value, such as size=512")?;
    Ok((column.trim().to_owned(), value.trim().to_owned()))
}

impl Columns {
    pub fn options(&self) -> Options {
        let decimal = self.decimal.as_ref().map(|mark| {
            if mark == "comma" {
                Mark::Comma
            } else {
                Mark::Point
            }
        });
        Options {
            x: self.x.clone(),
            time: self.time.clone(),
            conditions: self.conditions.clone(),
            decimal,
            ..Options::default()
        }
    }
}
