//! One subscriber against another, and against the switch.

use swerve_control::dhcp::fixture::arp_request;

use super::*;

#[test]
fn another_port_cannot_steal_release_or_answer_for_a_lease() {
    for mode in [SNOOP, RELAY] {
        let lab = alone(&[mode]).start();
        let (switch, owner) = (&lab.switches[0], &lab.hosts[0]);
        let server = Server::dnsmasq(&lab.hosts[SERVER], Server::POOL);
        let address = Client::udhcpc(owner).granted(1);
        let wires = Wires::of(&lab);
        // udhcpc's client identifier.
        let client_id = [&[61, 7, 1][..], &owner.mac.0].concat();
        for kind in [Kind::Request, Kind::Release, Kind::Decline] {
            let own = Fixture::request(kind, host_mac(1), 1);
            wires.send(
                1,
                &Fixture {
                    chaddr: owner.mac,
                    ..own.clone()
                }
                .frame(),
            );
            wires.send(
                1,
                &Fixture {
                    ciaddr: address,
                    ..own.clone()
                }
                .frame(),
            );
            wires.send(
                1,
                &Fixture {
                    options: client_id.clone(),
                    ..own
                }
                .frame(),
            );
            let whole = Fixture {
                ciaddr: address,
                ..Fixture::request(kind, owner.mac, 1)
            };
            assert_dropped(switch, "spoofed", 1, || wires.send(1, &whole.frame()));
        }
        wait_for_summary(switch, "/ports/1/dropped/spoofed", 9);
        let rogue = (host_mac(1), host_ip(1));
        for kind in [Kind::Offer, Kind::Ack, Kind::Nak, Kind::ForceRenew] {
            let answer = Fixture::request(kind, owner.mac, 1).reply(kind, rogue, address, 1);
            assert_dropped(switch, "untrusted", 1, || wires.send(1, &answer.frame()));
        }
        assert_dropped(switch, "spoofed", 1, || {
            wires.send(1, &broadcast(owner.mac))
        });
        let claim = arp_request((host_mac(1), address), address);
        assert_dropped(switch, "arp-inspection", 1, || wires.send(1, &claim));

        assert_eq!(binding_of(switch, owner.mac).unwrap()["port"], "h1");
        ping(&lab.hosts[SERVER], address, "");
        let log = server.log();
        assert!(
            !log.contains("RELEASE") && !log.contains(&host_mac(1).to_string()),
            "{log}"
        );
    }
}

#[test]
fn a_virtual_router_fails_over_with_snooping_on() {
    let router = MacAddress([0, 0, 0x5e, 0, 1, 0x32]);
    let lab = network(access(generate::ring(3), &[]), &[0])
        .with(PATIENT_REPAIR)
        .start();
    let mut wires = Wires::of(&lab);
    for (master, backup) in [(2, 3), (3, 2)].into_iter().cycle().take(11) {
        let advertisement = data(MacAddress([1, 0, 0x5e, 0, 0, 0x12]), router);
        wires.carry(master, &advertisement, &[0, 1, backup]);
        wires.carry(0, &data(router, host_mac(0)), &[master]);
        outlast_guard();
    }
}

#[test]
fn a_port_that_floods_dhcp_leaks_no_buffer_and_starves_nobody() {
    const POOL: u64 = 256;
    let lab = alone(&[]).with(&format!("dpdk.buffers = {POOL}")).start();
    let (switch, wires) = (&lab.switches[0], Wires::of(&lab));
    let _server = Server::dnsmasq(&lab.hosts[SERVER], Server::POOL);
    let request = Fixture::request(Kind::Request, host_mac(0), 1);
    let malformed = request.frame_with(&request.message()[..100]);
    let rogue = request
        .reply(Kind::Offer, (host_mac(0), host_ip(0)), host_ip(9), 60)
        .frame();
    let client = Client::udhcpc(&lab.hosts[1]);
    Counters::wait_for(switch, "a lease during the flood", |counters| {
        (0..POOL).for_each(|_| {
            [&malformed, &rogue]
                .iter()
                .for_each(|frame| wires.send(0, frame))
        });
        let least = counters
            .dropped("dhcp-overload")
            .min(counters.dropped("untrusted"));
        least >= 4 * POOL && binding_of(switch, host_mac(1)).is_some()
    });
    Counters::wait_until_idle(switch, 0);
    let summary = switch.show("dhcp --summary").unwrap();
    assert!(summary["ports"][0]["dropped"]["malformed"].as_u64() > Some(0));
    ping(&lab.hosts[SERVER], client.granted(1), "");
}
