//! Moves bytes between one socket, with or without TLS, and its session. No call waits.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::event::PollFlags;
use rustls::Connection;
use swerve_dataplane::Time;

use crate::openflow::session::Session;

const READ_BYTES: usize = 16 << 10;

pub(super) struct Stream {
    socket: TcpStream,
    tls: Option<Connection>,
}

impl Stream {
    pub fn new(socket: TcpStream, tls: Option<Connection>) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // A repair waits for each of its small messages.
        socket.set_nodelay(true)?;
        Ok(Self { socket, tls })
    }

    pub fn interest(&self, session: &Session) -> PollFlags {
        let has_output = match &self.tls {
            Some(tls) => tls.wants_write(),
            None => !session.output().is_empty(),
        };
        let mut events = PollFlags::empty();
        events.set(PollFlags::IN, session.wants_input());
        events.set(PollFlags::OUT, has_output);
        events
    }

    /// True if the session has less to send than before. A session that is over gives an error.
    pub fn write_from(&mut self, session: &mut Session, now: Time) -> io::Result<bool> {
        let written = match &mut self.tls {
            Some(tls) => {
                flush(tls, &mut self.socket)?;
                let taken = tls.writer().write(session.output())?;
                flush(tls, &mut self.socket)?;
                taken
            }
            None if session.output().is_empty() => 0,
            None => unless_blocked(self.socket.write(session.output()))?.unwrap_or(0),
        };
        session.handle_written(now, written);
        match session.finished() {
            Some(ending) => Err(io::Error::other(ending)),
            None => Ok(written > 0),
        }
    }

    /// Reads once, after `poll` has given these events.
    pub fn read_into(
        &mut self,
        session: &mut Session,
        now: Time,
        events: PollFlags,
    ) -> io::Result<()> {
        if !session.wants_input() {
            // These are reported unasked, and would end every sleep.
            return match events.intersects(PollFlags::ERR | PollFlags::HUP) {
                true => Err(ErrorKind::ConnectionReset.into()),
                false => Ok(()),
            };
        }
        let mut buffer = [0; READ_BYTES];
        let Some(tls) = &mut self.tls else {
            if let Some(count) = unless_blocked(self.socket.read(&mut buffer))? {
                session.handle_input(now, &buffer[..count]);
            }
            return Ok(());
        };
        unless_blocked(tls.read_tls(&mut self.socket))?;
        tls.process_new_packets()
            .map_err(|error| io::Error::other(format!("TLS: {error}")))?;
        loop {
            let count = match tls.reader().read(&mut buffer) {
                // Messages have lengths, so one that is cut short shows without TLS's own ending.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => 0,
                outcome => match unless_blocked(outcome)? {
                    Some(count) => count,
                    None => return Ok(()),
                },
            };
            session.handle_input(now, &buffer[..count]);
            if count == 0 {
                return Ok(());
            }
        }
    }
}

impl Drop for Stream {
    /// Tells a TLS peer why, if there is an alert for it and room to send that.
    fn drop(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            let _ = flush(tls, &mut self.socket);
        }
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn flush(tls: &mut Connection, socket: &mut TcpStream) -> io::Result<()> {
    while tls.wants_write() && unless_blocked(tls.write_tls(socket))?.is_some() {}
    Ok(())
}

fn unless_blocked(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
