//! Keeps the bindings in the state directory, on a thread of its own.
//!
//! The control core leaves changes on a desk, and never waits. The writer takes all that have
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
use super::bindings::{Change, Key};
use journal::Journal;
pub use memory::MemoryStore;
use stamp::Stamp;

/// How long a switch that is stopping waits for its disk.
const LAST_WAIT: Duration = Duration::from_secs(2);

/// Locked only to move things on and off it.
struct Desk {
    /// A host's latest change. At most twice the bindings, however long the disk is stuck.
    changes: BTreeMap<Key, Change>,
    given: u64,
    written: u64,
    is_sound: bool,
}

struct Writer {
    desk: Arc<Mutex<Desk>>,
    bell: Option<Sender<()>>,
    ended: Receiver<()>,
}

/// The default stores nothing.
#[derive(Default)]
pub(crate) struct Store(Option<Writer>);

impl Store {
    /// Restores the node's bindings, and starts the writer, which calls `wake` when it has news.
    pub fn open(
        directory: Option<&Path>,
        node: &mut AccessNode,
        clock: Clock,
        wake: impl Fn() + Send + 'static,
    ) -> io::Result<Self> {
        if node.status().is_none() {
            return Ok(Self::default());
        }
        let Some(directory) = directory else {
            tracing::warn!(
                "DHCP bindings will be lost at a restart, because there is nowhere to keep them; set state_dir, as in \"/var/lib/swerve\""
            );
            return Ok(Self::default());
        };
        let journal = restore::restore(directory, node, (clock.now(), Stamp::now()));
        let desk = Arc::new(Mutex::new(Desk {
            changes: BTreeMap::new(),
            given: 0,
            written: 0,
            is_sound: true,
        }));
        let ((bell, rung), (running, ended)) = (bounded(1), bounded(0));
        let shared = desk.clone();
        std::thread::Builder::new()
            .name("dhcp-store".into())
            .spawn(move || {
                write(journal, &shared, &rung, clock, wake);
                drop(running);
            })?;
        node.handle_written(0, true);
        Ok(Self(Some(Writer {
            desk,
            bell: Some(bell),
            ended,
        })))
    }

    /// Takes the node's changes, and tells it how far the writer has come.
    pub fn serve(&self, node: &mut AccessNode) {
        let Some(writer) = &self.0 else {
            return while node.poll_change().is_some() {};
        };
        let mut desk = lock(&writer.desk);
        let before = desk.given;
        while let Some(change) = node.poll_change() {
            desk.add(change);
        }
        let (has_more, written, is_sound) = (desk.given > before, desk.written, desk.is_sound);
        drop(desk);
        node.handle_written(written, is_sound);
        if let Some(bell) = writer.bell.as_ref().filter(|_| has_more) {
            // If it is full, it has been rung already.
            let _ = bell.try_send(());
        }
    }
}

impl Desk {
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
        self.bell = None;
        let _ = self.ended.recv_timeout(LAST_WAIT);
    }
}

fn write(
    mut journal: Journal,
    desk: &Mutex<Desk>,
    bell: &Receiver<()>,
    clock: Clock,
    wake: impl Fn(),
) {
    let now = || (clock.now(), Stamp::now());
    let mut is_last = false;
    while !is_last {
        journal.keep_up(now());
        let pause = journal.next_upkeep() - clock.now();
        is_last = bell.recv_timeout(pause) == Err(RecvTimeoutError::Disconnected);
        let (changes, given) = {
            let mut desk = lock(desk);
            (std::mem::take(&mut desk.changes), desk.given)
        };
        journal.append(now(), changes.into_values().map(|it| (it.key, it.binding)));
        let mut desk = lock(desk);
        let before = (desk.written, desk.is_sound);
        (desk.written, desk.is_sound) = (given, journal.is_sound());
        drop(desk);
        if before != (given, journal.is_sound()) {
            wake();
        }
    }
    journal.flush();
}

fn lock(desk: &Mutex<Desk>) -> MutexGuard<'_, Desk> {
    desk.lock().unwrap_or_else(PoisonError::into_inner)
}
