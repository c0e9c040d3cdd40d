//! Turns a file's bytes into text with Unix line ends, however an editor saved it, and back.
//!
//! A legacy code page cannot be told from another, so its bytes become U+FFFD. That is harmless in
//! a comment, and the reader refuses it in a value.

const BYTE_ORDER_MARK: char = '\u{feff}';
/// What DOS tools put at the end of a file.
const END_OF_FILE: char = '\x1a';
/// While a file is edited, a byte of a legacy code page stands as this private character plus it.
const STAND_IN: u32 = 0x10_fe00;

/// The bytes in a code unit, and whether the most significant comes first.
fn units(bytes: &[u8]) -> (usize, bool) {
    // TOML begins with an ASCII character, so without a mark the zero bytes give the encoding away.
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => (4, false),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => (4, true),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => (2, false),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => (2, true),
        _ => (1, false),
    }
}

fn characters(bytes: &[u8]) -> String {
    match units(bytes) {
        (4, false) => utf32(bytes, u32::from_le_bytes),
        (4, true) => utf32(bytes, u32::from_be_bytes),
        (2, false) => utf16(bytes, u16::from_le_bytes),
        (2, true) => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

pub(crate) fn decode(bytes: &[u8]) -> String {
    with_unix_lines(&characters(bytes))
}

/// As [`decode`], but so that [`encode_like`] restores a legacy code page.
pub(crate) fn decode_losslessly(bytes: &[u8]) -> String {
    if units(bytes).0 > 1 {
        return decode(bytes);
    }
    let stand_in = |byte: &u8| char::from_u32(STAND_IN + u32::from(*byte));
    let characters = bytes.utf8_chunks().flat_map(|chunk| {
        (chunk.valid().chars()).chain(chunk.invalid().iter().filter_map(stand_in))
    });
    with_unix_lines(&characters.collect::<String>())
}

/// `text` with the encoding, the byte-order mark and the line ends of `model`.
pub(crate) fn encode_like(text: &str, model: &[u8]) -> Vec<u8> {
    let ((size, big_endian), model) = (units(model), characters(model));
    let line_end = ["\r\n", "\n", "\r"]
        .into_iter()
        .find(|end| model.contains(end));
    let text = text.replace('\n', line_end.unwrap_or("\n"));
    let mark = model
        .starts_with(BYTE_ORDER_MARK)
        .then_some(BYTE_ORDER_MARK);
    let mut bytes = Vec::new();
    for character in mark.into_iter().chain(text.chars()) {
        let code = u32::from(character);
        let mut push = |unit: u32| match big_endian {
            true => bytes.extend(&unit.to_be_bytes()[4 - size..]),
            false => bytes.extend(&unit.to_le_bytes()[..size]),
        };
        match (size, code.wrapping_sub(STAND_IN)) {
            (1, byte @ 0x80..=0xff) => push(byte),
            (1, _) => {
                (character.encode_utf8(&mut [0; 4]).bytes()).for_each(|unit| push(unit.into()))
            }
            (2, _) => {
                (character.encode_utf16(&mut [0; 2]).iter()).for_each(|unit| push((*unit).into()))
            }
            _ => push(code),
        }
    }
    bytes
}

fn with_unix_lines(text: &str) -> String {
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
