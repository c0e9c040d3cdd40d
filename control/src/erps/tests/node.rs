//! What one node does with its ports, its workers and its timers.

use swerve_dataplane::wire::ethernet::Header;

use super::*;
use crate::erps::{Ignored, State};

const OWNER: &str = "role = 'owner'";

fn station(number: u8) -> MacAddress {
    MacAddress([2, 0xaa, 0, 0, 0, number])
}

fn data(from: u8, destination: MacAddress) -> Vec<u8> {
    Header {
        destination,
        source: station(from),
        tag: None,
        ether_type: 0x88b6,
    }
    .frame(&[])
}

fn broadcast(from: u8) -> Vec<u8> {
    data(from, MacAddress::BROADCAST)
}

fn failure(rig: &Rig, node: MacAddress) -> Vec<u8> {
    rig.frame(Raps::new(Request::SignalFail, node))
}

#[test]
fn the_worker_relays_and_flushes_without_the_control_core() {
    let mut rig = Rig::idle("");
    rig.pass(EAST, &broadcast(1));
    assert_eq!(rig.ports_for(HOST, &data(2, station(1))), [EAST]);
    let message = failure(&rig, PEER);
    assert_eq!(rig.pass(EAST, &message), [(WEST, message)]);
    assert_eq!(rig.ports_for(HOST, &data(2, station(1))), [WEST, EAST]);
}

#[test]
fn the_message_that_opens_a_block_is_passed_on_only_while_it_is_news() {
    for (waited, is_withdrawn, copies) in [(4, false, 1), (5, false, 0), (0, true, 0)] {
        let mut rig = Rig::idle(OWNER);
        let message = failure(&rig, PEER);
        assert_eq!(rig.pass(EAST, &message), []);
        rig.now = rig.now + Duration::from_millis(waited);
        if is_withdrawn {
            rig.pass(EAST, &rig.frame(Raps::new(Request::NoRequest, PEER)));
        }
        assert_eq!(rig.wait(0), vec![(WEST, message); copies], "{waited} ms");
        assert!(!rig.status().ports[WEST].blocked);
    }
}

#[test]
fn the_owner_answers_a_flap_only_once_its_failure_has_had_time_to_arrive() {
    let mut rig = Rig::idle(OWNER);
    let recovery = rig.frame(Raps::new(Request::NoRequest, PEER));
    rig.pass(EAST, &recovery);
    assert_eq!(rig.wait(49), []);
    assert_eq!(rig.wait(2).len(), 2);
}

#[test]
fn the_neighbour_keeps_the_rpl_open_for_an_owners_message_that_crossed_the_failure() {
    let mut rig = Rig::idle("role = 'neighbour'");
    let reverted = rig.frame(Raps {
        rpl_blocked: true,
        ..Raps::new(Request::NoRequest, MacAddress([2; 6]))
    });
    rig.receive(EAST, &failure(&rig, PEER));
    rig.receive(EAST, &rig.frame(Raps::new(Request::NoRequest, PEER)));
    for (waited, state) in [(1, State::Pending), (500, State::Idle)] {
        rig.wait(waited);
        rig.receive(WEST, &reverted);
        let status = rig.status();
        assert_eq!(status.state, state);
        assert_eq!(status.ports[WEST].blocked, state == State::Idle);
    }
}

#[test]
fn a_node_that_kept_back_a_call_to_flush_passes_one_on_when_it_opens() {
    for kept_one_back in [true, false] {
        let mut rig = Rig::idle("");
        for up in [false, true] {
            rig.switch.handle_link(rig.now, port(WEST), up);
            rig.wait(10);
        }
        if kept_one_back {
            assert_eq!(rig.receive(WEST, &failure(&rig, PEER)), []);
        }
        rig.wait(600);
        let sent = rig.receive(WEST, &rig.frame(Raps::new(Request::NoRequest, PEER)));
        let event = (EAST, rig.frame(Raps::new(Request::Flush, NODE)));
        assert_eq!(sent.contains(&event), kept_one_back);
    }
}

#[test]
fn only_news_flushes() {
    let mut rig = Rig::idle("");
    let fail = Raps::new(Request::SignalFail, PEER);
    for (from, message, flushes) in [
        (EAST, fail, 1),
        (EAST, fail, 0),
        (WEST, fail, 0),
        (
            EAST,
            Raps {
                blocked_port: 1,
                ..fail
            },
            1,
        ),
        (EAST, Raps::new(Request::NoRequest, PEER), 0),
        (
            EAST,
            Raps {
                blocked_port: 1,
                ..fail
            },
            1,
        ),
        (
            EAST,
            Raps {
                node: station(7),
                do_not_flush: true,
                ..fail
            },
            0,
        ),
        (EAST, Raps { node: NODE, ..fail }, 0),
        (WEST, Raps::new(Request::Flush, PEER), 1),
    ] {
        let before = rig.status().flushes;
        rig.receive(from, &rig.frame(message));
        assert_eq!(rig.status().flushes - before, flushes, "{message:?}");
    }
}

#[test]
fn no_message_circulates_even_with_no_block_in_the_ring() {
    let mut rig = Rig::idle("");
    for (node, most) in [(NODE, 0), (PEER, 12)] {
        let mut laps = 0;
        while !rig.pass(WEST, &failure(&rig, node)).is_empty() {
            laps += 1;
            assert!(laps <= most);
            rig.wait(1);
        }
    }
}

#[test]
fn a_message_that_waited_in_a_stalled_worker_goes_no_further() {
    for (stall, onward, state) in [(0, 1, State::Protection), (300, 0, State::Idle)] {
        let mut rig = Rig::idle("");
        rig.now = rig.now + Duration::from_millis(stall);
        assert_eq!(rig.pass(WEST, &failure(&rig, PEER)).len(), onward);
        rig.wait(0);
        assert_eq!(rig.status().state, state);
    }
}

#[test]
fn the_owner_passes_on_the_message_that_opens_its_block_unless_it_has_waited() {
    for (stall, is_passed_on) in [(4, true), (6, false)] {
        let mut rig = Rig::idle(OWNER);
        let message = failure(&rig, PEER);
        assert_eq!(rig.pass(WEST, &message), []);
        rig.now = rig.now + Duration::from_millis(stall);
        assert_eq!(rig.wait(0).contains(&(EAST, message)), is_passed_on);
        assert_eq!(rig.status().state, State::Protection);
    }
}

#[test]
fn bad_messages_are_counted_and_hosts_have_no_say() {
    let mut rig = Rig::idle("");
    let good = failure(&rig, PEER);
    let with = |at: usize, byte: u8| [&good[..at], &[byte], &good[at + 1..]].concat();
    let (other_ring, other_opcode) = (with(5, 2), with(19, 3));
    let (short, no_such_request, no_such_event) =
        (good[..40].to_vec(), with(22, 0x30), with(22, 0xe1));
    for frame in [
        other_ring,
        other_opcode,
        with(18, 0x61),
        short,
        no_such_request,
        no_such_event,
    ] {
        assert_eq!(rig.receive(WEST, &frame), []);
    }
    assert_eq!(rig.receive(HOST, &good), []);
    // An outer tag that came off would leave a valid message on the ring.
    let wrapped = [&good[..12], &[0x81, 0, 0, 1], &good[12..]].concat();
    assert_eq!(
        rig.receive(HOST, &wrapped),
        [(WEST, wrapped.clone()), (EAST, wrapped)]
    );
    let ignored = Ignored {
        foreign: 2,
        wrong_level: 1,
        malformed: 3,
        guarded: 0,
    };
    assert_eq!(
        (rig.status().state, rig.status().counts.ignored),
        (State::Idle, ignored)
    );
}

#[test]
fn a_block_holds_for_static_entries_and_for_the_control_cores_own_frames() {
    let mut rig = Rig::idle(OWNER);
    rig.bridge
        .add_static(Host::new(Vlan::DEFAULT, station(1)), port(WEST))
        .unwrap();
    rig.pass(HOST, &broadcast(2));
    assert_eq!(rig.ports_for(HOST, &data(2, station(1))), [EAST]);
    assert_eq!(rig.pass(WEST, &data(1, station(2))), []);
    for to in [WEST, EAST] {
        assert_eq!(
            rig.bridge.features.erps.is_blocked(port(to), Vlan::DEFAULT),
            to == WEST
        );
        rig.workers[0].originate(port(to), HeapBuffer::new(&broadcast(3)), &mut rig.wires);
    }
    assert_eq!(rig.wait(0), [(EAST, broadcast(3))]);
}

#[test]
fn nothing_opens_or_is_announced_until_every_worker_has_the_block() {
    let mut rig = Rig::idle(OWNER);
    rig.is_stalled = true;
    rig.command(Command::ForcedSwitch, EAST).unwrap();
    assert_eq!(rig.wait(100), []);
    assert_eq!(rig.pass(HOST, &broadcast(1)), []);
    rig.is_stalled = false;
    assert_eq!(rig.wait(50).len(), 2 * 3);
    assert_eq!(rig.ports_for(HOST, &broadcast(1)), [WEST]);
    assert_eq!((rig.wait(4900).len(), rig.wait(200).len()), (0, 2));
}

#[test]
fn an_opened_port_takes_floods_from_the_side_that_has_brought_the_news() {
    for is_told in [true, false] {
        let mut rig = Rig::idle(OWNER);
        rig.receive(EAST, &failure(&rig, PEER));
        assert_eq!(rig.ports_for(EAST, &broadcast(1)), [WEST, HOST]);
        assert_eq!(rig.pass(WEST, &broadcast(2)), []);
        match is_told {
            true => rig.receive(WEST, &failure(&rig, station(9))),
            false => rig.wait(30),
        };
        assert_eq!(rig.ports_for(WEST, &broadcast(2)), [EAST, HOST]);
    }
}

#[test]
fn unicast_that_queued_behind_a_block_does_not_pass_once_that_has_opened() {
    let mut rig = Rig::idle(OWNER);
    rig.pass(HOST, &broadcast(2));
    rig.pass(EAST, &broadcast(1));
    rig.now = rig.now + Duration::from_secs(1);
    let frame = data(1, station(2));
    assert_eq!(rig.ports_for(EAST, &frame), [HOST]);
    rig.command(Command::ForcedSwitch, EAST).unwrap();
    rig.wait(50);
    assert_eq!(rig.pass(WEST, &frame), []);
    // Its queue has drained.
    rig.workers[0].receive(rig.now, port(WEST), &mut Burst::new(), &mut rig.wires);
    assert_eq!(rig.ports_for(WEST, &frame), [HOST]);
}

#[test]
fn unicast_that_finds_its_link_dead_is_flooded_and_a_flood_is_not_sent_twice() {
    for is_known in [true, false] {
        let mut rig = Rig::idle("");
        rig.pass(EAST, &broadcast(if is_known { 1 } else { 3 }));
        rig.wires.dead = Some(EAST);
        assert_eq!(rig.ports_for(HOST, &data(2, station(1))), [WEST]);
        rig.wait(1);
        assert_eq!(rig.status().state, State::Protection);
    }
}

#[test]
fn hold_off_guard_and_the_owners_waits_take_their_times() {
    let mut rig = Rig::idle("role = 'owner'\nhold_off = '200ms'\nwait_to_restore = '60s'");
    let mut state_after = |carrier, millis| {
        rig.switch.handle_link(rig.now, port(EAST), carrier);
        rig.wait(millis);
        rig.status().state
    };
    assert_eq!(
        [state_after(false, 199), state_after(true, 100)],
        [State::Idle; 2]
    );
    assert_eq!(state_after(false, 200), State::Protection);
    assert_eq!(state_after(true, 499), State::Pending);
    rig.receive(WEST, &failure(&rig, PEER));
    assert_eq!(rig.status().counts.ignored.guarded, 1);
    for wait in [60_000 - 499, 5500] {
        rig.wait(wait - 1);
        assert_eq!(rig.status().state, State::Pending);
        rig.wait(1);
        assert_eq!(rig.status().state, State::Idle);
        rig.command(Command::ManualSwitch, EAST).unwrap();
        rig.command(Command::Clear, EAST).unwrap();
    }
}

#[test]
fn continuity_is_lost_in_time_but_not_through_our_own_stall() {
    const CCM: &str = "ccm.interval = '100ms'";
    let state_after = |rig: &mut Rig, millis| {
        rig.wait(millis);
        rig.status().state
    };
    let mut rig = Rig::new(CCM);
    let mut ccm = rig
        .wait(324)
        .into_iter()
        .find(|(_, frame)| frame[19] == 1)
        .unwrap()
        .1;
    assert_eq!(rig.status().state, State::Pending);
    assert_eq!(state_after(&mut rig, 2), State::Protection);
    for source in [NODE, PEER] {
        ccm[6..12].copy_from_slice(&source.0);
        rig.receive(WEST, &ccm);
        assert_eq!(rig.status().ports[WEST].continuity, Some(source == PEER));
    }

    for whole_switch in [true, false] {
        let mut rig = Rig::new(CCM);
        match whole_switch {
            true => rig.now = rig.now + Duration::from_secs(2),
            false => {
                rig.is_stalled = true;
                rig.wait(2000);
                rig.is_stalled = false;
            }
        }
        assert_eq!(state_after(&mut rig, 300), State::Pending);
        assert_eq!(state_after(&mut rig, 300), State::Protection);
    }
}

#[test]
fn a_second_owner_raises_the_alarm_while_it_is_heard() {
    let mut rig = Rig::idle(OWNER);
    for node in [NODE, PEER] {
        rig.receive(
            EAST,
            &rig.frame(Raps {
                rpl_blocked: true,
                ..Raps::new(Request::NoRequest, node)
            }),
        );
        assert_eq!(rig.status().two_owners, node == PEER);
    }
    rig.wait(17_500);
    assert!(!rig.status().two_owners);
}

#[test]
fn a_refused_command_says_why() {
    for (keys, heard, command, why) in [
        ("", None, Command::Clear, "clear at its owner"),
        (
            "version = 1",
            None,
            Command::ForcedSwitch,
            "version 1 has no",
        ),
        (
            "",
            Some(Request::SignalFail),
            Command::ManualSwitch,
            "a link has failed",
        ),
        (
            "",
            Some(Request::ManualSwitch),
            Command::ManualSwitch,
            "already",
        ),
        (
            OWNER,
            Some(Request::ForcedSwitch),
            Command::Clear,
            "another node holds",
        ),
    ] {
        let mut rig = Rig::idle(keys);
        if let Some(request) = heard {
            rig.receive(EAST, &rig.frame(Raps::new(request, PEER)));
        }
        assert!(
            rig.command(command, EAST).unwrap_err().contains(why),
            "{why}"
        );
        assert!(
            rig.command(command, HOST)
                .unwrap_err()
                .contains("no ring has")
        );
    }
}

#[test]
fn a_fault_that_lands_after_the_link_is_back_closes_the_port_only_for_a_while() {
    let mut rig = Rig::idle("role = 'owner'\nrpl = 0\nwait_to_restore = '1s'");
    rig.wires.dead = Some(EAST);
    rig.pass(HOST, &broadcast(1));
    rig.wires.dead = None;
    rig.wires.reports.clear();
    rig.wait(1);
    assert_eq!(rig.status().state, State::Protection);
    assert!(rig.switch.poll_recheck_links());
    rig.switch.handle_link(rig.now, port(EAST), true);
    rig.wait(2000);
    assert_eq!(rig.status().state, State::Idle);
    assert_eq!(rig.ports_for(HOST, &broadcast(2)), [EAST]);
}
