//! Protocols, configuration, the control core, management and metrics.

pub mod config;
pub mod controller;
mod crowding;
pub mod daemon;
pub mod dhcp;
pub mod erps;
mod file;
mod flaps;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
#[cfg(test)]
mod limits_page;
mod lldp;
pub mod management;
pub mod mesh;
mod metrics;
pub mod openflow;
pub mod rpr;
mod selector;
mod server;
mod switch;
pub mod text;
mod view;

pub use switch::{PortSetup, Switch, SwitchSetup, SwitchStatus};
