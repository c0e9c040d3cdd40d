//! The headers that frames carry.
//!
//! A view borrows a header and checks only that it is all there, so each caller asks for as much
//! soundness as it needs. [`ipv4::Packet`], [`udp::Datagram`] and [`arp::Arp`] ask for what a host does.

pub mod address;
pub mod arp;
pub(crate) mod bpdu;
pub mod bytes;
pub mod checksum;
pub mod ethernet;
pub mod ipv4;
pub(crate) mod ipv6;
pub mod protocol;
#[cfg(test)]
mod tests;
pub mod udp;
pub mod vlan;
