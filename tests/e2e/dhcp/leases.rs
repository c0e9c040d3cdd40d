//! A lease's life, in each mode, with the server near or far.

use std::thread::sleep;
use std::time::Duration;

use swerve_lab::netns::Signal;

use super::*;

/// Leaves room for a packet ring's header.
const RING_MTU: u16 = 1600;

fn silent_subscribers_are_reached_until_they_release(topology: Topology) {
    let lab = topology.with("mac.ageing = '1s'").start_with_mtu(RING_MTU);
    let (switch, server) = (&lab.switches[0], &lab.hosts[SERVER]);
    let dnsmasq = Server::dnsmasq(server, Server::POOL);
    let mut clients = [
        Client::udhcpc(&lab.hosts[0]),
        Client::dhclient(&lab.hosts[1]),
    ];
    let addresses = clients.each_ref().map(|client| client.granted(1));
    for (host, address) in lab.hosts.iter().zip(addresses) {
        let binding = binding_of(switch, host.mac).unwrap();
        let found = serde_json::json!([binding["ip"], binding["vlan"], binding["port"]]);
        assert_eq!(found, serde_json::json!([address, 1, host.name]));
    }

    sleep(Duration::from_millis(3500));
    let mut wires = Wires::of(&lab);
    for host in 0..2 {
        let frame = data(host_mac(host), server.mac);
        wires.send(SERVER, &frame);
        wires.0[host].receive_until(|it| it == frame).unwrap();
        assert!(!wires.drain(1 - host).contains(&frame));
    }
    for ((client, address), host) in clients.iter_mut().zip(addresses).zip(&lab.hosts) {
        ping(server, address, "");
        client.release();
        wait_until_unbound(switch, host.mac);
    }
    wait_until("both releases", || {
        Ok(dnsmasq.log().matches("DHCPRELEASE").count() == 2)
    })
    .unwrap();
    for host in &lab.hosts[..2] {
        host.namespace.run("ip address flush dev eth0").unwrap();
        wait_for_entry(switch, host.mac, &[]);
    }
    Counters::wait_until_balanced(switch);
}

fn an_expired_lease_leaves(entries: usize, settings: &[&str]) {
    let lab = alone(settings).start();
    let (switch, host) = (&lab.switches[0], &lab.hosts[0]);
    let _server = Server::with_brief_leases(&lab.hosts[SERVER], 3);
    Client::udhcpc(host).granted(1);
    wait_for_summary(switch, "/ended/expired", 1);
    let left = switch.rows(&format!("mac {}", host.mac)).unwrap();
    assert_eq!(left.len(), entries);
    assert!(
        left.iter()
            .all(|entry| entry["bound"] == false && entry["static"] == false)
    );
}

/// Side by side, since each mostly waits.
fn in_every_mode(test: impl Fn(&str, &str) + Sync) {
    std::thread::scope(|scope| {
        for (mode, binding) in [
            (SNOOP, PAUSE_AGEING),
            (SNOOP, LEASE_ONLY),
            (RELAY, PAUSE_AGEING),
            (RELAY, LEASE_ONLY),
        ] {
            let test = &test;
            let thread = std::thread::Builder::new().name(format!("{mode:.19}, {binding}"));
            thread
                .spawn_scoped(scope, move || test(mode, binding))
                .unwrap();
        }
    });
}

#[test]
fn a_silent_subscriber_is_reached_from_its_own_switch() {
    in_every_mode(|mode, binding| {
        silent_subscribers_are_reached_until_they_release(alone(&[mode, binding]))
    });
}

#[test]
fn a_silent_subscriber_is_reached_across_a_mesh_with_every_guard_on() {
    let guards = "dhcp.option_82 = true\ndhcp.source_guard = true\ndhcp.arp_inspection = true\ndhcp.isolation = true";
    in_every_mode(|mode, binding| {
        silent_subscribers_are_reached_until_they_release(access(
            generate::ring(3),
            &[mode, binding, guards],
        ));
    });
}

#[test]
fn a_silent_subscriber_is_reached_across_either_kind_of_ring() {
    in_every_mode(|mode, binding| {
        let mut topology = access(generate::ring(3), &[mode, binding]);
        // Each kind meets both modes and both bindings.
        if (mode == SNOOP) == (binding == LEASE_ONLY) {
            topology.protect_ring("control_vlan = 100".parse().unwrap());
        } else {
            for (switch, [west, east]) in topology.switches.iter_mut().zip([[3, 2], [1, 3], [2, 1]])
            {
                // Slow keepalives, so that a busy machine is not mistaken for a dead span.
                let ring =
                    format!("rpr = [{{ west = 's{west}', east = 's{east}', keepalive = '3s' }}]");
                switch.settings.extend(ring.parse::<toml::Table>().unwrap());
            }
        }
        silent_subscribers_are_reached_until_they_release(topology);
    });
}

#[test]
fn an_expired_entry_ages_or_goes_as_its_mode_says() {
    in_every_mode(|mode, binding| {
        an_expired_lease_leaves(usize::from(binding == PAUSE_AGEING), &[mode, binding])
    });
}

#[test]
fn a_binding_outlives_a_flap_and_a_flush_until_it_is_cleared() {
    let lab = alone(&[LEASE_ONLY]).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    lease(&mut wires, 1, u32::MAX);
    lease(&mut wires, 2, 600);
    for (up, state) in [(false, "down"), (true, "edge")] {
        lab.hosts[0].namespace.set_link("eth0", up).unwrap();
        wait_for_state(switch, "h1", state);
    }
    switch.ask("clear mac").unwrap();
    let mut wires = Wires::of(&lab);
    wires.carry(SERVER, &data(station(1), host_mac(SERVER)), &[0]);
    assert!(switch.ask("show dhcp").unwrap().contains("infinite"));

    assert!(switch.ask("clear dhcp").is_err());
    assert_eq!(
        switch.ask("clear dhcp --port h2").unwrap(),
        "cleared 0 bindings\n"
    );
    let clear = format!("clear dhcp {}", station(1));
    assert_eq!(switch.ask(&clear).unwrap(), "cleared 1 binding\n");
    assert!(
        switch
            .ask(&clear)
            .unwrap_err()
            .to_string()
            .contains("no such binding")
    );
    assert_dropped(switch, "unknown-downstream", 1, || {
        wires.carry(SERVER, &data(station(1), host_mac(SERVER)), &[])
    });
    assert_eq!(
        switch.ask("clear dhcp --all").unwrap(),
        "cleared 1 binding\n"
    );
}

#[test]
fn a_slower_server_that_refuses_the_request_ends_no_lease() {
    let topology = one_switch(3).with(LEASE_ONLY);
    let lab = topology.with_port(0, "dhcp_role = 'subscriber'").start();
    let (switch, host) = (&lab.switches[0], &lab.hosts[0]);
    let [_quick, mut slow] = [1, 2].map(|index| Server::dnsmasq(&lab.hosts[index], Server::POOL));
    slow.signal(Signal::STOP);
    let client = Client::udhcpc(host);
    let address = client.granted(1);
    let received = |port: usize, kind: &str| {
        switch.show("dhcp --summary").unwrap()["ports"][port]["received"][kind].take()
    };
    wait_until("every request to have its ACK", || {
        Ok(received(0, "request") == received(1, "ack"))
    })
    .unwrap();

    slow.signal(Signal::CONT);
    wait_until("the NAK", || Ok(received(2, "nak") != 0)).unwrap();
    assert!(binding_of(switch, host.mac).is_some());
    ping(&lab.hosts[1], address, "");
}
