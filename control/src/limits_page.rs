//! Keeps the numbers in `docs/limits.md` equal to the code's.
//!
//! A number there is a link such as `[64 KiB](../path.rs "NAME")`, to a constant or a field.

use std::path::Path;

/// Times are in microseconds.
const UNITS: [(&str, u64); 6] = [
    ("ms", 1000),
    ("s", 1_000_000),
    ("min", 60_000_000),
    ("KiB", 1 << 10),
    ("MiB", 1 << 20),
    ("GiB", 1 << 30),
];

fn stated(text: &str) -> Option<u64> {
    let (number, unit) = text.split_once(' ').unwrap_or((text, ""));
    let unit = UNITS.iter().find(|(name, _)| *name == unit);
    Some(number.replace(',', "").parse::<u64>().ok()? * unit.map_or(1, |(_, size)| *size))
}

fn value_of(expression: &str) -> Option<u64> {
    for (call, unit) in [("from_secs(", 1_000_000), ("from_millis(", 1000)] {
        if let Some((_, inner)) = expression.split_once(call) {
            return Some(value_of(inner.strip_suffix(')')?)? * unit);
        }
    }
    match expression.split_once(" << ") {
        Some((number, shift)) => Some(value_of(number)? << value_of(shift)?),
        None => expression.replace('_', "").parse().ok(),
    }
}

/// Of a range, its upper end.
fn defined(source: &str, name: &str) -> Option<u64> {
    source.lines().find_map(|line| {
        let expression = match line.split_once(&format!("const {name}: ")) {
            Some((_, rest)) => rest.split_once(" = ")?.1,
            None => line.trim().strip_prefix(&format!("{name}: "))?,
        };
        value_of(
            expression
                .trim_end_matches([';', ','])
                .rsplit("..=")
                .next()?,
        )
    })
}

#[test]
fn the_limits_page_has_the_codes_numbers() {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
    let page = std::fs::read_to_string(docs.join("limits.md")).unwrap();
    let links = page.split('[').filter_map(|link| {
        let (text, rest) = link.split_once("](")?;
        let (path, name) = rest.split_once(')')?.0.split_once(' ')?;
        Some((text, path, name.trim_matches('"')))
    });
    let (right, wrong): (Vec<_>, Vec<_>) = links.partition(|(text, path, name)| {
        let source = std::fs::read_to_string(docs.join(path)).unwrap_or_default();
        stated(text).is_some_and(|number| defined(&source, name) == Some(number))
    });
    assert!(wrong.is_empty(), "changed or moved: {wrong:#?}");
    assert!(right.len() > 80, "only {} numbers are linked", right.len());
}
