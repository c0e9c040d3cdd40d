//! The repair controller's shipping logic, and a channel to it from each switch.

use std::time::Duration;

use fastrand::Rng;
use swerve_control::mesh::{Kind, subject_of};
use swerve_dataplane::wire::ethernet::HEADER_LEN;

use super::agenda::Event;
use super::network::{Channel, Network};
use super::node::FromController;
use super::{ControllerConditions, ControllerOutage};
use crate::topology::Topology;

impl ControllerConditions {
    /// Outages begin close to the topology's faults, to race with their repairs.
    pub(super) fn random(topology: &Topology, random: &mut Rng) -> Self {
        let micros = |random: &mut Rng, choices: [u64; 3]| {
            let longest = choices[random.usize(..3)];
            Duration::from_micros(random.u64(..=longest))
        };
        let outage = |random: &mut Rng| {
            let fault = random
                .choice(&topology.faults)
                .map_or(Duration::ZERO, |fault| fault.at);
            let start = (fault + micros(random, [0, 1000, 10_000]))
                .saturating_sub(micros(random, [0, 1000, 200_000]));
            let host = random
                .choice(&topology.hosts)
                .filter(|_| random.u8(..3) > 0);
            ControllerOutage {
                switch: host.map(|host| host.switch),
                during: start..start + micros(random, [20_000, 400_000, 4_000_000]),
                is_noticed: random.bool(),
            }
        };
        Self {
            outages: (0..random.u8(..4)).map(|_| outage(random)).collect(),
            delay: micros(random, [200, 3000, 60_000]),
            lost_reports: [0.0, 0.0, 0.5][random.usize(..3)],
        }
    }
}

impl Network<'_> {
    pub fn schedule_controller_outages(&mut self) {
        for outage in self.conditions.controller.iter().flat_map(|it| &it.outages) {
            for at in [outage.during.start, outage.during.end] {
                self.schedule(self.zero + at, Event::ControllerOutage);
            }
        }
    }

    /// Opens or closes a channel as the outages say. A switch that has just started is told either way.
    pub fn review_channel(&mut self, switch: usize, has_started: bool) {
        let is_open = !self.is_cut_off(switch, true);
        let channel = &mut self.controller.channels[switch];
        if self.conditions.controller.is_none() || channel.is_open == is_open && !has_started {
            return;
        }
        *channel = Channel {
            is_open,
            ..Channel::default()
        };
        self.controller.logic.handle_disconnect(switch as u64);
        self.hand_to_switch(switch, FromController::Connected(is_open));
    }

    /// Sends what the switch's control core has for the controller.
    pub fn drain_to_controller(&mut self, switch: usize) {
        while let Some(frame) = self.sites[switch]
            .node
            .as_mut()
            .and_then(|node| node.switch.poll_controller_frame())
        {
            self.send_by_channel(switch, false, frame);
        }
    }

    pub fn arrive_by_channel(&mut self, switch: usize, to_switch: bool) {
        let flying = &mut self.controller.channels[switch].flying[usize::from(to_switch)];
        let Some((_, frame)) = flying.pop_front_if(|(at, _)| *at <= self.now) else {
            return;
        };
        if to_switch {
            self.hand_to_switch(switch, FromController::Frame(frame));
        } else if let Some((to, answer)) = self.controller.logic.handle_frame(switch as u64, &frame)
        {
            self.send_by_channel(to as usize, true, answer);
        }
    }

    fn hand_to_switch(&mut self, switch: usize, news: FromController) {
        if let Some(node) = &mut self.sites[switch].node {
            node.from_controller.push_back(news);
            self.wake_control(switch);
        }
    }

    fn is_cut_off(&self, switch: usize, is_noticed: bool) -> bool {
        let mut outages = self.conditions.controller.iter().flat_map(|it| &it.outages);
        outages.any(|outage| {
            outage.is_noticed == is_noticed
                && outage.switch.is_none_or(|only| only == switch)
                && self
                    .now
                    .checked_sub(self.zero)
                    .is_some_and(|now| outage.during.contains(&now))
        })
    }

    fn send_by_channel(&mut self, switch: usize, to_switch: bool, frame: Vec<u8>) {
        let Some(conditions) = &self.conditions.controller else {
            return;
        };
        let payload = &frame[HEADER_LEN..];
        self.meter_control_frame(self.cables.len() + switch, to_switch.into(), payload);
        let is_report = subject_of(payload).is_some_and(|(kind, _)| kind == Kind::HostReport);
        if !self.controller.channels[switch].is_open
            || self.is_cut_off(switch, false)
            || is_report && self.random.f32() < conditions.lost_reports
        {
            return;
        }
        let earliest = self.now + conditions.delay + self.up_to(conditions.delay / 4);
        let flying = &mut self.controller.channels[switch].flying[usize::from(to_switch)];
        let at = flying
            .back()
            .map_or(earliest, |(last, _)| earliest.max(*last));
        flying.push_back((at, frame));
        self.schedule(at, Event::Channel { switch, to_switch });
    }
}
