//! Splits a line, finished or still being typed, into a command and its filters, each of words.
//!
//! Quotes of either kind hold a word together. A backslash is plain text, for patterns' sake.

#[derive(Default)]
pub(super) struct Line {
    /// The command's words, then each filter's. Never empty.
    pub parts: Vec<Vec<String>>,
    /// A last word with nothing after it, and the offset at which it starts.
    pub open_word: Option<(usize, String)>,
    is_in_quotes: bool,
    is_comment: bool,
}

impl Line {
    pub fn split(text: &str) -> Self {
        let mut line = Self {
            parts: vec![Vec::new()],
            is_comment: text.trim_start().starts_with(['#', '!']),
            ..Self::default()
        };
        if line.is_comment {
            return line;
        }
        let mut quote = None;
        for (at, character) in text.char_indices() {
            // Within a filter's word, as in `include a|b`, a bar belongs to the pattern.
            let in_pattern = line.parts.len() > 1 && line.open_word.is_some();
            match (quote, character) {
                (None, '|') if !in_pattern => {
                    line.close_word();
                    line.parts.push(Vec::new());
                }
                (None, _) if character.is_whitespace() => line.close_word(),
                _ => {
                    let (_, word) = line.open_word.get_or_insert((at, String::new()));
                    match quote {
                        None if matches!(character, '"' | '\'') => quote = Some(character),
                        Some(open) if open == character => quote = None,
                        _ => word.push(character),
                    }
                }
            }
        }
        line.is_in_quotes = quote.is_some();
        line
    }

    /// Whether a `?` next would ask for help. In quotes, a comment or a pattern it is text.
    pub fn takes_help(&self) -> bool {
        let in_pattern = match self.parts.as_slice() {
            [_, .., filter] => filter.len() + usize::from(self.open_word.is_some()) > 1,
            _ => false,
        };
        !self.is_in_quotes && !self.is_comment && !in_pattern
    }

    pub fn finished(mut self) -> Result<Vec<Vec<String>>, String> {
        self.close_word();
        match self.is_in_quotes {
            true => Err("a quote is not closed; add its partner".to_owned()),
            false => Ok(self.parts),
        }
    }

    fn close_word(&mut self) {
        if let (Some((_, word)), Some(part)) = (self.open_word.take(), self.parts.last_mut()) {
            part.push(word);
        }
    }
}

/// Text that [`Line::split`] reads as this one word.
pub(super) fn quoted(word: &str) -> String {
    match word.contains(|c: char| c.is_whitespace() || "\"'|?".contains(c)) {
        true => format!("'{}'", word.replace('\'', "'\"'\"'")),
        false => word.to_owned(),
    }
}
