//! Reading the bindings file at start-up. Whatever is wrong with it, the switch starts.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use swerve_dataplane::PortId;

use super::format::{self, Lease};
use super::journal::{Journal, Now};
use crate::dhcp::AccessNode;
use crate::dhcp::bindings::{Binding, LeaseKey};

const FILE_NAME: &str = "dhcp-bindings";
/// Room for ten million bindings.
const MAX_FILE_BYTES: u64 = 1 << 31;
/// After so many files have been kept for inspection, the last is replaced.
const MAX_KEPT: u32 = 9;

/// Gives the node what is stored in `directory`, and returns the journal that carries on from there.
pub fn restore(directory: &Path, node: &mut AccessNode, now: Now) -> Journal {
    let path = directory.join(FILE_NAME);
    let names = node.port_names.snapshot();
    let bytes = match read(&path) {
        Ok(bytes) => bytes,
        Err(error) => {
            if error.kind() != ErrorKind::NotFound {
                let kept = keep(&path);
                tracing::warn!(file = ?path, ?kept, "cannot read the DHCP bindings: {error}; clients get new ones when they renew");
            }
            return Journal::new(path, names, BTreeMap::new(), false);
        }
    };

    let (is_whole, misfits) = restore_records(&bytes, node, now);
    let (restored, is_current) = (node.bindings.len(), is_whole && misfits == 0);
    let kept = (!is_current).then(|| keep(&path)).flatten();
    if !is_whole {
        tracing::warn!(file = ?path, ?kept, restored, "the DHCP bindings file is damaged or of a later format; its whole records are restored, and other clients are bound again when they renew");
    }
    if misfits > 0 {
        tracing::warn!(file = ?path, ?kept, misfits, "some stored DHCP bindings are dropped: their port is no longer a subscriber port of their VLAN, their address is static elsewhere, or mac.capacity is too low");
    }
    tracing::info!(restored, "DHCP bindings restored");
    Journal::new(path, names, node.bindings.after(None).collect(), is_current)
}

/// The journal of a switch that has gained its first subscriber port while it ran. A file of some
/// earlier run is set aside, since the switch has not been keeping it up to date.
pub fn begin(directory: &Path) -> Journal {
    let path = directory.join(FILE_NAME);
    if path.exists() {
        let kept = keep(&path);
        tracing::warn!(file = ?path, ?kept, "DHCP bindings of an earlier run are not restored, because this run began with no subscriber port; clients are bound again when they renew");
    }
    Journal::new(path, Arc::default(), BTreeMap::new(), false)
}

/// Says whether the file was whole, and how many of its leases the node could not take.
pub fn restore_records(file: &[u8], node: &mut AccessNode, now: Now) -> (bool, usize) {
    let (leases, is_whole) = last_leases(file);
    let mut misfits = 0;
    for (key, mut lease) in leases {
        let gone = now.1.since(lease.written);
        lease.left = lease.left.map(|left| left.saturating_sub(gone));
        if lease.left.is_none_or(|left| !left.is_zero()) {
            misfits += usize::from(node.restore(now, key, lease).is_none());
        }
    }
    (is_whole, misfits)
}

/// Each lease's last record, and whether the file is whole. They are in the file's order, so that an
/// address stays with its latest holder even if the ending of the one before is damaged.
fn last_leases(file: &[u8]) -> (Vec<(LeaseKey, Lease<'_>)>, bool) {
    let (mut last, mut place) = (BTreeMap::new(), 0usize);
    let is_whole = format::read(file, |(key, lease)| {
        match lease {
            Some(lease) => last.insert(key, (place, lease)),
            None => last.remove(&key),
        };
        place += 1;
    });
    let mut leases = Vec::from_iter(last);
    leases.sort_unstable_by_key(|(_, (place, _))| *place);
    let leases = leases.into_iter().map(|(key, (_, lease))| (key, lease));
    (leases.collect(), is_whole)
}

impl AccessNode {
    /// A port's limit does not apply: a lease that was granted is honoured.
    fn restore(&mut self, (now, _): Now, key: LeaseKey, lease: Lease) -> Option<()> {
        let names = self.port_names.snapshot();
        let port = PortId::new(names.iter().position(|name| name == lease.port)?)?;
        let is_member = self.bridge.settings().ports[port.index()]
            .vlans
            .contains(key.0.0);
        (self.is_subscriber(port) && is_member).then_some(())?;
        let binding = Binding {
            port,
            ip: lease.ip,
            client_id: lease.client_id,
            via: lease.via,
            expires: lease.left.map(|left| now + left),
        };
        self.bindings.put(now, key, binding).ok()
    }
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe would wait for ever.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_FILE_BYTES)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A second name takes no space, and leaves the file in place until a new one is ready.
fn keep(path: &Path) -> Option<PathBuf> {
    let name = |number| path.with_extension(format!("kept-{number}"));
    let free = (1..MAX_KEPT).map(name).find(|name| !name.exists());
    let kept = free.unwrap_or_else(|| name(MAX_KEPT));
    let _ = fs::remove_file(&kept);
    let outcome = fs::hard_link(path, &kept).or_else(|_| fs::rename(path, &kept));
    outcome.ok().map(|()| kept)
}
