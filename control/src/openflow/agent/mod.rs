//! The switch's end of OpenFlow, without I/O or a clock: sessions on one side, the flow tables and
//! the control core on the other.
//!
//! After each [`Endpoint::work`], drain [`Agent::poll_for_switch`] and ask
//! [`Agent::poll_wake_workers`].

mod events;
mod ports;
mod requests;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::feature::openflow::{FlowTables, PacketInReason};
use swerve_dataplane::{Bridge, Time};

use super::channel::{ChannelId, Channels, Endpoint, Peer};
use super::section::OpenFlow;
use super::session::Session;
use super::wire::multipart::Reply;
use super::wire::{self, Kind, Message, Role, Subscriptions, reply};
use super::{AgentCounts, ClientReport, DatapathId, DialledReport, FailMode, Mode, OpenFlowReport};
use crate::port_directory::PortDirectory;
use ports::Ports;
pub(crate) use ports::{Devices, is_blocked};

const REQUESTS_PER_TURN: usize = 256;
/// Packet-Outs wait while this many frames are on their way to the control core.
const MAX_FOR_SWITCH: usize = 256;
/// How soon to look again at what waits for another thread.
pub(super) const RETRY: Duration = Duration::from_micros(200);
const USUAL_MISS_LENGTH: u16 = 128;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum ForSwitch {
    /// Whether a controller takes part in repairs. True comes again for each new one.
    Controller(bool),
    Frame(Vec<u8>),
}

/// What a connection must finish before its next request is read.
enum Task {
    Barrier {
        xid: u32,
    },
    Reply {
        xid: u32,
        reply: Reply,
    },
    /// A Packet-Out that there is no room for yet.
    Retry(Message),
}

struct Connection {
    session: Session,
    peer: Peer,
    role: Role,
    subscriptions: Subscriptions,
    /// It has asked for the features, and so knows which switch this is.
    introduced: bool,
    task: Option<Task>,
}

impl Connection {
    fn wants(&self, kind: Kind, reason: u8) -> bool {
        self.session.is_open() && self.subscriptions.include(self.role, kind, reason)
    }

    fn is_controller(&self) -> bool {
        self.peer.dialled && self.introduced && self.session.is_open()
    }

    fn helps_repairs(&self) -> bool {
        self.is_controller() && self.wants(Kind::PacketIn, PacketInReason::Action as u8)
    }
}

pub(crate) struct Agent {
    config: OpenFlow,
    name: String,
    datapath: DatapathId,
    bridge: Arc<Bridge>,
    tables: FlowTables,
    ports: Ports,
    connections: BTreeMap<ChannelId, Connection>,
    /// The latest election of a master.
    generation: Option<u64>,
    miss_length: u16,
    mode: Mode,
    /// The connections that the control core last heard would help with repairs.
    helpers: Vec<ChannelId>,
    for_switch: VecDeque<ForSwitch>,
    counts: AgentCounts,
}

impl Agent {
    pub fn new(
        config: OpenFlow,
        name: String,
        bridge: Arc<Bridge>,
        directory: Arc<PortDirectory>,
        devices: Box<dyn Devices>,
    ) -> Self {
        let from_address = bridge.settings().address.to_bits();
        let mut agent = Self {
            datapath: DatapathId(config.datapath_id.unwrap_or(from_address)),
            tables: FlowTables::new(bridge.clone(), config.packet_in_rate),
            ports: Ports::new(bridge.clone(), directory, devices),
            connections: BTreeMap::new(),
            generation: None,
            miss_length: USUAL_MISS_LENGTH,
            mode: Mode::Off,
            helpers: Vec::new(),
            for_switch: VecDeque::new(),
            counts: AgentCounts::default(),
            config,
            name,
            bridge,
        };
        if !agent.config.controllers.is_empty() {
            agent.for_switch.push_back(ForSwitch::Controller(false));
        }
        agent.follow_controllers();
        agent.tables.commit();
        agent
    }

    /// A frame of the mesh's, for the controllers.
    pub fn handle_switch_frame(&mut self, frame: &[u8]) {
        let connections = self.connections.values_mut();
        for connection in connections.filter(|connection| connection.helps_repairs()) {
            connection.session.send(reply::local_frame(frame));
        }
    }

    pub fn poll_for_switch(&mut self) -> Option<ForSwitch> {
        self.for_switch.pop_front()
    }

    pub fn has_more_for_switch(&self) -> bool {
        !self.for_switch.is_empty()
    }

    pub fn poll_wake_workers(&mut self) -> bool {
        self.tables.poll_wake_workers()
    }

    pub fn report(&self, channels: &Channels) -> OpenFlowReport {
        let controllers = channels.diallers.iter().map(|dialler| {
            let connection = dialler.channel.and_then(|id| self.connections.get(&id));
            let connection = connection.filter(|connection| connection.is_controller());
            DialledReport {
                address: dialler.address,
                connected: connection.is_some(),
                role: connection.map(|connection| connection.role),
                failures: dialler.failures,
                last_error: dialler.last_error.clone(),
            }
        });
        let clients = self.connections.values().filter(|each| !each.peer.dialled);
        let clients = clients.map(|client| ClientReport {
            address: client.peer.address,
            role: client.role,
        });
        let listener = channels.listener.as_ref();
        OpenFlowReport {
            mode: self.mode,
            fail_mode: self.config.fail_mode,
            datapath_id: Some(self.datapath),
            tls: channels.uses_tls(),
            listen: listener.map(|listener| listener.address),
            flows: (self.tables.table_stats().iter().map(|table| table.flows)).sum(),
            groups: self.tables.group_count(),
            controllers: controllers.collect(),
            clients: clients.collect(),
            counters: AgentCounts {
                clients_refused: listener.map_or(0, |listener| listener.refused),
                ..self.counts
            },
        }
    }

    /// Works on one connection's requests, in order. Says when to go on, unless a socket will.
    fn serve(&mut self, now: Time, connection: &mut Connection) -> Option<Time> {
        for _ in 0..REQUESTS_PER_TURN {
            let message = match connection.task.take() {
                Some(Task::Barrier { xid }) => {
                    self.tables.commit();
                    if !self.tables.is_settled() {
                        connection.task = Some(Task::Barrier { xid });
                        return Some(now + RETRY);
                    }
                    let reply = wire::empty(Kind::BarrierReply, xid);
                    connection.session.send(reply);
                    continue;
                }
                Some(task) if connection.session.is_congested() => {
                    connection.task = Some(task);
                    return None;
                }
                Some(Task::Reply { xid, mut reply }) => {
                    let (part, more) = reply.next_part(xid);
                    connection.session.send(part);
                    connection.task = more.then_some(Task::Reply { xid, reply });
                    // Statistics can be costly, so the other connections go first.
                    return Some(now);
                }
                Some(Task::Retry(message)) => message,
                None => connection.session.poll_message(now)?,
            };
            let has_room =
                self.tables.has_room_for_packet_out() && self.for_switch.len() < MAX_FOR_SWITCH;
            if message.kind() == Some(Kind::PacketOut) && !has_room {
                connection.task = Some(Task::Retry(message));
                return Some(now + RETRY);
            }
            self.handle_message(now, connection, &message);
        }
        Some(now)
    }

    fn follow_controllers(&mut self) {
        let connections = || self.connections.iter();
        let helpers = connections().filter(|(_, connection)| connection.helps_repairs());
        let helpers: Vec<_> = helpers.map(|(id, _)| *id).collect();
        let gained = helpers.iter().any(|id| !self.helpers.contains(id));
        if gained || helpers.is_empty() != self.helpers.is_empty() {
            // Only the latest matters, and a controller that keeps changing must not fill the queue.
            (self.for_switch).retain(|waiting| matches!(waiting, ForSwitch::Frame(_)));
            self.for_switch.push_back(ForSwitch::Controller(gained));
        }
        self.helpers = helpers;

        let mode = match self.config.fail_mode {
            _ if connections().any(|(_, connection)| connection.is_controller()) => Mode::Connected,
            FailMode::Secure => Mode::Secure,
            FailMode::Standalone if self.config.controllers.is_empty() => Mode::Passive,
            FailMode::Standalone => Mode::Standalone,
        };
        if std::mem::replace(&mut self.mode, mode) != mode {
            tracing::info!(?mode, "OpenFlow's mode is now");
        }
        let bad_ttl = PacketInReason::InvalidTtl as u8;
        let is_wanted = connections().any(|(_, each)| each.wants(Kind::PacketIn, bad_ttl));
        self.tables.set_reports_invalid_ttl(is_wanted);
        self.tables.set_standalone(mode == Mode::Standalone);
        self.tables.set_miss_drops(mode == Mode::Secure);
    }
}

impl Endpoint for Agent {
    fn opened(&mut self, now: Time, channel: ChannelId, peer: Peer) {
        let connection = Connection {
            session: Session::new(now, self.config.probe),
            peer,
            role: Role::Equal,
            subscriptions: Subscriptions::USUAL,
            introduced: false,
            task: None,
        };
        self.connections.insert(channel, connection);
    }

    fn session(&mut self, channel: ChannelId) -> Option<&mut Session> {
        Some(&mut self.connections.get_mut(&channel)?.session)
    }

    fn closed(&mut self, channel: ChannelId) {
        self.connections.remove(&channel);
    }

    fn work(&mut self, now: Time) -> Time {
        let mut deadline = now + Duration::MAX;
        self.announce_ports(None);
        if self.tables.next_deadline().is_some_and(|due| due <= now) {
            let expired = self.tables.expire(now);
            self.announce_removed(expired, None);
        }
        for channel in self.connections.keys().copied().collect::<Vec<_>>() {
            if let Some(mut connection) = self.connections.remove(&channel) {
                deadline = deadline.min(self.serve(now, &mut connection).unwrap_or(deadline));
                self.connections.insert(channel, connection);
            }
        }
        self.follow_controllers();
        self.tables.commit();
        if self.send_packet_ins() {
            return now;
        }
        deadline.min(self.tables.next_deadline().unwrap_or(deadline))
    }
}
