//! One pipeline on heap buffers. Whole networks are tested in the simulator.

mod bridging;
mod changes;
mod fast;
mod flows;
mod gateway;
mod guard;
mod loops;
mod mesh;
mod misbehaving;
mod model;
mod observing;
mod reach;
mod whole;

use std::sync::Arc;
use std::time::Duration;

use strum::IntoEnumIterator;

use crate::counters::{DropReason, Event};
use crate::wire::ethernet::Header;
use crate::*;

const SWITCH: MacAddress = MacAddress([2, 0, 0, 0, 0xff, 0xff]);
const ALL: MacAddress = MacAddress::BROADCAST;

fn mac(number: u8) -> MacAddress {
    MacAddress([2, 0, 0, 0, 0, number])
}

fn host(number: u8) -> Host {
    Host::new(Vlan::DEFAULT, mac(number))
}

fn tagged(
    source: MacAddress,
    destination: MacAddress,
    tag: Option<u16>,
    payload: &[u8],
) -> Vec<u8> {
    let header = Header {
        destination,
        source,
        tag,
        ether_type: 0x88b6,
    };
    let mut frame = header.frame(payload);
    frame.resize(header.size() + payload.len().max(46), 0);
    frame
}

fn frame(source: u8, destination: MacAddress, number: u8) -> Vec<u8> {
    tagged(mac(source), destination, None, &[number])
}

fn vlan_port(untagged: Option<u16>, tagged: &[u16]) -> PortSettings {
    let vlans = tagged
        .iter()
        .copied()
        .chain(untagged)
        .filter_map(Vlan::new)
        .collect();
    PortSettings {
        vlans,
        untagged: untagged.and_then(Vlan::new),
        ..PortSettings::default()
    }
}

type Sent = Vec<(u8, Vec<u8>)>;

#[derive(Default)]
struct Wires {
    sent: Sent,
    /// Since the start.
    bytes: usize,
    refusing: Option<(PortId, Refusal)>,
    /// How many more bursts find their port full.
    full_for: usize,
    /// The time when frames are sent, if it is not that of their reception.
    stalled_until: Option<Time>,
    punted: usize,
    reports: Vec<Report>,
}

impl Io for Wires {
    type Buffer = HeapBuffer;

    fn transmit(&mut self, port: PortId, frames: &mut Burst<HeapBuffer>) -> Result<(), Refusal> {
        if let Some((_, refusal)) = self.refusing.filter(|(refusing, _)| *refusing == port) {
            return Err(refusal);
        }
        if self.full_for > 0 {
            self.full_for -= 1;
            return Err(Refusal::Full);
        }
        self.bytes += frames.iter().map(|it| it.bytes().len()).sum::<usize>();
        self.sent.extend(
            frames
                .drain(..)
                .map(|frame| (port.0, frame.bytes().to_vec())),
        );
        Ok(())
    }

    fn now(&self) -> Option<Time> {
        self.stalled_until
    }

    fn punt(&mut self, _: PortId, _: HeapBuffer) -> bool {
        self.punted += 1;
        true
    }

    fn report(&mut self, report: Report) -> bool {
        self.reports.push(report);
        true
    }
}

struct Rig {
    bridge: Arc<Bridge>,
    pipeline: Pipeline<HeapBuffer>,
    sweeper: Sweeper,
    wires: Wires,
    now: Time,
}

impl Rig {
    /// One letter for each port: `e` for an edge port, `c` for a core port, `r` for a ring port.
    fn new(ports: &str) -> Self {
        Self::with(ports, 1024, |_| {})
    }

    fn with(ports: &str, capacity: usize, adjust: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::new(SWITCH, vec![PortSettings::default(); ports.len()]);
        adjust(&mut settings);
        let size = BridgeSize {
            capacity,
            workers: 1,
            seed: 1,
            hugepages: false,
        };
        let bridge = Arc::new(Bridge::new(settings, size).unwrap());
        for (port, kind) in PortId::all(ports.len()).zip(ports.chars()) {
            bridge.set_mode(
                port,
                match kind {
                    'c' => PortMode::Core,
                    'r' => PortMode::Ring,
                    _ => PortMode::Edge,
                },
            );
        }
        let pipeline = Pipeline::new(bridge.clone(), 0);
        Self {
            bridge,
            pipeline,
            sweeper: Sweeper::default(),
            wires: Wires::default(),
            now: Time::ZERO,
        }
    }

    fn feed(&mut self, port: u8, frames: &[&[u8]]) -> Sent {
        let mut burst = frames.iter().map(|frame| HeapBuffer::new(frame)).collect();
        self.pipeline
            .receive(self.now, PortId(port), &mut burst, &mut self.wires);
        assert!(burst.is_empty());
        self.take_sent()
    }

    /// The ports that send `frame` on, unchanged.
    fn ports_for(&mut self, port: u8, frame: &[u8]) -> Vec<u8> {
        let sent = self.feed(port, &[frame]);
        assert!(sent.iter().all(|(_, copy)| copy == frame), "{sent:?}");
        sent.iter().map(|(port, _)| *port).collect()
    }

    /// Lets time pass, calling the pipeline and the sweeper when they ask for it.
    fn wait(&mut self, millis: u64) -> Sent {
        let end = self.now + Duration::from_millis(millis);
        loop {
            self.sweeper.run(&self.bridge, self.now);
            let next = self.pipeline.tick(self.now, &mut self.wires);
            if self.now == end {
                return self.take_sent();
            }
            self.now = next.min(self.sweeper.next_deadline()).min(end);
        }
    }

    /// Also checks that every frame so far is accounted for.
    fn take_sent(&mut self) -> Sent {
        let counters = self.bridge.counters();
        let came = counters.total(|port| &port.rx_frames)
            + self.events(Event::Copied)
            + self.events(Event::Originated)
            + self.events(Event::Released);
        let dropped: u64 = DropReason::iter().map(|reason| self.drops(reason)).sum();
        let went = counters.total(|port| &port.tx_frames)
            + self.events(Event::Consumed)
            + self.events(Event::Held);
        assert_eq!(came, went + dropped);
        assert_eq!(
            counters.total(|port| &port.tx_bytes),
            self.wires.bytes as u64
        );
        std::mem::take(&mut self.wires.sent)
    }

    fn change(&self, adjust: impl FnOnce(&mut Settings)) {
        let mut settings = Settings::clone(&self.bridge.settings());
        adjust(&mut settings);
        self.bridge.set_settings(settings);
    }

    fn drops(&self, reason: DropReason) -> u64 {
        self.bridge.counters().total(|port| port.dropped(reason))
    }

    fn events(&self, event: Event) -> u64 {
        self.bridge.counters().total(|port| port.event(event))
    }

    fn port_of(&self, number: u8) -> Option<u8> {
        self.bridge
            .entry(host(number), self.now)
            .map(|entry| entry.port.0)
    }

    /// Has each (host, port) broadcast, and waits out the guard.
    fn introduce(&mut self, hosts: &[(u8, u8)]) {
        for (host, port) in hosts {
            assert!(!self.ports_for(*port, &frame(*host, ALL, 0)).is_empty());
        }
        self.wait(600);
        self.wires.reports.clear();
    }
}
