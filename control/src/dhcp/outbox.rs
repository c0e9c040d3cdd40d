//! Frames on their way out, and the ACKs that wait until their bindings are on disk.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Bridge, PortId, PortSet, Time, Vlan};

use super::status::{Refusal, Storage};

/// How long an ACK waits for the disk. Clients ask again after about four seconds.
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_HELD: usize = 16_384;
/// Few enough for a worker's queue.
const RELEASED_AT_ONCE: usize = 64;
const PRIORITY_BITS: u16 = 0xf000;

pub(super) type Addressed = (PortId, Vec<u8>);

struct Held {
    /// It leaves once this many changes have been written.
    changes: u64,
    since: Time,
    frame: Addressed,
}

pub(super) struct Outbox {
    bridge: Arc<Bridge>,
    pub transmit: VecDeque<Addressed>,
    pub inject: VecDeque<Addressed>,
    held: VecDeque<Held>,
    pub storage: Storage,
    written: u64,
}

impl Outbox {
    pub fn new(bridge: Arc<Bridge>) -> Self {
        Self {
            bridge,
            transmit: VecDeque::new(),
            inject: VecDeque::new(),
            held: VecDeque::new(),
            storage: Storage::Off,
            written: 0,
        }
    }

    /// The frame as `port` carries it, if it can.
    pub fn framed(
        &self,
        port: PortId,
        vlan: Vlan,
        header: Header,
        payload: &[u8],
    ) -> Result<Addressed, Refusal> {
        let settings = &self.bridge.settings().ports[port.index()];
        let priority = header.tag.unwrap_or(0) & PRIORITY_BITS;
        let tag = (settings.untagged != Some(vlan)).then_some(priority | vlan.id());
        let fits = settings.vlans.contains(vlan) && payload.len() <= settings.mtu.into();
        (fits && self.bridge.mode(port).forwards())
            .then(|| (port, Header { tag, ..header }.frame(payload)))
            .ok_or(Refusal::Unreachable)
    }

    pub fn can_hold(&self) -> bool {
        self.held.len() < MAX_HELD
    }

    /// Sends the frame once `changes` have been written, or the disk has been given up on.
    pub fn hold(&mut self, now: Time, changes: u64, frame: Addressed) {
        self.held.push_back(Held {
            changes,
            since: now,
            frame,
        });
        self.handle_timeout(now);
    }

    pub fn drop_held(&mut self, ports: PortSet) {
        self.held.retain(|held| !ports.contains(held.frame.0));
    }

    /// The store has dealt with so many changes, and either has them all or is failing.
    pub fn handle_written(&mut self, changes: u64, is_sound: bool) {
        if self.storage == Storage::Stuck && changes == self.written {
            return;
        }
        if self.storage == Storage::Stuck {
            tracing::info!("the disk answers again");
        }
        self.written = changes;
        self.storage = if is_sound {
            Storage::Working
        } else {
            Storage::Failing
        };
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let first = self.held.front()?;
        Some(match self.must_wait(first) {
            true => first.since + PATIENCE,
            false => first.since,
        })
    }

    pub fn handle_timeout(&mut self, now: Time) {
        for _ in 0..RELEASED_AT_ONCE {
            if self.next_deadline().is_none_or(|deadline| now < deadline) {
                return;
            }
            let Some(held) = self.held.pop_front() else {
                return;
            };
            if self.must_wait(&held) {
                self.storage = Storage::Stuck;
                tracing::error!(
                    "the disk has not taken a DHCP binding within {PATIENCE:?}, so new leases would not survive a restart; check the disk that holds state_dir"
                );
            }
            if self.bridge.mode(held.frame.0).forwards() {
                self.transmit.push_back(held.frame);
            }
        }
    }

    fn must_wait(&self, held: &Held) -> bool {
        self.storage == Storage::Working && held.changes > self.written
    }
}
