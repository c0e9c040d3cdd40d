//! The event loop, and the cables between simulated switches.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::time::Duration;

use swerve_control::config::Config;
use swerve_control::mesh::Kind;
use swerve_dataplane::counters::Event as Counted;
use swerve_dataplane::frame::Header;
use swerve_dataplane::{Buffer, HeapBuffer, MacAddress, PortId, PortMode};

use super::controller::Controller;
use super::erps::RingWatch;
use super::history::History;
use super::hosts::{self, FrameId};
use super::ledger::Ledger;
use super::node::Node;
use super::promises::{ControlMeter, Verdict};
use super::rpr::{RingLoad, sending_time};
use super::{Conditions, Family, Scenario, SimError};
use crate::topology::{Action, Attachment, Topology};

/// Ports are forwarding this long after the last start, and hosts begin to announce themselves.
const SETTLED: Duration = Duration::from_millis(300);
const BETWEEN_ANNOUNCEMENTS: Duration = Duration::from_micros(200);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// The oldest frame on a cable reaches this end, unless the cable has been cut since.
    Arrive {
        link: usize,
        end: usize,
        cuts: u32,
    },
    Wake {
        switch: usize,
        thread: usize,
    },
    Boot {
        switch: usize,
    },
    /// The control core learns the true state of its ports' carriers.
    Carrier {
        switch: usize,
    },
    Emit {
        flow: usize,
        number: usize,
    },
    Announce {
        host: usize,
    },
    Fault {
        index: usize,
    },
    /// The oldest frame on a controller's channel arrives.
    Channel {
        switch: usize,
        to_switch: bool,
    },
    /// One begins or ends.
    ControllerOutage,
}

pub struct Cable {
    pub ends: [(usize, PortId); 2],
    pub is_cut: bool,
    pub cuts: u32,
    /// For the frames that each end sends: since when they vanish.
    pub silent_since: [Option<Duration>; 2],
    /// The frames on their way to each end.
    pub flying: [VecDeque<HeapBuffer>; 2],
    /// Without a speed, frames take no time to send.
    pub megabits: Option<u32>,
    delay: Duration,
    last_arrival: [Duration; 2],
}

/// A place for a switch, which outlives restarts.
pub struct Site {
    pub config: Config,
    pub attachments: Vec<Attachment>,
    pub node: Option<Node>,
}

pub struct Network<'a> {
    pub topology: &'a Topology,
    pub conditions: &'a Conditions,
    pub family: Family,
    pub random: fastrand::Rng,
    pub now: Duration,
    /// The topology's time zero.
    pub zero: Duration,
    pub sites: Vec<Site>,
    pub cables: Vec<Cable>,
    pub controller: Controller,
    /// The switch that each host is on.
    pub places: Vec<usize>,
    pub ledger: Ledger,
    pub history: History,
    pub rings: RingWatch,
    pub verdict: Verdict,
    pub meter: ControlMeter,
    pub ring_load: Option<RingLoad>,
    pub control_frames: BTreeMap<Kind, u64>,
    /// Ordered by time, and then as they were scheduled.
    events: BinaryHeap<Reverse<(Duration, u64, Event)>>,
    scheduled: u64,
}

impl<'a> Network<'a> {
    pub fn new(
        Scenario {
            topology,
            conditions,
        }: &'a Scenario,
    ) -> Result<Self, SimError> {
        let mut cables: Vec<Cable> = Vec::new();
        for link in &topology.links {
            cables.push(Cable {
                ends: link.ends.map(|switch| (switch, PortId::FIRST)),
                is_cut: false,
                cuts: 0,
                silent_since: [None; 2],
                flying: Default::default(),
                megabits: None,
                delay: link.delay.unwrap_or(conditions.link_delay),
                last_arrival: Default::default(),
            });
        }
        // The default table is far larger than a simulation needs, and there may be thousands.
        let frame_rate: usize = topology.flows.iter().map(|flow| flow.rate as usize).sum();
        let enough = (2 * topology.hosts.len() + 8 * frame_rate.min(1 << 12)).max(1024);
        let mut sites = Vec::new();
        for (plan, switch) in topology.plans().into_iter().zip(&topology.switches) {
            let origin = format!("the configuration of switch {}", switch.name);
            let mut config = Config::parse(&plan.config.to_string(), &origin)?;
            config.mac.capacity = config.mac.capacity.min(enough);
            let attachments: Vec<Attachment> =
                plan.ports.iter().map(|port| port.attachment).collect();
            for (port, attachment) in PortId::all(attachments.len()).zip(&attachments) {
                if let Attachment::Link { link, end } = *attachment {
                    cables[link].ends[end].1 = port;
                }
            }
            sites.push(Site {
                config,
                attachments,
                node: None,
            });
        }
        for cable in &mut cables {
            let speeds = cable
                .ends
                .map(|(switch, port)| sites[switch].span_megabits(port.index()));
            cable.megabits = speeds.into_iter().flatten().min();
        }
        let slowest = cables
            .iter()
            .map(|cable| cable.delay)
            .max()
            .unwrap_or_default();
        let settled = conditions.start_spread + SETTLED + conditions.warm_up;
        let announced = settled + 6 * slowest + BETWEEN_ANNOUNCEMENTS * topology.hosts.len() as u32;
        let history = History::new(topology, conditions, &sites, slowest);
        Ok(Self {
            family: Family::of(&sites),
            random: fastrand::Rng::with_seed(conditions.seed),
            now: Duration::ZERO,
            zero: announced + history.crossing,
            places: topology.hosts.iter().map(|host| host.switch).collect(),
            ledger: Ledger::new(topology),
            controller: Controller::new(sites.len()),
            verdict: Verdict::default(),
            rings: RingWatch::default(),
            meter: ControlMeter::default(),
            ring_load: None,
            control_frames: BTreeMap::new(),
            events: BinaryHeap::new(),
            scheduled: 0,
            topology,
            conditions,
            history,
            sites,
            cables,
        })
    }

    pub fn run(&mut self) -> Result<(), SimError> {
        for switch in 0..self.sites.len() {
            let at = self.up_to(self.conditions.start_spread);
            self.schedule(at, Event::Boot { switch });
        }
        let first =
            self.zero - self.history.crossing - BETWEEN_ANNOUNCEMENTS * self.places.len() as u32;
        for host in (0..self.places.len()).filter(|host| !self.topology.hosts[*host].silent) {
            self.schedule(
                first + BETWEEN_ANNOUNCEMENTS * host as u32,
                Event::Announce { host },
            );
        }
        for flow in 0..self.topology.flows.len() {
            self.schedule_frame(FrameId { flow, number: 0 });
        }
        for (index, fault) in self.topology.faults.iter().enumerate() {
            self.schedule(self.zero + fault.at, Event::Fault { index });
        }

        self.schedule_controller_outages();

        let end = self.zero + self.topology.duration + self.history.horizon;
        while let Some(Reverse((at, _, event))) = self.events.pop() {
            if at > end || self.verdict.is_hopeless() {
                break;
            }
            self.now = at;
            match event {
                Event::Arrive { link, end, cuts } => self.arrive(link, end, cuts),
                Event::Wake { switch, thread } => self.wake(switch, thread),
                Event::Boot { switch } => self.boot(switch)?,
                Event::Channel { switch, to_switch } => self.arrive_by_channel(switch, to_switch),
                Event::ControllerOutage => {
                    (0..self.sites.len()).for_each(|switch| self.review_channel(switch, false))
                }
                Event::Carrier { switch } => self.notice_carrier(switch),
                Event::Emit { flow, number } => self.emit(FrameId { flow, number }),
                Event::Announce { host } => self.send_from_host(host, hosts::announcement(host)),
                Event::Fault { index } => self.apply(self.topology.faults[index].action),
            }
        }
        Ok(())
    }

    pub fn schedule(&mut self, at: Duration, event: Event) {
        self.scheduled += 1;
        self.events.push(Reverse((at, self.scheduled, event)));
    }

    pub fn up_to(&mut self, longest: Duration) -> Duration {
        Duration::from_nanos(self.random.u64(..=longest.as_nanos() as u64))
    }

    pub fn switch_address(switch: usize) -> MacAddress {
        let [a, b, c, d] = (switch as u32).to_be_bytes();
        MacAddress([2, 0x53, a, b, c, d])
    }

    /// Makes sure that a thread runs at `at`, or as soon after as its stall allows.
    pub fn wake_by(&mut self, switch: usize, thread: usize, at: Duration) {
        let Some(node) = &mut self.sites[switch].node else {
            return;
        };
        let state = &mut node.threads[thread];
        let at = at.max(state.stalled_until);
        if state.wakes_at.is_none_or(|planned| at < planned) {
            state.wakes_at = Some(at);
            self.schedule(at, Event::Wake { switch, thread });
        }
    }

    pub fn wake_control(&mut self, switch: usize) {
        let at = self.now + self.up_to(self.conditions.control_delay);
        self.wake_by(switch, self.conditions.workers, at);
    }

    /// A frame reaches a switch's port.
    pub fn receive(&mut self, switch: usize, port: PortId, frame: HeapBuffer) {
        match &mut self.sites[switch].node {
            Some(node) => {
                let worker = node.deliver(port, frame);
                self.run_thread(switch, worker);
            }
            None => self.ledger.excuse(frame.bytes()),
        }
    }

    fn arrive(&mut self, link: usize, end: usize, cuts: u32) {
        let cable = &mut self.cables[link];
        let (switch, port) = cable.ends[end];
        if cuts == cable.cuts
            && let Some(frame) = cable.flying[end].pop_front()
        {
            self.ledger.reached(frame.bytes(), switch, self.now);
            self.receive(switch, port, frame);
        }
    }

    fn wake(&mut self, switch: usize, thread: usize) {
        let Some(node) = &mut self.sites[switch].node else {
            return;
        };
        if node.threads[thread]
            .wakes_at
            .take_if(|at| *at == self.now)
            .is_some()
        {
            self.run_thread(switch, thread);
        }
    }

    fn run_thread(&mut self, switch: usize, thread: usize) {
        let Some(node) = &mut self.sites[switch].node else {
            return;
        };
        if node.threads[thread].stalled_until > self.now {
            return self.wake_by(switch, thread, self.now);
        }
        let (next, routes_changed) = if thread == node.control_thread() {
            let (next, installed) = node.control(self.now);
            self.drain_to_controller(switch);
            for worker in 0..thread {
                let node = self.sites[switch].node.as_ref();
                if installed || node.is_some_and(|node| node.has_outbound(worker)) {
                    self.wake_by(switch, worker, self.now);
                }
            }
            (next, installed)
        } else {
            self.run_worker(switch, thread)
        };
        self.wake_by(
            switch,
            thread,
            next.max(self.now + Duration::from_micros(1)),
        );
        self.observe(switch);
        if routes_changed {
            self.check_routes(switch);
        }
    }

    fn run_worker(&mut self, switch: usize, worker: usize) -> (Duration, bool) {
        let Some(node) = &mut self.sites[switch].node else {
            return (self.now, false);
        };
        let (ledger, occupancy) = (&mut self.ledger, node.bridge.occupancy());
        let next = node.work(worker, self.now, |bridge, port, frame| {
            // It was on the link, or in its queue, when the link was given up.
            if !bridge.mode(port).forwards() {
                ledger.excuse(frame);
            }
        });
        let (learnt, has_control_work) =
            (node.bridge.occupancy() > occupancy, node.has_control_work());
        for (port, frame) in std::mem::take(&mut node.outlets.sent) {
            match self.sites[switch].attachments[port.index()] {
                Attachment::Link { link, end } => self.launch(link, end, frame),
                Attachment::Host(host) if self.places[host] == switch => {
                    self.hand_to_host(host, &frame)
                }
                Attachment::Host(_) => {}
            }
        }
        if has_control_work {
            self.wake_control(switch);
        }
        (next, learnt)
    }

    /// Puts a frame on a cable at the end `from`.
    fn launch(&mut self, link: usize, from: usize, mut frame: HeapBuffer) {
        let Some(header) = Header::parse(frame.bytes()) else {
            return;
        };
        let (switch, to) = (self.cables[link].ends[from].0, 1 - from);
        if header.ether_type == self.sites[switch].config.mesh.ether_type {
            self.meter_control_frame(link, from, &frame.bytes()[header.size()..]);
            if self.loses_control_frame(link) {
                return;
            }
        } else {
            self.trace_crossing(link, &header, frame.bytes());
            self.trace_span(link, frame.bytes());
        }
        if self.cables[link].silent_since[from].is_some() {
            if self.may_not_know_of_failure(link) {
                self.ledger.excuse(frame.bytes());
            }
            return;
        }
        let delay = self.cables[link].delay + self.up_to(self.cables[link].delay / 4);
        let cable = &mut self.cables[link];
        cable.last_arrival[to] = cable.last_arrival[to].max(self.now + delay)
            + sending_time(frame.bytes().len(), cable.megabits);
        // The far end gets memory of its own, as it would from a wire.
        let is_private = frame.bytes_mut().is_some();
        cable.flying[to].push_back(if is_private {
            frame
        } else {
            HeapBuffer::new(frame.bytes())
        });
        let (at, cuts) = (cable.last_arrival[to], cable.cuts);
        self.schedule(
            at,
            Event::Arrive {
                link,
                end: to,
                cuts,
            },
        );
    }

    /// If the far end's farewell is lost too, each end must time out in turn.
    fn may_not_know_of_failure(&self, link: usize) -> bool {
        let since = self.cables[link].silent_since.into_iter().flatten().max();
        let is_lossy = self
            .conditions
            .control_loss
            .iter()
            .any(|loss| loss.link == link);
        let timeouts = if is_lossy { 2 } else { 1 };
        since.is_some_and(|since| self.now - since <= self.history.detection * timeouts)
    }

    fn loses_control_frame(&mut self, link: usize) -> bool {
        let since_zero = self.now.saturating_sub(self.zero);
        let mut losses = self.conditions.control_loss.iter();
        let loss = losses.find(|loss| loss.link == link && loss.during.contains(&since_zero));
        loss.is_some_and(|loss| self.now >= self.zero && self.random.f32() < loss.share)
    }

    /// Notes which of a switch's links work, physically and in the eyes of both ends.
    pub fn observe_links(&mut self, switch: usize) {
        for attachment in &self.sites[switch].attachments {
            let Attachment::Link { link, .. } = *attachment else {
                break;
            };
            let cable = &self.cables[link];
            let is_sound = !cable.is_cut && cable.silent_since == [None; 2];
            let is_open = cable.ends.iter().all(|(switch, port)| {
                let node = self.sites[*switch].node.as_ref();
                node.is_some_and(|node| node.bridge.mode(*port) == PortMode::Core)
            });
            self.history.links[link].note(self.now, is_sound, is_open);
        }
    }

    pub fn total(&self, event: Counted) -> u64 {
        self.nodes().map(|node| node.total(event)).sum()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.sites.iter().filter_map(|site| site.node.as_ref())
    }
}

/// Whether an action stops a switch for a while, and for how long.
pub fn stall_of(action: Action) -> Option<Duration> {
    match action {
        Action::Stall { length, .. } => Some(length),
        _ => None,
    }
}
