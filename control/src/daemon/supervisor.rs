//! Tells a service manager that the switch is up, alive or stopping, as sd_notify(3) describes.
//!
//! The control core does the telling, so a stuck one falls silent. It also stays silent unless
//! every worker has come round its loop since the last time. No message is ever waited for.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;
use std::{env, io, process};

use swerve_dataplane::Time;
use swerve_dataplane::runtime::engine::Engine;

/// So that a worker which is merely late may miss a check or two.
const CHECKS_PER_TIMEOUT: u32 = 4;
const SHORTEST_PERIOD: Duration = Duration::from_millis(10);
const LONGEST_PERIOD: Duration = Duration::from_secs(60);

pub(super) struct Supervisor {
    manager: Option<(UnixDatagram, SocketAddr)>,
    watchdog: Option<Watchdog>,
}

impl Supervisor {
    /// Says that the switch is up, if the environment names a manager.
    pub fn announce(now: Time) -> Self {
        let manager = find_manager()
            .inspect_err(|error| tracing::warn!("cannot use NOTIFY_SOCKET: {error}"))
            .unwrap_or_default();
        let timeout = manager.as_ref().and_then(|_| watchdog_timeout());
        let supervisor = Self {
            manager,
            watchdog: timeout.map(|timeout| Watchdog::new(timeout, now)),
        };
        if let Err(error) = supervisor.tell("READY=1") {
            tracing::warn!("cannot tell the service manager that the switch is up: {error}");
        }
        supervisor
    }

    /// Feeds the watchdog if that is due and deserved. Returns the time until the next check.
    pub fn attend(&mut self, now: Time, engine: &Engine) -> Duration {
        let Some(watchdog) = &mut self.watchdog else {
            return Duration::MAX;
        };
        if now < watchdog.due {
            return watchdog.due - now;
        }
        let period = watchdog.period;
        let stalled = watchdog.check(now, engine.rounds());
        // A sleeping worker has to be asked for its next sign of life.
        engine.wake_workers();
        match stalled {
            Some(worker) => tracing::warn!(worker, "a worker has not run for {period:?}"),
            // The next message makes up for a lost one.
            None => drop(self.tell("WATCHDOG=1")),
        }
        period
    }

    fn tell(&self, state: &str) -> io::Result<()> {
        let Some((socket, address)) = &self.manager else {
            return Ok(());
        };
        socket.send_to_addr(state.as_bytes(), address).map(drop)
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // The manager sees the process end in any case.
        let _ = self.tell("STOPPING=1");
    }
}

fn find_manager() -> io::Result<Option<(UnixDatagram, SocketAddr)>> {
    let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else {
        return Ok(None);
    };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(&name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    Ok(Some((socket, address)))
}

fn watchdog_timeout() -> Option<Duration> {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|id| id == u64::from(process::id()));
    let micros = number("WATCHDOG_USEC").filter(|micros| is_ours && *micros > 0);
    micros.map(Duration::from_micros)
}

struct Watchdog {
    period: Duration,
    due: Time,
    /// Each worker's count at the last check.
    rounds: Vec<u64>,
}

impl Watchdog {
    fn new(timeout: Duration, now: Time) -> Self {
        Self {
            period: (timeout / CHECKS_PER_TIMEOUT).clamp(SHORTEST_PERIOD, LONGEST_PERIOD),
            due: now,
            rounds: Vec::new(),
        }
    }

    /// The first worker that has stood still since the last check.
    fn check(&mut self, now: Time, rounds: Vec<u64>) -> Option<usize> {
        self.due = now + self.period;
        let before = std::mem::replace(&mut self.rounds, rounds);
        (before.iter().zip(&self.rounds)).position(|(before, now)| before == now)
    }
}
