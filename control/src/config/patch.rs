//! Writes changed settings into a file's own text, so that its comments and layout stay.

use toml::{Table, Value};
use toml_edit::{ArrayOfTables, DocumentMut, Item, TableLike};

use super::live::{changed_keys, namesakes};
use super::{Config, encoding};
use crate::schema::keys;

impl Config {
    /// `bytes`, which hold `old`, changed to hold this configuration. `None` if the file is written
    /// in a way that defeats that: the result is always read back and compared.
    pub(crate) fn patch(&self, old: &Self, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut document: DocumentMut = encoding::decode_losslessly(bytes).parse().ok()?;
        let (old, new) = (old.to_table().ok()?, self.to_table().ok()?);
        patch_section(document.as_table_mut(), &old, &new)?;
        let patched = encoding::encode_like(&document.to_string(), bytes);
        (Self::from_bytes(&patched, "").ok()? == *self).then_some(patched)
    }
}

fn patch_section(section: &mut dyn TableLike, old: &Table, new: &Table) -> Option<()> {
    for (key, old, new) in changed_keys(old, new) {
        let written = section.iter().find(|(name, _)| keys::normal(name) == key);
        let key = written.map_or(key, |(name, _)| name).to_owned();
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
                patch_list(&mut item, old, new)?;
            }
            _ => {
                let mut value = written_form(new)?;
                if let Some(old) = item.as_value() {
                    value.decor_mut().clone_from(old.decor());
                }
                item = Item::Value(value);
            }
        }
        // Inserting over a key would drop the comments above it.
        match section.get_mut(&key) {
            Some(written) => *written = item,
            None => drop(section.insert(&key, item)),
        }
    }
    Some(())
}

fn patch_list(list: &mut Item, old: &[Value], new: &[Value]) -> Option<()> {
    if let Some(pairs) = namesakes(old, new) {
        return pairs
            .iter()
            .enumerate()
            .try_for_each(|(at, (_, old, new))| {
                let section = match list.is_table_like() {
                    true => &mut *list,
                    false => list.get_mut(at)?,
                };
                patch_section(section.as_table_like_mut()?, old, new)
            });
    }
    // Sections that stay keep their text, and the rest are added at the end.
    let (mut old, mut added) = (old.iter(), new.iter().peekable());
    let mut stays = || {
        old.next()
            .is_some_and(|old| added.next_if_eq(&old).is_some())
    };
    if let Some(inline) = list.as_array_mut() {
        inline.retain(|_| stays());
        return added.try_for_each(|new| written_form(new).map(|new| inline.push(new)));
    }
    let mut sections = match std::mem::take(list) {
        Item::ArrayOfTables(sections) => sections,
        lone => ArrayOfTables::from_iter(lone.into_table()),
    };
    sections.retain(|_| stays());
    for new in added {
        sections.push(Item::Value(written_form(new)?).into_table().ok()?);
    }
    *list = Item::ArrayOfTables(sections);
    Some(())
}

fn written_form(value: &Value) -> Option<toml_edit::Value> {
    value.to_string().parse().ok()
}

#[cfg(test)]
mod tests;
