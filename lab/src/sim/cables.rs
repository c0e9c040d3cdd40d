//! How frames cross the cables between simulated switches.

use std::time::Duration;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Buffer, PortMode, Vlan};

use super::agenda::Event;
use super::fates::Mishap;
use super::frame::Frame;
use super::history::meet;
use super::ledger::Excuse;
use super::network::{Network, sending_time};
use super::site::Part;

/// After the last thing that happens to a link: for its ports to listen, and for an edge hello.
const LONGEST_MISTAKE: Duration = Duration::from_secs(7);

impl Network<'_> {
    pub fn arrive(&mut self, link: usize, end: usize, cuts: u32) {
        let cable = &mut self.cables[link];
        let ((switch, port), part) = (cable.ends[end], cable.part);
        if cuts == cable.cuts
            && let Some(frame) = cable.flying[end].pop_front()
        {
            if !part.is_ring()
                && self.sites[switch].is_up(port)
                && !self.stands_by(link, end, &frame)
            {
                self.fates.reached(&frame, switch);
            }
            let mut removals = self.history.links[link].vlan_removals.iter();
            let tag = || Header::parse(frame.bytes())?.vlan(Some(Vlan::DEFAULT));
            if removals.any(|(vlan, _)| Some(*vlan) == tag()) {
                self.lose_on(link, &frame);
            }
            self.receive(switch, port, frame);
        }
    }

    /// Notes data that a switch takes from a link of the mesh, or sends by it, as a host's.
    pub fn note_mistake(&mut self, link: usize) {
        if self.now > self.cables[link].changed_at + LONGEST_MISTAKE {
            return;
        }
        let until = self.history.after(self.now, self.history.journey) + self.history.guard;
        self.history.last_mistake = self.now;
        let name = self.topology.link_name(link);
        self.trace(format_args!("{name} is taken for a host's link"));
        (self.history.mistakes).grant(self.now..until, Excuse::TakenForHost);
    }

    /// Puts a frame on a cable at the end `from`.
    pub fn launch(&mut self, link: usize, from: usize, frame: Frame) {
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
            self.note_crossing(link, switch, &header, &frame);
        }
        if self.cables[link].is_cut || self.cables[link].silent_since[from].is_some() {
            return self.lose_on(link, &frame);
        }
        let modes = self.cables[link]
            .ends
            .map(|(switch, port)| self.sites[switch].mode(port));
        if self.cables[link].part == Part::Mesh
            && header.ether_type != self.sites[switch].config.mesh.ether_type
            && modes.contains(&PortMode::Edge)
            && modes[to].forwards()
        {
            self.note_mistake(link);
        }
        let delay = self.cables[link].delay + self.up_to(self.cables[link].delay / 4);
        let cable = &mut self.cables[link];
        cable.last_arrival[to] = cable.last_arrival[to].max(self.now + delay)
            + sending_time(frame.bytes().len(), cable.megabits);
        cable.flying[to].push_back(frame.into_private());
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

    /// The link, or the switch at its far end, has failed. That explains the loss only for as long
    /// as the sender may not know.
    pub fn lose_on(&mut self, link: usize, frame: &Frame) {
        if frame.id().is_none() {
            return;
        }
        if self.now <= self.noticed_by(link) {
            self.fates
                .note(frame, Mishap::Failure, self.cables[link].part.is_ring());
        }
    }

    /// By when both ends know of the last thing that has happened to the link.
    pub fn noticed_by(&self, link: usize) -> Duration {
        let (cable, history) = (&self.cables[link], &self.history);
        let since = cable.changed_at;
        let detection = match cable.part {
            Part::Mesh | Part::Plain => 4 * history.hello + 2 * history.hop,
            Part::Erps => self.continuity_time() + self.switching_time(),
            Part::Rpr => self.steering_time(),
        };
        // If the far end's farewell is lost too, each end must time out in turn.
        let mut losses = self.conditions.control_loss.iter();
        let is_lossy = losses.any(|loss| {
            let during = self.zero + loss.during.start..self.zero + loss.during.end;
            loss.link == link && meet(&during, &(since..self.now))
        });
        let detection = detection * (1 + u32::from(is_lossy)) + self.conditions.carrier_delay;
        history.after(since, detection)
    }

    fn loses_control_frame(&mut self, link: usize) -> bool {
        let since_zero = self.now.saturating_sub(self.zero);
        let mut losses = self.conditions.control_loss.iter();
        let loss = losses.find(|loss| loss.link == link && loss.during.contains(&since_zero));
        loss.is_some_and(|loss| self.now >= self.zero && self.random.f32() < loss.share)
    }
}
