//! One topology description, run in the simulator or in network namespaces.
