//! The spelling of keys, and advice for one that a section does not have.

pub type Keys = &'static [&'static str];
/// Each section's path, and its keys.
pub type Sections = &'static [(&'static str, Keys)];

/// The sections that can come many times, in either kind of file.
const LISTS: Keys = &[
    "port",
    "erps",
    "rpr",
    "mirror",
    "mac.static",
    "dhcp.relay",
    "switch",
    "link",
    "host",
    "flow",
    "fault",
];

pub(super) fn of_section(sections: Sections, section: &str) -> Keys {
    let found = sections.iter().find(|(path, _)| *path == section);
    found.map_or(&[], |(_, keys)| keys)
}

/// The one spelling of a key: lower case, with underscores.
pub(crate) fn normal(key: &str) -> String {
    key.trim().to_ascii_lowercase().replace('-', "_")
}

/// What to do about `key`, which `section` does not have.
pub(super) fn advice(sections: Sections, section: &str, key: &str) -> String {
    match sections.iter().find(|(_, keys)| keys.contains(&key)) {
        Some(("", _)) => return "move it to the top of the file, above every [section]".to_owned(),
        Some((home, _)) if LISTS.contains(home) => {
            return format!("move it under [[{home}]]");
        }
        Some((home, _)) => return format!("move it under [{home}]"),
        None => {}
    }
    let keys = of_section(sections, section);
    let likeness = |known: &str| {
        let is_part = key.len() > 2 && known.contains(key);
        let edits = strsim::normalized_damerau_levenshtein(key, known);
        if is_part { edits.max(0.6) } else { edits }
    };
    // Reversed, so that the first of equally near keys wins.
    let scored = keys.iter().rev().map(|known| (likeness(known), known));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, nearest)) if likeness >= 0.5 => format!("did you mean {nearest}?"),
        _ => format!("remove it, or use one of {}", keys.join(", ")),
    }
}
