//! Hosts' frames through every stage of the pipeline; LLDP; offloads; and capture filters.
//!
//! A `Message` is a virtio header and its frame. A `Stream` is a filter, which is run on the frame before.

use std::sync::LazyLock;

use swerve_control::config::Config;
use swerve_dataplane::MacAddress;
use swerve_dataplane::counters::Event;
use swerve_dataplane::feature::observe::Filter;
use swerve_dataplane::feature::openflow::{Flow, FlowTables};
use swerve_dataplane::finish_offload;
use swerve_dataplane::wire::checksum::checksum;
use swerve_dataplane::wire::ethernet::HEADER_LEN;

use crate::lan::Lan;
use crate::packets::{TCP, TRANSPORT, UDP, arp, data, ipv4, ipv6, tagged};
use crate::rig::{Rig, small_config};
use crate::script::{self, Kind, Script};
use crate::{Target, rules};

pub const TARGET: Target = Target { run, seeds };

/// In the variant: the switch has flows.
const WITH_FLOWS: u8 = 0x40;
const MAX_SEGMENTS: usize = 32;

static CONFIGS: LazyLock<[Config; 2]> = LazyLock::new(|| {
    let plain = "lldp.mode = 'on'
        mac.static = [{ mac = '02:00:00:00:00:63', port = 'b' }]
        mirror = [{ ports = ['a'], to = 'copies' }]
        port = [
            { interface = 'a', trunk_vlans = [10], native_vlan = 1 },
            { interface = 'b', address_limit = 4, storm_limit = 20 },
            { interface = 'c', access_vlan = 10, mtu = 200, role = 'edge' },
            { interface = 'd', trunk_vlans = [1, 10] },
            { interface = 'copies' },
        ]";
    let staged = "dhcp = { source_guard = true, arp_inspection = true, isolation = true }
        erps = [{ control_vlan = 100, ports = ['c', 'd'], role = 'owner', wait_to_restore = '0s' }]
        rpr = [{ west = 'west', east = 'east', client_capacity = 16 }]
        port = [
            { interface = 'a', trunk_vlans = [10], native_vlan = 1 },
            { interface = 'b', dhcp_role = 'subscriber' },
            { interface = 'c' }, { interface = 'd' }, { interface = 'west' }, { interface = 'east' },
        ]";
    [plain, staged].map(small_config)
});

static FLOWS: LazyLock<Vec<Flow>> = LazyLock::new(|| {
    let rewriters = rules::rewriters().into_iter().map(|(flow, _)| flow);
    rewriters.chain([rules::last_flow()]).collect()
});

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let mut rig = Rig::pick(&*CONFIGS, variant);
    let _tables = (variant & WITH_FLOWS != 0).then(|| add_flows(&rig));
    let (mut is_deep, mut last) = (false, &[][..]);
    for step in steps {
        rig.take(step);
        match step.kind {
            Kind::Message => is_deep |= check_offload(step.bytes).is_some(),
            Kind::Stream => is_deep |= matches(step.bytes, last),
            _ => last = step.bytes,
        }
    }
    is_deep |= rig.total(Event::Copied) > 0 && rig.total(Event::Learnt) > 0;
    rig.finish();
    is_deep
}

fn add_flows(rig: &Rig) -> FlowTables {
    let mut tables = FlowTables::new(rig.bridge.clone(), 100);
    for (id, group) in (0..).zip(rules::groups()) {
        tables.add_group(rig.now, id, group).expect("a sound group");
    }
    for flow in FLOWS.iter() {
        tables.add(rig.now, flow.clone()).expect("a sound flow");
    }
    tables.commit();
    tables
}

fn check_offload(bytes: &[u8]) -> Option<()> {
    let (request, frame) = bytes.split_first_chunk()?;
    let (headers, segments) = finish_offload(request, frame, MAX_SEGMENTS)?;
    let payloads = Vec::from_iter(segments.iter().map(|segment| &segment[headers..])).concat();
    assert!(frame[headers..].starts_with(&payloads));
    assert!(segments.len() == MAX_SEGMENTS || headers + payloads.len() == frame.len());
    let is_cut = request[1] & 0x7f != 0;
    for segment in segments.iter().filter(|_| is_cut) {
        if let [0x08, 0, 0x45, _, high, low, ..] = segment[12..] {
            let packet = &segment[HEADER_LEN..];
            assert_eq!(usize::from(u16::from_be_bytes([high, low])), packet.len());
            assert_eq!(checksum(&[&packet[..20]]), [0, 0]);
        }
    }
    Some(())
}

fn matches(program: &[u8], frame: &[u8]) -> bool {
    let instructions = program.as_chunks().0.iter();
    let instructions = instructions.map(|&[code, if_true, if_false, a, b, c, d]| {
        let constant = u32::from_be_bytes([a, b, c, d]);
        (code.into(), if_true, if_false, constant)
    });
    Filter::new(instructions.collect()).is_ok_and(|filter| filter.matches(frame))
}

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for variant in [0, 1, WITH_FLOWS, WITH_FLOWS | 1] {
        let mut script = Script::warm(variant);
        script.frame(1, &arp(2, 1)).frame(0, &arp(1, 2));
        script.frame(0, &tagged(&arp(1, 3), 10));
        script
            .frame(2, &data(3, 1))
            .frame(3, &tagged(&data(4, 9), 1));
        for (_, frame) in rules::rewriters() {
            script.frame(0, &frame);
        }
        // An MSTP BPDU with a topology change in its one instance.
        let mut bpdu = [
            &MacAddress::BRIDGE_GROUP.0[..],
            &data(1, 2)[6..12],
            &[0, 121, 0x42, 0x42, 3],
        ]
        .concat();
        bpdu.resize(135, 0);
        (bpdu[19], bpdu[20], bpdu[54], bpdu[119]) = (3, 2, 80, 1);
        script.frame(0, &bpdu);
        script.step(Kind::Burst, 0, &data(1, 2));
        script.frame(0, &tagged(&tagged(&data(1, 2), 7), 1));
        seeds.push(script.0);
    }
    // A neighbour's LLDP, and frames that come by a packet ring.
    for (variant, cable) in [(0, [(0, 3), (1, 3)]), (1, [(0, 5), (1, 4)])] {
        let config = &CONFIGS[usize::from(variant)];
        let mut lan = Lan::new(variant, &[config, config], &[cable]);
        lan.wait(2, 1).wait(2, 130).frame((0, 0), &arp(1, 2));
        seeds.push(lan.frame((1, 0), &data(2, 1)).seed());
    }
    seeds.extend(offload_seeds());

    // `ip and udp dst port 7`, by way of the scratch memory.
    let program: [(u8, u8, u32); 8] = [
        (0x28, 0, 12),
        (0x15, 5, 0x0800),
        (0xb1, 0, 14),
        (0x48, 0, 16),
        (0x02, 0, 1),
        (0x54, 0, 7),
        (0x16, 0, 0),
        (0x06, 0, 0),
    ];
    let bytes = program.map(|(code, skip, k)| [&[code, 0, skip][..], &k.to_be_bytes()].concat());
    let mut script = Script::new(0);
    script.frame(0, &data(1, 2));
    script.step(Kind::Stream, 0, &bytes.concat());
    seeds.push(script.0);
    seeds
}

fn offload_seeds() -> [Vec<u8>; 7] {
    let tcp = ipv4(1, 2, TCP, &TRANSPORT);
    let vxlan = ipv4(1, 2, UDP, &[&[1; 16][..], &tcp].concat());
    let gre = [&[0x80, 0, 8, 0, 0, 0, 0, 0], &tcp[HEADER_LEN..]].concat();
    // The kind of segmentation, where the checksum starts and where it goes.
    let requests = [
        (0, 34, 6, data(1, 2)),
        (0, 34, 8, data(1, 2)),
        (1, 34, 16, tcp.clone()),
        (4, 62, 16, ipv6(1, 2, TCP)),
        (5, 38, 6, tagged(&data(1, 2), 10)),
        (1, 84, 16, vxlan),
        (1, 62, 16, ipv4(1, 2, 47, &gre)),
    ];
    requests.map(|(kind, start, offset, frame)| {
        let request = [1, kind, 0, 0, 3, 0, start, 0, offset, 0];
        let mut script = Script::new(0);
        script.step(Kind::Message, 0, &[&request[..], &frame].concat());
        script.0
    })
}
