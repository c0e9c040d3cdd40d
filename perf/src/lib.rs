//! The traffic generator and the benchmarks behind `swerve bench`.
//!
//! `cases` names what can be measured, `measure` takes one sample of it, and `command` interleaves
//! the samples into a `report`. Whole `switches` are loaded by the `generator`, over `memif`.

mod cases;
mod chart;
mod command;
mod erps;
mod error;
mod failover;
mod generator;
mod interrupt;
mod leasing;
mod machine;
mod measure;
mod memif;
mod plan;
mod process;
mod progress;
mod ratio;
mod report;
mod sample;
mod stats;
mod switches;
mod traffic;
mod veths;

pub use command::Bench;
pub use error::Error;
