//! Protocols, configuration, the control core, management and metrics.

mod commands;
pub mod config;
pub mod controller;
mod crowding;
pub mod daemon;
pub mod dhcp;
pub mod erps;
mod exporter;
mod file;
mod flaps;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
#[cfg(test)]
mod limits_page;
mod lldp;
pub mod loops;
pub mod management;
pub mod mesh;
mod metrics;
pub mod openflow;
mod port_directory;
mod protocol;
mod released;
pub mod rpr;
#[doc(hidden)]
pub mod schema;
mod selector;
mod server;
mod setup;
mod switch;
pub mod text;
mod view;

pub use mesh::PortSetup;
pub use setup::SwitchSetup;
pub use switch::{Switch, SwitchStatus};
