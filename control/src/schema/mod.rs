//! What every section of the configuration is read and checked with. It knows no section.

pub(crate) mod error;
pub(crate) mod keys;
pub(crate) mod ports;
pub(crate) mod reader;
pub(crate) mod values;
pub(crate) mod vlans;
