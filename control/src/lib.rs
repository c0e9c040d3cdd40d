//! Protocols, configuration, the control core, management and metrics.

pub mod mesh;
mod switch;

pub use switch::{PortSetup, Switch, SwitchSetup, SwitchStatus};
