//! Protocols, configuration, the control core, management and metrics.

pub mod mesh;
