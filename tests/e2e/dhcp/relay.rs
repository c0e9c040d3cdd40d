//! The relay agent, with its subscribers and its server in different VLANs.

use std::net::SocketAddrV4;
use std::time::Duration;

use swerve_dataplane::Vlan;

use super::*;
use crate::erps;

#[test]
fn renewals_by_every_way_reach_the_server_once_and_extend_the_binding() {
    let mut topology = access(
        generate::ring(3),
        &["dhcp.mode = 'relay'\ndhcp.option_82 = true\ndhcp.servers = ['10.0.0.3']\ndhcp.relay = [
            { vlan = 1, address = '10.0.0.254/16' },
            { vlan = 10, address = '10.10.0.254/16' },
            { vlan = 20, address = '10.20.0.254/16' },
        ]", LEASE_ONLY],
    );
    (topology.hosts[0].vlan, topology.hosts[1].vlan) = (Vlan::new(10), Vlan::new(20));
    let lab = topology.start();
    let (switch, server) = (&lab.switches[0], &lab.hosts[SERVER]);
    (server
        .namespace
        .run(&format!("ip route add default via {AGENT}")))
    .unwrap();
    // Each pool serves one circuit id, so dnsmasq must have read option 82.
    let pools = [(1, 10), (2, 20)].map(|(port, vlan)| {
        format!("--dhcp-circuitid=set:p{port},h{port}:{vlan} --dhcp-range=tag:p{port},10.{vlan}.0.1,10.{vlan}.0.9,255.255.0.0,2h")
    });
    let _dnsmasq = Server::dnsmasq(server, &pools.join(" "));
    let agent: MacAddress =
        serde_json::from_value(switch.show("switch").unwrap()["address"].take()).unwrap();

    for (index, vlan) in [(0, 10), (1, 20)] {
        let host = &lab.hosts[index];
        let mut client = Client::udhcpc(host);
        let address = client.granted(1);
        let binding = binding_of(switch, host.mac).unwrap();
        assert_eq!(
            (address.octets()[1], &binding["vlan"]),
            (vlan, &vlan.into())
        );
        let (mut wires, giaddr) = (Wires::of(&lab), Ipv4Addr::new(10, vlan, 0, 254));
        let ways = [
            (agent, server.ip),
            (agent, giaddr),
            (MacAddress::BROADCAST, Ipv4Addr::BROADCAST),
        ];
        for (xid, (mac, ip)) in (1..).zip(ways) {
            // Each asks for a longer lease than the last.
            let seconds: u32 = 1000 * xid;
            let renewal = Fixture {
                from: (host.mac, SocketAddrV4::new(address, 68)),
                to: (mac, SocketAddrV4::new(ip, 67)),
                ciaddr: address,
                options: [
                    &[61, 7, 1][..],
                    &host.mac.0,
                    &[51, 4],
                    &seconds.to_be_bytes(),
                ]
                .concat(),
                ..Fixture::request(Kind::Request, host.mac, xid)
            };
            wires.send(index, &renewal.frame());
            let frames = wait_for_message(&mut wires.0[index], Kind::Ack, xid);
            assert!(!message_in(frames.last().unwrap()).unwrap().has_agent_info());
            assert!(seconds_left(switch, host.mac) > u64::from(seconds) - 900);
        }
        client.renew();
        client.granted(2);
        client.release();
        wait_until_unbound(switch, host.mac);
        let is_release =
            |frame: &[u8]| message_in(frame).is_some_and(|it| it.kind == Kind::Release);
        let seen = wires.0[SERVER].receive_until(is_release).unwrap();
        let seen: Vec<_> = seen.iter().filter_map(|frame| message_in(frame)).collect();
        assert!(seen.iter().all(|it| (it.giaddr, it.hops) == (giaddr, 1)));
        assert!(
            seen.iter()
                .map(|it| it.xid)
                .filter(|xid| *xid <= 3)
                .eq(1..=3)
        );
        assert!(
            wires
                .drain(SERVER)
                .iter()
                .all(|it| message_in(it).is_none())
        );
    }
}

#[test]
fn the_agent_still_answers_after_two_ageing_periods() {
    let lab = access(generate::ring(3), &[RELAY])
        .with("mac.ageing = '1s'")
        .start();
    let pingers = [&lab.hosts[0], &lab.hosts[SERVER]];
    let agent = lab.switches[0].show("switch").unwrap()["address"].take();
    for host in pingers {
        ping(host, AGENT, "");
        let pin = format!(
            "ip neighbour replace {AGENT} lladdr {} dev eth0 nud permanent",
            agent.as_str().unwrap()
        );
        host.namespace.run(&pin).unwrap();
    }
    std::thread::sleep(Duration::from_millis(2500));
    pingers.iter().for_each(|host| ping(host, AGENT, ""));
}

#[test]
fn the_agent_sends_nothing_by_a_port_that_a_ring_blocks() {
    let mut topology = access(generate::ring(3), &[RELAY]);
    topology.protect_ring(
        "control_vlan = 100\nwait_to_restore = '600ms'"
            .parse()
            .unwrap(),
    );
    let lab = topology.start();
    erps::wait_for_ring(&lab.switches, "idle");
    // The agent's switch owns the ring, and the link that it blocks is the short way to the server.
    let mut behind_the_block = tap(&lab, 2, 2);
    let _server = Server::dnsmasq(&lab.hosts[SERVER], Server::POOL);
    Client::udhcpc(&lab.hosts[0]).granted(1);
    ping(&lab.hosts[SERVER], AGENT, "");
    let frames = erps::captured(&mut behind_the_block);
    assert!(frames.iter().all(|frame| erps::is_ring_control(frame)));
}
