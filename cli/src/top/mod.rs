//! `swerve top`: rates, drops, workers' load and repairs, from two readings of the counters.

mod screen;

use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use clap::Args;
use serde_json::Value;
use swerve_control::management::{Request, ask};
use swerve_control::text::printable;

use crate::Error;
use crate::json::{self, only_item};
use crate::terminal::{self, Key, Keys};

/// The other screen, without a cursor or wrapping, and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[?7h\x1b[?25h\x1b[?1049l";

#[derive(Args)]
pub struct Top {
    /// Seconds between readings, from 0.1 to 3600
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = interval)]
    interval: Duration,
    /// Print this many readings as plain text [default without a terminal: 1]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    count: Option<u32>,
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("use a number from 0.1 to 3600")
}

struct Reading {
    at: Instant,
    switch: Value,
    ports: Vec<Value>,
    counters: Value,
    repair: Value,
}

impl Reading {
    fn take(socket: &Path) -> Result<Self, Error> {
        let one = |request| only_item(ask(socket, &request)?);
        let ports = ask(socket, &Request::ShowPorts)?.map(json::parse);
        Ok(Self {
            ports: ports.collect::<Result<_, _>>()?,
            switch: one(Request::ShowSwitch)?,
            repair: one(Request::ShowRepair)?,
            counters: one(Request::ShowCounters)?,
            at: Instant::now(),
        })
    }
}

impl Top {
    pub(crate) fn run(self, socket: &Path, out: &mut impl Write) -> Result<(), Error> {
        let mut last = Reading::take(socket)?;
        if self.count.is_none() && terminal::is_attended() {
            return Ok(self.watch(socket, last)?);
        }
        for index in 0..self.count.unwrap_or(1) {
            std::thread::sleep(self.interval);
            let next = Reading::take(socket)?;
            write!(
                out,
                "{}{}",
                if index > 0 { "\n" } else { "" },
                screen::draw(&last, &next)?
            )?;
            out.flush()?;
            last = next;
        }
        Ok(())
    }

    /// Outlasts a restart of the switch.
    fn watch(&self, socket: &Path, mut last: Reading) -> io::Result<()> {
        let mut display = Display::open()?;
        let mut text = screen::draw(&last, &last)?;
        while display.show(&text, Instant::now() + self.interval)? {
            text = match Reading::take(socket) {
                Ok(next) => screen::draw(&std::mem::replace(&mut last, next), &last)?,
                Err(error) => printable(&error.to_string()).into_owned(),
            };
        }
        Ok(())
    }
}

struct Display {
    keys: Keys,
    first_line: usize,
}

impl Display {
    fn open() -> io::Result<Self> {
        let keys = Keys::take()?;
        write!(io::stdout(), "{ENTER}")?;
        Ok(Self {
            keys,
            first_line: 0,
        })
    }

    /// Shows `text` until then. False if the viewer has left.
    fn show(&mut self, text: &str, until: Instant) -> io::Result<bool> {
        loop {
            self.paint(text)?;
            let left = until.saturating_duration_since(Instant::now());
            match self.keys.next(left)? {
                Some(Key::Quit) => return Ok(false),
                Some(Key::Up) => self.first_line = self.first_line.saturating_sub(1),
                Some(Key::Down) => self.first_line += 1,
                Some(Key::Other) | None => {}
            }
            if Instant::now() >= until {
                return Ok(true);
            }
        }
    }

    /// Overwrites in place, since clearing first would flicker.
    fn paint(&mut self, text: &str) -> io::Result<()> {
        let (rows, lines) = (terminal::size().0 - 1, text.lines().count());
        self.first_line = self.first_line.min(lines.saturating_sub(rows));
        let mut frame = "\x1b[H".to_owned();
        let shown = text
            .lines()
            .skip(self.first_line)
            .chain(std::iter::repeat(""));
        for line in shown.take(rows) {
            frame.extend(["\x1b[2K", line, "\n"]);
        }
        let more = if lines > rows { "; arrows scroll" } else { "" };
        let mut out = io::stdout();
        write!(out, "{frame}\x1b[2Kq quits{more}").and(out.flush())
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        // It fails only if the terminal has gone.
        let _ = write!(io::stdout(), "{LEAVE}").and(io::stdout().flush());
    }
}
