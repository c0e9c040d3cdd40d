//! How frames cross the cables between simulated switches.

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Buffer, HeapBuffer, PortId, PortMode};

use super::agenda::Event;
use super::network::{Network, sending_time};
use super::site::Part;
use crate::topology::Attachment;

impl Network<'_> {
    pub fn arrive(&mut self, link: usize, end: usize, cuts: u32) {
        let cable = &mut self.cables[link];
        let ((switch, port), part) = (cable.ends[end], cable.part);
        if cuts == cable.cuts
            && let Some(frame) = cable.flying[end].pop_front()
        {
            // On a ring, nothing tells a frame's only copy from one of a flood's.
            if part == Part::Mesh {
                self.ledger.reached(frame.bytes(), switch, self.now);
            }
            self.receive(switch, port, frame);
        }
    }

    /// Puts a frame on a cable at the end `from`.
    pub fn launch(&mut self, link: usize, from: usize, mut frame: HeapBuffer) {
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
            if cable.part != Part::Mesh {
                continue;
            }
            let is_open = cable.ends.iter().all(|(switch, port)| {
                let node = self.sites[*switch].node.as_ref();
                node.is_some_and(|node| node.bridge.mode(*port) == PortMode::Core)
            });
            let is_sound = self.is_sound(link);
            self.history.links[link].note(self.now, is_sound, is_open);
        }
    }

    /// Whether the cable works, and neither end has been told to shut its port.
    pub fn is_sound(&self, link: usize) -> bool {
        let cable = &self.cables[link];
        let is_shut = |(switch, port): &(usize, PortId)| {
            self.sites[*switch].config.ports[port.index()].shutdown
        };
        !cable.is_cut && cable.silent_since == [None; 2] && !cable.ends.iter().any(is_shut)
    }
}
