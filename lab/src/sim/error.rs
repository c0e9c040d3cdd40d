//! Why a scenario cannot be run.

use swerve_control::config::ConfigError;
use swerve_dataplane::{TableError, TableFull};

/// Each frame's fate is kept until the end of the run.
pub const MAX_FRAMES: u64 = 5_000_000;

#[derive(Debug, thiserror::Error)]
pub enum SimError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Table(#[from] TableError),
    #[error(transparent)]
    Static(#[from] TableFull),
    #[error(
        "the flows have {0} frames, and the simulator takes {MAX_FRAMES}; shorten the run or lower the rates"
    )]
    TooManyFrames(u64),
}
