//! One module for each target, with its switches, its own checks and its seeds.

pub mod bindings;
pub mod config;
pub mod dhcp;
pub mod erps;
pub mod frames;
pub mod management;
pub mod memif;
pub mod mesh;
pub mod openflow;
pub mod rpr;
