//! What the topology's faults do to cables, switches and hosts.

use std::time::Duration;

use swerve_dataplane::{PortId, PortSet};

use super::agenda::Event;
use super::fates::Mishap;
use super::history::{Line, Move, stall_of};
use super::ledger::Excuse;
use super::network::Network;
use super::node::{Machine, Node};
use super::plain::PlainSwitch;
use super::{Plain, SimError};
use crate::topology::{Action, Attachment};

/// From a move until the host announces itself. Its port has opened by then.
const ANNOUNCE_AFTER: Duration = Duration::from_millis(260);

impl Network<'_> {
    pub fn apply(&mut self, action: Action) {
        let now = self.now;
        self.expect_takeover(action);
        self.disturb_rings(stall_of(action).unwrap_or_default());
        self.trace(format_args!("{}", self.topology.describe(action)));
        match action {
            Action::Erps {
                switch,
                link,
                command,
            } => self.command_ring(switch, link, command),
            Action::Cut { link } => {
                let cable = &mut self.cables[link];
                (cable.is_cut, cable.cuts) = (true, cable.cuts + 1);
                for frame in cable.flying.iter_mut().flat_map(|frames| frames.drain(..)) {
                    self.fates
                        .note(&frame, Mishap::Failure, cable.part.is_ring());
                }
                self.cable_changed(link);
            }
            Action::Restore { link } => {
                (self.cables[link].is_cut, self.cables[link].silent_since) = (false, [None; 2]);
                self.cable_changed(link);
            }
            Action::Silence { link } | Action::OneWay { link, .. } => {
                let cable = &mut self.cables[link];
                for ((switch, _), since) in cable.ends.iter().zip(&mut cable.silent_since) {
                    if !matches!(action, Action::OneWay { from, .. } if from != *switch) {
                        since.get_or_insert(now);
                    }
                }
                self.cable_changed(link);
            }
            Action::Restart { switch } => {
                self.check_counters(switch);
                self.fates.cursor.set((now, switch));
                (self.sites[switch].node, self.sites[switch].plain) = (None, None);
                for link in Vec::from_iter(self.sites[switch].links()) {
                    let cable = &mut self.cables[link];
                    cable.changed_at = now;
                    cable.is_forced[usize::from(cable.ends[1].0 == switch)] = false;
                }
                self.history.restarts[switch].push(now..now + self.conditions.downtime);
                self.observe(switch);
                self.schedule(now + self.conditions.downtime, Event::Boot { switch });
            }
            Action::Stall { switch, length } => {
                let threads = self.sites[switch].workers + 1;
                let only = self.random.usize(..2 * threads);
                let whole = !self.conditions.partial_stalls || only >= threads;
                self.history.note_stall(switch, now..now + length);
                for attachment in self.sites[switch].attachments.clone() {
                    self.allow_closure(attachment.into(), length, Excuse::Stall);
                }
                let Some(node) = &mut self.sites[switch].node else {
                    return;
                };
                for (_, thread) in node
                    .threads
                    .iter_mut()
                    .enumerate()
                    .filter(|(at, _)| whole || *at == only)
                {
                    thread.stalled_until = thread.stalled_until.max(now + length);
                }
            }
            Action::Move { host, to } => {
                let from = std::mem::replace(&mut self.places[host], to);
                if from != to {
                    let switches = [from, to];
                    self.history.moves[host].push(Move { at: now, switches });
                    self.allow_closure(Line::Host(host), Duration::ZERO, Excuse::PortOpening);
                    self.carrier_changed(from);
                    self.carrier_changed(to);
                    self.observe(to);
                    if !self.topology.hosts[host].silent {
                        let noticed = self.conditions.carrier_delay + self.conditions.control_delay;
                        self.schedule(now + noticed + ANNOUNCE_AFTER, Event::Announce { host });
                    }
                }
            }
        }
    }

    pub fn boot(&mut self, switch: usize) -> Result<(), SimError> {
        let is_down = self.history.restarts[switch]
            .last()
            .is_some_and(|down| down.end > self.now);
        if is_down || self.sites[switch].is_running() {
            return Ok(());
        }
        let (dead, address) = (self.dead_ports(switch), Self::switch_address(switch));
        let site = &mut self.sites[switch];
        if let Some(kind) = self.conditions.plain_switches.get(&switch) {
            let ports = [site.links().count(), site.attachments.len()];
            let plain = PlainSwitch::new(address, ports, *kind == Plain::SpanningTree);
            let plain = site.plain.insert(plain);
            plain.set_dead(dead);
            if plain.has_tree() && self.history.restarts[switch].is_empty() {
                self.run_spanning_tree(switch);
            }
        } else {
            let config = site.running_config();
            let machine = Machine {
                address,
                slots: site.attachments.len(),
                workers: site.workers,
                disk: &mut site.disk,
            };
            let node = Node::new(
                &config,
                machine,
                self.conditions,
                &mut self.random,
                self.now,
            )?;
            site.node.insert(node).watch_links(dead);
            self.review_channel(switch, true);
            for thread in 0..=self.sites[switch].workers {
                self.wake_by(switch, thread, self.now);
            }
        }
        self.observe(switch);
        Ok(())
    }

    pub fn notice_carrier(&mut self, switch: usize) {
        let dead = self.dead_ports(switch);
        if (self.sites[switch].node.as_mut()).is_some_and(|node| node.watch_links(dead)) {
            self.wake_control(switch);
        }
    }

    fn cable_changed(&mut self, link: usize) {
        self.cables[link].changed_at = self.now;
        for (switch, _) in self.cables[link].ends {
            self.carrier_changed(switch);
            self.observe(switch);
        }
    }

    fn carrier_changed(&mut self, switch: usize) {
        let (dead, delay) = (
            self.dead_ports(switch),
            self.up_to(self.conditions.carrier_delay),
        );
        let site = &mut self.sites[switch];
        site.plain.iter_mut().for_each(|plain| plain.set_dead(dead));
        if let Some(node) = &mut site.node {
            if !self.conditions.has_nics {
                node.outlets.dead = dead;
            }
            self.schedule(self.now + delay, Event::Carrier { switch });
        }
    }

    fn dead_ports(&self, switch: usize) -> PortSet {
        let attachments = &self.sites[switch].attachments;
        let is_dead = |port: &PortId| match attachments[port.index()] {
            Attachment::Link { link, .. } => self.cables[link].is_cut,
            Attachment::Host(host) => {
                self.places[host] != switch && !self.conditions.old_port_stays_up
            }
        };
        PortId::all(attachments.len()).filter(is_dead).collect()
    }
}
