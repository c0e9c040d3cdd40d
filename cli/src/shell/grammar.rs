//! Walks a clap tree word by word, to spell out abbreviations and to tell what may come next.

use clap::{Arg, Command, Subcommand};

/// Arguments with this value name are completed with the switch's ports.
const PORT: &str = "PORT";

pub(super) struct Grammar(Command);

pub(super) struct Choice {
    pub word: String,
    pub help: String,
    /// False for a description such as `<VLAN>`.
    pub is_literal: bool,
}

/// Where some words have led.
struct Place<'a> {
    command: &'a Command,
    /// The words in full.
    words: Vec<String>,
    given: Vec<&'a Arg>,
    /// An option whose value comes next.
    awaited: Option<&'a Arg>,
}

impl Grammar {
    pub fn of<T: Subcommand>(except: &[&str]) -> Self {
        let all = T::augment_subcommands(Command::new(""));
        let kept = (all.get_subcommands()).filter(|command| !except.contains(&command.get_name()));
        let mut tree = Command::new("")
            .no_binary_name(true)
            .disable_help_subcommand(true)
            .disable_help_flag(true)
            .subcommand_required(true)
            .subcommands(kept.map(|command| command.clone().arg_required_else_help(false)));
        tree.build();
        Self(tree)
    }

    pub fn parse<T: Subcommand>(&self, words: &[String]) -> Result<T, String> {
        let place = self.walk(words)?;
        if place.command.is_subcommand_required_set() {
            let names: Vec<_> = subcommands(place.command).map(Command::get_name).collect();
            return Err(format!(
                "the line is incomplete; go on with one of {}",
                names.join(", ")
            ));
        }
        let matches = self.0.clone().try_get_matches_from(place.words);
        matches
            .and_then(|matches| T::from_arg_matches(&matches))
            .map_err(|error| {
                // The first paragraph is the cause. The rest is about one-shot commands.
                let text = error.to_string();
                let cause = text.trim_start_matches("error: ").split("\n\n").next();
                let cause: Vec<_> = cause.unwrap_or_default().split_whitespace().collect();
                format!("{}; type ? to see what may follow", cause.join(" "))
            })
    }

    /// What may follow `words` and begin with `begun`.
    pub fn choices(
        &self,
        words: &[String],
        begun: &str,
        ports: impl FnOnce() -> Vec<String>,
    ) -> Result<Vec<Choice>, String> {
        let place = self.walk(words)?;
        let mut choices = place
            .next_value()
            .map_or_else(Vec::new, |value| values(value, ports));
        if place.awaited.is_none() {
            let commands = subcommands(place.command);
            choices.extend(
                commands.map(|command| Choice::literal(command.get_name(), command.get_about())),
            );
            let unused = options(place.command).filter(|(_, option)| !place.given.contains(option));
            choices
                .extend(unused.map(|(name, option)| {
                    Choice::literal(&format!("--{name}"), option.get_help())
                }));
        }
        if begun.is_empty() && place.is_complete() {
            choices.push(Choice::described("|", Some("Filter the output")));
            choices.push(Choice::described("<Enter>", Some("Run the command")));
        }
        let takes_any_text = |choice: &Choice| !choice.is_literal && !begun.starts_with('-');
        choices.retain(|choice| takes_any_text(choice) || begins(&choice.word, begun));
        Ok(choices)
    }

    fn walk(&self, words: &[String]) -> Result<Place<'_>, String> {
        let mut place = Place {
            command: &self.0,
            words: Vec::new(),
            given: Vec::new(),
            awaited: None,
        };
        for word in words {
            let full = place.step(word)?;
            place.words.push(full);
        }
        Ok(place)
    }
}

impl<'a> Place<'a> {
    /// Returns the word in full. What is wrong with an argument is left for clap to say.
    fn step(&mut self, word: &str) -> Result<String, String> {
        if self.awaited.is_none() {
            if word.starts_with('-') {
                return self.step_option(word);
            }
            if let Some(command) = self.subcommand(word)? {
                self.command = command;
                return Ok(command.get_name().to_owned());
            }
        }
        let Some(argument) = self.next_value() else {
            return Ok(word.to_owned());
        };
        self.awaited = None;
        self.given.push(argument);
        let keywords = argument.get_possible_values();
        let keyword = pick(word, keywords.iter().map(|value| (value.get_name(), value)))?;
        Ok(keyword.map_or(word, |value| value.get_name()).to_owned())
    }

    fn subcommand(&self, word: &str) -> Result<Option<&'a Command>, String> {
        let all = || subcommands(self.command);
        let aliases =
            all().flat_map(|command| command.get_all_aliases().map(move |alias| (alias, command)));
        // Aliases come second, so that they make no name's abbreviation ambiguous.
        let found = match pick(word, all().map(|command| (command.get_name(), command)))? {
            None => pick(word, aliases)?,
            named => named,
        };
        if found.is_none() && self.command.is_subcommand_required_set() {
            let names: Vec<_> = all().map(Command::get_name).collect();
            return Err(format!(
                "{word:?} is not known here; use one of {}",
                names.join(", ")
            ));
        }
        Ok(found)
    }

    fn step_option(&mut self, word: &str) -> Result<String, String> {
        let (name, value) = word.split_at(word.find('=').unwrap_or(word.len()));
        let is_short = |option: &&Arg| {
            option
                .get_short()
                .is_some_and(|short| name == format!("-{short}"))
        };
        let option = match name.strip_prefix("--") {
            Some(long) => pick(long, options(self.command))?,
            None => self.command.get_arguments().find(is_short),
        };
        self.given.extend(option);
        self.awaited =
            option.filter(|option| option.get_action().takes_values() && value.is_empty());
        Ok(option
            .and_then(Arg::get_long)
            .map_or(word.to_owned(), |long| format!("--{long}{value}")))
    }

    fn next_value(&self) -> Option<&'a Arg> {
        let repeats = |argument: &Arg| {
            argument
                .get_num_args()
                .is_some_and(|count| count.max_values() > 1)
        };
        let mut positionals = self.command.get_positionals();
        self.awaited
            .or_else(|| positionals.find(|next| repeats(next) || !self.given.contains(next)))
    }

    fn is_complete(&self) -> bool {
        let is_met = |argument: &Arg| !argument.is_required_set() || self.given.contains(&argument);
        self.awaited.is_none()
            && !self.command.is_subcommand_required_set()
            && self.command.get_arguments().all(is_met)
    }
}

impl Choice {
    fn literal(word: &str, help: Option<impl ToString>) -> Self {
        Self {
            is_literal: true,
            ..Self::described(word, help)
        }
    }

    fn described(word: &str, help: Option<impl ToString>) -> Self {
        Self {
            word: word.to_owned(),
            help: help.map(|help| help.to_string()).unwrap_or_default(),
            is_literal: false,
        }
    }
}

fn subcommands(command: &Command) -> impl Iterator<Item = &Command> {
    command
        .get_subcommands()
        .filter(|command| !command.is_hide_set())
}

fn options(command: &Command) -> impl Iterator<Item = (&str, &Arg)> {
    let shown = command
        .get_arguments()
        .filter(|option| !option.is_hide_set());
    shown.filter_map(|option| Some((option.get_long()?, option)))
}

fn values(argument: &Arg, ports: impl FnOnce() -> Vec<String>) -> Vec<Choice> {
    let name = argument.get_value_names().and_then(<[_]>::first);
    let name = name.map_or(argument.get_id().as_str(), |name| name.as_str());
    let mut choices = vec![Choice::described(&format!("<{name}>"), argument.get_help())];
    let keywords = argument.get_possible_values();
    choices.extend(
        keywords
            .iter()
            .map(|value| Choice::literal(value.get_name(), value.get_help())),
    );
    if name == PORT {
        choices.extend(
            ports()
                .iter()
                .map(|port| Choice::literal(port, None::<&str>)),
        );
    }
    choices
}

fn begins(word: &str, begun: &str) -> bool {
    word.get(..begun.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(begun))
}

/// The candidate that `word` names, or is the start of.
fn pick<'a, T>(
    word: &str,
    candidates: impl Iterator<Item = (&'a str, T)>,
) -> Result<Option<T>, String> {
    let mut fitting: Vec<_> = candidates
        .filter(|(name, _)| !word.is_empty() && begins(name, word))
        .collect();
    if fitting.iter().any(|(name, _)| name.len() == word.len()) {
        fitting.retain(|(name, _)| name.len() == word.len());
    }
    if fitting.len() > 1 {
        let names: Vec<_> = fitting.iter().map(|(name, _)| *name).collect();
        return Err(format!(
            "{word:?} is ambiguous; type more of {}",
            names.join(" or ")
        ));
    }
    Ok(fitting.pop().map(|(_, found)| found))
}
