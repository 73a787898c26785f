//! A column's name, apart from its letter case, its punctuation and its unit.

use crate::text::number::Unit;

#[derive(Clone, Debug)]
pub struct Heading {
    /// As the file spells it.
    pub text: String,
    /// In lower case: "WallTime [ms]" is "wall", "time" and "ms".
    pub words: Vec<String>,
}

impl Heading {
    pub fn new(text: &str) -> Self {
        let mut spaced = String::new();
        let mut lower_run = 0;
        for letter in text.chars().take(200) {
            // "nProcs" and "mSec" stay whole.
            spaced.extend((letter.is_uppercase() && lower_run > 1).then_some(' '));
            lower_run = if letter.is_lowercase() {
                lower_run + 1
            } else {
                0
            };
            spaced.push(if letter.is_alphanumeric() {
                letter
            } else {
                ' '
            });
        }
        Self {
            text: text.to_owned(),
            words: spaced
                .to_lowercase()
                .split_whitespace()
                .map(Into::into)
                .collect(),
        }
    }

    pub fn has_any(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    /// The unit of time, and its place among the words. A single letter or "min" alone is no unit.
    fn unit_at(&self) -> Option<(usize, Unit)> {
        let is_first_allowed =
            |word: &str| (word.len() > 1 || self.text.starts_with("s/")) && word != "min";
        // In "time min (ms)" and "time (ms) min", "min" is the minimum.
        let units = self
            .words
            .iter()
            .enumerate()
            .filter(|(at, word)| *at > 0 || is_first_allowed(word));
        let units = units.filter_map(|(at, word)| Some((word == "min", at, Unit::named(word)?)));
        units
            .min_by_key(|(is_min, ..)| *is_min)
            .map(|(_, at, unit)| (at, unit))
    }

    pub fn unit(&self) -> Option<Unit> {
        self.unit_at().map(|(_, unit)| unit)
    }

    /// The word that gives the unit.
    pub fn unit_name(&self) -> Option<&str> {
        self.unit_at().map(|(at, _)| self.words[at].as_str())
    }

    /// The words run together, without the unit: "Start time (in ms)" is "starttime".
    pub fn key(&self) -> String {
        let unit = self.unit_at().map(|(at, _)| at);
        let words = self
            .words
            .iter()
            .enumerate()
            .filter(|(at, word)| Some(*at) != unit && *word != "in");
        words.map(|(_, word)| word.as_str()).collect()
    }

    /// Whether it names a clock of the form h:mm, where "1:40" would otherwise be minutes and seconds.
    pub fn is_hours_and_minutes(&self) -> bool {
        let text = self.text.to_lowercase();
        text.contains("h:m") && !text.contains(":s")
    }

    /// What stands in brackets, unless it names a unit of time or the form of a clock.
    pub fn unknown_unit(&self) -> Option<&str> {
        let inside = self
            .text
            .split_once(['(', '['])?
            .1
            .trim_end_matches([')', ']']);
        (self.unit().is_none() && !inside.contains(':')).then_some(inside)
    }
}
