//! Replies as JSON that is safe to print on a terminal.

use std::io::{self, Write};

use serde_json::Value;
use swerve_control::management::{ClientError, Reply};
use swerve_control::text::acts;

use crate::Error;

pub(crate) fn parse(item: Result<String, ClientError>) -> Result<Value, Error> {
    Ok(serde_json::from_str(&item?).map_err(|_| ClientError::Foreign)?)
}

/// The item of a reply that is not a list.
pub(crate) fn only_item(mut reply: Reply) -> Result<Value, Error> {
    parse(reply.next().unwrap_or(Err(ClientError::Foreign)))
}

/// Prints a list as it comes, an item to a line.
pub(crate) fn print(reply: Reply, out: &mut impl Write) -> Result<(), Error> {
    if !reply.is_list() {
        write_escaped(&format!("{:#}\n", only_item(reply)?), out)?;
        return Ok(());
    }
    let mut is_empty = true;
    for item in reply {
        out.write_all(if is_empty { b"[\n  " } else { b",\n  " })?;
        write_escaped(&item?, out)?;
        is_empty = false;
    }
    Ok(writeln!(out, "{}", if is_empty { "[]" } else { "\n]" })?)
}

/// Writes JSON or TOML. Both leave some characters in strings that a terminal would act on, and
/// read the same escape for them.
pub(crate) fn write_escaped(text: &str, out: &mut impl Write) -> io::Result<()> {
    let mut written = 0;
    for (at, character) in text.char_indices().filter(|(_, c)| *c != '\n' && acts(*c)) {
        write!(out, "{}\\u{:04x}", &text[written..at], u32::from(character))?;
        written = at + character.len_utf8();
    }
    out.write_all(&text.as_bytes()[written..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaping_keeps_the_value() {
        let value = serde_json::json!({"name": "a\x1b\u{7f}\u{9b}\u{202e}\\\u{85}\n"});
        let mut printed = Vec::new();
        write_escaped(&value.to_string(), &mut printed).unwrap();
        assert!(printed.iter().all(u8::is_ascii_graphic));
        assert_eq!(serde_json::from_slice::<Value>(&printed).unwrap(), value);
    }
}
