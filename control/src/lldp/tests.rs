use swerve_dataplane::{BridgeSize, MacAddress};

use super::*;
use crate::config::Config;

const PORT: PortId = PortId::FIRST;

fn agent(mode: &str) -> Agent {
    let text = format!("lldp.mode = '{mode}'\n[[port]]\ninterface = 'a'");
    let config = Config::parse(&text, "").unwrap();
    let size = BridgeSize {
        capacity: 16,
        workers: 1,
        seed: 1,
        hugepages: false,
    };
    let bridge = Bridge::new(config.settings(MacAddress([2, 0, 0, 0, 0, 1])), size);
    let mut agent = (config.switch_setup(0, 0))
        .start(&Arc::new(bridge.unwrap()), |start, setup| {
            Agent::new(start, &setup.lldp)
        });
    agent.handle_link(PORT, true);
    agent
}

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(seconds)
}

fn from(number: u8, lifetime_seconds: u16) -> Vec<u8> {
    let own = Own {
        address: MacAddress([2, 0, 0, 0, 1, number]),
        name: "peer",
        port: "p",
        vlan: None,
        lifetime_seconds,
    };
    own.frame()
}

/// The lifetimes in what the agent sends at this second.
fn sent(agent: &mut Agent, second: u64) -> Vec<u16> {
    agent.handle_timeout(at(second));
    let frames = std::iter::from_fn(|| agent.poll());
    let lifetime = |action| match action {
        Action::Transmit(_, frame) => Advert::parse(&frame[14..]).unwrap().lifetime_seconds,
        other => panic!("{other:?}"),
    };
    frames.map(lifetime).collect()
}

const ROUTER: &[u8] = b"\x02\x06\x05\x01\xc0\x00\x02\x01\x04\x07\x03\x02\0\0\0\0\x09\x06\x02\0\x78\
    \x0a\x04r\xff\x1b1\x0e\x04\x01\x14\x01\x10\x10\x0c\x05\x01\xc0\x00\x02\x07\x02\0\0\0\x01\0\
    \xfe\x06\0\x80\xc2\x01\0\x0a\xfe\x01\0\0\0";

#[test]
fn a_literal_unit_is_read_and_no_damage_to_it_panics() {
    let expected = serde_json::json!({
        "chassis": "192.0.2.1", "remote_port": "02:00:00:00:00:09", "name": "r\\xff\u{1b}1",
        "port_description": null, "description": null, "capabilities": ["router", "c-vlan"],
        "management": "192.0.2.7", "vlan": 10,
    });
    assert_eq!(serde_json::json!(Advert::parse(ROUTER)), expected);
    let whole = (0..ROUTER.len()).filter(|length| Advert::parse(&ROUTER[..*length]).is_some());
    assert!(whole.eq([21, 27, 33, 47, 55, 58]), "only between items");
    for (place, byte) in (0..ROUTER.len()).flat_map(|place| (0..=255).map(move |b| (place, b))) {
        let mut damaged = ROUTER.to_vec();
        damaged[place] = byte;
        assert!(Advert::parse(&damaged).is_none_or(|advert| !advert.chassis.is_empty()));
    }
}

#[test]
fn the_longest_lifetimes_do_not_keep_a_new_neighbour_out() {
    let mut agent = agent("listen");
    (0..16).for_each(|number| agent.handle_frame(at(0), PORT, &from(number, u16::MAX)));
    for second in [119, 120] {
        agent.handle_frame(at(second), PORT, &from(99, 120));
    }
    assert_eq!((agent.counts.accepted, agent.counts.no_room), (17, 1));
    assert_eq!(agent.neighbours(at(120)).len(), 16);
}

#[test]
fn neighbours_are_bounded_and_go_by_lapse_farewell_or_link() {
    let mut agent = agent("listen");
    for number in 0..20 {
        let frame = from(number, 10 + u16::from(number));
        assert!(agent.wants(PORT, &frame));
        agent.handle_frame(at(0), PORT, &frame);
    }
    agent.handle_frame(at(0), PORT, &from(0, 10)[..20]);
    let Counts {
        accepted,
        no_room,
        malformed,
        ..
    } = agent.counts;
    assert_eq!((accepted, no_room, malformed), (16, 4, 1));
    assert_eq!(
        [9, 10].map(|second| agent.neighbours(at(second)).len()),
        [16, 15]
    );
    agent.handle_frame(at(10), PORT, &from(5, 0));
    assert_eq!(agent.neighbours(at(10)).len(), 14);
    agent.handle_link(PORT, false);
    assert_eq!(agent.neighbours(at(10)).len(), 0);
    assert_eq!((agent.next_deadline(), agent.counts.sent), (None, 0));
}

#[test]
fn it_speaks_each_interval_and_to_newcomers_and_says_farewell() {
    let mut agent = agent("on");
    assert_eq!(
        [0, 29, 30].map(|second| sent(&mut agent, second)),
        [vec![121], vec![], vec![121]]
    );
    agent.handle_frame(at(30), PORT, &from(1, 100));
    let spoken = (30..70).filter(|second| !sent(&mut agent, *second).is_empty());
    assert_eq!(Vec::from_iter(spoken), [31, 32, 33, 34, 64]);
    let settings = agent.bridge.settings();
    let change = Transition {
        setups: &[&Lldp::default()],
        ..Transition::between(&settings, &settings)
    };
    agent.handle(at(70), Event::Changing(&change));
    agent.handle(at(70), Event::Changed(&change));
    assert_eq!(
        [70, 99].map(|second| sent(&mut agent, second)),
        [vec![0], vec![]]
    );
}
