//! Reads a tap on ports that may be removed, and whose slots may pass to others.

use std::sync::Arc;

use swerve_dataplane::feature::observe::{PacketTrace, Seen, TapReader, TapSpec, TooManyTaps};
use swerve_dataplane::{Bridge, PortSet};

use crate::port_directory::NamedPort;

/// At one time, so that a busy stranger does not keep the client from hearing.
const MAX_SKIPPED: usize = 4096;

pub(super) struct Reader {
    bridge: Arc<Bridge>,
    ports: Vec<NamedPort>,
    /// Its count is of the frames that are still wanted.
    spec: TapSpec,
    /// Until the end.
    tap: Option<TapReader>,
    /// How many more frames the tap will give, wanted or not.
    to_come: u64,
    lost_earlier: u64,
}

impl Reader {
    pub fn open(
        bridge: Arc<Bridge>,
        spec: TapSpec,
        ports: Vec<NamedPort>,
    ) -> Result<Self, TooManyTaps> {
        Ok(Self {
            tap: Some(TapReader::open(bridge.clone(), spec.clone())?),
            to_come: spec.count,
            lost_earlier: 0,
            bridge,
            ports,
            spec,
        })
    }

    pub fn ports(&self) -> &[NamedPort] {
        &self.ports
    }

    pub fn has_ended(&self) -> bool {
        self.tap.is_none() || self.spec.count == 0
    }

    pub fn lost(&self) -> u64 {
        self.lost_earlier + self.tap.as_ref().map_or(0, TapReader::lost)
    }

    /// The next frame, with the place of its port among [`Reader::ports`]. It may be `None` before
    /// all that waits has been taken.
    pub fn take(&mut self) -> Option<(usize, Seen, Vec<u8>, Option<PacketTrace>)> {
        for _ in 0..MAX_SKIPPED {
            let Some((seen, bytes, trace)) = self.tap.as_mut()?.take() else {
                self.follow_removals();
                return None;
            };
            self.to_come -= 1;
            let was_there = |port: &NamedPort| {
                port.id == seen.port && port.lifetime.removed().is_none_or(|end| seen.time <= end)
            };
            if let Some(place) = self.ports.iter().position(was_there) {
                self.spec.count -= 1;
                return Some((place, seen, bytes, trace));
            }
        }
        self.follow_removals();
        None
    }

    /// Ends with the last port, and goes on if a stranger's frames have used up the tap's count.
    fn follow_removals(&mut self) {
        let left = (self.ports.iter()).filter(|port| port.lifetime.removed().is_none());
        let left: PortSet = left.map(|port| port.id).collect();
        if self.spec.count == 0 || self.to_come > 0 && !left.is_empty() {
            return;
        }
        (self.lost_earlier, self.tap) = (self.lost(), None);
        if !left.is_empty() {
            (self.spec.received, self.spec.sent) =
                (self.spec.received & left, self.spec.sent & left);
            self.to_come = self.spec.count;
            self.tap = TapReader::open(self.bridge.clone(), self.spec.clone()).ok();
        }
    }
}
