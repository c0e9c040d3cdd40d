//! What the two ends of a link tell each other of their ports, and what follows from it.
//!
//! The bridge gets the far end's settings as they are, and keeps off the link what either end would
//! drop or misfile. So a change at this end takes effect together with what it closes.

use swerve_dataplane::{Bridge, FarEnd, NativeVlans, PortId, Time, Vlan};

use super::mismatch::{KeyFault, LinkSetting, Mismatch, MismatchLog};
use super::vlans::OwnVlans;
use super::wire::{PortVlans, Trailer};

/// What a neighbour is taken to receive until it says.
const SAFE_MTU: u16 = 576;

#[derive(Default)]
pub struct Terms {
    heard: Option<Trailer>,
    pub mismatches: Vec<Mismatch>,
    /// When the keys' mismatch lapses, if there is one.
    key_until: Option<Time>,
    /// Whether the neighbour's last hello passed the check of a key.
    pub is_authentic: bool,
    log: MismatchLog,
}

impl Terms {
    /// Takes the neighbour's trailer, or its going.
    pub fn hear(&mut self, bridge: &Bridge, port: PortId, trailer: Option<&Trailer>) {
        if self.heard.as_ref() != trailer {
            self.heard = trailer.cloned();
            bridge.set_far_end(port, self.far_end());
            self.compare(bridge, port);
        }
    }

    /// Call it when the port's own settings have changed.
    pub fn compare(&mut self, bridge: &Bridge, port: PortId) {
        let (settings, far_end) = (bridge.settings(), self.far_end());
        let own = settings.ports.get(port.index());
        let found = own.map_or(Vec::new(), |own| Mismatch::between(own, &far_end));
        self.mismatches.retain(|it| it.setting == LinkSetting::Key);
        let mtus_differ = found.iter().any(|it| it.setting == LinkSetting::Mtu);
        bridge
            .features
            .mesh
            .long_frames
            .set_mtus_differ(port, mtus_differ);
        self.mismatches.extend(found);
    }

    pub fn note_keys(&mut self, fault: KeyFault, until: Time) {
        self.forget_keys();
        self.mismatches.push(fault.into());
        self.key_until = Some(until);
    }

    pub fn forget_keys(&mut self) {
        if self.key_until.take().is_some() {
            self.mismatches.retain(|it| it.setting != LinkSetting::Key);
        }
    }

    /// Logs what has changed.
    pub fn review(&mut self, now: Time, port: impl Fn() -> String) {
        if self.key_until.is_some_and(|until| until <= now) {
            self.forget_keys();
        }
        self.log.update(now, &self.mismatches, port);
    }

    /// The neighbour's untagged VLAN, if it has told us of one or of none.
    pub fn far_native(&self) -> Option<Option<Vlan>> {
        Some(self.heard.as_ref()?.native?.own)
    }

    fn far_end(&self) -> FarEnd {
        self.heard
            .as_ref()
            .map_or_else(FarEnd::default, |it| FarEnd {
                vlans: it.vlans.as_ref().map(PortVlans::to_set),
                native: it.native,
                mtu: it.mtu,
            })
    }
}

/// What a hello tells the neighbour, whose own trailer is `heard`.
pub fn trailer(
    bridge: &Bridge,
    port: PortId,
    vlans: &OwnVlans,
    heard: Option<&Trailer>,
) -> Trailer {
    let settings = bridge.settings();
    let own = &settings.ports[port.index()];
    // A neighbour that has yet to say will judge our word before it opens its port.
    let theirs = (heard.and_then(|it| it.native)).map_or(own.untagged, |it| it.own);
    Trailer {
        vlans: vlans.told(room(own.mtu, heard)).cloned(),
        ageing_seconds: Some(settings.ageing.as_secs_f64().ceil() as u16),
        takes_super_frames: bridge.features.mesh.takes_super_frames(port),
        native: Some(NativeVlans {
            own: own.untagged,
            heard: theirs,
        }),
        mtu: Some(own.mtu),
    }
}

/// The longest hello that is sure to arrive.
pub fn room(mtu: u16, heard: Option<&Trailer>) -> u16 {
    mtu.min(heard.map_or(SAFE_MTU, |it| it.mtu.unwrap_or(mtu)))
}
