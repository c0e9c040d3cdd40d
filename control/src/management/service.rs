//! The switch's end of the management socket.

use std::io::{self, BufWriter, Write};
use std::time::Duration;

use serde::Serialize;
use serde_json::{Map, Value};

use super::{Header, Outcome, Request, VERSION, Versioned};
use crate::server::{Connection, Limits, Service};

/// Serves requests with a function that gives each its [`Answer`].
pub(crate) struct Management<F>(pub F);

/// The means to send exactly one reply.
pub(crate) struct Answer<'a>(BufWriter<&'a mut dyn Write>);

pub(crate) struct Changed {
    pub anything: bool,
    /// For the operator. It may be empty.
    pub message: String,
}

impl<'a> Answer<'a> {
    fn to(connection: &'a mut Connection) -> Self {
        Self(BufWriter::with_capacity(1 << 16, connection))
    }

    pub fn one(self, item: impl Serialize) -> io::Result<()> {
        self.send(Outcome::One, [item])
    }

    /// Takes items only as fast as the client reads them.
    pub fn list(self, items: impl IntoIterator<Item: Serialize>) -> io::Result<()> {
        self.send(Outcome::List, items)
    }

    /// Starts a list whose items are yet to come.
    pub fn feed(mut self) -> io::Result<Feed<'a>> {
        self.start(Outcome::List)?;
        Ok(Feed(self))
    }

    pub fn outcome(self, outcome: Result<impl Serialize, impl ToString>) -> io::Result<()> {
        match outcome {
            Ok(item) => self.one(item),
            Err(refusal) => self.error(refusal),
        }
    }

    /// Tells what came of a change to the configuration.
    pub fn change(mut self, outcome: Result<Changed, impl ToString>) -> io::Result<()> {
        let Changed { anything, message } = match outcome {
            Ok(changed) => changed,
            Err(refusal) => return self.error(refusal),
        };
        self.line(Header {
            version: VERSION,
            outcome: Outcome::One,
            changed: Some(anything),
        })?;
        self.line(message)?;
        self.end()
    }

    pub fn error(self, message: impl ToString) -> io::Result<()> {
        let message = message.to_string();
        self.send(Outcome::Error { message }, None::<()>)
    }

    fn send(
        mut self,
        outcome: Outcome,
        items: impl IntoIterator<Item: Serialize>,
    ) -> io::Result<()> {
        self.start(outcome)?;
        items.into_iter().try_for_each(|item| self.line(item))?;
        self.end()
    }

    fn start(&mut self, outcome: Outcome) -> io::Result<()> {
        self.line(Header {
            version: VERSION,
            outcome,
            changed: None,
        })
    }

    fn end(mut self) -> io::Result<()> {
        self.0.write_all(b"\n")?;
        self.0.flush()
    }

    fn line(&mut self, value: impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.0, &value)?;
        self.0.write_all(b"\n")
    }
}

/// A list that may go on for as long as the client keeps reading.
pub(crate) struct Feed<'a>(Answer<'a>);

impl Feed<'_> {
    /// Sends these items now, and says how many they were.
    pub fn send(&mut self, items: impl IntoIterator<Item: Serialize>) -> io::Result<usize> {
        let mut lines = items.into_iter().map(|item| self.0.line(item));
        let count = lines.try_fold(0, |count, written| written.map(|()| count + 1))?;
        self.0.0.flush().map(|()| count)
    }

    pub fn end(self) -> io::Result<()> {
        self.0.end()
    }
}

impl<F> Service for Management<F>
where
    F: Fn(Request, Answer) -> io::Result<()> + Send + Sync + 'static,
{
    const NAME: &str = "management";
    const LIMITS: Limits = Limits {
        connections: 32,
        request_bytes: 64 << 10,
        request_time: Duration::from_secs(5),
        // Long enough to read through a pager.
        reply_time: Duration::from_secs(600),
    };

    fn serve(&self, connection: &mut Connection) -> io::Result<()> {
        let request = connection.read_request(|bytes| bytes.contains(&b'\n'))?;
        let answer = Answer::to(connection);
        match request.as_deref().map(parse) {
            Some(Ok(request)) => self.0(request, answer),
            Some(Err(message)) => answer.error(message),
            None => answer.error(format!(
                "the request is too long; send one line of at most {} bytes",
                Self::LIMITS.request_bytes
            )),
        }
    }

    fn refuse(&self, connection: &mut Connection) -> io::Result<()> {
        Answer::to(connection).error(format!(
            "the switch is serving its limit of {} clients; close some, or try again",
            Self::LIMITS.connections
        ))
    }
}

pub(crate) fn parse(line: &[u8]) -> Result<Request, String> {
    let Versioned::<Map<String, Value>> { version, request } = serde_json::from_slice(line)
        .map_err(|error| {
            format!("not a request ({error}); send a line such as {{\"version\":{VERSION},\"command\":\"show-ports\"}}")
        })?;
    if version != VERSION {
        return Err(format!(
            "the request has version {version}, and this switch speaks {VERSION}; restart it with the newer Swerve"
        ));
    }
    serde_json::from_value(request.into()).map_err(|error| {
        format!("the switch does not understand the request ({error}); if Swerve was upgraded, restart the switch")
    })
}
