//! Faults in a running lab: one at a time, or the topology's own at their times.

use std::thread;
use std::time::{Duration, Instant};

use super::process::joined;
use super::{Lab, Result, Signal, Switch};
use crate::topology::{Action, Attachment, FlowOutcome};

impl Lab {
    /// Makes a fault happen, and returns when it has: after a stall has ended, a restarted switch
    /// answers, or a moved host has announced itself.
    pub fn apply(&self, action: Action) -> Result<()> {
        self.begin(action)?;
        self.complete(action)
    }

    /// Runs the topology's flows and faults. `tell` hears of each fault as it happens.
    pub fn run(&self, mut tell: impl FnMut(Duration, Action)) -> Result<Vec<FlowOutcome>> {
        let topology = &self.topology;
        let prepared: Vec<_> = topology
            .flows
            .iter()
            .map(|flow| self.prepare(flow))
            .collect::<Result<_>>()?;
        let zero = Instant::now();
        let sleep_until = |time: Duration| thread::sleep(time.saturating_sub(zero.elapsed()));
        let flows = prepared.into_iter().zip(&topology.flows);
        let streams: Vec<_> = flows
            .map(|(stream, flow)| stream.start(zero, flow.frames(topology.duration)))
            .collect();
        thread::scope(|scope| {
            let mut unfinished = Vec::new();
            for fault in topology.timeline() {
                sleep_until(fault.at);
                tell(zero.elapsed(), fault.action);
                self.begin(fault.action)?;
                unfinished.push(scope.spawn(move || self.complete(fault.action)));
            }
            unfinished
                .into_iter()
                .try_for_each(|thread| joined(thread.join()))
        })?;
        sleep_until(topology.duration);
        let mut outcomes = Vec::new();
        for stream in streams {
            outcomes.extend(stream.finish()?);
        }
        self.switches.iter().try_for_each(Switch::check_running)?;
        Ok(outcomes)
    }

    fn begin(&self, action: Action) -> Result<()> {
        match action {
            Action::Cut { link } => self.cabling().set_link(link, false),
            Action::Restore { link } => self.cabling().set_link(link, true),
            Action::Silence { link } => {
                (0..2).try_for_each(|end| self.cabling().silence(link, end))
            }
            Action::OneWay { link, from } => {
                let end = usize::from(self.topology.links[link].ends[1] == from);
                self.cabling().silence(link, end)
            }
            Action::Erps {
                switch,
                link,
                command,
            } => {
                let port = self.topology.port_on(switch, link).unwrap_or_default();
                self.switches[switch]
                    .ask(&format!("erps {command} {port}"))
                    .map(drop)
            }
            Action::Restart { switch } => self.switches[switch].start(),
            Action::Stall { switch, .. } => self.switches[switch].signal(Signal::STOP),
            Action::Move { host, to } => self.cabling().move_host(host, to),
        }
    }

    /// The part of a fault that takes time, and must not delay the next one.
    fn complete(&self, action: Action) -> Result<()> {
        match action {
            Action::Restart { switch } => self.switches[switch].wait_until_up(),
            Action::Stall { switch, length } => {
                thread::sleep(length);
                self.switches[switch].signal(Signal::CONT)
            }
            Action::Move { host, to } => {
                self.settle_port(to, Attachment::Host(host))?;
                self.announce(host)
            }
            _ => Ok(()),
        }
    }
}
