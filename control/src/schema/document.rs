//! A TOML file as a whole: its bytes, its text, and the line of each key.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::de::DeTable;

use super::encoding;
use super::error::{Checked, ConfigError};
use super::keys::Sections;
use super::reader::{self, Node, Places};

/// Stops one byte past the limit.
pub fn read_file(path: &Path, limit: usize) -> Result<Vec<u8>, ConfigError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            let message = format!(
                "cannot read it: {error}; give the path of a TOML file that this user may read"
            );
            ConfigError::of_file(&path.display().to_string(), message)
        })?;
    Ok(bytes)
}

/// The text of a file, in whichever encoding it was saved.
pub fn text_of(bytes: &[u8], limit: usize, origin: &str) -> Result<String, ConfigError> {
    if bytes.len() > limit {
        let message = format!(
            "it is larger than the limit of {} MiB; check that it is the right file",
            limit >> 20
        );
        return Err(ConfigError::of_file(origin, message));
    }
    Ok(encoding::decode(bytes))
}

pub struct Document<'a> {
    text: &'a str,
    /// What errors call the file.
    origin: &'a str,
    places: Places,
}

impl<'a> Document<'a> {
    pub fn new(text: &'a str, origin: &'a str) -> Self {
        Self {
            text,
            origin,
            places: Places::default(),
        }
    }

    pub fn read<T>(
        &self,
        sections: Sections,
        read: impl FnOnce(&Node) -> Checked<T>,
    ) -> Result<T, ConfigError> {
        let table = DeTable::parse(self.text)
            .map_err(|error| ConfigError::of_syntax(self.origin, self.text, &error))?;
        reader::read_document(table, sections, &self.places, read)
            .map_err(|fault| self.error_at(&fault.key, &fault))
    }

    /// Whether this very key, such as `port[0].mtu`, has been read.
    pub fn has(&self, key: &str) -> bool {
        self.places.has(key)
    }

    /// An error on the line of `key` or, if that was left out, of its nearest section.
    pub fn error_at(&self, key: &str, message: &impl Display) -> ConfigError {
        ConfigError::of_text(self.origin, self.text, self.places.find(key), message)
    }
}
