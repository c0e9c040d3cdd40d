//! Walks a parsed TOML document, handing values to [`FromToml`] and noting where each key stands.

use std::cell::RefCell;
use std::collections::HashMap;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::{Checked, Fault, require, shortened, without_indices};
use super::keys::{self, Sections};

pub trait FromToml: Sized {
    fn read(node: &Node) -> Checked<Self>;
}

/// The offset in the text of every key and list item read so far.
#[derive(Default)]
pub(super) struct Places(RefCell<HashMap<String, usize>>);

impl Places {
    /// Where `key` is or, if it was left out, its nearest section.
    pub fn find(&self, mut key: &str) -> Option<usize> {
        loop {
            if let Some(offset) = self.0.borrow().get(key) {
                return Some(*offset);
            }
            key = &key[..key.rfind(['.', '['])?];
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.borrow().contains_key(key)
    }

    fn note(&self, key: &str, offset: usize) {
        self.0.borrow_mut().insert(key.to_owned(), offset);
    }
}

pub(super) fn read_document<T>(
    document: Spanned<DeTable>,
    sections: Sections,
    places: &Places,
    read: impl FnOnce(&Node) -> Checked<T>,
) -> Checked<T> {
    read(&Node {
        key: String::new(),
        value: &DeValue::Table(document.into_inner()),
        sections,
        places,
    })
}

/// One value, and the full key by which it was reached.
#[derive(Clone)]
pub struct Node<'a> {
    key: String,
    pub value: &'a DeValue<'a>,
    sections: Sections,
    places: &'a Places,
}

impl<'a> Node<'a> {
    pub fn fault(&self, message: impl ToString) -> Fault {
        Fault::new(&self.key, message.to_string())
    }

    /// The value is not `kind`, which is written like `example`.
    pub fn is_not(&self, kind: &str, example: &str) -> Fault {
        let found = match self.value {
            DeValue::String(text) => format!("{:?}", shortened(text)),
            DeValue::Integer(number) => shortened(&number.to_string()),
            DeValue::Float(number) => shortened(&number.to_string()),
            DeValue::Boolean(truth) => truth.to_string(),
            DeValue::Datetime(date) => date.to_string(),
            DeValue::Array(_) => "a list".to_owned(),
            DeValue::Table(_) => "a section".to_owned(),
        };
        self.fault(format!("{found} is not {kind}; write {example}"))
    }

    pub(super) fn is_repeated(&self) -> Fault {
        self.fault("the key is also there in another spelling; keep to one")
    }

    /// A single value as text, whether or not it was quoted, without spaces around it.
    pub fn text(&self, kind: &str, example: &str) -> Checked<String> {
        let text = match self.value {
            DeValue::String(text) => text.trim().to_owned(),
            DeValue::Integer(number) => number.to_string(),
            DeValue::Float(number) => number.to_string(),
            DeValue::Boolean(truth) => truth.to_string(),
            _ => return Err(self.is_not(kind, example)),
        };
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.fault("the value is in an unknown encoding; save the file as UTF-8"));
        }
        if text.contains('\0') {
            return Err(self.fault("the value has a NUL character; remove it"));
        }
        Ok(text)
    }

    /// A single value, in lower case, as `parse` understands it.
    pub fn parsed<T>(
        &self,
        kind: &str,
        example: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Checked<T> {
        let text = self.text(kind, example)?.to_lowercase();
        let plain: String = text.chars().map(plain_character).collect();
        parse(&plain).ok_or_else(|| self.is_not(kind, example))
    }

    /// The items of a list. Anything else is a list of one.
    pub fn items(&self) -> Vec<Self> {
        let DeValue::Array(items) = self.value else {
            return vec![self.child(format!("{}[0]", self.key), self.value, None)];
        };
        let items = items.iter().enumerate().map(|(index, item)| {
            let key = format!("{}[{index}]", self.key);
            self.child(key, item.get_ref(), Some(item.span().start))
        });
        items.collect()
    }

    /// A section, whatever keys it has.
    pub fn entries(&self) -> Checked<Table<'a>> {
        self.entries_as(keys::normal).map(Table)
    }

    /// A section's keys, each as `spelt` makes it, in the order of the file.
    pub(super) fn entries_as(&self, spelt: fn(&str) -> String) -> Checked<Vec<(String, Self)>> {
        let DeValue::Table(table) = self.value else {
            let section = without_indices(&self.key);
            let heading = if self.key.ends_with(']') {
                format!("[[{section}]] above each one's keys")
            } else {
                format!("[{section}] once, above its keys")
            };
            return Err(self.is_not("a section", &heading));
        };
        let mut written: Vec<_> = table.iter().collect();
        written.sort_by_key(|(key, _)| key.span().start);
        let entries = written.into_iter().map(|(key, value)| {
            let name = spelt(&shortened(key.get_ref()));
            let path = match self.key.as_str() {
                "" => name.clone(),
                section => format!("{section}.{name}"),
            };
            let node = self.child(path, value.get_ref(), Some(key.span().start));
            (name, node)
        });
        Ok(entries.collect())
    }

    /// A section that has only its own keys.
    pub fn table(&self) -> Checked<Table<'a>> {
        let table = self.entries()?;
        let section = without_indices(&self.key);
        let mut unused = keys::of_section(self.sections, &section).to_vec();
        for (name, node) in &table.0 {
            let known = keys::of_section(self.sections, &section).contains(&name.as_str());
            require(known, &node.key, || {
                format!(
                    "unknown key; {}",
                    keys::advice(self.sections, &section, name)
                )
            })?;
            if !unused.contains(&name.as_str()) {
                return Err(node.is_repeated());
            }
            unused.retain(|key| key != name);
        }
        Ok(table)
    }

    fn child(&self, key: String, value: &'a DeValue<'a>, offset: Option<usize>) -> Self {
        if let Some(offset) = offset {
            self.places.note(&key, offset);
        }
        Self {
            key,
            value,
            ..*self
        }
    }
}

/// ASCII for any kind of space, and for the full-width forms that East Asian keyboards type.
fn plain_character(character: char) -> char {
    match u32::from(character) {
        wide @ 0xff01..=0xff5e => char::from((wide - 0xfee0) as u8),
        _ if character.is_whitespace() => ' ',
        _ => character,
    }
}

/// A section's keys in their normal spelling, in the order of the file.
pub struct Table<'a>(Vec<(String, Node<'a>)>);

impl Table<'_> {
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    pub fn node(&self, key: &str) -> Option<&Node<'_>> {
        let found = self.0.iter().find(|(name, _)| name == key);
        found.map(|(_, node)| node)
    }

    pub fn get<T: FromToml>(&self, key: &str) -> Checked<Option<T>> {
        self.node(key).map(T::read).transpose()
    }

    /// Replaces the default in `field` if the key is there.
    pub fn set<T: FromToml>(&self, key: &str, field: &mut T) -> Checked {
        if let Some(value) = self.get(key)? {
            *field = value;
        }
        Ok(())
    }
}
