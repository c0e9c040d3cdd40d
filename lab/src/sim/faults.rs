//! What the topology's faults do to cables, switches and hosts.

use swerve_dataplane::{Buffer, PortId, PortSet};

use super::SimError;
use super::agenda::Event;
use super::history::stall_of;
use super::network::Network;
use super::node::Node;
use crate::topology::{Action, Attachment};

impl Network<'_> {
    pub fn apply(&mut self, action: Action) {
        let now = self.now;
        self.disturb_rings(stall_of(action).unwrap_or_default());
        self.unsettle_by(action);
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
                    self.ledger.excuse(frame.bytes());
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
                self.sites[switch].node = None;
                self.history.restarts[switch].push(now..now + self.conditions.downtime);
                self.observe(switch);
                self.schedule(now + self.conditions.downtime, Event::Boot { switch });
            }
            Action::Stall { switch, length } => {
                let threads = self.sites[switch].workers + 1;
                let only = self.random.usize(..2 * threads);
                let whole = !self.conditions.partial_stalls || only >= threads;
                self.history.stalls[switch].push(now..now + length);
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
                    self.history.note_move(host, now, [from, to]);
                    self.carrier_changed(from);
                    self.carrier_changed(to);
                    if !self.topology.hosts[host].silent {
                        self.schedule(now + self.history.port_opening, Event::Announce { host });
                    }
                }
            }
        }
    }

    pub fn boot(&mut self, switch: usize) -> Result<(), SimError> {
        let is_down = self.history.restarts[switch]
            .last()
            .is_some_and(|down| down.end > self.now);
        if is_down || self.sites[switch].node.is_some() {
            return Ok(());
        }
        let (site, address) = (&mut self.sites[switch], Self::switch_address(switch));
        let mut node = Node::new(
            &site.config,
            site.workers,
            &mut site.disk,
            address,
            self.conditions,
            &mut self.random,
            self.now,
        )?;
        node.outlets.dead = self.dead_ports(switch);
        node.known_dead = node.outlets.dead;
        self.sites[switch].node = Some(node);
        self.review_channel(switch, true);
        for thread in 0..=self.sites[switch].workers {
            self.wake_by(switch, thread, self.now);
        }
        Ok(())
    }

    pub fn notice_carrier(&mut self, switch: usize) {
        if let Some(node) = &mut self.sites[switch].node {
            node.known_dead = node.outlets.dead;
            self.wake_control(switch);
        }
    }

    fn cable_changed(&mut self, link: usize) {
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
        if let Some(node) = &mut self.sites[switch].node {
            node.outlets.dead = dead;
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
