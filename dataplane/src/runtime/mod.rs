//! Workers, queues and memory, and the one list of features.

pub mod engine;
pub(crate) mod worker;
