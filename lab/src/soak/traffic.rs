//! One thread that sends every host's frames, and enters what they capture in the ledger.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::ledger::{Ledger, Stream};
use super::report::Findings;
use crate::netns::{Host, Result, Tap, joined, wall_clock};

const BETWEEN_READS: Duration = Duration::from_millis(100);
/// A machine that holds this thread up for so long may make a switch miss its keepalives.
const STALL: Duration = Duration::from_millis(150);
/// From one host at a time, so that a storm cannot keep the thread from ending.
const MOST_READ: usize = 10_000;

#[derive(Default)]
pub struct Shared {
    pub ledger: Ledger,
    /// The streams that are being sent, in turns of random order.
    pub streams: Vec<Stream>,
    pub findings: Findings,
    /// When the machine last held the thread up.
    pub stalled_at: Option<Instant>,
    stop: bool,
}

/// The thread ends when this is dropped.
pub struct Traffic {
    shared: Arc<Mutex<Shared>>,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Traffic {
    /// `rate` is for all streams together. `zero` is the wall clock's time at the soak's start.
    pub fn start(hosts: &[Host], rate: u32, zero: Duration) -> Result<Self> {
        let taps = hosts.iter().map(Host::tap).collect::<Result<_>>()?;
        let shared = Arc::new(Mutex::new(Shared::default()));
        let (theirs, gap) = (shared.clone(), Duration::from_secs(1) / rate.max(1));
        Ok(Self {
            shared,
            thread: Some(thread::spawn(move || run(&theirs, taps, gap, zero))),
        })
    }

    pub fn shared(&self) -> MutexGuard<'_, Shared> {
        lock(&self.shared)
    }

    /// Reads what is left. Fails if the hosts could not send, or capture, everything.
    pub fn stop(&mut self) -> Result<()> {
        self.shared().stop = true;
        (self.thread.take()).map_or(Ok(()), |thread| joined(thread.join()))
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.shared().stop = true;
    }
}

fn run(shared: &Mutex<Shared>, mut taps: Vec<Tap>, gap: Duration, zero: Duration) -> Result<()> {
    let (mut random, mut turn, mut next_read) = (Rng::with_seed(0), Vec::new(), Duration::ZERO);
    loop {
        let asleep = Instant::now();
        thread::sleep(gap);
        let (mut guard, now) = (lock(shared), wall_clock().saturating_sub(zero));
        let shared = &mut *guard;
        if asleep.elapsed() > gap + STALL {
            shared.stalled_at = Some(Instant::now());
        }
        if turn.is_empty() || shared.streams.is_empty() {
            turn.clone_from(&shared.streams);
            random.shuffle(&mut turn);
        }
        if let Some(stream) = turn.pop() {
            taps[stream.from].send(&shared.ledger.next_frame(stream, now))?;
        }
        if now >= next_read || shared.stop {
            next_read = now + BETWEEN_READS;
            for (host, tap) in taps.iter_mut().enumerate() {
                shared.read(host, tap, zero)?;
            }
        }
        if shared.stop {
            return taps.iter().try_for_each(Tap::check_complete);
        }
    }
}

impl Shared {
    fn read(&mut self, host: usize, tap: &mut Tap, zero: Duration) -> Result<()> {
        for _ in 0..MOST_READ {
            let Some(frame) = tap.receive(Duration::ZERO)? else {
                break;
            };
            let at = frame.time.saturating_sub(zero);
            if let Some((check, what)) = self.ledger.arrive(host, &frame.bytes, at) {
                self.findings.add(at, check, what);
            }
        }
        Ok(())
    }
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
