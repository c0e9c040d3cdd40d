//! Clients that boot from the network, share an address or change desks, with real servers.

use std::net::SocketAddrV4;

use swerve_lab::netns::{Host, Peer};

use super::*;

fn run(host: &Host, line: &str) {
    host.namespace.run(line).unwrap();
}

#[test]
fn a_subscriber_gets_its_boot_file_from_a_proxy_server() {
    const BOOT: usize = 3;
    side_by_side([SNOOP, RELAY], |mode| {
        let lab = network(alone(&[mode, LEASE_ONLY]), &[0]).start();
        let (pc, boot) = (&lab.hosts[0], &lab.hosts[BOOT]);
        let _server = Server::dnsmasq(&lab.hosts[SERVER], Server::POOL);
        let mut proxy = Peer::new(&boot.namespace).unwrap();
        let service = format!("--pxe-service=7,boot,loader.efi,{}", boot.ip);
        let line = "dnsmasq -d -C /dev/null -p0 -l @/leases -F 10.0.0.0,proxy,255.255.0.0";
        proxy
            .start(proxy.command(&format!("{line} {service}")))
            .unwrap();
        wait_until("the proxy", || Ok(proxy.log().contains("proxy on subnet"))).unwrap();
        let address = Client::udhcpc(pc).granted(1);

        let mut tap = pc.tap().unwrap();
        let mut request = Fixture::request(Kind::Discover, pc.mac, 1);
        request.options = [&[60, 9][..], b"PXEClient", &[93, 2, 0, 7]].concat();
        tap.send(&request.frame()).unwrap();
        let is_proxys = |frame: &[u8]| frame[6..12] == boot.mac.0 && message_in(frame).is_some();
        tap.receive_until(is_proxys).unwrap();

        (request.kind, request.xid, request.ciaddr) = (Kind::Request, 2, address);
        request.from.1.set_ip(address);
        request.to = (boot.mac, SocketAddrV4::new(boot.ip, 4011));
        tap.send(&request.frame()).unwrap();
        let has_file = |frame: &[u8]| frame.windows(10).any(|it| it == b"loader.efi");
        let is_ack = |frame: &[u8]| message_in(frame).is_some_and(|it| it.kind == Kind::Ack);
        tap.receive_until(|it| is_ack(it) && has_file(it)).unwrap();
        let binding = binding_of(&lab.switches[0], pc.mac).unwrap();
        assert_eq!(binding["ip"], address.to_string());
    });
}

#[test]
fn clients_behind_one_address_each_keep_their_lease() {
    let lab = alone(&[LEASE_ONLY]).start();
    let (switch, host) = (&lab.switches[0], &lab.hosts[0]);
    let _server = Server::dnsmasq(&lab.hosts[SERVER], Server::POOL);
    let mut peer = Peer::for_dhcp_client(host).unwrap();
    for id in 1..=2 {
        let line = format!("busybox udhcpc -fq -i eth0 -s @/script -T 1 -t 600 -x 61:000{id}");
        peer.start(peer.command(&line)).unwrap();
        wait_until("a lease", || Ok(peer.leases().len() == id)).unwrap();
    }
    // A repeater's client, which has only `chaddr` for itself.
    let mut pool = (1..).map(|last| Ipv4Addr::new(10, 0, 1, last));
    let third = pool.find(|it| !peer.leases().contains(it)).unwrap();
    let mut tap = host.tap().unwrap();
    let mut request = Fixture::request(Kind::Request, station(1), 1);
    (request.from.0, request.options) = (host.mac, [&[50, 4], &third.octets()[..]].concat());
    tap.send(&request.frame()).unwrap();
    wait_for_message(&mut tap, Kind::Ack, 1);
    run(host, &format!("ip address add {third}/16 dev eth0"));

    restart(switch);
    assert_eq!(switch.rows("dhcp").unwrap().len(), 3);
    for address in peer.leases().into_iter().chain([third]) {
        ping(&lab.hosts[SERVER], address, "");
    }
}

#[test]
fn a_laptop_gets_its_lease_at_another_desk_and_at_another_switch() {
    const FAR: usize = 3;
    side_by_side(
        [(SNOOP, PAUSE_AGEING), (RELAY, LEASE_ONLY)],
        |(mode, binding)| {
            let mut topology = network(generate::ring(3), &[0, 0, 0, 1]);
            for (switch, agent) in [(0, "10.0.0.254"), (1, "10.0.0.253")] {
                let settings = format!("{}\n{binding}", mode.replace("10.0.0.254", agent));
                (topology.switches[switch].settings)
                    .extend(settings.parse::<toml::Table>().unwrap());
            }
            let subscriber =
                |topology: Topology, host| topology.with_port(host, "dhcp_role = 'subscriber'");
            let lab = [0, 1, FAR].into_iter().fold(topology, subscriber).start();
            let _server = Server::dnsmasq(&lab.hosts[SERVER], Server::POOL);
            let laptop = host_mac(0);
            let address = Client::udhcpc(&lab.hosts[0]).granted(1);
            for (moves, from, to, switch) in [(1, 0, 1, 0), (2, 1, FAR, 1)] {
                let desk = &lab.hosts[to];
                run(&lab.hosts[from], "ip link set eth0 down");
                run(desk, &format!("ip link set eth0 address {laptop}"));
                assert_eq!(Client::udhcpc(desk).granted(1), address);
                ping(desk, host_ip(SERVER), "");
                assert_eq!(
                    binding_of(&lab.switches[switch], laptop).unwrap()["port"],
                    *desk.name
                );
                wait_for_summary(&lab.switches[0], "/ended/moved", moves);
            }
        },
    );
}
