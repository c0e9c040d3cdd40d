//! DHCP, and the ARP and pings that a relay agent answers, from subscribers and from the network.

use std::net::SocketAddrV4;
use std::sync::LazyLock;

use swerve_control::config::Config;
use swerve_control::dhcp::fixture::{Fixture, Kind, message_in};
use swerve_control::fuzzing::bindings;
use swerve_dataplane::feature::access::SERVER_PORT;
use swerve_dataplane::wire::ethernet::HEADER_LEN;

use crate::Target;
use crate::packets::{ICMP, TRANSPORT, arp, data, ip, ipv4, mac};
use crate::rig::{Rig, frame_of, small_config};
use crate::script::{self, Script};

pub const TARGET: Target = Target { run, seeds };

const LIMIT: usize = 2;
const UP: u8 = 2;
const SERVER: u8 = 200;
const FIRST_RELAY: u8 = 2;

pub(crate) static CONFIGS: LazyLock<[Config; 4]> = LazyLock::new(|| {
    let subscriber = format!("dhcp_role = 'subscriber', dhcp_binding_limit = {LIMIT}");
    let ports = format!(
        "mac.static = [{{ mac = '02:00:00:00:00:03', port = 'b' }}]
        port = [
            {{ interface = 'a', trunk_vlans = [10], native_vlan = 1, {subscriber} }},
            {{ interface = 'b', dhcp_rate_limit = 20, {subscriber} }},
            {{ interface = 'up', trunk_vlans = [10], native_vlan = 1, mtu = 600 }},
            {{ interface = 'other' }},
        ]"
    );
    let strict = "option_82 = true
        binding = 'lease-only'
        source_guard = true
        arp_inspection = true
        isolation = true";
    let (agent, server) = (ip(Rig::SELF), ip(SERVER));
    let relay = format!(
        "mode = 'relay'
        servers = ['{server}', '192.0.2.1']
        relay = [
            {{ vlan = 1, address = '{agent}/24', gateway = '{server}' }},
            {{ vlan = 10, address = '10.0.10.1/24' }},
        ]"
    );
    ["", strict, &relay, &format!("{relay}\n{strict}")]
        .map(|keys| small_config(&format!("{ports}\n[dhcp]\n{keys}")))
});

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let (mut rig, mut has_bound) = (Rig::pick(&*CONFIGS, variant), false);
    for step in steps {
        check_agent_info(&frame_of(step));
        rig.take(step);
        let bindings = bindings(&rig.switch, rig.now);
        for (port, limit) in rig.config.ports.iter().zip([LIMIT, LIMIT, 0, 0]) {
            let on_port = bindings.iter().filter(|binding| binding.2 == port.name);
            assert!(on_port.count() <= limit, "{bindings:?}");
        }
        has_bound |= !bindings.is_empty();
    }
    rig.finish();
    has_bound
}

/// Adding option 82 and taking it out change nothing else.
fn check_agent_info(frame: &[u8]) -> Option<()> {
    let (message, carrier) = (
        message_in(frame)?,
        Fixture::request(Kind::Request, mac(1), 1),
    );
    let added = message.with_agent_info(b"circuit", b"remote")?;
    for (bytes, has_it) in [(added, true), (message.without_agent_info(), false)] {
        let frame = carrier.frame_with(&bytes);
        let changed = message_in(&frame).expect("it is still a message");
        assert_eq!(changed.has_agent_info(), has_it);
        assert_eq!(
            (changed.kind, changed.lease_seconds, changed.client_id()),
            (message.kind, message.lease_seconds, message.client_id())
        );
    }
    Some(())
}

/// A request by `port`, and the server's answer to it.
fn exchange(script: &mut Script, is_relayed: bool, port: u8, request: &Fixture, kind: Kind) {
    let address = ip(request.chaddr.0[5]);
    let mut reply = request.reply(kind, (mac(SERVER), ip(SERVER)), address, 60);
    reply.options.extend([82, 3, 1, 1, b'a']);
    if is_relayed {
        reply.giaddr = ip(Rig::SELF);
        reply.to = (mac(Rig::SELF), SocketAddrV4::new(reply.giaddr, SERVER_PORT));
    }
    script
        .frame(port, &request.frame())
        .frame(UP, &reply.frame());
}

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for variant in 0..CONFIGS.len() as u8 {
        let is_relayed = variant >= FIRST_RELAY;
        let mut leased = Script::warm(variant);
        let mut request = Fixture::request(Kind::Request, mac(1), 1);
        request.options = vec![61, 2, 1, 1, 52, 1, 3];
        leased.frame(UP, &arp(SERVER, Rig::SELF));
        exchange(&mut leased, is_relayed, 0, &request, Kind::Ack);

        let mut script = leased.clone();
        let discover = Fixture::request(Kind::Discover, mac(2), 2);
        exchange(&mut script, is_relayed, 1, &discover, Kind::Offer);
        let ping = ipv4(1, Rig::SELF, ICMP, &TRANSPORT);
        script.frame(0, &arp(1, 2)).frame(0, &ping);
        script.frame(0, &data(1, SERVER)).wait(61_000);
        seeds.push(script.0);

        // A renewal that is refused, and a release.
        request.ciaddr = ip(1);
        request.from.1.set_ip(ip(1));
        request.to = (mac(SERVER), SocketAddrV4::new(ip(SERVER), SERVER_PORT));
        let mut script = leased.clone();
        exchange(&mut script, is_relayed, 0, &request, Kind::Nak);
        seeds.push(script.0);
        request.kind = Kind::Release;
        let mut arp_reply = arp(SERVER, Rig::SELF);
        arp_reply[HEADER_LEN + 7] = 2;
        leased.frame(0, &request.frame()).frame(UP, &arp_reply);
        seeds.push(leased.0);
    }
    seeds
}

/// A switch that has bound hosts 1 and 2, on the first two ports.
pub(crate) fn with_leases() -> Rig {
    let mut script = Script::warm(0);
    for host in [1, 2] {
        let mut request = Fixture::request(Kind::Request, mac(host), host.into());
        request.options = vec![61, 2, 1, host];
        exchange(&mut script, false, host - 1, &request, Kind::Ack);
    }
    let mut rig = Rig::pick(&*CONFIGS, 0);
    script::read(&script.0).1.for_each(|step| rig.take(step));
    rig
}
