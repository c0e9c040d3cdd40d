//! The bindings file as its writer sees it: changes are appended, and now and then all is rewritten.
//!
//! A new file is flushed before it takes the old one's name, so a crash leaves one or the other.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::Time;

use super::format::{self, HEADING, Lease};
use super::stamp::Stamp;
use crate::dhcp::bindings::{Binding, LeaseKey};

/// The most that a power cut can take, and how often a rewrite that failed is tried again.
const UPKEEP: Duration = Duration::from_secs(1);
/// Records beyond twice the bindings, at which the file is rewritten.
const SLACK: usize = 4096;
/// Who has which address is nobody else's business.
const OWNER_AND_GROUP: u32 = 0o640;

/// One moment, by the switch's clock and as it is stored.
pub type Now = (Time, Stamp);

pub struct Journal {
    path: PathBuf,
    /// As they were when the latest changes were made.
    pub port_names: Arc<Vec<String>>,
    bindings: BTreeMap<LeaseKey, Binding>,
    /// `None` while the file is out of date.
    file: Option<File>,
    records: usize,
    is_flushed: bool,
    has_failed: bool,
    /// `None` until this run has rewritten the file.
    rewritten: Option<Stamp>,
    next_upkeep: Time,
}

impl Journal {
    /// The file is appended to only if it `is_current`: whole, and holding these very bindings.
    pub fn new(
        path: PathBuf,
        port_names: Arc<Vec<String>>,
        bindings: BTreeMap<LeaseKey, Binding>,
        is_current: bool,
    ) -> Self {
        Self {
            file: is_current
                .then(|| File::options().append(true).open(&path).ok())
                .flatten(),
            path,
            port_names,
            bindings,
            records: 0,
            is_flushed: true,
            has_failed: false,
            rewritten: None,
            next_upkeep: Time::ZERO,
        }
    }

    /// Whether the file has every change so far.
    pub fn is_sound(&self) -> bool {
        self.file.is_some()
    }

    /// Hands the changes to the kernel in one write, after which the process may die.
    pub fn append(
        &mut self,
        now: Now,
        changes: impl IntoIterator<Item = (LeaseKey, Option<Binding>)>,
    ) {
        let mut bytes = Vec::new();
        for (key, binding) in changes {
            format::write(&mut bytes, (key, binding.map(|it| self.lease(now, it))));
            match binding {
                Some(binding) => self.bindings.insert(key, binding),
                None => self.bindings.remove(&key),
            };
            (self.records, self.is_flushed) = (self.records + 1, false);
        }
        if let Some(Err(error)) = self.file.as_mut().map(|file| file.write_all(&bytes)) {
            self.fail(&error);
        }
    }

    pub fn next_upkeep(&self) -> Time {
        self.next_upkeep
    }

    /// Flushes or rewrites the file, if that is due.
    pub fn keep_up(&mut self, now: Now) {
        if now.0 < self.next_upkeep {
            return;
        }
        self.next_upkeep = now.0 + UPKEEP;
        // Appending would go on working, to a file that no later run can find.
        self.file.take_if(|file| !is_at(file, &self.path));
        // After a step, the stored wall-clock times would mislead the run after a reboot.
        let is_dated = self.rewritten.is_none_or(|at| now.1.has_stepped_since(at));
        let is_bloated = self.records > 2 * self.bindings.len() + SLACK;
        // While appending works, a rewrite that fails loses nothing.
        if (is_dated || is_bloated || !self.is_sound())
            && let Err(error) = self.rewrite(now)
            && !self.is_sound()
        {
            self.fail(&error);
        }
        self.flush();
    }

    pub fn flush(&mut self) {
        if !std::mem::replace(&mut self.is_flushed, true)
            && let Some(Err(error)) = self.file.as_ref().map(File::sync_data)
        {
            self.fail(&error);
        }
    }

    fn rewrite(&mut self, now: Now) -> io::Result<()> {
        let mut bytes = HEADING.to_vec();
        for (key, binding) in &self.bindings {
            format::write(&mut bytes, (*key, Some(self.lease(now, *binding))));
        }
        let draft = self.path.with_extension("new");
        let written = write_whole(&draft, &bytes)
            .and_then(|file| fs::rename(&draft, &self.path).map(|()| file));
        self.file = Some(written.inspect_err(|_| drop(fs::remove_file(&draft)))?);
        (self.records, self.rewritten, self.is_flushed) = (self.bindings.len(), Some(now.1), true);
        if std::mem::take(&mut self.has_failed) {
            tracing::info!(file = ?self.path, "DHCP bindings are being stored again");
        }
        File::open(self.path.parent().unwrap_or(&self.path))?.sync_all()
    }

    fn fail(&mut self, error: &io::Error) {
        self.file = None;
        if !std::mem::replace(&mut self.has_failed, true) {
            tracing::error!(
                file = ?self.path,
                "cannot store DHCP bindings: {error}; leases go on but would not survive a restart, so free space on the disk or repair it"
            );
        }
    }

    fn lease(&self, now: Now, binding: Binding) -> Lease<'_> {
        lease(&self.port_names[binding.port.index()], now, binding)
    }
}

/// A binding as it is stored.
pub fn lease(port: &str, (now, written): Now, binding: Binding) -> Lease<'_> {
    Lease {
        port,
        ip: binding.ip,
        client_id: binding.client_id,
        via: binding.via,
        left: binding.expires.map(|at| at - now),
        written,
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    let identity = |found: io::Result<fs::Metadata>| found.map(|it| (it.dev(), it.ino())).ok();
    identity(file.metadata()) == identity(fs::metadata(path))
}

fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create(true).truncate(true);
    let mut file = options.mode(OWNER_AND_GROUP).open(path)?;
    file.write_all(bytes)?;
    file.sync_data().map(|()| file)
}
