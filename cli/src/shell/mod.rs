//! `swerve shell`: the one-shot commands, a line at a time, with help, abbreviations and filters.
//!
//! Everything is derived from [`Command`], so a new command needs nothing here.

mod editor;
mod filter;
mod grammar;
mod pager;
#[cfg(test)]
mod tests;
mod words;

use std::io::{self, BufRead, BufWriter, Read, Write};
use std::ops::ControlFlow;

use clap::Subcommand;
use swerve_control::management::{Request, ask};

use crate::json::{self, only_item};
use crate::show::cells::text;
use crate::table::{Align::Left, Table};
use crate::{Command, Error, Options, terminal};
use filter::{Filter, Filtered};
use grammar::{Choice, Grammar};
use words::Line;

/// These take the process over.
const NOT_IN_SHELL: &[&str] = &["run", "shell", "controller", "capture"];
const MAX_LINE_BYTES: usize = 64 << 10;

#[derive(Subcommand)]
enum Step {
    #[command(flatten)]
    Operator(Command),
    /// List the commands, or what may follow one, as ? does
    Help {
        /// The start of a command
        command: Vec<String>,
    },
    /// Leave the shell
    #[command(alias = "quit")]
    Exit,
}

struct Shell<'a> {
    options: &'a Options,
    commands: Grammar,
    filters: Grammar,
}

pub(crate) fn run(options: &Options) -> Result<(), Error> {
    let shell = Shell::new(options);
    match terminal::is_attended() {
        true => editor::converse(&shell),
        false => shell.run_script(io::stdin().lock(), &mut BufWriter::new(io::stdout())),
    }
}

impl<'a> Shell<'a> {
    fn new(options: &'a Options) -> Self {
        Self {
            options,
            commands: Grammar::of::<Step>(NOT_IN_SHELL),
            filters: Grammar::of::<Filter>(&[]),
        }
    }

    /// Stops at the first line that fails, since later ones may depend on it.
    fn run_script(&self, mut input: impl BufRead, out: &mut dyn Write) -> Result<(), Error> {
        for number in 1.. {
            let mut line = Vec::new();
            let read =
                (input.by_ref().take(MAX_LINE_BYTES as u64 + 1)).read_until(b'\n', &mut line);
            if read.map_err(Error::Input)? == 0 {
                break;
            }
            let line = String::from_utf8_lossy(&line);
            match self.run_line(line.trim_start_matches('\u{feff}'), out) {
                Ok(ControlFlow::Continue(())) => out.flush()?,
                Ok(ControlFlow::Break(())) => break,
                Err(error @ Error::Output(_)) => return Err(error),
                Err(error) => return Err(Error::Shell(format!("line {number}: {error}"))),
            }
        }
        Ok(())
    }

    fn run_line(&self, typed: &str, out: &mut dyn Write) -> Result<ControlFlow<()>, Error> {
        if typed.len() > MAX_LINE_BYTES {
            let message = format!("the line is too long; use at most {MAX_LINE_BYTES} bytes");
            return Err(Error::Shell(message));
        }
        let before_mark = typed.trim_end().strip_suffix('?');
        if let Some(typed) = before_mark.filter(|typed| Line::split(typed).takes_help()) {
            return self.print_help(typed, out).map(ControlFlow::Continue);
        }
        let parts = Line::split(typed).finished().map_err(Error::Shell)?;
        let (command, filters) = match parts.as_slice() {
            [command, filters @ ..] if parts != [[""; 0]] => (command, filters),
            _ => return Ok(ControlFlow::Continue(())),
        };
        let command = crate::released::spell_out(command);
        let step = self
            .commands
            .parse::<Step>(&command)
            .map_err(Error::Shell)?;
        let filters = filters
            .iter()
            .map(|words| self.filters.parse::<Filter>(words)?.start());
        let filters = filters.collect::<Result<_, _>>().map_err(Error::Shell)?;
        let mut out = Filtered::new(filters, out);
        let outcome = match step {
            Step::Operator(command) => command.run_to(self.options, &mut out),
            Step::Help { command } => self.print_help(&(command.join(" ") + " "), &mut out),
            Step::Exit => return Ok(ControlFlow::Break(())),
        };
        out.finish(outcome).map(ControlFlow::Continue)
    }

    /// What may stand in place of the word that is being typed, and where that word starts.
    fn choices(&self, typed: &str) -> Result<(usize, Vec<Choice>), String> {
        let line = Line::split(typed);
        let (start, begun) = line.open_word.unwrap_or((typed.len(), String::new()));
        let (grammar, words) = match line.parts.as_slice() {
            [_, .., filter] => (&self.filters, filter.as_slice()),
            parts => (&self.commands, parts.first().map_or(&[][..], Vec::as_slice)),
        };
        Ok((start, grammar.choices(words, &begun, || self.port_names())?))
    }

    fn print_help(&self, typed: &str, mut out: &mut dyn Write) -> Result<(), Error> {
        let (start, choices) = self.choices(typed).map_err(Error::Shell)?;
        if choices.is_empty() {
            let begun = &typed[start..];
            return Err(Error::Shell(format!(
                "nothing here begins with {begun:?}; erase it, and type ?"
            )));
        }
        let mut table = Table::plain([Left; 3]);
        for choice in choices {
            table.push(["", &choice.word, &choice.help]);
        }
        Ok(table.print(&mut out)?)
    }

    /// None if the switch does not answer.
    fn port_names(&self) -> Vec<String> {
        let reply = ask(&self.options.socket_to_ask(), &Request::ShowPorts);
        let ports = reply.into_iter().flatten().flat_map(json::parse);
        ports.map(|port| text(&port["name"])).collect()
    }

    fn switch_name(&self) -> Result<String, Error> {
        let reply = ask(&self.options.socket_to_ask(), &Request::ShowSwitch)?;
        Ok(text(&only_item(reply)?["name"]))
    }
}
