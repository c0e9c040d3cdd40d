//! The real binary, with real Linux hosts, in network namespaces. These tests need root.
//!
//! They wait for conditions and assert nothing about time. `scripts/test` installs their tools.

// Helpers outside `#[test]` functions fail the same way as the tests that call them.
#![allow(clippy::unwrap_used)]

mod buffers;
mod changes;
mod dhcp;
mod drivers;
mod erps;
mod faulty_ports;
mod frames;
mod keys;
mod lab;
mod learning;
mod limits;
mod loops;
mod memif;
mod metrics;
mod mismatches;
mod monitoring;
mod openflow;
mod plain_switches;
mod ports;
mod reach;
mod reload;
mod repair;
mod rpr;
mod seeing;
mod service;
mod shared_address;
mod shell;
mod shipped;
mod soak;
mod startup;
mod super_frames;
mod support;
mod traffic;
mod vhost;
