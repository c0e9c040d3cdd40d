//! Bindings to the system's DPDK, with safe owners.
