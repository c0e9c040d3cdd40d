//! Keeps the bindings in the state directory, on a thread of its own.
//!
//! The control core leaves changes in a backlog, and never waits. The writer takes all that have
//! gathered, writes them at once, and says how far it has come, which releases the waiting ACKs.

mod format;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod journal;
mod memory;
mod restore;
mod stamp;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use swerve_dataplane::time::Clock;

use super::AccessNode;
use super::bindings::{Change, LeaseKey};
use journal::Journal;
pub use memory::MemoryStore;
use stamp::Stamp;

/// How long a switch that is stopping waits for its disk.
const LAST_WAIT: Duration = Duration::from_secs(2);

/// Locked only to move things in and out.
struct Backlog {
    /// A host's latest change. At most twice the bindings, however long the disk is stuck.
    changes: BTreeMap<LeaseKey, Change>,
    /// The names that go with those changes.
    port_names: Arc<Vec<String>>,
    given: u64,
    written: u64,
    is_sound: bool,
}

pub(crate) struct Writer {
    backlog: Arc<Mutex<Backlog>>,
    waker: Option<Sender<()>>,
    ended: Receiver<()>,
}

pub(crate) enum Store {
    Nowhere { has_warned: bool },
    InFile(Writer),
}

impl Store {
    /// Restores the node's bindings, and starts the writer, which calls `wake` when it has news.
    pub fn open(
        directory: Option<&Path>,
        node: &mut AccessNode,
        clock: Clock,
        wake: impl Fn() + Send + 'static,
    ) -> io::Result<Self> {
        let Some(directory) = directory else {
            let mut store = Self::Nowhere { has_warned: false };
            store.serve(node);
            return Ok(store);
        };
        let now = (clock.now(), Stamp::now());
        let journal = node.is_on().then(|| restore::restore(directory, node, now));
        let directory = directory.to_owned();
        let backlog = Arc::new(Mutex::new(Backlog {
            changes: BTreeMap::new(),
            port_names: node.port_names.snapshot(),
            given: 0,
            written: 0,
            is_sound: true,
        }));
        let ((waker, woken), (running, ended)) = (bounded(1), bounded(0));
        let shared = backlog.clone();
        std::thread::Builder::new()
            .name("dhcp-store".into())
            .spawn(move || {
                // Without a subscriber port, the disk is left alone until there is a binding.
                let begin = || woken.recv().ok().map(|()| restore::begin(&directory));
                if let Some(journal) = journal.or_else(begin) {
                    write(journal, &shared, &woken, clock, wake);
                }
                drop(running);
            })?;
        node.handle_written(0, true);
        Ok(Self::InFile(Writer {
            backlog,
            waker: Some(waker),
            ended,
        }))
    }

    /// Takes the node's changes, and tells it how far the writer has come.
    pub fn serve(&mut self, node: &mut AccessNode) {
        let writer = match self {
            Self::InFile(writer) => writer,
            Self::Nowhere { has_warned } => {
                if !*has_warned && node.is_on() {
                    *has_warned = true;
                    tracing::warn!(
                        "DHCP bindings will be lost at a restart, because there is nowhere to keep them; set state_dir, as in \"/var/lib/swerve\""
                    );
                }
                return while node.poll_change().is_some() {};
            }
        };
        let mut backlog = lock(&writer.backlog);
        let before = backlog.given;
        while let Some(change) = node.poll_change() {
            backlog.add(change);
        }
        if backlog.given > before {
            backlog.port_names = node.port_names.snapshot();
        }
        let (has_more, written, is_sound) =
            (backlog.given > before, backlog.written, backlog.is_sound);
        drop(backlog);
        node.handle_written(written, is_sound);
        if let Some(waker) = writer.waker.as_ref().filter(|_| has_more) {
            // If it is full, the writer is woken already.
            let _ = waker.try_send(());
        }
    }
}

impl Backlog {
    fn add(&mut self, change: Change) {
        self.given += 1;
        match self.changes.entry(change.key) {
            Entry::Vacant(place) => drop(place.insert(change)),
            Entry::Occupied(old) if !old.get().was_bound && change.binding.is_none() => {
                old.remove();
            }
            Entry::Occupied(old) => old.into_mut().binding = change.binding,
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.waker = None;
        let _ = self.ended.recv_timeout(LAST_WAIT);
    }
}

fn write(
    mut journal: Journal,
    backlog: &Mutex<Backlog>,
    waker: &Receiver<()>,
    clock: Clock,
    wake: impl Fn(),
) {
    let now = || (clock.now(), Stamp::now());
    let mut is_last = false;
    journal.keep_up(now());
    loop {
        let (changes, given) = {
            let mut backlog = lock(backlog);
            journal.port_names = backlog.port_names.clone();
            (std::mem::take(&mut backlog.changes), backlog.given)
        };
        journal.append(now(), changes.into_values().map(|it| (it.key, it.binding)));
        let mut backlog = lock(backlog);
        let before = (backlog.written, backlog.is_sound);
        (backlog.written, backlog.is_sound) = (given, journal.is_sound());
        drop(backlog);
        if before != (given, journal.is_sound()) {
            wake();
        }
        if is_last {
            return journal.flush();
        }
        journal.keep_up(now());
        let pause = journal.next_upkeep() - clock.now();
        is_last = waker.recv_timeout(pause) == Err(RecvTimeoutError::Disconnected);
    }
}

fn lock(backlog: &Mutex<Backlog>) -> MutexGuard<'_, Backlog> {
    backlog.lock().unwrap_or_else(PoisonError::into_inner)
}
