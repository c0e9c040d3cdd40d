//! Bindings across crashes, damage and disks that fail.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use swerve_lab::netns::{Options, Signal};

use super::*;

fn state_file(switch: &Switch, extension: &str) -> PathBuf {
    let file = switch.config_file().with_file_name("state/dhcp-bindings");
    file.with_extension(extension)
}

fn kill(switch: &Switch) {
    switch.signal(Signal::KILL).unwrap();
    switch.wait().unwrap();
}

fn start(lab: &Lab) {
    lab.switches[0].start().unwrap();
    lab.settle().unwrap();
}

#[test]
fn a_lease_comes_back_with_less_time_left_and_a_torn_file_does_not_prevent_it() {
    let lab = alone(&[LEASE_ONLY]).start();
    let (switch, host) = (&lab.switches[0], &lab.hosts[1]);
    let server = Server::dnsmasq(&lab.hosts[SERVER], Server::POOL);
    let address = Client::dhclient(host).granted(1);
    drop(server);
    let before = seconds_left(switch, host.mac);
    lease(&mut Wires::of(&lab), 1, 2);
    kill(switch);
    for left in [switch.socket(), switch.socket().with_extension("lock")] {
        fs::remove_file(left).unwrap();
    }
    std::thread::sleep(Duration::from_secs(2));
    start(&lab);
    assert!((before - 300..before).contains(&seconds_left(switch, host.mac)));
    assert_eq!(binding_of(switch, station(1)), None);

    lease(&mut Wires::of(&lab), 2, 600);
    kill(switch);
    let mut torn = fs::read(state_file(switch, "")).unwrap();
    torn.pop();
    fs::write(state_file(switch, ""), &torn).unwrap();
    start(&lab);
    ping(&lab.hosts[SERVER], address, "");
    assert_eq!(switch.rows("dhcp").unwrap().len(), 1);
    assert_eq!(fs::read(state_file(switch, "kept-1")).unwrap(), torn);
    wait_until("a warning", || Ok(switch.log().contains("damaged"))).unwrap();
}

#[test]
fn every_lease_that_was_granted_is_back_after_sigkill() {
    const WINDOW: u16 = 32;
    let limits = "dhcp_role = 'subscriber'\ndhcp_rate_limit = 100000";
    let lab = alone(&[]).with_port(0, limits).start();
    let (switch, mut granted) = (&lab.switches[0], BTreeSet::new());
    for (round, acks_before_the_kill) in (0..).zip([1, 2, 5, 9, 17, 31, 1, 3]) {
        let mut wires = Wires::of(&lab);
        let clients = round * WINDOW..(round + 1) * WINDOW;
        let requests: Vec<_> =
            (clients.map(|it| Fixture::request(Kind::Request, station(it), it.into()))).collect();
        requests.iter().for_each(|it| wires.send(0, &it.frame()));
        wait_for_message(
            &mut wires.0[SERVER],
            Kind::Request,
            requests.last().unwrap().xid,
        );
        // The kill comes from another thread, while ACKs are still on their way in.
        let (mut tap, mut acks) = (wires.0.remove(0), 0);
        let mut frames = std::thread::scope(|scope| {
            scope.spawn(|| {
                requests
                    .iter()
                    .for_each(|it| wires.send(SERVER - 1, &ack(it, 600)))
            });
            let frames = tap.receive_until(|frame| {
                acks += usize::from(message_in(frame).is_some());
                acks == acks_before_the_kill
            });
            kill(switch);
            frames.unwrap()
        });
        frames.extend(Wires::on(vec![tap]).drain(0));
        granted.extend(
            frames
                .iter()
                .filter_map(|it| Some(message_in(it)?.chaddr?.to_string())),
        );
        start(&lab);
        let rows = switch.rows("dhcp").unwrap();
        assert!(
            rows.iter()
                .all(|it| (300..600).contains(&it["remaining_seconds"].as_u64().unwrap()))
        );
        let back: BTreeSet<_> = rows
            .iter()
            .map(|it| it["mac"].as_str().unwrap().to_owned())
            .collect();
        assert_eq!(granted.difference(&back).next(), None);
    }
}

#[test]
fn a_full_or_stuck_disk_raises_the_alarm_and_stops_nothing() {
    let lab = Lab::cable(alone(&[LEASE_ONLY]), &Options::new(SWERVE)).unwrap();
    let (switch, draft) = (&lab.switches[0], state_file(&lab.switches[0], "new"));
    // Nothing can be written in place of a directory.
    fs::create_dir_all(&draft).unwrap();
    start(&lab);
    let mut wires = Wires::of(&lab);
    lease(&mut wires, 1, 600);
    wait_for_summary(switch, "/storage", "failing");
    wires.carry(SERVER, &data(station(1), host_mac(SERVER)), &[0]);
    wait_until("an alarm", || {
        Ok(switch.log().contains("cannot store DHCP bindings"))
    })
    .unwrap();
    fs::remove_dir(&draft).unwrap();
    wait_for_summary(switch, "/storage", "working");

    // Opening a pipe that nobody reads never ends.
    kill(switch);
    rustix::fs::mkfifoat(rustix::fs::CWD, &draft, rustix::fs::Mode::RWXU).unwrap();
    start(&lab);
    lease(&mut wires, 2, 600);
    wait_for_summary(switch, "/storage", "stuck");
    for client in [1, 2] {
        wires.carry(SERVER, &data(station(client), host_mac(SERVER)), &[0]);
    }
    switch.signal(Signal::TERM).unwrap();
    assert!(switch.wait().unwrap().success());
}
