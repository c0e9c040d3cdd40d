//! Takes one frame through instructions, actions and groups.
//!
//! An output waits until something else is done to the frame, and only then gets a copy. So the
//! last output takes the frame itself. Copies share their memory until one of them is changed.

use super::Run;
use crate::bridge::Features;
use crate::counters::{DropReason, Event};
use crate::feature::openflow::{
    Action, ActionSet, Field, Headers, MAX_COPIES, Output, PacketInReason, Rule,
};
use crate::{Buffer, Io};

/// Which flow has sent a frame to an output, for a Packet-In to say.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub table: u8,
    pub cookie: u64,
    pub metadata: u64,
    pub reason: PacketInReason,
}

const NO_COOKIE: u64 = u64::MAX;

#[derive(Clone, Copy)]
enum Exit {
    Output(Output),
    Group(u32),
}

pub(super) struct Packet<B> {
    pub frame: B,
    pub headers: Headers,
    /// Whether it came as unicast that the mesh floods.
    pub marked: bool,
    pub origin: Origin,
    waiting: Option<(Exit, Origin)>,
}

impl<B> Packet<B> {
    pub fn new(frame: B, headers: Headers, marked: bool) -> Self {
        let origin = Origin {
            table: 0,
            cookie: NO_COOKIE,
            metadata: 0,
            reason: PacketInReason::Action,
        };
        Self {
            frame,
            headers,
            marked,
            origin,
            waiting: None,
        }
    }
}

impl<'a, B: Buffer, F: Features<Buffer = B>, I: Io<Buffer = B>> Run<'a, F, I> {
    #[inline(always)]
    pub(super) fn count_lookup(&self, table: u8, rule: Option<&Rule>, len: usize) {
        self.count_lookups(table, rule, 1, len as u64);
    }

    #[inline(always)]
    pub(super) fn count_lookups(&self, table: u8, rule: Option<&Rule>, frames: u64, bytes: u64) {
        self.tallies.lookups[usize::from(table)].add(frames);
        if let Some(rule) = rule {
            self.tallies.matches[usize::from(table)].add(frames);
            self.tallies.flows[rule.id as usize].add_many(frames, bytes, self.pipeline.at.now);
        }
    }

    /// `rule` is what the first table has for the frame.
    #[inline(never)]
    pub(super) fn follow_first(&mut self, packet: Packet<B>, rule: Option<&'a Rule>) {
        self.copies_left = MAX_COPIES;
        self.follow(packet, rule);
    }

    pub(super) fn packet_out(&mut self, frame: B, actions: &[Action]) {
        self.copies_left = MAX_COPIES;
        let headers = Headers::read(frame.bytes(), self.ingress.number());
        self.run(Packet::new(frame, headers, false), actions);
    }

    pub(super) fn start_over(&mut self, packet: Packet<B>) {
        let rule = self.look_up(0, &packet);
        self.follow(packet, rule);
    }

    fn look_up(&self, table: u8, packet: &Packet<B>) -> Option<&'a Rule> {
        let rule = self.snapshot.tables[usize::from(table)].find(&packet.headers.key);
        self.count_lookup(table, rule, packet.frame.bytes().len());
        rule
    }

    fn follow(&mut self, mut packet: Packet<B>, first: Option<&'a Rule>) {
        let outcome = self.follow_tables(&mut packet, first);
        self.finish(packet, outcome);
    }

    fn follow_tables(
        &mut self,
        packet: &mut Packet<B>,
        mut found: Option<&'a Rule>,
    ) -> Result<(), DropReason> {
        let mut set = ActionSet::default();
        while let Some(rule) = found {
            let instructions = &rule.instructions;
            packet.origin.cookie = rule.cookie;
            packet.origin.reason = match rule.is_table_miss {
                true => PacketInReason::NoMatch,
                false => PacketInReason::Action,
            };
            self.apply(packet, &instructions.apply)?;
            if instructions.clear {
                set.clear();
            }
            set.write(&instructions.write);
            if let Some((value, mask)) = instructions.metadata {
                packet.origin.metadata = packet.origin.metadata & !mask | value & mask;
                packet
                    .headers
                    .key
                    .set(Field::Metadata, packet.origin.metadata);
            }
            let Some(next) = instructions.goto else {
                packet.origin.cookie = NO_COOKIE;
                return self.apply(packet, set.actions());
            };
            packet.origin.table = next;
            found = self.look_up(next, packet);
        }
        match self.snapshot.miss_drops {
            true => Ok(()),
            false => self.apply(packet, &[Action::Output(Output::Normal)]),
        }
    }

    fn run(&mut self, mut packet: Packet<B>, actions: &[Action]) {
        let outcome = self.apply(&mut packet, actions);
        self.finish(packet, outcome);
    }

    fn apply<'b>(
        &mut self,
        packet: &mut Packet<B>,
        actions: impl IntoIterator<Item = &'b Action>,
    ) -> Result<(), DropReason> {
        for action in actions {
            if let Some((exit, origin)) = packet.waiting.take()
                && let Some(copy) = self.copy(packet)
            {
                self.leave(Packet { origin, ..copy }, exit);
            }
            match *action {
                Action::Output(output) => {
                    packet.waiting = Some((Exit::Output(output), packet.origin))
                }
                Action::Group(id) => packet.waiting = Some((Exit::Group(id), packet.origin)),
                Action::DecrementIpTtl => match packet.headers.ttl(packet.frame.bytes()) {
                    Some(0 | 1) => return Err(DropReason::TtlExpired),
                    Some(ttl) => packet.headers.set_ttl(own(&mut packet.frame)?, ttl - 1),
                    None => {}
                },
                Action::SetIpTtl(ttl) => packet.headers.set_ttl(own(&mut packet.frame)?, ttl),
                Action::SetField(field, value) => {
                    packet
                        .headers
                        .set_field(own(&mut packet.frame)?, field, value)
                }
                Action::PushVlan(ether_type) => {
                    own(&mut packet.frame)?;
                    packet
                        .headers
                        .push_tag(&mut packet.frame, ether_type)
                        .ok_or(DropReason::NoBuffer)?;
                }
                Action::PopVlan => {
                    own(&mut packet.frame)?;
                    packet
                        .headers
                        .pop_tag(&mut packet.frame)
                        .ok_or(DropReason::NoBuffer)?;
                }
            }
        }
        Ok(())
    }

    fn finish(&mut self, mut packet: Packet<B>, outcome: Result<(), DropReason>) {
        let is_only_exit = self.copies_left == MAX_COPIES;
        match (outcome, packet.waiting.take()) {
            (Ok(()), Some((Exit::Output(Output::Controller { .. }), _)))
                if self.snapshot.is_standalone && is_only_exit =>
            {
                self.output(packet, Output::Normal)
            }
            (Ok(()), Some((exit, origin))) => self.leave(Packet { origin, ..packet }, exit),
            (Ok(()), None) => self.discard(packet.frame, DropReason::Flow),
            (Err(DropReason::TtlExpired), _) if self.snapshot.reports_invalid_ttl => {
                packet.origin.reason = PacketInReason::InvalidTtl;
                self.packet_in(packet);
            }
            (Err(reason), _) => self.discard(packet.frame, reason),
        }
    }

    fn copy(&mut self, packet: &Packet<B>) -> Option<Packet<B>> {
        self.pipeline.count(self.port, Event::Copied);
        let frame = packet.frame.share();
        let Some(left) = self.copies_left.checked_sub(1) else {
            self.discard(frame, DropReason::TooManyCopies);
            return None;
        };
        self.copies_left = left;
        Some(Packet { frame, ..*packet })
    }

    fn leave(&mut self, packet: Packet<B>, exit: Exit) {
        match exit {
            Exit::Output(output) => self.output(packet, output),
            Exit::Group(id) => self.enter_group(packet, id),
        }
    }

    fn enter_group(&mut self, mut packet: Packet<B>, id: u32) {
        // A Packet-Out may have waited while its group was deleted.
        let Some(group) = self.snapshot.groups.get(&id) else {
            return self.discard(packet.frame, DropReason::Flow);
        };
        let (len, now, worker) = (
            packet.frame.bytes().len(),
            self.pipeline.at.now,
            self.pipeline.worker,
        );
        group.tallies[worker].add(len, now);
        let seed = self.pipeline.bridge.seed ^ u64::from(id);
        let buckets = group.choose(self.live_ports(&packet.frame), || {
            packet.headers.key.conversation(seed)
        });
        for bucket in buckets {
            bucket.tallies[worker].add(len, now);
        }
        let Some((last, others)) = buckets.split_last() else {
            return self.discard(packet.frame, DropReason::Flow);
        };
        // What a bucket sends is no flow's, and so no table miss either.
        (packet.origin.cookie, packet.origin.reason) = (NO_COOKIE, PacketInReason::Action);
        for bucket in others {
            if let Some(copy) = self.copy(&packet) {
                self.run(copy, &bucket.actions);
            }
        }
        self.run(packet, &last.actions);
    }
}

/// The frame's bytes, copied first if they are shared.
pub(super) fn own<B: Buffer>(frame: &mut B) -> Result<&mut [u8], DropReason> {
    if frame.bytes_mut().is_none() {
        *frame = frame.copy().ok_or(DropReason::NoBuffer)?;
    }
    frame.bytes_mut().ok_or(DropReason::NoBuffer)
}
