//! Which receive queues a worker polls in each round.
//!
//! Busy ones are polled in every round. Idle ones take turns, so that hundreds of them cost the busy
//! ones next to nothing, and a sleeping worker watches them all through one descriptor.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::event::{Timespec, epoll};

use crate::{PortId, Time};

/// A worker with no more queues than this polls them all in every round.
const FEW: usize = 8;
/// A queue that has had no frame for this long, or up to twice as long, is idle.
const IDLE_AFTER: Duration = Duration::from_millis(10);
/// A working worker comes round to each idle queue within this time, or its next round.
const IDLE_TURN: Duration = Duration::from_micros(200);
/// The same for a queue without a descriptor: a NIC fills 1,024 buffers in 70 microseconds.
const DRIVER_TURN: Duration = Duration::from_micros(25);

/// What polling needs to know of a receive queue.
pub(super) trait Pollable {
    /// Readable when frames are waiting.
    fn descriptor(&self) -> Option<BorrowedFd<'_>>;
}

struct Polled<Q> {
    port: PortId,
    queue: Q,
    has_worked: bool,
}

/// Idle queues, which are all polled once in each `turn`.
struct Rota<Q> {
    queues: Vec<Polled<Q>>,
    next: usize,
    turn: Duration,
    /// The time up to which their share of polls has been made.
    served_until: Time,
}

impl<Q> Rota<Q> {
    fn new(turn: Duration) -> Self {
        Self {
            queues: Vec::new(),
            next: 0,
            turn,
            served_until: Time::ZERO,
        }
    }

    /// How many are due.
    #[inline]
    fn due(&mut self, now: Time) -> usize {
        let (count, turn) = (self.queues.len() as u64, self.turn.as_nanos() as u64);
        let passed = now.as_nanos().saturating_sub(self.served_until.as_nanos());
        if passed >= turn {
            self.served_until = now;
            return count as usize;
        }
        // Several at a time, to spread the cost of this reckoning.
        if passed < turn / 8 {
            return 0;
        }
        self.served_until = now;
        (count * passed).div_ceil(turn) as usize
    }
}

pub(super) struct Polling<Q> {
    busy: Vec<Polled<Q>>,
    /// Those without a descriptor, and those with one, which `epoll` watches.
    idle: [Rota<Q>; 2],
    epoll: OwnedFd,
    next_review: Time,
    has_idle: bool,
    unwakeable: usize,
}

impl<Q: Pollable> Polling<Q> {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            busy: Vec::new(),
            idle: [DRIVER_TURN, IDLE_TURN].map(Rota::new),
            epoll: epoll::create(epoll::CreateFlags::CLOEXEC)?,
            next_review: Time::ZERO,
            has_idle: false,
            unwakeable: 0,
        })
    }

    pub fn add(&mut self, port: PortId, queue: Q) {
        self.unwakeable += usize::from(queue.descriptor().is_none());
        self.busy.push(Polled {
            port,
            queue,
            has_worked: true,
        });
    }

    pub fn remove(&mut self, port: PortId) -> Vec<Q> {
        self.rouse(port);
        let removed = self.busy.extract_if(.., |polled| polled.port == port);
        let queues = Vec::from_iter(removed.map(|polled| polled.queue));
        self.unwakeable -= queues.iter().filter(|it| it.descriptor().is_none()).count();
        queues
    }

    /// Whether every queue can end a sleep.
    pub fn is_wakeable(&self) -> bool {
        self.unwakeable == 0
    }

    /// One round. `poll` says whether the queue had any work, and this whether any had.
    #[inline]
    pub fn round(&mut self, now: Time, mut poll: impl FnMut(PortId, &mut Q) -> bool) -> bool {
        if (self.has_idle || self.busy.len() > FEW) && now >= self.next_review {
            self.review(now);
        }
        let mut worked = false;
        for polled in &mut self.busy {
            let had_work = poll(polled.port, &mut polled.queue);
            polled.has_worked |= had_work;
            worked |= had_work;
        }
        if self.has_idle {
            worked |= self.poll_idle(now, &mut poll);
        }
        worked
    }

    /// What a sleeper must watch. Call [`Self::wake`] afterwards.
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let idle = (!self.idle[1].queues.is_empty()).then(|| self.epoll.as_fd());
        (self
            .busy
            .iter()
            .filter_map(|polled| polled.queue.descriptor()))
        .chain(idle)
    }

    /// Makes busy the idle queues that have frames.
    pub fn wake(&mut self) {
        if self.idle[1].queues.is_empty() {
            return;
        }
        let mut room = [MaybeUninit::uninit(); 32];
        // After an error, the queues still get their turn.
        if let Ok((events, _)) = epoll::wait(&self.epoll, &mut room, Some(&Timespec::default())) {
            let ports = events
                .iter()
                .filter_map(|event| PortId::new({ event.data }.u64() as usize));
            ports.for_each(|port| self.rouse(port));
        }
    }

    #[inline(never)]
    fn poll_idle(&mut self, now: Time, poll: &mut dyn FnMut(PortId, &mut Q) -> bool) -> bool {
        let mut worked = false;
        for kind in 0..self.idle.len() {
            for _ in 0..self.idle[kind].due(now) {
                let rota = &mut self.idle[kind];
                if rota.next >= rota.queues.len() {
                    rota.next = 0;
                }
                let place = rota.next;
                let polled = &mut rota.queues[place];
                match poll(polled.port, &mut polled.queue) {
                    true => {
                        worked = true;
                        self.make_busy(kind, place);
                    }
                    false => rota.next += 1,
                }
            }
        }
        worked
    }

    fn rouse(&mut self, port: PortId) {
        for kind in 0..self.idle.len() {
            while let Some(place) = (self.idle[kind].queues.iter()).position(|it| it.port == port) {
                self.make_busy(kind, place);
            }
        }
    }

    fn make_busy(&mut self, kind: usize, place: usize) {
        let rota = &mut self.idle[kind];
        // In order, so that no other queue misses its turn.
        let mut polled = rota.queues.remove(place);
        rota.next -= usize::from(place < rota.next);
        // The kernel would otherwise tell `epoll` of every frame.
        if let Some(descriptor) = polled.queue.descriptor() {
            let _ = epoll::delete(&self.epoll, descriptor);
        }
        polled.has_worked = true;
        self.busy.push(polled);
    }

    #[cold]
    fn review(&mut self, now: Time) {
        self.next_review = now + IDLE_AFTER;
        let mut place = 0;
        while let Some(polled) = self.busy.get_mut(place) {
            let has_worked = std::mem::take(&mut polled.has_worked);
            let descriptor = polled.queue.descriptor();
            if has_worked || descriptor.is_some_and(|it| !watch(&self.epoll, it, polled.port)) {
                place += 1;
                continue;
            }
            let kind = usize::from(descriptor.is_some());
            self.idle[kind].queues.push(self.busy.remove(place));
        }
        self.has_idle = self.idle.iter().any(|rota| !rota.queues.is_empty());
    }
}

/// False if the kernel has no room, and then the queue must stay busy.
fn watch(epoll: &OwnedFd, descriptor: BorrowedFd, port: PortId) -> bool {
    let data = epoll::EventData::new_u64(port.index() as u64);
    epoll::add(epoll, descriptor, data, epoll::EventFlags::IN).is_ok()
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixDatagram;

    use super::*;
    use crate::MAX_PORTS;

    /// A socket pair, or a queue that only polling can look into.
    struct Queue(Option<(UnixDatagram, UnixDatagram)>);

    impl Pollable for Queue {
        fn descriptor(&self) -> Option<BorrowedFd<'_>> {
            self.0.as_ref().map(|(near, _)| near.as_fd())
        }
    }

    /// Rounds of 5 microseconds in which only port 0 has work. Returns each port's polls.
    fn run(polling: &mut Polling<Queue>, now: &mut Time, span: Duration) -> Vec<u32> {
        let (mut polls, end) = (vec![0; MAX_PORTS], *now + span);
        while *now < end {
            *now = *now + Duration::from_micros(5);
            assert!(polling.round(*now, |port, _| {
                polls[port.index()] += 1;
                port == PortId::FIRST
            }));
        }
        polls
    }

    /// The first `drivers` ports have no descriptor.
    fn settled(ports: usize, drivers: usize) -> (Polling<Queue>, Time) {
        let (mut polling, mut now) = (Polling::new().unwrap(), Time::ZERO);
        for port in PortId::all(ports) {
            polling.add(
                port,
                Queue((port.index() >= drivers).then(|| UnixDatagram::pair().unwrap())),
            );
        }
        run(&mut polling, &mut now, 3 * IDLE_AFTER);
        (polling, now)
    }

    #[test]
    fn a_few_queues_are_all_polled_in_every_round() {
        let (mut polling, mut now) = settled(FEW, 4);
        assert_eq!(run(&mut polling, &mut now, IDLE_TURN)[..FEW], [40; FEW]);
    }

    #[test]
    fn each_idle_queue_gets_its_turn_and_little_more() {
        let (mut polling, mut now) = settled(MAX_PORTS, 4);
        for _ in 0..100 {
            let polls = run(&mut polling, &mut now, IDLE_TURN);
            assert_eq!(polls[0], 40);
            assert!(
                polls[1..4].iter().all(|polls| (8..=14).contains(polls)),
                "{polls:?}"
            );
            assert!(
                polls[4..].iter().all(|polls| (1..=2).contains(polls)),
                "{polls:?}"
            );
        }
    }

    #[test]
    fn a_frame_on_an_idle_queue_ends_a_sleep_and_makes_the_queue_busy() {
        let (mut polling, mut now) = settled(100, 0);
        assert_eq!(polling.descriptors().count(), 2);
        let polled = &polling.idle[1].queues[70];
        let port = polled.port;
        polled.queue.0.as_ref().unwrap().1.send(b"frame").unwrap();
        polling.wake();
        assert_eq!(run(&mut polling, &mut now, IDLE_TURN)[port.index()], 40);
        for port in PortId::all(100).skip(1) {
            assert_eq!(polling.remove(port).len(), 1);
        }
        assert_eq!(
            run(&mut polling, &mut now, IDLE_TURN).iter().sum::<u32>(),
            40
        );
    }
}
