//! What is wrong with a configuration, where, and how to mend it.

use std::fmt::{self, Debug};
use std::ops::RangeInclusive;

use crate::text::printable;

/// The most characters of a line or a value that an error repeats.
const MAX_QUOTED: usize = 120;

/// A fault of one key, such as `port[0].mtu`. The message gives the cause, then the remedy.
#[derive(Debug)]
pub struct Fault {
    pub key: String,
    pub message: String,
}

pub type Checked<T = ()> = Result<T, Fault>;

impl Fault {
    pub fn new(key: &str, message: impl Into<String>) -> Self {
        Self {
            key: key.to_owned(),
            message: message.into(),
        }
    }

    pub(crate) fn unwritable(error: toml::ser::Error) -> Self {
        let message = format!("cannot write TOML: {error}; use paths that are valid UTF-8");
        Self::new("", message)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match without_indices(&self.key).as_str() {
            "" => out.write_str(&self.message),
            key => write!(out, "{}: {}", shortened(key), self.message),
        }
    }
}

/// `port[0].mtu` as the manual names it: `port.mtu`.
pub(crate) fn without_indices(key: &str) -> String {
    key.split(['[', ']']).step_by(2).collect()
}

pub(crate) fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

pub fn require(holds: bool, key: &str, message: impl FnOnce() -> String) -> Checked {
    if holds {
        Ok(())
    } else {
        Err(Fault::new(key, message()))
    }
}

/// Checks a value, or an optional one that is set.
pub(crate) fn within<T: PartialOrd + Debug>(
    key: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Checked {
    let Some(value) = value.into() else {
        return Ok(());
    };
    require(range.contains(&value), key, || {
        let (least, most) = range.into_inner();
        format!("{value:?} is out of range; use {least:?} to {most:?}")
    })
}

/// Displays as the file and line, the cause and the remedy, and then the line itself.
#[derive(Debug)]
pub struct ConfigError {
    origin: Option<String>,
    line: Option<(usize, String)>,
    message: String,
}

impl ConfigError {
    /// The number of the line at fault, from 1.
    pub fn line(&self) -> Option<usize> {
        self.line.as_ref().map(|(number, _)| *number)
    }

    pub(crate) fn of_file(origin: &str, message: String) -> Self {
        Self {
            origin: Some(origin.to_owned()),
            line: None,
            message,
        }
    }

    pub(crate) fn of_text(
        origin: &str,
        text: &str,
        offset: Option<usize>,
        message: &impl fmt::Display,
    ) -> Self {
        Self {
            line: offset.map(|offset| line_at(text, offset)),
            ..Self::of_file(origin, message.to_string())
        }
    }

    pub(crate) fn of_syntax(origin: &str, text: &str, error: &toml::de::Error) -> Self {
        let offset = error.span().map_or(0, |span| span.start);
        let (_, line) = line_at(text, offset);
        let cause = error.message();
        let remedy = if line.contains(['“', '”', '„', '‘', '’']) {
            "replace the curly quotes with plain ones: \""
        } else if line.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}']) {
            "the line has a no-break or invisible space, so type it again"
        } else if line.contains([char::REPLACEMENT_CHARACTER, '\0']) {
            "save the file as UTF-8 text"
        } else if line.starts_with("```") {
            "remove the Markdown fences that were pasted with the text"
        } else if cause.contains("duplicate") {
            "give each key and [section] once, and begin each port with [[port]]"
        } else {
            "write key = value, with text, times and addresses in quotes, as in ageing = \"5m\""
        };
        let message = format!("not valid TOML: {cause}; {remedy}");
        Self::of_text(origin, text, Some(offset), &message)
    }
}

fn line_at(text: &str, offset: usize) -> (usize, String) {
    let before = text.bytes().take(offset.min(text.trim_end().len()));
    let index = before.filter(|byte| *byte == b'\n').count();
    let line = text.lines().nth(index).unwrap_or_default();
    (index + 1, shortened(&line.replace('\t', " ")))
}

impl From<Fault> for ConfigError {
    fn from(fault: Fault) -> Self {
        Self {
            origin: None,
            line: None,
            message: fault.to_string(),
        }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = printable(&self.message);
        match (self.origin.as_deref().map(printable), &self.line) {
            (None, _) => out.write_str(&message),
            (Some(origin), None) => write!(out, "{origin}: {message}"),
            (Some(origin), Some((number, line))) => write!(
                out,
                "{origin}, line {number}: {message}\n{number:>5} | {}",
                printable(line)
            ),
        }
    }
}

impl std::error::Error for ConfigError {}
