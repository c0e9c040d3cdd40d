//! A stream of numbered frames between real hosts.
//!
//! The frames are raw Ethernet, so no host answers them or asks for an address first.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use swerve_dataplane::MacAddress;

use super::error::{Result, wait_until};
use super::host::ETHER_TYPE;
use super::process::joined;
use super::{Host, Tap, frame};
use crate::topology::{Destination, Flow, FlowOutcome, Tally};

const FRAME_BYTES: usize = 60;
/// How long the last frame is waited for before it counts as lost.
const LAST_FRAME_WAIT: Duration = Duration::from_secs(3);
/// How long a receiver goes on listening for late copies.
const LINGER: Duration = Duration::from_millis(100);

/// Sending ends when this is dropped.
pub struct Stream {
    from: String,
    broadcast: bool,
    shared: Arc<Shared>,
    sender: Option<JoinHandle<Result<Duration>>>,
    receivers: Vec<Receiver>,
}

#[derive(Default)]
struct Shared {
    sent: AtomicU64,
    stop_sending: AtomicBool,
    stop_receiving: AtomicBool,
}

struct Receiver {
    name: String,
    tally: Arc<Mutex<Tally>>,
    thread: JoinHandle<Result<()>>,
}

/// A stream whose hosts are listening, so that several can start at the same moment.
pub(super) struct Prepared<'a> {
    flow: Flow,
    from: &'a Host,
    to: MacAddress,
    sender: Tap,
    listeners: Vec<(String, Tap)>,
}

impl<'a> Prepared<'a> {
    pub fn new(flow: &Flow, hosts: &'a [Host], receivers: &[usize]) -> Result<Self> {
        let listen = |&host: &usize| Ok((hosts[host].name.clone(), hosts[host].tap()?));
        Ok(Self {
            flow: flow.clone(),
            from: &hosts[flow.from],
            to: match flow.to {
                Destination::Host(host) => hosts[host].mac,
                Destination::Broadcast => MacAddress::BROADCAST,
            },
            sender: Tap::sender(&hosts[flow.from].namespace, Host::INTERFACE)?,
            listeners: receivers.iter().map(listen).collect::<Result<_>>()?,
        })
    }

    /// Sends `frames` frames, at their times counted from `zero`.
    pub fn start(self, zero: Instant, frames: u64) -> Stream {
        static STREAMS: AtomicU64 = AtomicU64::new(1);
        let identity = STREAMS.fetch_add(1, SeqCst).to_be_bytes();
        let header = frame(self.to, self.from.mac, ETHER_TYPE, &identity);
        let shared = Arc::new(Shared::default());
        let first =
            wall_clock() + (zero + self.flow.start).saturating_duration_since(Instant::now());
        let listen = |(name, tap)| {
            let tally = Arc::new(Mutex::new(Tally::new(first)));
            let (shared, header, counted) = (shared.clone(), header.clone(), tally.clone());
            let thread = thread::spawn(move || shared.receive(tap, &header, &counted));
            Receiver {
                name,
                tally,
                thread,
            }
        };
        Stream {
            from: self.from.name.clone(),
            broadcast: self.to.is_group(),
            receivers: self.listeners.into_iter().map(listen).collect(),
            shared: shared.clone(),
            sender: Some(thread::spawn(move || {
                shared.send(&self.sender, &header, &self.flow, zero, frames)
            })),
        }
    }
}

impl Shared {
    /// Returns when the last frame was sent.
    fn send(
        &self,
        tap: &Tap,
        header: &[u8],
        flow: &Flow,
        zero: Instant,
        frames: u64,
    ) -> Result<Duration> {
        let mut frame = header.to_vec();
        frame.resize(FRAME_BYTES, 0);
        let mut last = Duration::ZERO;
        for number in 0..frames {
            thread::sleep((zero + flow.time_of(number)).saturating_duration_since(Instant::now()));
            if self.stop_sending.load(SeqCst) {
                break;
            }
            frame[header.len()..][..8].copy_from_slice(&number.to_be_bytes());
            // Counted first, since the frame may arrive before the call returns.
            self.sent.store(number + 1, SeqCst);
            last = wall_clock();
            tap.send(&frame)?;
        }
        Ok(last)
    }

    fn receive(&self, mut tap: Tap, header: &[u8], tally: &Mutex<Tally>) -> Result<()> {
        let mut end = None;
        loop {
            if end.is_none() && self.stop_receiving.load(SeqCst) {
                end = Some(wall_clock());
            }
            let frame = tap.receive(Duration::from_millis(20))?;
            // Frames that came before the end are still read, but a storm cannot keep us here.
            if end.is_some_and(|end| frame.as_ref().is_none_or(|frame| frame.time > end)) {
                return tap.check_complete();
            }
            let Some(frame) = frame else { continue };
            let number = frame
                .bytes
                .strip_prefix(header)
                .and_then(<[u8]>::first_chunk)
                .map(|bytes| u64::from_be_bytes(*bytes));
            if let Some(number) = number.filter(|number| *number < self.sent.load(SeqCst)) {
                lock(tally).record(number, frame.time);
            }
        }
    }
}

impl Stream {
    /// Waits until every receiver has had a frame that is at least `frames` later than the last
    /// one sent before this call.
    pub fn wait_for_frames(&self, frames: u64) -> Result<()> {
        let wanted = self.shared.sent.load(SeqCst) + frames;
        wait_until(&format!("frames from {}", self.from), || {
            Ok(self.has_delivered(wanted))
        })
    }

    /// Stops sending now.
    pub fn stop(self) -> Result<Vec<FlowOutcome>> {
        self.shared.stop_sending.store(true, SeqCst);
        self.finish()
    }

    /// Waits until every frame has been sent, and has had time to arrive.
    pub(super) fn finish(mut self) -> Result<Vec<FlowOutcome>> {
        let last_sent = self
            .sender
            .take()
            .map_or(Ok(Duration::ZERO), |sender| joined(sender.join()))?;
        let sent = self.shared.sent.load(SeqCst);
        let since_last = || wall_clock().saturating_sub(last_sent);
        wait_until("a stream's last frame", || {
            Ok(since_last() > LAST_FRAME_WAIT || self.has_delivered(sent))
        })?;
        thread::sleep(LINGER.saturating_sub(since_last()));
        self.shared.stop_receiving.store(true, SeqCst);
        let outcome = |Receiver {
                           name,
                           tally,
                           thread,
                       }| {
            joined(JoinHandle::join(thread))?;
            Ok(lock(&tally).outcome([&self.from, &name], self.broadcast, sent, last_sent))
        };
        self.receivers.drain(..).map(outcome).collect()
    }

    /// Whether the last of the first `frames` frames, or a later one, has reached every receiver.
    fn has_delivered(&self, frames: u64) -> bool {
        self.receivers
            .iter()
            .all(|receiver| lock(&receiver.tally).highest() >= frames.checked_sub(1))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.shared.stop_sending.store(true, SeqCst);
        self.shared.stop_receiving.store(true, SeqCst);
    }
}

fn lock(tally: &Mutex<Tally>) -> MutexGuard<'_, Tally> {
    tally.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The clock by which the kernel stamps frames.
pub(crate) fn wall_clock() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
