//! The workers' share of G.8032: which VLANs a ring's ports let through, and the R-APS format.
//!
//! An *instance* protects some VLANs on one or two ports. The control core runs its state machine
//! and sets its [`Gates`]; workers obey them, relay R-APS and flush.

mod raps;
mod shared;
mod worker;

use strum::FromRepr;

use crate::{MacAddress, PortId, Vlan, VlanSet};
pub use raps::{ETHER_TYPE_CFM, Raps, Rejection, Request, cfm_frame};
pub use shared::Shared;
pub(crate) use worker::Worker;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InstanceSettings {
    /// Ring port 0 and, unless a sub-ring ends here, ring port 1.
    pub ports: Vec<PortId>,
    /// The VLANs that it protects. No two instances protect one VLAN on one port.
    pub vlans: VlanSet,
    /// Carries R-APS and CCM, and no data, on these ports.
    pub control_vlan: Vlan,
    /// Where R-APS is sent.
    pub destination: MacAddress,
    pub level: u8,
}

impl InstanceSettings {
    /// Whether `port` is ring port 0 or 1.
    pub fn side_of(&self, port: PortId) -> Option<usize> {
        self.ports.iter().position(|own| *own == port)
    }
}

/// What one ring port does with an instance's data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromRepr)]
#[repr(u8)]
pub enum Gate {
    #[default]
    Blocked,
    Open,
    /// Just opened: floods that arrive here may have been round the other way already.
    NoFloodsIn,
    /// The other port has just opened: floods that arrive here do not leave by it yet.
    NoFloodsThrough,
}

/// One instance's ports. Workers see all of it change at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Gates {
    pub sides: [Gate; 2],
    /// Whether R-APS passes from one port to the other.
    pub relays: bool,
}

impl Gates {
    fn pack(self) -> u8 {
        self.sides[0] as u8 | (self.sides[1] as u8) << 2 | u8::from(self.relays) << 4
    }

    fn unpack(bits: u8) -> Self {
        Self {
            sides: [bits, bits >> 2].map(|bits| Gate::from_repr(bits & 3).unwrap_or_default()),
            relays: bits >> 4 != 0,
        }
    }
}

/// The gate that data of `vlan` meets at `port`. What no instance protects on a ring's port could
/// loop, and so is blocked.
pub(crate) fn gate_at(
    instances: &[InstanceSettings],
    gates: impl Fn(usize) -> Gates,
    port: PortId,
    vlan: Vlan,
) -> Gate {
    let (mut protected, mut otherwise) = (None, Gate::Open);
    for (index, instance) in instances.iter().enumerate() {
        let Some(side) = instance.side_of(port) else {
            continue;
        };
        if instance.control_vlan == vlan {
            return Gate::Blocked;
        }
        otherwise = Gate::Blocked;
        if instance.vlans.contains(vlan) {
            protected = Some(gates(index).sides[side]);
        }
    }
    protected.unwrap_or(otherwise)
}
