//! One self-contained HTML page. Everything that is not ours passes through [`escaped`].

use crate::Result;
use crate::report::figures::Figure;
use crate::wording::text::{capitalised, printable};

macro_rules! scripts {
    ($($name:literal),*) => { &[$(include_str!(concat!("../../../web/src/", $name, ".js"))),*] };
}

/// The scripts that show each kind of data, in the order in which they depend on each other.
const SCRIPTS: [(&str, &[&str]); 2] = [
    (
        "timeline",
        scripts![
            "data", "rows", "folding", "states", "overlay", "diagram", "main"
        ],
    ),
    ("flames", scripts!["data", "flames"]),
];
const STYLE: &str = include_str!("../../../web/src/page.css");

/// The page may run what it holds, and fetch nothing.
const POLICY: &str =
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:";

pub fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

#[derive(Default)]
pub struct Page {
    body: String,
    scripts: String,
}

impl Page {
    /// `markup` must be escaped already.
    pub fn add(&mut self, markup: &str) {
        self.body += markup;
        self.body.push('\n');
    }

    pub fn text(&mut self, tag: &str, class: &str, text: &str) {
        self.add(&format!(
            "<{tag} class=\"{class}\">{}</{tag}>",
            escaped(text)
        ));
    }

    /// The first sentence as a heading, and the rest below it.
    pub fn lead(&mut self, tag: &str, text: &str) {
        let (first, rest) = text.split_at(text.find(". ").map_or(text.len(), |end| end + 1));
        self.text(tag, "", first);
        self.text("p", "", rest);
    }

    pub fn sentences(&mut self, class: &str, items: &[String]) {
        if !items.is_empty() {
            let item = |item: &String| {
                format!(
                    "<li>{}.</li>",
                    escaped(capitalised(item).trim_end_matches('.'))
                )
            };
            self.add(&format!(
                "<ul class=\"{class}\">{}</ul>",
                items.iter().map(item).collect::<String>()
            ));
        }
    }

    /// Each is a value and what it is.
    pub fn numbers(&mut self, numbers: &[(String, String)]) {
        let tile = |(value, meaning): &(String, String)| {
            format!(
                "<div><strong>{}</strong>{}</div>",
                escaped(value),
                escaped(meaning)
            )
        };
        self.add(&format!(
            "<div class=\"numbers\">{}</div>",
            numbers.iter().map(tile).collect::<String>()
        ));
    }

    /// The first row is the header. Columns other than `text_columns` hold numbers. An empty table is left out.
    pub fn table(&mut self, caption: &str, rows: &[Vec<String>], text_columns: &[usize]) {
        let row = |(index, cells): (usize, &Vec<String>)| {
            let tag = if index == 0 { "th" } else { "td" };
            let class = |column| {
                if text_columns.contains(&column) {
                    " class=\"text\""
                } else {
                    ""
                }
            };
            let cells = cells
                .iter()
                .enumerate()
                .map(|(column, cell)| format!("<{tag}{}>{}</{tag}>", class(column), escaped(cell)));
            format!("<tr>{}</tr>", cells.collect::<String>())
        };
        if rows.len() > 1 {
            let rows: String = rows.iter().enumerate().map(row).collect();
            self.add(&format!(
                "<div class=\"table\"><table><caption>{}</caption>{rows}</table></div>",
                escaped(caption)
            ));
        }
    }

    pub fn figures(&mut self, figures: &[Figure]) -> Result<()> {
        self.add("<div class=\"figures\">");
        for figure in figures {
            let svg = figure.to_svg()?.replacen(
                "<svg",
                &format!(
                    "<svg role=\"img\" aria-label=\"{}\"",
                    escaped(figure.title())
                ),
                1,
            );
            self.add(&format!(
                "<figure id=\"{}\">{svg}<figcaption>{}</figcaption></figure>",
                figure.name,
                escaped(&figure.caption)
            ));
        }
        self.add("</div>");
        Ok(())
    }

    /// Adds data for one of the [`SCRIPTS`].
    pub fn set_data(&mut self, kind: &str, data: &impl serde::Serialize) {
        // In JSON a `<` occurs only inside strings, where this spelling cannot end the script.
        let json = serde_json::to_string(data)
            .unwrap_or_default()
            .replace('<', "\\u003c");
        // The modules become one script, which needs neither their imports nor their exports.
        let modules = SCRIPTS
            .iter()
            .filter(|scripts| scripts.0 == kind)
            .flat_map(|scripts| scripts.1);
        let lines = modules
            .flat_map(|script| script.lines())
            .filter(|line| !line.starts_with("import "));
        let script: String = lines
            .flat_map(|line| [line.strip_prefix("export ").unwrap_or(line), "\n"])
            .collect();
        self.scripts += &format!(
            "<script type=\"application/json\" id=\"{kind}\">{json}</script>\n<script type=\"module\">\n{script}</script>\n"
        );
    }

    pub fn finish(self, title: &str) -> String {
        let scripts = self.scripts;
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n<link rel=\"icon\" href=\"data:,\">\n\
             <title>{}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n{}{scripts}</body>\n</html>\n",
            escaped(title),
            self.body
        )
    }
}
