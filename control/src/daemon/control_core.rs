//! The control core's loop, which joins the [`Switch`] to the workers and the clock.
//!
//! Each turn does a bounded share of every kind of work, so that none can starve another. Protocol
//! frames come before timers, so that a hello that has arrived is never taken for a missed one.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use core_affinity::CoreId;
use swerve_dataplane::runtime::engine::{Engine, Link};
use swerve_dataplane::time::Clock;
use swerve_dataplane::{Buffer, MAX_PORTS, PortId, Report};

use super::supervisor::Supervisor;
use super::{Cause, Signals};
use crate::Switch;
use crate::commands::CommandQueue;
use crate::config::Dpdk;
use crate::dhcp::store::Store;
use crate::openflow::{AgentHandle, ForSwitch};
use crate::view::View;

const FRAMES_PER_TURN: usize = 256;
const REPORTS_PER_TURN: usize = 32;
const DIVERTED_PER_TURN: usize = 32;
const COMMANDS_PER_TURN: usize = 2;

pub(super) struct ControlCore {
    pub engine: Engine,
    pub switch: Switch,
    pub clock: Clock,
    pub signals: Signals,
    pub commands: CommandQueue<Switch>,
    pub openflow: Option<AgentHandle>,
    pub store: Store,
    pub last_diverted: PortId,
    /// Of each slot, at the last look.
    pub link_losses: [u32; MAX_PORTS],
    /// Of the devices, at the last look.
    pub mtus: Vec<(PortId, u16)>,
    pub view: Arc<View>,
}

impl ControlCore {
    pub fn run(mut self) -> Result<(), Cause> {
        let mut supervisor = Supervisor::announce(self.clock.now());
        while !self.signals.ask_to_stop() {
            if self.engine.failed() {
                return Err(Cause::WorkerFailed);
            }
            let sleep = match self.turn() {
                Work::Left => Duration::ZERO,
                Work::Done => self.switch.next_deadline() - self.clock.now(),
            };
            let sleep = sleep.min(supervisor.attend(self.clock.now(), &self.engine));
            self.engine.wait(sleep, &[self.signals.as_fd()]);
        }
        self.switch.handle_stop(self.clock.now());
        self.carry_out();
        Ok(())
    }

    fn turn(&mut self) -> Work {
        if self.engine.links_changed() {
            self.follow_links();
        }
        // Read before the queue is, in case this thread is held up in between.
        let now = self.clock.now();
        let frames = self.repeat(FRAMES_PER_TURN, |core| {
            let (port, frame) = core.engine.next_frame()?;
            core.switch.handle_frame(now, port, frame.bytes());
            Some(())
        });
        // Before the timers too, so that a write that has ended is never taken for a stuck one.
        self.store.serve(self.switch.protocol_mut());
        if now >= self.switch.next_deadline() {
            self.switch.handle_timeout(now);
            self.carry_out();
        }
        let reports = self.repeat(REPORTS_PER_TURN, |core| {
            let report = core.engine.next_report()?;
            match (report, &core.openflow) {
                (Report::PacketIn, Some(openflow)) => openflow.wake(),
                _ => core.switch.handle_report(now, report),
            }
            Some(())
        });
        let diverted = self.repeat(DIVERTED_PER_TURN, |core| {
            let (port, frame) = core.engine.next_diverted(core.last_diverted)?;
            core.last_diverted = port;
            core.switch.handle_diverted(now, port, frame.bytes());
            Some(())
        });
        let commands = self.repeat(COMMANDS_PER_TURN, |core| {
            core.commands.serve(&mut core.switch, now)
        });
        let from_controllers = self.repeat(REPORTS_PER_TURN, |core| {
            match core.openflow.as_ref()?.poll()? {
                ForSwitch::Controller(connected) => core.switch.handle_controller(now, connected),
                ForSwitch::Frame(frame) => core.switch.handle_controller_frame(now, &frame),
            }
            Some(())
        });
        if let Some(openflow) = &mut self.openflow {
            openflow.collect(|| self.switch.poll_controller_frame());
        }
        self.store.serve(self.switch.protocol_mut());
        // Last, since any event may have found a fault, and the link may be back already.
        if self.switch.poll_recheck_links() {
            self.follow_links();
            return Work::Left;
        }
        frames
            .max(reports)
            .max(diverted)
            .max(commands)
            .max(from_controllers)
    }

    /// Takes `step` until it has nothing to do, or `limit` times.
    fn repeat(&mut self, limit: usize, step: impl Fn(&mut Self) -> Option<()>) -> Work {
        for _ in 0..limit {
            if step(self).is_none() {
                return Work::Done;
            }
            self.carry_out();
        }
        Work::Left
    }

    fn follow_links(&mut self) {
        let now = self.clock.now();
        let (engine, mut mtus) = (self.engine.handle(), Vec::new());
        for (port, up) in self.engine.links() {
            // The link may have gone and come back since the last look.
            let losses = engine.link_losses(port);
            if std::mem::replace(&mut self.link_losses[port.index()], losses) != losses && up {
                self.switch.handle_link(now, port, false);
            }
            if let Some(device) = engine.port(port) {
                self.switch.handle_mtu(now, port, device.mtu);
                mtus.push((port, device.mtu));
            }
            self.switch.handle_link(now, port, up);
            if let Link::Up { megabits } = engine.link(port) {
                self.switch.handle_speed(port, megabits);
            }
        }
        if let Some(openflow) = &self.openflow {
            openflow.wake();
        }
        self.carry_out();
        if std::mem::replace(&mut self.mtus, mtus) != self.mtus
            && let Err(shortfall) = self.view.config().check_opened_mtus(&self.mtus)
        {
            tracing::warn!("{shortfall}");
        }
    }

    fn carry_out(&mut self) {
        while let Some((port, frame)) = self.switch.poll_transmit() {
            // The engine counts what it has no room for, and the protocols survive a loss.
            self.engine.send(port, &frame);
        }
        while let Some((port, frame)) = self.switch.poll_inject() {
            self.engine.inject(port, &frame);
        }
        if self.switch.poll_wake_workers() {
            self.engine.wake_workers();
        }
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Work {
    Done,
    Left,
}

/// Finds out before anything is opened whether [`pin`] will work.
pub(super) fn check_core(dpdk: &Dpdk) -> Result<(), Cause> {
    if dpdk
        .control_core
        .is_some_and(|core| dpdk.workers.contains(&core))
    {
        tracing::warn!(
            "a worker shares dpdk.control_core, which may delay hellos; give each its own core"
        );
    }
    // Only trying tells: an isolated core is allowed, though it is not in the inherited mask.
    std::thread::scope(|scope| {
        let trial = std::thread::Builder::new().spawn_scoped(scope, || pin(dpdk))?;
        trial.join().unwrap_or(Ok(()))
    })
}

pub(super) fn pin(dpdk: &Dpdk) -> Result<(), Cause> {
    match dpdk.control_core {
        Some(id) if !core_affinity::set_for_current(CoreId { id }) => Err(Cause::ControlCore(id)),
        _ => Ok(()),
    }
}
