//! Output filters, which look at one line at a time and keep none.

use std::io::{self, ErrorKind, Write};

use clap::{Args, Subcommand};
use regex_lite::{Regex, RegexBuilder};

use crate::Error;

#[derive(Subcommand)]
pub(super) enum Filter {
    /// Only the lines that match
    #[command(alias = "grep")]
    Include(Pattern),
    /// Only the lines that do not match
    Exclude(Pattern),
    /// Everything from the first line that matches
    Begin(Pattern),
    /// Only the first lines
    Head {
        /// How many
        #[arg(default_value_t = 10)]
        lines: u64,
    },
    /// The number of lines
    Count,
}

#[derive(Args)]
pub(super) struct Pattern {
    /// A regular expression; letter case does not matter
    #[arg(required = true, allow_hyphen_values = true)]
    pattern: Vec<String>,
}

/// A filter at work.
pub(super) enum Stage {
    Match {
        pattern: Regex,
        wanted: bool,
    },
    /// `None` once it has matched.
    Begin(Option<Regex>),
    Head {
        left: u64,
    },
    Count(u64),
}

impl Filter {
    pub fn start(self) -> Result<Stage, String> {
        let matching = |pattern: Pattern, wanted| {
            pattern
                .compile()
                .map(|pattern| Stage::Match { pattern, wanted })
        };
        match self {
            Self::Include(pattern) => matching(pattern, true),
            Self::Exclude(pattern) => matching(pattern, false),
            Self::Begin(pattern) => Ok(Stage::Begin(Some(pattern.compile()?))),
            Self::Head { lines } => Ok(Stage::Head { left: lines }),
            Self::Count => Ok(Stage::Count(0)),
        }
    }
}

impl Pattern {
    fn compile(self) -> Result<Regex, String> {
        // Columns are padded, so the gap between two words stands for any gap.
        let built = RegexBuilder::new(&self.pattern.join(" +"))
            .case_insensitive(true)
            .build();
        built.map_err(|error| {
            format!(
                "the pattern is not valid: {error}; put \\ before a sign that is meant literally"
            )
        })
    }
}

impl Stage {
    fn passes(&mut self, line: &str) -> bool {
        match self {
            Self::Match { pattern, wanted } => pattern.is_match(line) == *wanted,
            Self::Begin(awaited) => {
                awaited.take_if(|pattern| pattern.is_match(line));
                awaited.is_none()
            }
            Self::Head { left } => std::mem::replace(left, left.saturating_sub(1)) > 0,
            Self::Count(count) => {
                *count += 1;
                false
            }
        }
    }
}

pub(super) struct Filtered<'a> {
    stages: Vec<Stage>,
    line: Vec<u8>,
    out: &'a mut dyn Write,
    /// `head` has had enough, which the command is told as a broken pipe.
    is_sated: bool,
}

impl<'a> Filtered<'a> {
    pub fn new(stages: Vec<Stage>, out: &'a mut dyn Write) -> Self {
        Self {
            stages,
            line: Vec::new(),
            out,
            is_sated: false,
        }
    }

    /// Prints the counts, unless the command has failed.
    pub fn finish(mut self, outcome: Result<(), Error>) -> Result<(), Error> {
        match outcome {
            Err(Error::Output(_)) if self.is_sated => {}
            outcome => outcome?,
        }
        while !self.stages.is_empty() {
            if let Stage::Count(count) = self.stages.remove(0) {
                self.offer(&count.to_string())?;
            }
        }
        Ok(())
    }

    fn offer(&mut self, line: &str) -> io::Result<()> {
        match self.stages.iter_mut().all(|stage| stage.passes(line)) {
            true => writeln!(self.out, "{line}"),
            // Writing nothing lets the pager tell of a Ctrl-C during a long search.
            false => self.out.write(&[]).map(drop),
        }
    }
}

impl Write for Filtered<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.stages.is_empty() {
            return self.out.write(bytes);
        }
        self.is_sated = (self.stages.iter()).any(|stage| matches!(stage, Stage::Head { left: 0 }));
        if self.is_sated {
            return Err(ErrorKind::BrokenPipe.into());
        }
        let end = bytes.iter().position(|byte| *byte == b'\n');
        self.line.extend(&bytes[..end.unwrap_or(bytes.len())]);
        if end.is_some() {
            let line = std::mem::take(&mut self.line);
            self.offer(&String::from_utf8_lossy(&line))?;
        }
        Ok(end.map_or(bytes.len(), |end| end + 1))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
