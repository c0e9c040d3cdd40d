//! One topology description, run in the simulator or in network namespaces.

pub mod topology;
