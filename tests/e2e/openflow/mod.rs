//! OpenFlow with real peers: ovs-ofctl, os-ken, tshark and `swerve controller`.

mod absent;
mod cooperative;
mod ofctl;
mod peers;
mod tls;
