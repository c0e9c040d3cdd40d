//! Changes to the running configuration, by a command or from the file, and saving it there.
//!
//! One change is made at a time. Files are read and written, and settings checked, on the asker's
//! thread, so the control core only carries out what is known to be good.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, MutexGuard, PoisonError};

use super::{ControlSilent, View};
use crate::config::{Config, ConfigError, Edit};
use crate::switch::Change;

/// The most settings that one message names.
const MAX_NAMED: usize = 20;

/// Where the running configuration came from.
pub(crate) struct Origin {
    /// The file, and what it held when it was last read or saved.
    pub file: Option<(PathBuf, Config)>,
    /// `mesh.repair_queue` at the start.
    pub longest_queue: usize,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Edit(String),
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Silent(#[from] ControlSilent),
    #[error(
        "a restart is needed to change {0}; nothing was applied, so restart the switch, or undo that and reload"
    )]
    Restart(String),
    #[error("the MAC table has no room for the static entries; `clear mac`, or raise mac.capacity")]
    TableFull,
    #[error(
        "the switch was not started from a file; write one with `swerve show config > FILE`, and start it with --config FILE"
    )]
    NoFile,
    #[error("{0:?} is not a regular file, so it cannot be used again; start the switch from one")]
    NotAFile(PathBuf),
    #[error(
        "{0:?} has changed since the switch read it; `reload` to take its settings, or `save --force` to replace them"
    )]
    FileChanged(PathBuf),
    #[error(
        "the layout of {0:?} cannot be kept; `save --force` writes it anew, without its comments"
    )]
    Layout(PathBuf),
    #[error(
        "cannot write {0:?}: {1}; the switch must own the file and be able to write to its directory"
    )]
    Write(PathBuf, io::Error),
}

impl View {
    pub(super) fn edit(&self, edit: Edit) -> Result<(), Refusal> {
        let origin = self.origin();
        let new = self.config().edited(edit).map_err(Refusal::Edit)?;
        self.change_to(new, &origin).map(drop)
    }

    /// Says what has changed.
    pub fn reload(&self) -> Result<String, Refusal> {
        let mut origin = self.origin();
        let (path, filed) = origin.file()?;
        let (path, read) = (path.to_owned(), Config::load(path)?);
        let mut new = read.clone();
        // The command line may have named another socket than the file.
        if new.socket == filed.socket {
            new.socket.clone_from(&self.config().socket);
        }
        let changed = self.change_to(new, &origin)?;
        origin.file = Some((path, read));
        Ok(match changed.as_str() {
            "" => "reloaded; nothing has changed".to_owned(),
            changed => format!("reloaded; changed {changed}"),
        })
    }

    /// Without `force`, nothing that someone has written in the file is lost.
    pub(super) fn save(&self, force: bool) -> Result<String, Refusal> {
        let mut origin = self.origin();
        let (path, filed) = origin.file()?;
        let (path, mut running) = (path.to_owned(), Config::clone(&self.config()));
        running.socket.clone_from(&filed.socket);

        let found = Config::read_file(&path).ok().and_then(|bytes| {
            let config = Config::from_bytes(&bytes, "").ok()?;
            Some((config, bytes))
        });
        if !force && found.as_ref().is_none_or(|(config, _)| config != filed) {
            return Err(Refusal::FileChanged(path));
        }
        let contents = match found.and_then(|(config, bytes)| running.patch(&config, &bytes)) {
            Some(patched) => patched,
            None if force => running.to_toml()?.into_bytes(),
            None => return Err(Refusal::Layout(path)),
        };
        // A file that is too large would stop the next start.
        Config::from_bytes(&contents, &path.to_string_lossy())?;
        crate::file::replace(&path, &contents)
            .map_err(|error| Refusal::Write(path.clone(), error))?;
        tracing::info!(?path, "configuration saved");
        let said = format!("saved to {}", path.display());
        origin.file = Some((path, running));
        Ok(said)
    }

    /// Returns the names of the settings that have changed.
    fn change_to(&self, new: Config, origin: &Origin) -> Result<String, Refusal> {
        new.validate()?;
        let old = self.config();
        if new == *old {
            return Ok(String::new());
        }
        let live = old.with_live_settings_of(&new, origin.longest_queue);
        if live != new {
            return Err(Refusal::Restart(listed(live.differences(&new)?)));
        }
        let changed = listed(old.differences(&new)?);
        let change = Change::between(&old, &new, &self.bridge.settings())?;
        self.on_control(|switch, now| switch.apply(now, change))?
            .map_err(|_| Refusal::TableFull)?;
        self.config.store(Arc::new(new));
        tracing::info!(settings = %changed, "configuration changed");
        Ok(changed)
    }

    fn origin(&self) -> MutexGuard<'_, Origin> {
        self.origin.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Origin {
    fn file(&self) -> Result<(&Path, &Config), Refusal> {
        let (path, config) = self.file.as_ref().ok_or(Refusal::NoFile)?;
        // Opening a pipe again would wait for ever.
        match path.metadata() {
            Ok(found) if !found.is_file() => Err(Refusal::NotAFile(path.clone())),
            _ => Ok((path, config)),
        }
    }
}

fn listed(names: Vec<String>) -> String {
    match names.split_at_checked(MAX_NAMED) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}
