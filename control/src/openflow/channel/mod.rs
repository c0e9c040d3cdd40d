//! The sockets under OpenFlow sessions: dialled or accepted, TCP or TLS, all served by one thread
//! that never waits for any one peer.

mod dialler;
mod stream;
mod thread;
mod tls;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use swerve_dataplane::Time;
use swerve_dataplane::time::Clock;

use super::session::Session;
pub(crate) use dialler::Dialler;
use stream::Stream;
pub(crate) use thread::ChannelThread;
pub use tls::TlsFiles;
pub(crate) use tls::{Tls, TlsError};

/// The rest after a failed `accept`, whose cause, such as too many open files, will not end at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Never used twice.
pub(crate) type ChannelId = u64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Peer {
    pub address: SocketAddr,
    /// False if the peer came to the listener.
    pub dialled: bool,
}

/// What speaks over the channels. It keeps a session for each, from `opened` until `closed`.
pub(crate) trait Endpoint {
    fn opened(&mut self, now: Time, channel: ChannelId, peer: Peer);
    fn session(&mut self, channel: ChannelId) -> Option<&mut Session>;
    fn closed(&mut self, channel: ChannelId);
    /// Does a bounded share of what has come or is due, and says when there will be more to do.
    fn work(&mut self, now: Time) -> Time;
}

pub(crate) struct Listener {
    socket: TcpListener,
    /// With the port that the system chose, if that was left to it.
    pub address: SocketAddr,
    /// Connections beyond this many are closed at once, and counted.
    limit: usize,
    pub refused: u64,
    resting_until: Time,
}

impl Listener {
    pub fn bind(address: SocketAddr, limit: usize) -> io::Result<Self> {
        let socket = TcpListener::bind(address)?;
        socket.set_nonblocking(true)?;
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            limit,
            refused: 0,
            resting_until: Time::ZERO,
        })
    }
}

pub(crate) struct Channels {
    pub listener: Option<Listener>,
    pub diallers: Vec<Dialler>,
    tls: Option<Tls>,
    streams: BTreeMap<ChannelId, (Stream, Peer)>,
    next_id: ChannelId,
}

impl Channels {
    pub fn new(listener: Option<Listener>, diallers: Vec<Dialler>, tls: Option<Tls>) -> Self {
        Self {
            listener,
            diallers,
            tls,
            streams: BTreeMap::new(),
            next_id: 0,
        }
    }

    pub fn uses_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Sends what the sessions have to send, and gives them what has come. If nothing happens, it
    /// sleeps until something does, `wake` is readable or it is time for `deadline` or a session.
    fn exchange(
        &mut self,
        endpoint: &mut impl Endpoint,
        clock: Clock,
        deadline: Time,
        wake: BorrowedFd,
    ) {
        let now = clock.now();
        self.dial(endpoint, now);
        // The endpoint may have been waiting for room to write, or have lost a channel.
        let progress = self.serve(endpoint, now, |_, stream, session| {
            session.handle_timeout(now);
            stream.write_from(session, now)
        });
        let deadline = if progress { now } else { deadline };
        let (ready, caller_waits) = self.wait(endpoint, now, deadline, wake);
        let now = clock.now();
        self.serve(endpoint, now, |channel, stream, session| {
            match ready.get(&channel) {
                Some(&events) => stream.read_into(session, now, events).map(|()| false),
                None => Ok(false),
            }
        });
        if caller_waits {
            self.accept(endpoint, now);
        }
    }

    /// Takes a step on each stream, and closes those for which it fails. True if any step says so,
    /// or fails.
    fn serve(
        &mut self,
        endpoint: &mut impl Endpoint,
        now: Time,
        mut step: impl FnMut(ChannelId, &mut Stream, &mut Session) -> io::Result<bool>,
    ) -> bool {
        let mut progress = false;
        self.streams.retain(|&channel, (stream, peer)| {
            let Some(session) = endpoint.session(channel) else {
                return false;
            };
            let outcome = step(channel, stream, session);
            progress |= !matches!(outcome, Ok(false));
            let Err(error) = outcome else {
                return true;
            };
            let mut diallers = self.diallers.iter_mut();
            match diallers.find(|dialler| dialler.channel == Some(channel)) {
                Some(dialler) => dialler.failed(now, &error, session.was_negotiated()),
                // Not louder, or anyone who can connect could fill the log.
                None => tracing::debug!(peer = %peer.address, %error, "OpenFlow connection closed"),
            }
            endpoint.closed(channel);
            false
        });
        progress
    }

    /// The streams that are ready, and whether the listener is.
    fn wait(
        &self,
        endpoint: &mut impl Endpoint,
        now: Time,
        mut deadline: Time,
        wake: BorrowedFd,
    ) -> (BTreeMap<ChannelId, PollFlags>, bool) {
        let mut watched = Vec::new();
        for (&channel, (stream, _)) in &self.streams {
            let events = endpoint
                .session(channel)
                .map_or(PollFlags::empty(), |session| {
                    deadline = deadline.min(session.next_deadline());
                    stream.interest(session)
                });
            watched.push(PollFd::new(stream, events));
        }
        watched.push(PollFd::new(&wake, PollFlags::IN));
        match &self.listener {
            Some(listener) if now < listener.resting_until => {
                deadline = deadline.min(listener.resting_until);
            }
            Some(listener) => watched.push(PollFd::new(&listener.socket, PollFlags::IN)),
            None => {}
        }
        let attempts = self.diallers.iter().filter_map(Dialler::next_attempt);
        let timeout = Timespec::try_from(attempts.fold(deadline, Time::min) - now).ok();
        // A signal only ends the sleep early.
        let _ = poll(&mut watched, timeout.as_ref());
        let mut events = watched.iter().map(PollFd::revents);
        let ready = self.streams.keys().copied().zip(&mut events);
        let ready = ready.filter(|(_, events)| !events.is_empty()).collect();
        (ready, events.nth(1).is_some_and(|some| !some.is_empty()))
    }

    fn dial(&mut self, endpoint: &mut impl Endpoint, now: Time) {
        for index in 0..self.diallers.len() {
            let dialler = &self.diallers[index];
            if dialler.next_attempt().is_some_and(|due| due <= now) {
                let peer = Peer {
                    address: dialler.address,
                    dialled: true,
                };
                let socket = dialler.connect();
                match socket.and_then(|socket| self.open(endpoint, now, socket, peer)) {
                    Ok(channel) => self.diallers[index].channel = Some(channel),
                    Err(error) => self.diallers[index].failed(now, &error, false),
                }
            }
        }
    }

    fn accept(&mut self, endpoint: &mut impl Endpoint, now: Time) {
        let Some(listener) = &mut self.listener else {
            return;
        };
        let accepted = self.streams.values().filter(|(_, peer)| !peer.dialled);
        match listener.socket.accept() {
            Ok(_) if accepted.count() >= listener.limit => listener.refused += 1,
            Ok((socket, address)) => {
                let dialled = false;
                if let Err(error) = self.open(endpoint, now, socket, Peer { address, dialled }) {
                    tracing::debug!(peer = %address, %error, "OpenFlow connection not accepted");
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => listener.resting_until = now + ACCEPT_PAUSE,
        }
    }

    fn open(
        &mut self,
        endpoint: &mut impl Endpoint,
        now: Time,
        socket: TcpStream,
        peer: Peer,
    ) -> io::Result<ChannelId> {
        let tls = self.tls.as_ref().map(|tls| tls.begin(peer)).transpose()?;
        let stream = Stream::new(socket, tls)?;
        self.next_id += 1;
        self.streams.insert(self.next_id, (stream, peer));
        endpoint.opened(now, self.next_id, peer);
        Ok(self.next_id)
    }
}
