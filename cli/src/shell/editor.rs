//! The shell on a terminal: the prompt, line editing, history, Tab and `?`.

use std::fs::DirBuilder;
use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};

use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::{
    Cmd, CompletionType, ConditionalEventHandler, Config, Context, Editor, Event, EventContext,
    EventHandler, KeyEvent, RepeatCount,
};
use signal_hook::consts::SIGINT;
use swerve_control::text::printable;

use super::Shell;
use super::pager::Pager;
use super::words::{Line, quoted};
use crate::{Error, conclude};

const HISTORY_LINES: usize = 1000;

pub(super) fn converse(shell: &Shell) -> Result<(), Error> {
    let prompt = format!("{}# ", printable(&shell.switch_name()?));
    let interrupted = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(SIGINT, interrupted.clone()).map_err(Error::Input)?;

    let config = Config::builder().completion_type(CompletionType::List);
    let config = config.completion_show_all_if_ambiguous(true);
    let mut editor = Editor::with_config(config.max_history_size(HISTORY_LINES)?.build())?;
    editor.set_helper(Some(shell));
    let (asker, asked) = mpsc::channel();
    editor.bind_sequence(
        KeyEvent::from('?'),
        EventHandler::Conditional(Box::new(HelpKey(asker))),
    );
    // History is a convenience: without a file for it, it lasts for this session.
    let history = history_file();
    if let Some(file) = &history {
        let _ = editor.load_history(file);
    }

    let (mut kept, mut cursor) = (String::new(), 0);
    loop {
        let read = editor.readline_with_initial(&prompt, kept.split_at(cursor));
        (kept, cursor) = (String::new(), 0);
        let typed = match read {
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            read => read?,
        };
        let mut out = Pager::new(&interrupted);
        if let Ok(at) = asked.try_recv() {
            tell(shell.print_help(&typed[..at], &mut out));
            (kept, cursor) = (typed, at);
            continue;
        }
        editor.add_history_entry(typed.trim())?;
        if let Some(file) = &history {
            let _ = editor.append_history(file);
        }
        // Pasted text comes as one, and stops at a failure as a script does.
        for line in typed.lines() {
            match tell(shell.run_line(line, &mut out)) {
                Some(ControlFlow::Continue(())) => {}
                Some(ControlFlow::Break(())) => return Ok(()),
                None => break,
            }
        }
    }
}

/// Prints an error, unless it is that the reader has seen enough.
fn tell<T>(outcome: Result<T, Error>) -> Option<T> {
    match outcome {
        Ok(value) => return Some(value),
        Err(Error::Output(error)) if error.kind() == ErrorKind::BrokenPipe => {}
        Err(error) => drop(conclude(Err(error))),
    }
    None
}

fn history_file() -> Option<PathBuf> {
    let set = |name| Some(PathBuf::from(std::env::var_os(name)?)).filter(|path| path.is_absolute());
    let state = set("XDG_STATE_HOME").or_else(|| Some(set("HOME")?.join(".local/state")))?;
    let directory = state.join("swerve");
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&directory)
        .ok()?;
    Some(directory.join("history"))
}

/// Ends the line at once, and tells where the cursor was.
struct HelpKey(mpsc::Sender<usize>);

impl ConditionalEventHandler for HelpKey {
    fn handle(&self, _: &Event, _: RepeatCount, _: bool, typed: &EventContext) -> Option<Cmd> {
        let asks = Line::split(&typed.line()[..typed.pos()]).takes_help();
        (asks && self.0.send(typed.pos()).is_ok()).then_some(Cmd::AcceptLine)
    }
}

impl Completer for &Shell<'_> {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let (start, choices) = self.choices(&line[..at]).unwrap_or_default();
        let safe = |word: &String| printable(word) == *word;
        let words = choices.into_iter().filter(|choice| choice.is_literal);
        let mut words: Vec<_> = words.map(|choice| choice.word).filter(safe).collect();
        // Options would stand in the way of a lone port or keyword.
        if start == at && words.iter().any(|word| !word.starts_with('-')) {
            words.retain(|word| !word.starts_with('-'));
        }
        let pair = |word: String| Pair {
            replacement: quoted(&word) + " ",
            display: word,
        };
        Ok((start, words.into_iter().map(pair).collect()))
    }
}

impl rustyline::hint::Hinter for &Shell<'_> {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for &Shell<'_> {}
impl rustyline::validate::Validator for &Shell<'_> {}
impl rustyline::Helper for &Shell<'_> {}

impl From<ReadlineError> for Error {
    fn from(error: ReadlineError) -> Self {
        Self::Input(io::Error::other(error))
    }
}
