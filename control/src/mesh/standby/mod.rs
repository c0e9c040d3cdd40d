//! Plain switches that are attached more than once. `docs/plain-switches.md` explains it.
//!
//! In each VLAN, edge ports join parts of the mesh to groups of plain switches. Such ports have an
//! order: those that forward come first, and then the lower address and number. A port stands by if
//! ports ahead of it make another way between its two sides. So exactly the last of each loop does.
//!
//! `beacons` finds the `peers` that share a plain switch, and `notices` carries each port's probes.
//! `segments` does the same work with earlier releases. `takeover` and `roll_call` teach plain
//! switches a new way, and `topology` follows spanning trees.

mod beacons;
mod notices;
mod outbox;
mod pacer;
mod peers;
mod port;
mod roll_call;
mod segments;
mod stop;
mod takeover;
#[cfg(test)]
mod tests;
mod topology;

use std::collections::BTreeMap;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{PortId, PortMode, PortSettings, Time, VlanSet};

use super::admission::Sealing;
use super::link::{Link, LinkState, Verdict};
use super::repair::Context;
use super::wire::{LinkEnd, Plain};
use crate::protocol::{Deadlines, PortNames, Start};
use crate::schema::vlans::VlanList;
use notices::Passed;
use outbox::Outbox;
use port::Port;
use roll_call::RollCalls;
use topology::Changes;

pub struct Standby {
    /// Those that serve hosts, or may.
    ports: BTreeMap<PortId, Port>,
    names: PortNames,
    deadlines: Deadlines,
    /// Until then the switch's core ports are closed.
    closed_until: Option<Time>,
    /// Those that the links have yet to be told.
    verdicts: BTreeMap<PortId, Verdict>,
    random: fastrand::Rng,
    passed: Passed,
    outbox: Outbox,
    roll_calls: RollCalls,
    changes: Changes,
}

/// The handling of one event.
pub struct Turn<'a> {
    standby: &'a mut Standby,
    mesh: &'a mut Context,
    now: Time,
}

impl Standby {
    pub fn new(start: &Start, closed_until: Option<Time>) -> Self {
        Self {
            ports: BTreeMap::new(),
            names: start.port_names.clone(),
            deadlines: Deadlines::default(),
            closed_until,
            verdicts: BTreeMap::new(),
            // Peers see its numbers, so it must not give away the sessions' seed.
            random: fastrand::Rng::with_seed(
                ahash::RandomState::with_seeds(start.seed, 4, 5, 6).hash_one(0),
            ),
            passed: Passed::default(),
            outbox: Outbox::default(),
            roll_calls: RollCalls::default(),
            changes: Changes::default(),
        }
    }

    pub fn turn<'a>(&'a mut self, mesh: &'a mut Context, now: Time) -> Turn<'a> {
        Turn {
            standby: self,
            mesh,
            now,
        }
    }

    pub fn poll_verdict(&mut self) -> Option<(PortId, Verdict)> {
        self.verdicts.pop_first()
    }

    /// The VLANs in which the port stands by, if there are any.
    pub fn vlans_of(&self, id: PortId) -> Option<VlanList> {
        let looped = self.ports.get(&id)?.looped();
        (!looped.is_empty()).then_some(VlanList(looped))
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let deadlines = [
            self.deadlines.next(),
            self.outbox.next_deadline(),
            self.roll_calls.next_deadline(),
            self.changes.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }
}

impl Turn<'_> {
    /// The link has changed its state.
    pub fn follow_link(&mut self, id: PortId, link: &mut Link) {
        if !link.serves_hosts() {
            link.take_verdict(Verdict::Forward);
            self.resign(id, false);
            match self.standby.ports.remove(&id) {
                Some(port) => self.forget(id, &port),
                None if link.neighbour.is_none() => self.doubt_all(),
                None => {}
            }
            self.standby.verdicts.remove(&id);
            return self.standby.deadlines.set(id, None);
        }
        let settings = &self.mesh.bridge.settings().ports[id.index()];
        let new = || Port::new(link.end, settings, self.now);
        let port = self.standby.ports.entry(id).or_insert_with(new);
        port.is_listening = link.state == LinkState::Listening;
        self.settle(id);
    }

    fn forget(&mut self, id: PortId, port: &Port) {
        if !port.blocked.is_empty() {
            (self.mesh.bridge.features.standby).set_blocked(id, &VlanSet::EMPTY);
        }
        if !port.peers.is_empty() {
            self.standby.roll_calls.note_lost(id, self.now);
        }
    }

    pub fn handle_message(
        &mut self,
        id: PortId,
        header: &Header,
        message: Plain,
        sealing: Sealing,
    ) {
        match self.mesh.bridge.mode(id).is_core() {
            true => self.handle_from_core(id, message),
            false => self.handle_from_edge(id, header, message, sealing),
        }
    }

    fn handle_from_edge(&mut self, id: PortId, header: &Header, message: Plain, sealing: Sealing) {
        let port = self.standby.ports.get(&id);
        let vlan_on = |port: &Port| {
            header
                .vlan(port.untagged)
                .filter(|it| port.vlans.contains(*it))
        };
        let Some(vlan) = port.and_then(vlan_on) else {
            return;
        };
        match message {
            Plain::Beacon(beacon) => self.hear_beacon(id, vlan, beacon, sealing),
            Plain::Notice(notice) => self.hear_notice(id, *notice),
            Plain::Hosts(list) if list.are_cut_off => self.hear_cut_off(id, list),
            Plain::Hosts(list) => self.inherit(id, list),
            Plain::Teaching => {}
        }
    }

    fn handle_from_core(&mut self, id: PortId, message: Plain) {
        match message {
            Plain::Notice(mut notice) => {
                notice.vlans = &notice.vlans & &self.mesh.bridge.carried_vlans(id);
                self.take_notice(Some(id), *notice);
            }
            Plain::Hosts(list) => self.route_hosts(list),
            Plain::Beacon(_) | Plain::Teaching => {}
        }
    }

    pub fn handle_timeout(&mut self) {
        for id in self.standby.deadlines.due(self.now).iter() {
            self.segment_timeout(id);
            self.round_timeout(id);
            self.takeover_timeout(id);
            self.settle(id);
        }
        self.roll_call_timeout();
        self.topology_timeout();
        self.send_waiting();
    }

    /// Before the bridge has them, so that a new VLAN does not open into a loop.
    pub fn follow_settings(&mut self, id: PortId, settings: &PortSettings) {
        if let Some(port) = self.standby.ports.get_mut(&id) {
            port.follow(settings, self.now);
            self.settle(id);
        }
    }

    /// Puts into force what is now known of the port.
    fn settle(&mut self, id: PortId) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let (blocked, bridge) = (port.to_block(), &self.mesh.bridge);
        let is_whole = blocked == port.vlans;
        let verdict = match is_whole {
            true if port.is_listening && port.is_unprobed() && !port.is_barred() => {
                Verdict::Pending
            }
            true => Verdict::StandBy,
            false => Verdict::Forward,
        };
        self.standby.verdicts.insert(id, verdict);
        if blocked != port.blocked {
            bridge.features.standby.set_blocked(id, &blocked);
            if !is_whole && bridge.mode(id) == PortMode::Edge {
                bridge.flush_vlans(id, &(&blocked - &port.blocked));
            }
            port.blocked = blocked;
        }
        let looped = port.looped();
        if looped != port.logged {
            let (name, vlans) = (self.standby.names.of(id), VlanList(looped));
            match vlans.0.is_empty() {
                true => tracing::info!(port = ?name, "port no longer stands by"),
                false => {
                    tracing::info!(port = ?name, %vlans, "port stands by, as it would close a loop")
                }
            }
            port.logged = vlans.0;
        }
        self.follow_forwarding(id);
        let deadline = self.standby.ports.get(&id).and_then(Port::next_deadline);
        self.standby.deadlines.set(id, deadline);
    }

    fn port_with(&mut self, end: LinkEnd) -> Option<(PortId, &mut Port)> {
        let id = PortId::new(end.port.into())?;
        let port = self.standby.ports.get_mut(&id)?;
        (port.end == end).then_some((id, port))
    }

    /// Ends the port's routes in these VLANs, in constant time if they are all that it has.
    fn flush(&mut self, id: PortId, vlans: &VlanSet) {
        let bridge = &self.mesh.bridge;
        let own = &bridge.settings().ports[id.index()].vlans;
        match (own - vlans).is_empty() {
            true => bridge.flush(id),
            false => bridge.flush_vlans(id, &(own & vlans)),
        }
    }
}
