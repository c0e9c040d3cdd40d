//! The agent on simulated time, with messages written out by hand from the specification.

mod connections;
mod ports;
mod requests;

use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::runtime::engine::{DriverStats, Link};
use swerve_dataplane::{Bridge, BridgeSize, MacAddress, PortId, PortMode, Time};

use super::{Agent, Devices, ForSwitch};
use crate::config::Config;
use crate::openflow::Mode;
use crate::openflow::channel::{ChannelId, Endpoint, Peer};
use crate::openflow::session::{Ending, Session};
use crate::port_directory::PortDirectory;

const CONFIG: &str =
    "openflow.controllers = ['192.0.2.1:6653']\nport = [{interface = 'a'}, {interface = 'b'}]";
const ANY: &str = "0001 0004 00000000";
const ALL_FLOWS: &str = "0001 0000 00000000 ff000000 ffffffff ffffffff 00000000 \
                         0000000000000000 0000000000000000 0001 0004 00000000";
const TO_PORT_2: &str = "0004 0018 00000000  0000 0010 00000002 0000 000000000000";

struct Cards;

impl Devices for Cards {
    fn address(&self, _: PortId) -> Option<MacAddress> {
        Some(MacAddress([2, 0, 0, 0, 0, 1]))
    }

    fn link(&self, _: PortId) -> Link {
        Link::Up { megabits: None }
    }

    fn driver_stats(&self, _: PortId) -> DriverStats {
        DriverStats::default()
    }
}

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|c| c.to_digit(16)).collect();
    let pairs = digits.chunks(2);
    pairs.map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

/// With transaction id 7.
fn message(kind: u8, body: &str) -> Vec<u8> {
    let body = hex(body);
    let [high, low] = (body.len() as u16 + 8).to_be_bytes();
    [vec![4, kind, high, low, 0, 0, 0, 7], body].concat()
}

/// Adds a flow that asks for Flow-Removed, with cookie 42 and a hard timeout of a minute.
fn add_flow(priority: u16, matches: &str, instructions: &str) -> Vec<u8> {
    let head = "000000000000002a 0000000000000000 00 00 0000 003c";
    let tail = "ffffffff ffffffff ffffffff 0001 0000";
    message(
        14,
        &format!("{head} {priority:04x} {tail} {matches} {instructions}"),
    )
}

struct Bench {
    agent: Agent,
    names: Arc<PortDirectory>,
    now: Time,
}

impl Bench {
    /// Channel 1 is a controller's and 2 a client's. Neither has said hello.
    fn unintroduced() -> Self {
        let config = Config::parse(CONFIG, "test").unwrap();
        let size = BridgeSize {
            capacity: 1024,
            workers: 1,
            seed: 1,
            hugepages: false,
        };
        let settings = config.settings(MacAddress([2, 0, 0, 0, 0, 9]));
        let bridge = Arc::new(Bridge::new(settings, size).unwrap());
        let names = Arc::new(PortDirectory::default());
        names.set(
            Time::ZERO,
            PortId::all(2).zip(["a", "a name that is too long"]),
        );
        let mut agent = Agent::new(
            config.openflow,
            "s".into(),
            bridge,
            names.clone(),
            Box::new(Cards),
        );
        agent.work(Time::ZERO);
        for (channel, dialled) in [(1, true), (2, false)] {
            let address = ([192, 0, 2, 1], 6653).into();
            agent.opened(Time::ZERO, channel, Peer { address, dialled });
        }
        let now = Time::ZERO;
        Self { agent, names, now }
    }

    fn new() -> Self {
        let mut bench = Self::unintroduced();
        for channel in [1, 2] {
            let hello = hex("0400 0010 00000000 0001 0008 00000010");
            assert_eq!(bench.say(channel, &message(0, "")), [hello]);
        }
        bench
    }

    fn session(&mut self, channel: ChannelId) -> &mut Session {
        self.agent.session(channel).unwrap()
    }

    fn tell(&mut self, channel: ChannelId, bytes: &[u8]) {
        let now = self.now;
        self.session(channel).handle_input(now, bytes);
        while self.agent.work(now) <= now {}
    }

    fn heard(&mut self, channel: ChannelId) -> Vec<Vec<u8>> {
        let (now, mut stream) = (self.now, Vec::new());
        loop {
            while self.agent.work(now) <= now {}
            let session = self.session(channel);
            let count = session.output().len();
            stream.extend(session.output());
            session.handle_written(now, count);
            if count == 0 {
                break;
            }
        }
        let mut rest = stream.as_slice();
        let next = || {
            let length = u16::from_be_bytes([*rest.get(2)?, rest[3]]);
            Some(rest.split_off(..usize::from(length)).unwrap().to_vec())
        };
        std::iter::from_fn(next).collect()
    }

    fn say(&mut self, channel: ChannelId, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.tell(channel, bytes);
        self.heard(channel)
    }

    #[track_caller]
    fn assert_refused(&mut self, request: &[u8], kind: u8, code: u8) {
        let replies = self.say(1, request);
        let expected = [&[0, 0, 0, 7, 0, kind, 0, code], request].concat();
        assert_eq!(replies.len(), 1, "{request:02x?}");
        assert_eq!((replies[0][1], &replies[0][4..]), (1, &expected[..]));
    }
}
