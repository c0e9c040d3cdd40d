//! What must hold of a switch, whatever it has been sent.

use std::collections::BTreeSet;
use std::time::Duration;

use strum::IntoEnumIterator;
use swerve_control::fuzzing;
use swerve_dataplane::counters::{DropReason, Event};
use swerve_dataplane::wire::ethernet::{HEADER_LEN, TAG_LEN};
use swerve_dataplane::{Buffer, HeapBuffer, Pipeline, PortId};

use super::Rig;

impl Rig {
    pub fn total(&self, event: Event) -> u64 {
        self.bridge.counters().total(|port| port.event(event))
    }

    /// Checks the switch, and again once everything that it holds must have gone.
    pub fn finish(mut self) {
        self.check_frames();
        self.check_table();
        let neighbours = fuzzing::lldp_neighbours(&self.switch, self.now);
        serde_json::to_writer(std::io::sink(), &(self.switch.status(self.now), neighbours))
            .expect("the state can be shown");
        // A full port would hold each new hello.
        self.wires.refusals.fill(None);
        for _ in 0..3 {
            if self.check_frames() == 0 {
                return;
            }
            self.wait(Duration::from_secs(60));
        }
        assert_eq!(self.check_frames(), 0, "frames are held for ever");
    }

    pub(super) fn check_sent(&self) {
        let settings = self.bridge.settings();
        for (port, frame) in &self.wires.sent {
            let longest = HEADER_LEN + TAG_LEN + usize::from(settings.ports[port.index()].mtu);
            // A mirror sends whatever was on the wire.
            let is_mirror = settings.mirrors.iter().any(|mirror| mirror.to == *port);
            assert!(
                is_mirror || (HEADER_LEN..=longest).contains(&frame.bytes().len()),
                "port {port} has sent {:02x?}",
                frame.bytes()
            );
        }
    }

    /// Returns how many frames are held.
    fn check_frames(&self) -> u64 {
        let counters = self.bridge.counters();
        let dropped = DropReason::iter().map(|reason| counters.total(|port| port.dropped(reason)));
        let held = self.total(Event::Held) - self.total(Event::Released);
        let made = self.total(Event::Copied) + self.total(Event::Originated);
        assert_eq!(counters.total(|port| &port.tx_frames), self.wires.total);
        assert_eq!(
            counters.total(|port| &port.rx_frames) + made,
            self.wires.total + dropped.sum::<u64>() + self.total(Event::Consumed) + held,
            "frames are unaccounted for"
        );
        assert!(held as usize <= Pipeline::<HeapBuffer>::max_held(&self.bridge.settings()));
        held
    }

    fn check_table(&self) {
        let (settings, mut bound) = (self.bridge.settings(), BTreeSet::new());
        let mut hosts = BTreeSet::new();
        for entry in self.bridge.entries(self.now) {
            let port = &settings.ports[entry.port.index()];
            assert!(hosts.insert(entry.host), "{entry:?} has a twin");
            assert!(entry.host.address().is_station(), "{entry:?} is no host");
            assert!(
                port.vlans.contains(entry.host.vlan()),
                "{entry:?} is astray"
            );
            if entry.is_bound || entry.is_static {
                let name = self.config.ports[entry.port.index()].name.clone();
                bound.insert((entry.host, name, entry.is_bound));
            }
        }
        let counted = PortId::all(settings.ports.len()).map(|id| self.bridge.addresses_on(id));
        assert!(counted.map(u64::from).sum::<u64>() <= self.bridge.occupancy() as u64);

        let mut addresses = BTreeSet::new();
        for (host, ip, port, _) in fuzzing::bindings(&self.switch, self.now) {
            assert!(addresses.insert((host.vlan(), ip)), "{ip} is leased twice");
            // A static entry outranks a lease.
            let is_pinned = [true, false].map(|kind| bound.remove(&(host, port.clone(), kind)));
            assert!(is_pinned.contains(&true), "{host} is not pinned to {port}");
        }
        bound.retain(|(.., is_bound)| *is_bound);
        assert!(bound.is_empty(), "{bound:?} are pinned without a lease");
    }
}
