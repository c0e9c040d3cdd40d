//! What LLDP and the rings make of ports that are renamed and removed.

use swerve_dataplane::{BridgeSize, MacAddress};

use super::*;
use crate::config::Config;

const FILE: &str = "lldp.mode = 'on'
    erps = [{ ports = ['a', 'b'] }]
    rpr = [{ west = 'c', east = 'd' }]
    port = [{ interface = 'a' }, { interface = 'b' }, { interface = 'c' }, { interface = 'd' },
        { interface = 'old' }]";

struct Rig {
    config: Config,
    switch: Switch,
}

impl Rig {
    fn new() -> Self {
        let config = Config::parse(FILE, "test").unwrap();
        let size = BridgeSize {
            capacity: 64,
            workers: 1,
            seed: 1,
            hugepages: false,
        };
        let bridge = Bridge::new(config.settings(MacAddress([2; 6])), size).unwrap();
        let mut switch = Switch::new(Arc::new(bridge), config.switch_setup(1, 0), Time::ZERO);
        PortId::all(5).for_each(|port| switch.handle_link(Time::ZERO, port, true));
        Self { config, switch }
    }

    fn set_ports(&mut self, names: &[&str]) {
        let change = Change::with_ports(&self.config, &self.switch.bridge.settings(), names);
        self.switch.apply(Time::ZERO, change).unwrap();
    }

    /// The name and the lifetime in each LLDP frame of the last port, whose names have three bytes.
    fn adverts(&mut self, second: u64) -> Vec<(String, u8)> {
        self.switch
            .handle_timeout(Time::from_nanos(second * 1_000_000_000));
        std::iter::from_fn(|| self.switch.poll_transmit())
            .filter(|(port, frame)| port.index() == 4 && frame[12..14] == [0x88, 0xcc])
            .map(|(_, frame)| (String::from_utf8_lossy(&frame[26..29]).into(), frame[32]))
            .collect()
    }
}

#[test]
fn lldp_withdraws_the_name_of_a_port_that_is_renamed_or_removed() {
    let mut rig = Rig::new();
    assert_eq!(rig.adverts(0), [("old".into(), 121)]);
    rig.set_ports(&["a", "b", "c", "d", "new"]);
    assert_eq!(rig.adverts(1), [("old".into(), 0), ("new".into(), 121)]);
    rig.set_ports(&["a", "b", "c", "d"]);
    assert_eq!(rig.adverts(100), [("new".into(), 0)]);
}

#[test]
fn rings_show_their_ports_new_names() {
    let mut rig = Rig::new();
    rig.set_ports(&["w", "x", "y", "z"]);
    let status = rig.switch.status(Time::ZERO);
    assert!(
        status.erps[0]
            .ports
            .iter()
            .map(|it| &it.name)
            .eq(["w", "x"])
    );
    assert!(status.rpr[0].spans.iter().map(|it| &it.port).eq(["z", "y"]));
}

#[test]
fn a_port_keeps_its_devices_mtu_through_a_change_and_its_successor_does_not() {
    let (mut rig, last) = (Rig::new(), PortId::new(4).unwrap());
    rig.switch.handle_mtu(Time::ZERO, last, 9000);
    for (name, mtu) in [
        ("new", 9000),
        ("", PortSettings::vacant().mtu),
        ("old", 1500),
    ] {
        rig.set_ports(&["a", "b", "c", "d", name]);
        assert_eq!(rig.switch.bridge.settings().ports[4].mtu, mtu, "{name}");
    }
}
