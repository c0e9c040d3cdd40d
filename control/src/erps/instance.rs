//! One ring instance at work: feeds its state machine, and carries out what that decides.

use std::time::Duration;

use swerve_dataplane::Time;
use swerve_dataplane::feature::erps::{InstanceSettings, Raps, Rejection, Request};
use swerve_dataplane::wire::ethernet::Header;

use super::announcer::Announcer;
use super::continuity::{self, Endpoint};
use super::gatekeeper::Gatekeeper;
use super::machine::{Input, Machine, Rank};
use super::{Context, Counts, Role, Setup, State};

/// Three and a half periods of a standing message.
const ALARM_TIME: Duration = Duration::from_millis(17_500);
/// Half of the shortest guard time that another node may have.
const PASS_ON_WITHIN: Duration = Duration::from_millis(5);
/// The standard's switching time, within which a request has come round the ring.
const ROUND_TRIP: Duration = Duration::from_millis(50);

pub struct Instance {
    pub index: usize,
    pub setup: Setup,
    pub settings: InstanceSettings,
    pub machine: Machine,
    pub endpoints: Vec<Endpoint>,
    pub counts: Counts,
    /// Set while a second owner is heard.
    pub two_owners_until: Option<Time>,
    /// The flushes that have been passed on to the major ring.
    pub flushes_passed_on: u64,
    /// When each port's new defect becomes a failure, if it lasts.
    hold_off: [Option<Time>; 2],
    /// Until then, an R-APS(NR, RB) may have crossed the request for which a neighbour opened.
    doubts_owner_until: Time,
    /// A call to flush ended at our block during the guard time, so the nodes beyond may lack it.
    owes_flush: bool,
    gatekeeper: Gatekeeper,
    standing: Announcer,
    event: Announcer,
}

impl Instance {
    pub fn new(context: &Context, index: usize, setup: Setup, now: Time) -> Self {
        let all = context.bridge.settings();
        let settings = all.erps[index].clone();
        let endpoints = (setup.endpoints.iter().zip(&settings.ports)).map(|(setup, port)| {
            Endpoint::new(
                setup.clone(),
                *port,
                settings.control_vlan,
                all.address,
                now,
            )
        });
        let mut instance = Self {
            machine: Machine::new(setup.rules, all.address, now),
            endpoints: endpoints.collect(),
            counts: Counts::default(),
            two_owners_until: None,
            flushes_passed_on: 0,
            hold_off: [None; 2],
            doubts_owner_until: now,
            owes_flush: false,
            gatekeeper: Gatekeeper::new(index),
            standing: Announcer::default(),
            event: Announcer::default(),
            index,
            setup,
            settings,
        };
        // A restart can move the ring's block, and no row of the table would flush for that.
        instance.flush_everywhere(context, now);
        instance
    }

    /// A frame in the control VLAN, from ring port `side`.
    pub fn handle_frame(
        &mut self,
        context: &mut Context,
        now: Time,
        side: usize,
        header: &Header,
        frame: &[u8],
    ) {
        let is_ccm = frame.get(header.size() + 1) == Some(&continuity::OPCODE);
        let outcome = match self.endpoints.get_mut(side).filter(|_| is_ccm) {
            Some(endpoint) => endpoint.handle_frame(now, header, frame),
            None => Raps::parse(header, frame, &self.settings)
                .map(|message| self.hear(context, now, side, message, frame)),
        };
        let ignored = &mut self.counts.ignored;
        match outcome {
            Ok(()) => {}
            Err(Rejection::Foreign) => ignored.foreign += 1,
            Err(Rejection::WrongLevel) => ignored.wrong_level += 1,
            Err(Rejection::Malformed) => ignored.malformed += 1,
        }
    }

    /// Follows a port's defect through the hold-off time.
    pub fn follow(&mut self, now: Time, side: usize, has_defect: bool) {
        if has_defect && !self.machine.failed[side] {
            self.hold_off[side].get_or_insert(now + self.setup.hold_off);
        }
        let is_due = self.hold_off[side].take_if(|at| now >= *at).is_some();
        match (has_defect, self.machine.failed[side]) {
            (true, false) if is_due => self.feed(now, Input::Fail(side)),
            (false, true) => {
                self.feed(now, Input::Recover(side));
                // The far end may have missed a short flap, and on a sub-ring our R-APS(SF) too.
                if self.setup.is_sub_ring && self.setup.version > 1 {
                    let flush = Raps::new(Request::Flush, self.machine.node);
                    self.event.start(Some(flush), now);
                }
            }
            _ => {}
        }
    }

    pub fn handle_timeout(&mut self, context: &mut Context, now: Time) {
        for endpoint in &mut self.endpoints {
            endpoint.handle_timeout(context, now);
        }
        if self.machine.wtr.take_if(|at| now >= *at).is_some() {
            self.feed(now, Input::WtrExpired);
        }
        if self.machine.wtb.take_if(|at| now >= *at).is_some() {
            self.feed(now, Input::WtbExpired);
        }
        // Whoever spoke while we were deaf will answer this, and not only in five seconds.
        if self.machine.guard.take_if(|at| now >= *at).is_some() {
            self.standing.repeat(now);
        }
        if self.two_owners_until.take_if(|at| now >= *at).is_some() {
            tracing::info!(
                ring = self.setup.ring_id,
                "the ring's second owner has gone"
            );
        }
    }

    pub fn feed(&mut self, now: Time, input: Input) {
        let (state, blocked) = (self.machine.state, self.machine.blocked);
        self.machine.handle(now, input);
        // A failure here replaces R-APS(NR) at once, but only that ends the other nodes' forced switch.
        let is_cleared = matches!(input, Input::Clear) && state == State::ForcedSwitch;
        if is_cleared && self.machine.state == State::Protection {
            let release = Raps::new(Request::NoRequest, self.machine.node);
            self.event.start(Some(release), now);
        }
        let opened = [0, 1].map(|side| blocked[side] && !self.machine.blocked[side]);
        // A sub-ring's nodes hear the news from one side only.
        if opened != [false; 2] && !self.setup.is_sub_ring {
            let news = self.machine.sending.map_or(input, Input::Heard).rank();
            self.gatekeeper
                .hold_floods(opened, news, now, self.setup.flood_hold);
        }
        let rules = self.setup.rules;
        if rules.role == Role::Neighbour
            && opened[rules.rpl]
            && self.machine.state != State::Pending
        {
            self.doubts_owner_until = now + rules.guard;
        }
        self.counts.transitions += u64::from(state != self.machine.state);
        if (state, blocked) != (self.machine.state, self.machine.blocked) {
            self.log_change(state, input);
        }
    }

    /// Flushes here, and has the ring's other nodes do so. Version 1 has no message for that.
    pub fn flush_everywhere(&mut self, context: &Context, now: Time) {
        context.bridge.features.erps.flush(self.index);
        let event = Raps::new(Request::Flush, self.machine.node);
        self.event
            .start((self.setup.version > 1).then_some(event), now);
    }

    /// Blocks, flushes, and once the blocks are in force opens and sends.
    pub fn carry_out(&mut self, context: &mut Context, now: Time) {
        let (is_sub_ring, command) = (self.setup.is_sub_ring, self.machine.command);
        // A sub-ring's messages end where it does, so they may pass its blocks, and have to.
        let relays = |blocked: [bool; 2]| match is_sub_ring {
            true => command.is_none(),
            false => blocked == [false; 2],
        };
        let in_force = self
            .gatekeeper
            .update(context, now, self.machine.blocked, relays);
        if std::mem::take(&mut self.machine.must_flush) {
            context.bridge.features.erps.flush(self.index);
        }
        if !in_force {
            return;
        }
        self.standing.set(self.machine.sending, now);
        for message in [self.event.poll(now), self.standing.poll(now)]
            .into_iter()
            .flatten()
        {
            let frame = message.frame(&self.settings, self.setup.version);
            for port in &self.settings.ports {
                self.counts.sent += u64::from(context.send(*port, frame.clone()));
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let Machine {
            guard, wtr, wtb, ..
        } = self.machine;
        let announcers = [&self.standing, &self.event].map(Announcer::next_deadline);
        let sending = announcers
            .into_iter()
            .filter(|_| !self.gatekeeper.is_waiting());
        [
            guard,
            wtr,
            wtb,
            self.two_owners_until,
            self.gatekeeper.next_deadline(),
        ]
        .into_iter()
        .chain(self.hold_off)
        .chain(sending)
        .flatten()
        .chain(self.endpoints.iter().map(Endpoint::next_deadline))
        .min()
    }

    /// The worker that received the message has relayed it, and has flushed for it.
    fn hear(&mut self, context: &mut Context, now: Time, side: usize, message: Raps, frame: &[u8]) {
        self.counts.received += 1;
        if message.request == Request::Flush {
            return;
        }
        let (input, was_closed) = (Input::Heard(message), self.machine.blocked != [false; 2]);
        if message.node != self.machine.node {
            if input.rank() == Rank::HeardRplBlocked && self.setup.rules.role == Role::Owner {
                self.raise_two_owners(now, &message);
            }
            let is_doubted = input.rank() == Rank::HeardRplBlocked && now < self.doubts_owner_until;
            self.counts.ignored.guarded += u64::from(is_doubted || self.machine.is_guarding(now));
            if !is_doubted {
                self.feed(now, input);
            }
            self.answer(now, &message);
            self.settle_flush(context, now, &message);
        }
        self.gatekeeper.hear(side, input.rank());
        // The worker could not relay the copy that has opened our block.
        if was_closed && self.machine.blocked == [false; 2] && !self.setup.is_sub_ring {
            // One that has waited for us may outlive the guard timers, and open the last block.
            let arrival = context
                .bridge
                .features
                .erps
                .arrival(self.index, side, &message);
            if arrival.is_some_and(|at| now < at + PASS_ON_WITHIN) {
                context.send(self.settings.ports[1 - side], frame.to_vec());
            }
        }
    }

    /// A sender that has yet to learn of our request need not wait five seconds for it.
    fn answer(&mut self, now: Time, theirs: &Raps) {
        match self.machine.sending.filter(|ours| overrules(ours, theirs)) {
            // After a flap, R-APS(NR) can reach the owner before the R-APS(SF) that it ends.
            Some(ours) if ours.rpl_blocked => self.standing.repeat(now + ROUND_TRIP),
            Some(_) => self.standing.repeat(now),
            None => {}
        }
    }

    /// If the block moves to a link that only flapped, no later message has anybody flush.
    fn settle_flush(&mut self, context: &Context, now: Time, heard: &Raps) {
        let flushes = !heard.do_not_flush && Input::Heard(*heard).rank() != Rank::HeardNoRequest;
        self.owes_flush |= flushes && self.machine.is_guarding(now);
        if self.machine.blocked == [false; 2] && std::mem::take(&mut self.owes_flush) && !flushes {
            self.flush_everywhere(context, now);
        }
    }

    fn raise_two_owners(&mut self, now: Time, message: &Raps) {
        if self.two_owners_until.replace(now + ALARM_TIME).is_none() {
            tracing::warn!(
                ring = self.setup.ring_id,
                other = %message.node,
                "the ring has two owners, which splits it; remove role = \"owner\" from one"
            );
        }
    }

    fn log_change(&self, from: State, input: Input) {
        let sides = (0..2).filter(|side| self.machine.blocked[*side]);
        let blocked: Vec<usize> = sides.collect();
        let (cause, node) = match input {
            Input::Heard(message) => (input.rank(), Some(message.node)),
            _ => (input.rank(), None),
        };
        tracing::info!(
            ring = self.setup.ring_id,
            control_vlan = self.settings.control_vlan.id(),
            from = <&str>::from(from),
            state = <&str>::from(self.machine.state),
            cause = <&str>::from(cause),
            node = node.map(tracing::field::display),
            blocked_ports = ?blocked,
            "ring state changed"
        );
    }
}

/// A strict order, so that two nodes never answer each other for ever.
fn overrules(ours: &Raps, theirs: &Raps) -> bool {
    match [ours, theirs].map(|message| Input::Heard(*message).rank()) {
        [Rank::HeardNoRequest, Rank::HeardNoRequest] => ours.node > theirs.node,
        [ours, theirs] => ours > theirs,
    }
}
