//! Flows and groups that between them match and rewrite every field, and hosts' frames for each.

use strum::IntoEnumIterator;
use swerve_dataplane::PortId;
use swerve_dataplane::feature::openflow::{
    Action, Bucket, Field, Flow, Group, GroupKind, Instructions, Match, Output,
};
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, ETHER_TYPE_VLAN};

use crate::packets::{ETHER_TYPE_IPV6, ICMP, ICMPV6, TCP, TRANSPORT, UDP, arp, ipv4, ipv6};

/// A flow in table 0 for each protocol, which leads on to table 1, and a frame that it matches.
pub fn rewriters() -> Vec<(Flow, Vec<u8>)> {
    let v4 = [TCP, UDP, ICMP].map(|it| (ETHER_TYPE_IPV4, Some(it), ipv4(1, 2, it, &TRANSPORT)));
    let v6 = [TCP, UDP, ICMPV6].map(|it| (ETHER_TYPE_IPV6, Some(it), ipv6(1, 2, it)));
    let all = (v4.into_iter().chain(v6)).chain([(ETHER_TYPE_ARP, None, arp(1, 2))]);
    all.map(|(ether_type, protocol, frame)| (rewriter(ether_type, protocol), frame))
        .collect()
}

fn rewriter(ether_type: u16, protocol: Option<u8>) -> Flow {
    let mut terms = vec![(Field::EthType, ether_type.into(), None)];
    terms.extend(protocol.map(|protocol| (Field::IpProto, protocol.into(), None)));
    let is_there = |field| Match::new([&terms[..], &[(field, 0, None)]].concat()).is_ok();
    let fields = Field::iter().filter(|it| it.is_settable() && *it > Field::VlanPcp);
    let mut apply = Vec::from_iter(
        (fields.filter(|field| is_there(*field))).map(|field| Action::SetField(field, 1)),
    );
    apply.extend(protocol.map(|_| Action::DecrementIpTtl));
    Flow {
        priority: 10,
        matches: Match::new(terms).expect("prerequisites come first"),
        instructions: Instructions {
            apply,
            write: Vec::from_iter(protocol.map(|_| Action::SetIpTtl(9))),
            metadata: Some((1, 0xff)),
            goto: Some(1),
            ..Instructions::default()
        },
        idle_timeout: 10,
        flags: 1,
        ..Flow::default()
    }
}

/// In table 1: sends everything to the last of [`groups`].
pub fn last_flow() -> Flow {
    Flow {
        table: 1,
        instructions: Instructions {
            write: vec![Action::Group(3)],
            ..Instructions::default()
        },
        hard_timeout: 60,
        ..Flow::default()
    }
}

/// One of each kind, numbered from 0. The last leads to the others.
pub fn groups() -> [Group; 4] {
    let output = |index| Action::Output(PortId::new(index).map_or(Output::All, Output::Port));
    let bucket = |weight, watch_port, actions: &[Action]| Bucket {
        weight,
        watch_port,
        watch_group: None,
        actions: actions.to_vec(),
    };
    let push = [
        Action::PushVlan(ETHER_TYPE_VLAN),
        Action::SetField(Field::VlanVid, 0x100a),
        Action::SetField(Field::EthSrc, 0x0200_0000_0009),
        Action::Output(Output::Flood),
    ];
    let pop = [Action::PopVlan, Action::Output(Output::Normal)];
    let failover = [1, 2].map(|port| bucket(0, PortId::new(port), &[output(port)]));
    let select = vec![bucket(1, None, &push), bucket(2, None, &pop)];
    let to_controller = [Action::Output(Output::Controller { max_len: 128 })];
    let all = [0, 1, 2].map(|group| bucket(0, None, &[Action::Group(group)]));
    [
        (GroupKind::FastFailover, failover.to_vec()),
        (GroupKind::Select, select),
        (GroupKind::Indirect, vec![bucket(0, None, &to_controller)]),
        (GroupKind::All, all.to_vec()),
    ]
    .map(|(kind, buckets)| Group { kind, buckets })
}
