//! The traffic generator and the benchmarks.
