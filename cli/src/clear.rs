//! `swerve clear`. A new subject is a variant of [`Clear`] and a request.

use clap::Subcommand;
use swerve_control::management::Request;

#[derive(Subcommand)]
pub enum Clear {
    /// Forget learnt addresses; static entries stay
    Mac,
}

impl Clear {
    pub(crate) fn request(self) -> Request {
        match self {
            Self::Mac => Request::ClearMac,
        }
    }
}
