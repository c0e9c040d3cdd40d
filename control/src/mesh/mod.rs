//! The ARP-Path mesh.

mod config;

pub use config::{Config, Method, Role};
