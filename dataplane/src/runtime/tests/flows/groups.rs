use super::*;
use crate::feature::openflow::GroupKind::*;
use crate::feature::openflow::tests::group;
use crate::feature::openflow::{Group, MAX_BUCKETS, MAX_COPIES, PacketIn, PacketInReason};

/// Every frame goes to the last group. They are numbered from 0.
fn through(groups: Vec<Group>) -> (Rig, FlowTables) {
    let (rig, mut tables) = with_flows(Rig::new("eeee"), []);
    let last = Action::Group(groups.len() as u32 - 1);
    (0..)
        .zip(groups)
        .for_each(|(id, group)| tables.add_group(rig.now, id, group).unwrap());
    tables.add(rig.now, flow(0, &[], &[last])).unwrap();
    tables.commit();
    (rig, tables)
}

#[test]
fn each_bucket_changes_only_its_own_copy() {
    let inner = group(Indirect, &[&[to(1), Action::SetField(UdpDst, 7)]]);
    let (mut rig, tables) = through(vec![
        inner,
        group(All, &[&[Action::Group(0)], &[to(2)], &[to(0)]]),
    ]);
    assert_eq!(rig.feed(0, &[&udp(1)]), [(1, udp(7)), (2, udp(1))]);
    let one = Counts {
        packets: 1,
        bytes: 72,
    };
    let counts = tables
        .groups(rig.now, None)
        .into_iter()
        .map(|stats| (stats.counts, stats.buckets));
    assert!(counts.eq([(one, vec![one]), (one, vec![one; 3])]));
}

#[test]
fn a_packet_in_from_a_bucket_is_no_table_miss() {
    let to_controller = Action::Output(Output::Controller { max_len: 0 });
    let (mut rig, mut tables) = through(vec![group(Indirect, &[&[to_controller]])]);
    assert_eq!(rig.feed(0, &[&udp(1)]), []);
    let PacketIn { reason, cookie, .. } = tables.poll_packet_in().unwrap();
    assert_eq!((reason, cookie), (PacketInReason::Action, u64::MAX));
}

#[test]
fn select_shares_conversations_by_weight_among_live_buckets() {
    let mut select = group(Select, &[&[to(1)], &[to(2)], &[to(3)]]);
    (select.buckets[0].weight, select.buckets[2].weight) = (3, 0);
    select.buckets[0].watch_port = Some(PortId(1));
    let (mut rig, _tables) = through(vec![select]);
    let choices =
        |rig: &mut Rig| Vec::from_iter((0..400).flat_map(|port| rig.ports_for(0, &udp(port))));
    let first = choices(&mut rig);
    let share = |port| first.iter().filter(|chosen| **chosen == port).count();
    assert!(
        (270..330).contains(&share(1)) && share(1) + share(2) == 400,
        "{first:?}"
    );
    assert_eq!(choices(&mut rig), first);
    rig.bridge.set_mode(PortId(1), PortMode::Down);
    assert_eq!(choices(&mut rig), [2; 400]);
}

#[test]
fn fast_failover_takes_the_first_live_bucket_through_a_watched_group() {
    let watching = |port| {
        let mut group = group(FastFailover, &[&[to(port)]]);
        group.buckets[0].watch_port = Some(PortId(port));
        group
    };
    let mut outer = group(FastFailover, &[&[Action::Group(0)]]);
    outer.buckets[0].watch_group = Some(0);
    outer.buckets.extend(watching(2).buckets);
    let (mut rig, mut tables) = through(vec![watching(1), outer]);
    for (expected, next_down) in [(vec![1], 1), (vec![2], 2), (vec![], 2)] {
        assert_eq!(rig.ports_for(0, &udp(1)), expected);
        rig.bridge.set_mode(PortId(next_down), PortMode::Down);
    }
    tables.modify_group(0, watching(3)).unwrap();
    tables.commit();
    assert_eq!(rig.ports_for(0, &udp(1)), [3]);
}

#[test]
fn chained_groups_make_a_bounded_number_of_copies() {
    let wide = |action| group(All, &[&[action][..]; MAX_BUCKETS]);
    let (mut rig, _tables) = through(
        [to(1), Action::Group(0), Action::Group(1), Action::Group(2)]
            .map(wide)
            .into(),
    );
    assert_eq!(rig.feed(0, &[&udp(1)]).len(), MAX_COPIES as usize + 1);
    assert!((1..1000).contains(&rig.drops(DropReason::TooManyCopies)));
}

#[test]
fn no_output_and_no_bucket_uses_a_port_that_a_ring_blocks() {
    use crate::feature::erps::{Gate, Gates, InstanceSettings};
    let rig = Rig::with("err", 64, |settings| {
        settings.erps.push(InstanceSettings {
            ports: vec![PortId(1), PortId(2)],
            vlans: [Vlan::DEFAULT].into_iter().collect(),
            control_vlan: Vlan(100),
            destination: MacAddress([1, 0x19, 0xa7, 0, 0, 1]),
            level: 7,
        });
    });
    let (mut rig, mut tables) = with_flows(rig, []);
    let mut failover = group(FastFailover, &[&[to(1)], &[to(2)]]);
    for (bucket, port) in failover.buckets.iter_mut().zip(1..) {
        bucket.watch_port = Some(PortId(port));
    }
    tables.add_group(rig.now, 0, failover).unwrap();
    let [all, flood] = [Output::All, Output::Flood].map(Action::Output);
    for (port, action) in (0..).zip([to(1), all, flood, NORMAL, Action::Group(0)]) {
        tables.add(rig.now, for_udp(port, &[action])).unwrap();
    }
    tables.commit();
    for (gate, expected) in [
        (Gate::Blocked, [&[][..], &[2], &[2], &[2], &[2]]),
        (Gate::Open, [&[1], &[1, 2], &[1, 2], &[1, 2], &[1]]),
    ] {
        rig.bridge.set_gates(
            0,
            Gates {
                sides: [gate, Gate::Open],
                relays: false,
            },
        );
        assert_eq!(
            [0, 1, 2, 3, 4].map(|port| rig.ports_for(0, &udp(port))),
            expected
        );
    }
}
