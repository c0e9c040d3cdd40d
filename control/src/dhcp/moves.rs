//! Hosts that turn up on another port than their own.
//!
//! While a port has its link, its bindings stay. Without one they stay too, until a server grants
//! the host a lease on another subscriber port, or the host is heard from the network.

use swerve_dataplane::{PortId, PortMode, Time};

use super::bindings::{Key, in_table};
use super::message::Kind;
use super::{AccessNode, Ending, Outcome, Received, Refusal};

/// Where a host is, as seen from a port that names it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Whereabouts {
    HereOrUnknown,
    /// Bound on another port, which has no link.
    Unplugged,
    Learnt,
    /// Static or bound on another port, or the switch itself.
    Fixed,
}

impl Whereabouts {
    pub fn allows_binding(self) -> bool {
        matches!(self, Self::HereOrUnknown | Self::Unplugged)
    }
}

impl AccessNode {
    pub(super) fn handle_link(&mut self, now: Time, port: PortId, is_up: bool) {
        if is_up {
            self.down_since.remove(&port);
        } else {
            self.down_since.entry(port).or_insert(now);
        }
    }

    pub(super) fn is_down(&self, port: PortId) -> bool {
        self.bridge.mode(port) == PortMode::Down
    }

    pub(super) fn whereabouts(&self, now: Time, host: Key, port: PortId) -> Whereabouts {
        let entry = self.bridge.entry(in_table(host), now);
        match entry.filter(|entry| entry.port != port) {
            _ if host.1 == self.bridge.settings().address => Whereabouts::Fixed,
            None => Whereabouts::HereOrUnknown,
            Some(entry) if entry.is_bound && self.is_down(entry.port) => Whereabouts::Unplugged,
            Some(entry) if entry.is_bound || entry.is_static => Whereabouts::Fixed,
            Some(_) => Whereabouts::Learnt,
        }
    }

    /// Whether the frame has come from the network in a bound host's name.
    pub(super) fn may_have_left(&self, received: Received) -> bool {
        let host = (received.vlan, received.header.source);
        let is_bound =
            || (self.bridge.entry(in_table(host), received.now)).is_some_and(|it| it.is_bound);
        !received.is_from_subscriber && is_bound()
    }

    /// Ends the host's bindings and bridges its frame, unless that may have started here.
    pub(super) fn handle_departure(&mut self, received: Received) -> Outcome {
        let (now, host) = (received.now, (received.vlan, received.header.source));
        let port = self
            .bindings
            .port_of(host)
            .filter(|port| self.is_down(*port));
        let port = port.ok_or(Refusal::Spoofed)?;
        let has_left = match received.message() {
            Some((_, message)) => {
                let id = ((received.vlan, message.hardware), message.xid);
                if self.exchanges.get(now, id).is_some() {
                    return Ok(());
                }
                message.is_request && !matches!(message.kind, Kind::Release | Kind::Decline)
            }
            // Its last floods may still be on their way round the mesh.
            None => (self.down_since.get(&port))
                .is_some_and(|since| now - *since > self.bridge.settings().guard),
        };
        if !has_left {
            return Err(Refusal::Spoofed);
        }
        self.bindings.release_host(now, host, Ending::Moved);
        self.pass_on(received, received.body)
    }
}
