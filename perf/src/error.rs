//! Why a benchmark stopped. Every message gives the cause and, where there is one, the remedy.

use std::fmt::Display;
use std::io;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("interrupted")]
    Interrupted,
    #[error("{cause}; {remedy}")]
    Setup { cause: String, remedy: String },
    #[error("cannot {action}: {cause}")]
    Failed { action: String, cause: String },
    #[error("{program} {what}. Its last output:\n{output}")]
    Program {
        program: String,
        what: String,
        output: String,
    },
    #[error("the result would mean nothing, because {0}")]
    Delivery(String),
    #[error("{case}, {subject}: {cause}")]
    InCase {
        case: &'static str,
        subject: &'static str,
        cause: Box<Error>,
    },
}

impl Error {
    pub(crate) fn setup(cause: impl Display, remedy: impl Display) -> Self {
        Self::Setup {
            cause: cause.to_string(),
            remedy: remedy.to_string(),
        }
    }
}

/// Says what was being attempted when another layer's error occurred.
pub trait Attempt<T> {
    fn attempting(self, action: impl Display) -> Result<T>;
}

impl<T, E: Display> Attempt<T> for Result<T, E> {
    fn attempting(self, action: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Failed {
            action: action.to_string(),
            cause: cause.to_string(),
        })
    }
}

pub fn read_text(path: impl AsRef<std::path::Path>) -> Result<String> {
    let path = path.as_ref();
    std::fs::read_to_string(path).attempting(format_args!("read {}", path.display()))
}

pub fn protocol_error(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}
