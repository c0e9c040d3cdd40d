//! OpenFlow with real peers: ovs-ofctl, os-ken, tshark and `swerve controller`.

mod absent;
mod cooperative;
mod ofctl;
pub mod peers;
mod tls;
