//! The controller's end of OpenFlow, without I/O or a clock: a session with each switch, and the
//! repair logic between them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use swerve_dataplane::Time;

use super::Logic;
use crate::openflow::channel::{ChannelId, Endpoint, Peer};
use crate::openflow::session::{Ending, Session};
use crate::openflow::wire::controller::{News, frame_for_switch};
use crate::openflow::wire::{self, Kind, Message};
use crate::openflow::{DEFAULT_PROBE, DatapathId};

pub(crate) struct Connection {
    session: Session,
    pub address: SocketAddr,
    pub since: Time,
    /// Once the switch has given its features.
    datapath: Option<u64>,
    asked: bool,
}

#[derive(Default)]
pub(crate) struct Switches {
    connections: BTreeMap<ChannelId, Connection>,
    by_datapath: BTreeMap<u64, ChannelId>,
    pub logic: Logic,
    /// Errors from switches, and messages from them that made no sense.
    pub errors: u64,
    /// Answers for a switch that was not reading.
    pub unsent: u64,
}

impl Switches {
    pub fn connected(&self) -> impl Iterator<Item = (u64, &Connection)> {
        let known = self.by_datapath.iter();
        known.filter_map(|(datapath, channel)| Some((*datapath, self.connections.get(channel)?)))
    }

    fn next_message(&mut self, now: Time, channel: ChannelId) -> Option<Message> {
        let connection = self.connections.get_mut(&channel)?;
        let message = connection.session.poll_message(now);
        if connection.session.is_open() && !connection.asked {
            connection.asked = true;
            let request = wire::empty(Kind::FeaturesRequest, 0);
            connection.session.send(request);
        }
        message
    }

    fn handle_message(&mut self, channel: ChannelId, message: &Message) -> Option<()> {
        let connection = self.connections.get_mut(&channel)?;
        match (message.news(), connection.datapath) {
            (Ok(News::Datapath(datapath)), None) => self.welcome(channel, datapath)?,
            (Ok(News::LocalFrame(frame)), Some(from)) => {
                let (to, answer) = self.logic.handle_frame(from, frame)?;
                let channel = *self.by_datapath.get(&to)?;
                let session = &mut self.connections.get_mut(&channel)?.session;
                match session.is_congested() {
                    true => self.unsent += 1,
                    false => session.send(frame_for_switch(&answer)),
                }
            }
            (Ok(News::Error(kind, code)), _) => {
                tracing::debug!(switch = %connection.address, kind, code, "OpenFlow error");
                self.errors += 1;
            }
            (Ok(_), _) => {}
            (Err(failure), _) => {
                connection.session.send(message.error(failure));
                self.errors += 1;
            }
        }
        Some(())
    }

    /// A switch may connect again before its old connection is seen to be dead.
    fn welcome(&mut self, channel: ChannelId, datapath: u64) -> Option<()> {
        let old = self.by_datapath.insert(datapath, channel);
        if let Some(old) = old.and_then(|old| self.connections.get_mut(&old)) {
            old.datapath = None;
            old.session.abort(Ending::Replaced);
            self.logic.handle_disconnect(datapath);
        }
        let connection = self.connections.get_mut(&channel)?;
        connection.datapath = Some(datapath);
        tracing::info!(switch = %DatapathId(datapath), address = %connection.address, "connected");
        Some(())
    }
}

impl Endpoint for Switches {
    fn opened(&mut self, now: Time, channel: ChannelId, peer: Peer) {
        let connection = Connection {
            session: Session::new(now, DEFAULT_PROBE),
            address: peer.address,
            since: now,
            datapath: None,
            asked: false,
        };
        self.connections.insert(channel, connection);
    }

    fn session(&mut self, channel: ChannelId) -> Option<&mut Session> {
        Some(&mut self.connections.get_mut(&channel)?.session)
    }

    fn closed(&mut self, channel: ChannelId) {
        let connection = self.connections.remove(&channel);
        if let Some(datapath) = connection.and_then(|connection| connection.datapath) {
            tracing::warn!(switch = %DatapathId(datapath), "disconnected");
            self.by_datapath.remove(&datapath);
            self.logic.handle_disconnect(datapath);
        }
    }

    /// A session holds little input, which bounds each switch's share of a turn.
    fn work(&mut self, now: Time) -> Time {
        for channel in self.connections.keys().copied().collect::<Vec<_>>() {
            while let Some(message) = self.next_message(now, channel) {
                self.handle_message(channel, &message);
            }
        }
        now + Duration::MAX
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HELLO: [u8; 8] = [4, 0, 0, 8, 0, 0, 0, 0];

    fn tell(switches: &mut Switches, channel: ChannelId, bytes: &[u8]) {
        let session = switches.session(channel).unwrap();
        session.handle_input(Time::ZERO, bytes);
        switches.work(Time::ZERO);
    }

    /// Connects a switch with datapath id 9.
    fn connect(switches: &mut Switches, channel: ChannelId) {
        let (address, dialled) = (([192, 0, 2, 1], 1).into(), false);
        switches.opened(Time::ZERO, channel, Peer { address, dialled });
        let features = [
            &[4, 6, 0, 32, 0, 0, 0, 0][..],
            &9u64.to_be_bytes(),
            &[0; 16],
        ];
        tell(
            switches,
            channel,
            &[&HELLO[..], &features.concat()].concat(),
        );
    }

    #[test]
    fn a_switch_that_connects_again_outlives_its_old_connection() {
        let mut switches = Switches::default();
        connect(&mut switches, 1);
        connect(&mut switches, 2);
        let old = switches.session(1).unwrap();
        assert_eq!(old.finished(), Some(Ending::Replaced));
        switches.closed(1);
        assert_eq!(switches.by_datapath, [(9, 2)].into());
        switches.closed(2);
        assert_eq!(switches.connected().count(), 0);
    }

    #[test]
    fn garbage_in_packet_ins_is_counted_and_closes_nothing() {
        let (mut switches, mut random) = (Switches::default(), fastrand::Rng::with_seed(1));
        connect(&mut switches, 1);
        let from_local = [
            0, 1, 0, 12, 0x80, 0, 0, 4, 0xff, 0xff, 0xff, 0xfe, 0, 0, 0, 0,
        ];
        for _ in 0..2000 {
            let mut message = [&[4, 10][..], &[0; 22], &from_local, &[0; 62]].concat();
            random.fill(&mut message[42..]);
            message[random.usize(8..42)] = random.u8(..);
            message.truncate(random.usize(8..=message.len()));
            message[3] = message.len() as u8;
            tell(&mut switches, 1, &message);
        }
        assert!(switches.errors > 500 && switches.logic.counts().ignored > 500);
        assert!(switches.session(1).unwrap().is_open());
    }
}
