//! Writes changed settings into a file's own text, so that its comments and layout stay.

use toml::{Table, Value};
use toml_edit::{Array, ArrayOfTables, Decor, DocumentMut, Item, RawString, TableLike};

use super::Config;
use super::live::changed_keys;
use super::numbers::predecessors;
use crate::schema::{encoding, keys};

/// Marks the heading of a removed section, which stands until the end to hold the comments above it.
const REMOVED: &str = "#\u{10fdff}";

impl Config {
    /// `bytes`, which hold `old`, changed to hold this configuration. `None` if the file is written
    /// in a way that defeats that: the result is always read back and compared.
    pub(crate) fn patch(&self, old: &Self, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut document: DocumentMut = encoding::decode_losslessly(bytes).parse().ok()?;
        let (mut before, mut after) = (old.to_table().ok()?, self.to_table().ok()?);
        let [old_ports, new_ports] = [&mut before, &mut after].map(|table| table.remove("port"));
        let root = document.as_table_mut();
        patch_section(root, &before, &after)?;
        if old_ports != new_ports {
            let key = spelling(root, "port");
            let places = predecessors(&old.ports, &self.ports);
            let (old_ports, new_ports) = (old_ports?, new_ports?);
            patch_list(
                root.get_mut(&key)?,
                old_ports.as_array()?,
                new_ports.as_array()?,
                &places,
            )?;
        }
        let text = document.to_string();
        let lines = text
            .split_inclusive('\n')
            .filter(|line| !line.contains(REMOVED));
        let patched = encoding::encode_like(&lines.collect::<String>(), bytes);
        (Self::from_bytes(&patched, "").ok()? == *self).then_some(patched)
    }
}

fn patch_section(section: &mut dyn TableLike, old: &Table, new: &Table) -> Option<()> {
    for (key, old, new) in changed_keys(old, new) {
        let key = spelling(section, key);
        let Some(new) = new else {
            section.remove(&key);
            continue;
        };
        let mut item = section.get(&key).cloned().unwrap_or_default();
        match (old, new) {
            (Some(Value::Table(old)), Value::Table(new)) => {
                let mut unwritten = toml_edit::Table::new();
                unwritten.set_implicit(true);
                let inner = item.or_insert(Item::Table(unwritten));
                patch_section(inner.as_table_like_mut()?, old, new)?;
            }
            (_, Value::Array(new)) if new.first().is_some_and(Value::is_table) => {
                let old = old.and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
                patch_list(&mut item, old, new, &places_in(old, new))?;
            }
            _ => match item.as_value_mut() {
                Some(written) => patch_value(written, old, new)?,
                None => item = Item::Value(written_form(new)?),
            },
        }
        // Inserting over a key would drop the comments above it.
        match section.get_mut(&key) {
            Some(written) => *written = item,
            None => drop(section.insert(&key, item)),
        }
    }
    Some(())
}

/// `key` as the section has it.
fn spelling(section: &dyn TableLike, key: &str) -> String {
    let written = section.iter().find(|(name, _)| keys::normal(name) == key);
    written.map_or(key, |(name, _)| name).to_owned()
}

fn patch_value(written: &mut toml_edit::Value, old: Option<&Value>, new: &Value) -> Option<()> {
    // Ports' names are replaced one by one, since there may be comments between them.
    if let (toml_edit::Value::Array(items), Some(Value::Array(old)), Value::Array(new)) =
        (&mut *written, old, new)
        && old.len() == new.len()
        && (items.iter().map(|item| item.as_str())).eq(old.iter().map(Value::as_str))
        && old.iter().all(Value::is_str)
    {
        let pairs = items.iter_mut().zip(old.iter().zip(new));
        let mut changed = pairs.filter(|(_, (old, new))| old != new);
        return changed.try_for_each(|(item, (_, new))| patch_value(item, None, new));
    }
    let mut value = written_form(new)?;
    value.decor_mut().clone_from(written.decor());
    *written = value;
    Some(())
}

/// For each section of `new`, the place in `old` of the one that it continues. Sections that stay
/// are in their old order, and before the rest.
fn places_in(old: &[Value], new: &[Value]) -> Vec<Option<usize>> {
    let is_same = |one: &Value, other: &Value| match one.get("mac") {
        Some(mac) => Some(mac) == other.get("mac") && one.get("vlan") == other.get("vlan"),
        None => old.len() == new.len() || one == other,
    };
    let mut rest = old.iter().enumerate();
    let place = |new| rest.find(|(_, old)| is_same(old, new)).map(|(at, _)| at);
    new.iter().map(place).collect()
}

/// Sections that stay keep their text, and the rest are added at the end.
fn patch_list(
    list: &mut Item,
    old: &[Value],
    new: &[Value],
    places: &[Option<usize>],
) -> Option<()> {
    let (mut stays, mut added) = (vec![false; old.len()], Vec::new());
    for (new, place) in new.iter().zip(places) {
        let Some(at) = *place else {
            added.push(new_section(new.as_table()?)?);
            continue;
        };
        let section = match list.is_table_like() {
            true => &mut *list,
            false => list.get_mut(at)?,
        };
        let keys = section.as_table_like()?.len();
        patch_item(
            section.as_table_like_mut()?,
            old[at].as_table()?,
            new.as_table()?,
        )?;
        // The space before the brace would otherwise come before a comma.
        if let Some(inline) = section.as_inline_table_mut().filter(|it| it.len() != keys) {
            inline.fmt();
        }
        stays[at] = true;
    }
    if added.is_empty() && !stays.contains(&false) {
        return Some(());
    }
    if let Item::Value(lone @ toml_edit::Value::InlineTable(_)) = list {
        let mut inline = toml_edit::Value::from_iter([lone.clone().decorated("", "")]);
        inline.decor_mut().clone_from(lone.decor());
        *lone = inline;
    }
    if let Some(inline) = list.as_array_mut() {
        patch_inline_list(inline, &stays, added);
        return Some(());
    }
    let mut sections = match std::mem::take(list) {
        Item::ArrayOfTables(sections) => sections,
        lone => ArrayOfTables::from_iter(lone.into_table()),
    };
    let gone = sections.iter_mut().zip(stays).filter(|(_, stays)| !stays);
    gone.for_each(|(section, _)| remove_section(section));
    sections.extend(added);
    *list = Item::ArrayOfTables(sections);
    Some(())
}

fn patch_item(section: &mut dyn TableLike, old: &Table, new: &Table) -> Option<()> {
    let mut old = old.clone();
    // A port without a name has its device's, which would change with it.
    let mut devices = ["interface", "pci", "vdev"].into_iter();
    if devices.any(|key| old.get(key) != new.get(key))
        && !section.contains_key(&spelling(section, "name"))
    {
        old.remove("name");
    }
    patch_section(section, &old, new)
}

/// Comments directly above the heading go with it. Those that a blank line sets apart stay.
fn remove_section(section: &mut toml_edit::Table) {
    let decor = Decor::new(comments_apart(text_of(section.decor().prefix())), REMOVED);
    section.clear();
    *section.decor_mut() = decor;
}

/// Of the text above an item, the whole lines before its last blank line, if they hold a comment.
fn comments_apart(above: &str) -> &str {
    let (mut start, mut apart) = (0, "");
    for line in above.split_inclusive('\n') {
        if line.ends_with('\n') && line.trim().is_empty() {
            apart = &above[..start];
        }
        start += line.len();
    }
    if apart.contains('#') { apart } else { "" }
}

/// The comment at the end of an item's line is held by what follows the item.
fn patch_inline_list(list: &mut Array, stays: &[bool], added: Vec<toml_edit::Table>) {
    let spacing = list.iter().map(|item| text_of(item.decor().prefix()));
    let mut gaps: Vec<String> = spacing.map(str::to_owned).collect();
    let last = list.iter_mut().last().map(|last| {
        let after = text_of(last.decor().suffix()).to_owned();
        last.decor_mut().set_suffix("");
        after
    });
    gaps.push(last.unwrap_or_default() + text_of(Some(list.trailing())));
    let indent = gaps[0].rfind('\n').map(|at| gaps[0][at + 1..].to_owned());
    let split = |gap: &str| gap.find('\n').unwrap_or(0);
    for at in (0..stays.len()).rev().filter(|at| !stays[*at]) {
        list.remove(at);
        let (before, after) = (gaps.remove(at), &mut gaps[at]);
        if after.contains('\n') {
            let (line, above) = before.split_at(split(&before));
            let kept = format!("{line}{}", comments_apart(above).trim_end());
            after.replace_range(..split(after), &kept);
        } else if at < list.len() || before.contains('\n') {
            *after = before;
        }
    }
    for section in added {
        list.push(section.into_inline_table());
        let end = gaps.pop().unwrap_or_default();
        let (line, rest) = end.split_at(split(&end));
        gaps.push(match &indent {
            Some(indent) => format!("{line}\n{indent}"),
            None if line.contains('#') => format!("{line}\n"),
            None => " ".to_owned(),
        });
        gaps.push(rest.to_owned());
    }
    list.set_trailing(gaps.pop().unwrap_or_default());
    for (item, gap) in list.iter_mut().zip(gaps) {
        item.decor_mut().set_prefix(gap);
    }
}

fn text_of(raw: Option<&RawString>) -> &str {
    raw.and_then(RawString::as_str).unwrap_or_default()
}

/// A port's name and device come first, and its usual role is left out.
fn new_section(values: &Table) -> Option<toml_edit::Table> {
    let is_needed =
        |(key, value): &(&String, &Value)| *key != "role" || value.as_str() != Some("auto");
    let mut values: Vec<_> = values.iter().filter(is_needed).collect();
    let first = ["name", "interface", "pci", "vdev"];
    values.sort_by_key(|(key, _)| first.iter().position(|it| it == key).unwrap_or(first.len()));
    let written = |(key, value): (&String, _)| Some((key.clone(), written_form(value)?));
    values.into_iter().map(written).collect()
}

fn written_form(value: &Value) -> Option<toml_edit::Value> {
    value.to_string().parse().ok()
}

#[cfg(test)]
mod tests;
