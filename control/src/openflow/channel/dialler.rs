//! Connects to one controller, again and again, with pauses that grow while it fails.

use std::io;
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketFlags, SocketType};
use swerve_dataplane::Time;

use super::ChannelId;

const FIRST_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Dialler {
    pub address: SocketAddr,
    /// While there is a connection, or an attempt at one.
    pub channel: Option<ChannelId>,
    /// Attempts that failed, and connections that were lost.
    pub failures: u64,
    pub last_error: Option<String>,
    due: Time,
    pause: Duration,
    max_pause: Duration,
}

impl Dialler {
    pub fn new(address: SocketAddr, max_pause: Duration) -> Self {
        Self {
            address,
            channel: None,
            failures: 0,
            last_error: None,
            due: Time::ZERO,
            pause: FIRST_PAUSE,
            max_pause,
        }
    }

    pub(super) fn next_attempt(&self) -> Option<Time> {
        self.channel.is_none().then_some(self.due)
    }

    /// A socket that is still connecting. Reads and writes tell how that ends.
    pub(super) fn connect(&self) -> io::Result<TcpStream> {
        let family = match self.address {
            SocketAddr::V4(_) => AddressFamily::INET,
            SocketAddr::V6(_) => AddressFamily::INET6,
        };
        let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
        let socket = net::socket_with(family, SocketType::STREAM, flags, None)?;
        match net::connect(&socket, &self.address) {
            Ok(()) | Err(Errno::INPROGRESS) => Ok(socket.into()),
            Err(error) => Err(error.into()),
        }
    }

    pub(super) fn failed(&mut self, now: Time, error: &io::Error, was_connected: bool) {
        let error = error.to_string();
        // A controller that hangs up as soon as it has said hello earns no fresh start.
        let lasted = was_connected && now - self.due > self.pause;
        if lasted || self.last_error.as_ref() != Some(&error) {
            tracing::warn!(controller = %self.address, ?error, "no connection to the controller; trying again");
        }
        if lasted {
            self.pause = FIRST_PAUSE;
        }
        // Switches that lost their controller together do not all come back together.
        self.due = now + self.pause.mul_f32(1.0 - fastrand::f32() / 4.0);
        self.pause = (self.pause * 2).min(self.max_pause);
        self.channel = None;
        self.failures += 1;
        self.last_error = Some(error);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_limit_and_start_again_after_a_connection_that_lasted() {
        let mut dialler = Dialler::new(([127, 0, 0, 1], 1).into(), Duration::from_secs(1));
        let mut fail_after = |millis, was_connected, longest| {
            let now = dialler.due + Duration::from_millis(millis);
            dialler.failed(now, &Errno::CONNRESET.into(), was_connected);
            let pause = (dialler.next_attempt().unwrap() - now).as_millis();
            assert!((longest * 3 / 4 - 1..=longest).contains(&pause), "{pause}");
        };
        for longest in [100, 200, 400, 800, 1000, 1000] {
            fail_after(5000, false, longest);
        }
        fail_after(1, true, 1000);
        fail_after(5000, true, 100);
    }
}
