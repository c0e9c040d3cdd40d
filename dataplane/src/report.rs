//! What workers tell the control core about hosts' traffic. The frames stay with the workers.

use std::net::Ipv4Addr;
use std::time::Duration;

use crate::{Host, MacAddress, PortId, Time, Vlan};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    /// Frames are waiting for a route.
    NoRoute {
        destination: Host,
        source: MacAddress,
        /// The first frame's destination, if it is IPv4.
        ipv4: Option<Ipv4Addr>,
    },
    /// A host for which frames were waiting has spoken.
    Found { host: Host },
    /// A frame came by `port` from a host whose route is lost.
    Alternative { host: Host, port: PortId },
    /// A host has turned up on an edge port with unicast, which tells its old switch nothing.
    Arrived { host: Host },
    /// A host that was on an edge port here floods from elsewhere.
    Departed { host: Host },
    /// Another switch floods frames for a host that is on an edge port here.
    Sought { host: Host },
    /// One frame keeps coming by a core port: unicast for `host`, or a flood from it.
    Repeating { host: Host, flood: bool },
    /// A frame for `host` is too long for a link with an MTU mismatch, and its route is ended.
    TooLong { host: Host },
    /// A host has turned up on an edge port, and was last known on another port.
    Moved {
        host: Host,
        from: PortId,
        to: PortId,
    },
    /// A BPDU has announced a topology change, in one VLAN or for all of the port's.
    TopologyChange { port: PortId, vlan: Option<Vlan> },
    /// Packet-Ins are waiting in the flow tables.
    PacketIn,
    /// Data came by a blocked port, or from the first host of an edge port.
    Unexpected { port: PortId },
    /// A transmit found the link dead, and the port has been marked down.
    LinkDown { port: PortId },
    /// Something behind an edge port may be sending frames back. `vlan` is one of the port's.
    LoopSign {
        port: PortId,
        vlan: Option<Vlan>,
        sign: LoopSign,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoopSign {
    /// A control frame of this switch's, or an address that has moved to the port.
    Suspicion,
    /// Floods that repeat themselves.
    Repeats,
    /// A flood that passed by another port, so long ago.
    Copy { age: Duration },
    /// The port's own probe.
    Probe { sent: Time },
    /// On a port with a BPDU guard.
    Bpdu,
}
