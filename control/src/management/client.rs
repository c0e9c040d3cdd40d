//! The operator's end of the management socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Header, Outcome, Request, VERSION, Versioned};

/// The longest silence to bear from the switch.
const PATIENCE: Duration = Duration::from_secs(30);
/// Room for the largest configuration, which is one item.
const MAX_LINE_BYTES: u64 = 64 << 20;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    #[error(
        "no switch is running at {0:?}; start one with `swerve run`, or name its socket with --socket"
    )]
    NotRunning(PathBuf),
    #[error("this user may not use {0:?}; use sudo, or join the socket's group")]
    Forbidden(PathBuf),
    #[error("cannot connect to {0:?}: {1}; check the path given with --socket")]
    Connect(PathBuf, io::Error),
    #[error("the switch has not answered for {PATIENCE:?}; check that its process is not stopped")]
    Silent,
    #[error(
        "the reply was cut short: the switch has stopped, or the reply was read too slowly; try again"
    )]
    CutShort,
    #[error("the reply is not a Swerve switch's; check the path given with --socket")]
    Foreign,
    #[error("{0}")]
    Refused(String),
}

/// A reply's items, each a line of JSON, read from the switch as they are taken.
pub struct Reply {
    /// Until the reply has ended.
    stream: Option<BufReader<UnixStream>>,
    is_list: bool,
    changed: Option<bool>,
}

/// Sends one request to the switch at `socket`.
pub fn ask(socket: &Path, request: &Request) -> Result<Reply, ClientError> {
    let connected = UnixStream::connect(socket)
        .and_then(|stream| stream.set_read_timeout(Some(PATIENCE)).map(|()| stream));
    let mut stream = connected.map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
            ClientError::NotRunning(socket.into())
        }
        ErrorKind::PermissionDenied => ClientError::Forbidden(socket.into()),
        _ => ClientError::Connect(socket.into(), error),
    })?;
    let line = serde_json::json!(Versioned {
        version: VERSION,
        request
    });
    // A busy switch hangs up without reading. What it wrote first says more than this error would.
    let _ = stream.write_all(format!("{line}\n").as_bytes());
    let mut stream = BufReader::new(stream);
    let header: Header =
        serde_json::from_str(&read_line(&mut stream)?).map_err(|_| ClientError::Foreign)?;
    match header.outcome {
        Outcome::Error { message } => Err(ClientError::Refused(message)),
        outcome => Ok(Reply {
            stream: Some(stream),
            is_list: outcome == Outcome::List,
            changed: header.changed,
        }),
    }
}

fn read_line(stream: &mut BufReader<UnixStream>) -> Result<String, ClientError> {
    let mut line = String::new();
    let read = stream.take(MAX_LINE_BYTES).read_line(&mut line);
    match read.map_err(|error| error.kind()) {
        Ok(_) if line.pop() == Some('\n') => Ok(line),
        Ok(length) if length as u64 == MAX_LINE_BYTES => Err(ClientError::Refused(format!(
            "an item of the reply is larger than the limit of {} MiB; read it from the socket",
            MAX_LINE_BYTES >> 20
        ))),
        Err(ErrorKind::WouldBlock | ErrorKind::TimedOut) => Err(ClientError::Silent),
        Err(ErrorKind::InvalidData) => Err(ClientError::Foreign),
        _ => Err(ClientError::CutShort),
    }
}

impl Reply {
    /// Whether there may be any number of items, rather than exactly one.
    pub fn is_list(&self) -> bool {
        self.is_list
    }

    /// Whether the configuration has changed. `None` for other requests, and from an older switch.
    pub fn changed(&self) -> Option<bool> {
        self.changed
    }

    /// Hangs up, and gives no more items.
    pub fn abandon(&mut self) {
        self.stream = None;
    }
}

impl Iterator for Reply {
    type Item = Result<String, ClientError>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut stream = self.stream.take()?;
        match read_line(&mut stream) {
            Ok(line) if line.is_empty() => None,
            Ok(line) => {
                self.stream = Some(stream);
                Some(Ok(line))
            }
            Err(error) => Some(Err(error)),
        }
    }
}
