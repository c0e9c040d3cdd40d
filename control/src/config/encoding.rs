//! Turns a file's bytes into text with Unix line ends, however an editor saved it.
//!
//! A legacy code page cannot be told from another, so its bytes become U+FFFD. That is harmless in
//! a comment, and the reader refuses it in a value.

const BYTE_ORDER_MARK: char = '\u{feff}';
/// What DOS tools put at the end of a file.
const END_OF_FILE: char = '\x1a';

pub(super) fn decode(bytes: &[u8]) -> String {
    // TOML begins with an ASCII character, so without a mark the zero bytes give the encoding away.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_end_matches(END_OF_FILE);
    // Files that were joined together have a mark at the start of each part.
    let lines = text
        .split('\n')
        .flat_map(|line| line.trim_end_matches('\r').split('\r'))
        .map(|line| line.trim_start_matches(BYTE_ORDER_MARK));
    lines.collect::<Vec<_>>().join("\n")
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (units, rest) = bytes.as_chunks();
    let characters = char::decode_utf16(units.iter().copied().map(unit));
    collect(characters.map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), rest)
}

/// Marks what could not be decoded, a last character cut short included.
fn collect(characters: impl Iterator<Item = Option<char>>, rest: &[u8]) -> String {
    characters
        .chain(rest.first().map(|_| None))
        .map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}
