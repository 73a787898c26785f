//! What the text formats share: reading lines, tables and numbers, and turning calls into ranks.

pub mod draft;
pub mod encoding;
pub mod foreign;
pub mod functions;
pub mod number;
pub mod source;
pub mod stream;
pub mod table;

/// A piece of a file, short enough for a message.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    let rest = if text.chars().nth(SHOWN).is_some() {
        "…"
    } else {
        ""
    };
    format!("\"{}{rest}\"", text.chars().take(SHOWN).collect::<String>())
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Counts the lines that share a fault, so that they get one warning.
#[derive(Default)]
pub struct Faults {
    count: usize,
    first_line: u64,
}

impl Faults {
    pub fn add(&mut self, line: u64) {
        self.first_line = if self.count == 0 {
            line
        } else {
            self.first_line.min(line)
        };
        self.count += 1;
    }

    pub fn warning(&self, fault: &str) -> Option<String> {
        let others = match self.count.checked_sub(1)? {
            0 => String::new(),
            others => format!(" and {}", counted(others, "other")),
        };
        Some(format!("line {}{others}: {fault}", self.first_line))
    }
}
