//! Joins the agent, on its own thread, to the control core by two bounded queues.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use crossbeam::channel::{Receiver, Sender, bounded};
use swerve_dataplane::runtime::engine::{DriverStats, EngineHandle, Link};
use swerve_dataplane::time::Clock;
use swerve_dataplane::{Bridge, MacAddress, PortId, PortSet, Time};

use super::OpenFlowReport;
use super::agent::{Agent, Devices, ForSwitch, RETRY, is_blocked};
use super::channel::{
    ChannelId, ChannelThread, Channels, Dialler, Endpoint, Listener, Peer, Tls, TlsError,
};
use super::section::OpenFlow;
use super::session::Session;
use crate::commands::ControlSilent;
use crate::port_directory::PortDirectory;

const MAX_CLIENTS: usize = 16;
/// In each direction.
const QUEUE_LENGTH: usize = 1024;

#[derive(Debug, thiserror::Error)]
pub(crate) enum OpenError {
    #[error(
        "cannot listen for OpenFlow on {0}: {1}; set openflow.listen to an address of this machine and a free port"
    )]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Tls(#[from] TlsError),
}

/// All of OpenFlow's start that a wrong setting can fail.
pub(crate) struct Sockets(Channels);

impl Sockets {
    /// `None` if OpenFlow is not configured.
    pub fn open(config: &OpenFlow) -> Result<Option<Self>, OpenError> {
        if !config.is_on() {
            return Ok(None);
        }
        let load = |files| Tls::load(files, config.controller_name.as_deref());
        let tls = config.tls.as_ref().map(load).transpose()?;
        let bind = |at| Listener::bind(at, MAX_CLIENTS).map_err(|why| OpenError::Listen(at, why));
        let listener = config.listen.map(bind).transpose()?;
        let dialler = |address: &SocketAddr| Dialler::new(*address, config.max_backoff);
        let diallers = config.controllers.iter().map(dialler).collect();
        Ok(Some(Self(Channels::new(listener, diallers, tls))))
    }
}

pub(crate) struct Service {
    thread: ChannelThread<Joined>,
    to_agent: Sender<Vec<u8>>,
    from_agent: Receiver<ForSwitch>,
    bridge: Arc<Bridge>,
}

impl Service {
    /// The fail mode is in force once this returns.
    pub fn start(
        Sockets(channels): Sockets,
        name: &str,
        config: &OpenFlow,
        bridge: Arc<Bridge>,
        directory: Arc<PortDirectory>,
        engine: EngineHandle,
        clock: Clock,
    ) -> io::Result<Self> {
        let (to_agent, from_switch) = bounded(QUEUE_LENGTH);
        let (to_switch, from_agent) = bounded(QUEUE_LENGTH);
        let (name, devices) = (name.to_owned(), Box::new(engine.clone()));
        let joined = Joined {
            agent: Agent::new(config.clone(), name, bridge.clone(), directory, devices),
            engine,
            to_switch,
            from_switch,
        };
        Ok(Self {
            thread: ChannelThread::start(joined, channels, clock)?,
            to_agent,
            from_agent,
            bridge,
        })
    }

    /// Has the agent look for Packet-Ins and changed ports.
    pub fn wake(&self) {
        self.thread.wake();
    }

    pub fn report(&self) -> Result<OpenFlowReport, ControlSilent> {
        self.thread
            .ask(|joined, channels| joined.agent.report(channels))
    }
}

/// The control core's dealings with the service. None of them waits.
pub(crate) struct AgentHandle {
    service: Arc<Service>,
    /// The ports that were blocked when the agent was last told to look.
    blocked: PortSet,
}

impl AgentHandle {
    pub fn new(service: Arc<Service>) -> Self {
        let blocked = PortSet::EMPTY;
        Self { service, blocked }
    }

    pub fn wake(&self) {
        self.service.wake();
    }

    /// One thing that the agent has for the switch.
    pub fn poll(&self) -> Option<ForSwitch> {
        self.service.from_agent.try_recv().ok()
    }

    /// Takes the switch's frames for controllers, as far as there is room, and wakes the agent if
    /// a port has been blocked or opened.
    pub fn collect(&mut self, mut next_frame: impl FnMut() -> Option<Vec<u8>>) {
        let Service {
            to_agent, bridge, ..
        } = &*self.service;
        while !to_agent.is_full()
            && let Some(frame) = next_frame()
        {
            // There is room, so it fails only if the agent has stopped.
            let _ = to_agent.try_send(frame);
            self.wake();
        }
        let settings = bridge.settings();
        let blocked = settings
            .port_ids()
            .filter(|port| is_blocked(bridge, &settings, *port));
        let blocked = blocked.collect();
        if std::mem::replace(&mut self.blocked, blocked) != blocked {
            self.wake();
        }
    }
}

/// The agent with its ends of the queues.
struct Joined {
    agent: Agent,
    engine: EngineHandle,
    to_switch: Sender<ForSwitch>,
    from_switch: Receiver<Vec<u8>>,
}

impl Endpoint for Joined {
    fn opened(&mut self, now: Time, channel: ChannelId, peer: Peer) {
        self.agent.opened(now, channel, peer);
    }

    fn session(&mut self, channel: ChannelId) -> Option<&mut Session> {
        self.agent.session(channel)
    }

    fn closed(&mut self, channel: ChannelId) {
        self.agent.closed(channel);
    }

    fn work(&mut self, now: Time) -> Time {
        let mut wake_switch = false;
        for frame in self.from_switch.try_iter().take(QUEUE_LENGTH) {
            self.agent.handle_switch_frame(&frame);
            // It may have more, for which there was no room.
            wake_switch = true;
        }
        let deadline = self.agent.work(now);
        while !self.to_switch.is_full()
            && let Some(item) = self.agent.poll_for_switch()
        {
            wake_switch |= self.to_switch.try_send(item).is_ok();
        }
        if wake_switch {
            self.engine.wake();
        }
        if self.agent.poll_wake_workers() {
            self.engine.wake_workers();
        }
        match self.agent.has_more_for_switch() {
            true => deadline.min(now + RETRY),
            false => deadline,
        }
    }
}

impl Devices for EngineHandle {
    fn address(&self, port: PortId) -> Option<MacAddress> {
        Some(self.port(port)?.address)
    }

    fn link(&self, port: PortId) -> Link {
        self.link(port)
    }

    fn driver_stats(&self, port: PortId) -> DriverStats {
        self.driver_stats(port)
    }
}
