//! Paths and names of earlier releases, which programs may still use.

use std::net::Ipv4Addr;
use std::sync::Arc;

use crate::{Bridge, Host, PortId, TableFull, Time, Vlan};
use erps::{Gates, Raps, RollCall};

pub use crate::feature::access::BindError;
pub use crate::feature::mesh::{EdgeHostWatch, MeshSettings, Route};
pub use crate::feature::{access, openflow as flow, rpr};
pub use crate::runtime::engine;
pub use crate::wire::{address, vlan};

pub mod frame {
    pub use crate::wire::checksum::checksum;
    pub use crate::wire::ethernet::*;
    pub use crate::wire::protocol;
}

pub mod observe {
    pub use crate::feature::observe::{PacketTrace as Story, *};
}

pub mod erps {
    pub use crate::WorkerBarrier as RollCall;
    pub use crate::feature::erps::*;
}

pub mod settings {
    pub use crate::{AGEING_RANGE, GUARD_RANGE, MeshSettings, PortSettings, Settings};
}

/// What each feature's part of [`Bridge::features`] does now.
impl Bridge {
    pub fn bind(
        &self,
        host: Host,
        port: PortId,
        address: Ipv4Addr,
        now: Time,
    ) -> Result<(), BindError> {
        self.features.access.bind(host, port, address, now)
    }

    pub fn unbind(&self, host: Host, address: Ipv4Addr, now: Time) {
        self.features.access.unbind(host, address, now);
    }

    pub fn note_edge_host(&self, host: Host) {
        self.features.mesh.note_edge_host(host);
    }

    pub fn install(&self, host: Host, port: PortId, now: Time) -> Result<bool, TableFull> {
        self.features.mesh.install(host, port, now)
    }

    pub fn vouch(&self, host: Host, now: Time) {
        self.features.mesh.vouch(host, now);
    }

    pub fn forget(&self, host: Host, port: PortId) -> bool {
        self.features.mesh.forget(host, port)
    }

    pub fn flood_port(&self, host: Host, now: Time) -> Option<PortId> {
        self.features.mesh.flood_port(host, now)
    }

    pub fn guard_own_flood(&self, frame: &[u8], vlan: Vlan, now: Time) -> bool {
        self.features.mesh.guard_own_flood(frame, vlan, now)
    }

    pub fn fuse_floods(&self, host: Host, now: Time) {
        self.features.mesh.fuse_floods(host, now);
    }

    pub fn rings(&self) -> &[Arc<rpr::Ring>] {
        self.features.rpr.rings()
    }

    pub fn is_blocked(&self, port: PortId, vlan: Vlan) -> bool {
        self.features.erps.is_blocked(port, vlan)
    }

    pub fn gates(&self, instance: usize) -> Gates {
        self.features.erps.gates(instance)
    }

    pub fn set_gates(&self, instance: usize, gates: Gates) {
        self.features.erps.set_gates(instance, gates);
    }

    pub fn flush_ring(&self, instance: usize) {
        self.features.erps.flush(instance);
    }

    pub fn ring_arrival(&self, instance: usize, side: usize, message: &Raps) -> Option<Time> {
        self.features.erps.arrival(instance, side, message)
    }

    pub fn ring_flushes(&self, instance: usize) -> u64 {
        self.features.erps.flushes(instance)
    }

    pub fn call_roll(&self) -> RollCall {
        self.raise_barrier()
    }

    pub fn has_answered(&self, call: RollCall) -> bool {
        self.is_passed(call)
    }

    #[doc(hidden)]
    pub fn ignore_locks(&mut self) {
        self.features.unguarded.switch_on();
    }
}

impl crate::feature::mesh::Shared {
    /// Does nothing: a lock from before the start bars no frame now.
    pub fn note_start(&self, _: Time) {}
}
