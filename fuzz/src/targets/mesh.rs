//! The mesh's control frames, from neighbours and from a controller.
//!
//! A `Message` is a controller's frame. An `Event` connects or disconnects the controller.

use std::sync::LazyLock;

use swerve_control::config::Config;
use swerve_control::controller::Logic;
use swerve_control::fuzzing::{HostReport, Message, Path, Stamp, Step};
use swerve_control::mesh::{Keys, is_control_frame};
use swerve_dataplane::feature::mesh::MeshSettings;
use swerve_dataplane::wire::ethernet::{HEADER_LEN, Header};
use swerve_dataplane::{Buffer, Host, Vlan};

use crate::Target;
use crate::lan::Lan;
use crate::packets::{arp, data, mac};
use crate::rig::{Rig, small_config};
use crate::script::{self, Kind};

pub const TARGET: Target = Target { run, seeds };

/// Bits of the variant.
const HAS_KEY: u8 = 0x40;
const LENIENT: u8 = 0x20;

const PORT_PROBE: [u8; 2] = [0, 14];

static CONFIGS: LazyLock<[Config; 4]> = LazyLock::new(|| {
    let ports = "port = [
        { interface = 'a', trunk_vlans = [10], native_vlan = 1 },
        { interface = 'b', trunk_vlans = [10], native_vlan = 1, role = 'core' },
        { interface = 'c' },
        { interface = 'd', access_vlan = 10 },
    ]";
    let methods = [
        "method = 'forward'",
        "method = 'backward'",
        "method = 'arp'",
        "proxy = true",
    ];
    methods.map(|method| small_config(&format!("mesh.hello = '250ms'\nmesh.{method}\n{ports}")))
});

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let (mut rig, mut controller) = (Rig::pick(&*CONFIGS, variant), Logic::default());
    let (settings, mut has_paired) = (rig.bridge.settings(), false);
    if variant & HAS_KEY != 0 {
        let last_line = if variant & LENIENT != 0 {
            "accept-unsealed"
        } else {
            ""
        };
        let keys = Keys::parse(format!("the key of the rig\n{last_line}").as_bytes());
        (rig.switch).set_mesh_keys(rig.now, keys.expect("it is long enough"));
    }
    for step in steps {
        check_round_trip(step.bytes);
        rig.take(step);
        match step.kind {
            Kind::Message if is_control_frame(&settings, step.bytes) => {
                rig.switch.handle_controller_frame(rig.now, step.bytes);
                controller.handle_frame(step.place.into(), step.bytes);
                rig.settle();
            }
            Kind::Event => {
                (rig.switch).handle_controller(rig.now, step.place & 1 == 0);
                rig.settle();
            }
            _ => {}
        }
        while let Some(frame) = rig.switch.poll_controller_frame() {
            assert!(Message::parse(&frame[HEADER_LEN..]).is_ok(), "{frame:02x?}");
            controller.handle_frame(0, &frame);
        }
        for (_, frame) in &rig.sent {
            check_sent(&settings.mesh, frame.bytes());
        }
        has_paired |= rig.bridge.mode(rig.port(0)).is_core();
    }
    rig.finish();
    has_paired
}

fn check_round_trip(frame: &[u8]) {
    if let Some(Ok(message)) = frame.get(HEADER_LEN..).map(Message::parse) {
        assert_eq!(Message::parse(&message.emit()), Ok(message));
    }
}

/// Whatever a switch says or relays in its own name, its neighbours can read. A port's probe is
/// for itself.
fn check_sent(mesh: &MeshSettings, frame: &[u8]) {
    let is_own = frame.starts_with(&control_frame(mesh, Rig::SELF, &[])[..HEADER_LEN]);
    if is_own && !frame[HEADER_LEN..].starts_with(&PORT_PROBE) {
        assert!(Message::parse(&frame[HEADER_LEN..]).is_ok(), "{frame:02x?}");
    }
}

fn control_frame(mesh: &MeshSettings, from: u8, payload: &[u8]) -> Vec<u8> {
    let header = Header {
        destination: mesh.group,
        source: mac(from),
        tag: None,
        ether_type: mesh.ether_type,
    };
    header.frame(payload)
}

/// A triangle with hosts 1, 2 and 3, which know each other.
fn triangle(variant: u8) -> Lan {
    let mut lan = Lan::ring(variant, [&CONFIGS[usize::from(variant)]; 3]);
    lan.wait(1, 260);
    for host in 1..=3 {
        lan.frame((usize::from(host) - 1, 2), &arp(host, 9));
    }
    lan
}

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for variant in 0..CONFIGS.len() as u8 {
        // A repair from each end, then a move.
        let mut lan = triangle(variant);
        lan.toggle(0).frame((0, 2), &data(1, 2)).wait(1, 30);
        lan.frame((1, 2), &data(2, 1)).wait(2, 260).toggle(0);
        lan.frame((0, 2), &data(3, 2)).frame((1, 2), &data(1, 3));
        seeds.push(lan.wait(1, 30).seed());
    }
    // Every message about a host, from a neighbour and from a controller.
    let (source, proxy, mesh) = (mac(3), true, MeshSettings::default());
    let steps = [
        Step::Fail { source, proxy },
        Step::Seek {
            wanted: source,
            proxy,
            vouched: true,
        },
        Step::Request,
        Step::Reply,
        Step::Check { routed: true },
        Step::Withdraw { moved: false },
        Step::Notice,
        Step::Probe { flood: false },
        Step::Recovery,
        Step::Ask { source },
        Step::Decline,
    ];
    for (kind, host) in [(Kind::Frame, 1), (Kind::Frame, 2), (Kind::Message, 1)] {
        let (mut script, host) = (triangle(0).script, Host::new(Vlan::DEFAULT, mac(host)));
        script.step(Kind::Event, 0, &[]);
        let paths = (0..).zip(steps).map(|(number, step)| {
            let (time, origin) = ((1 << 40) + 300_000 + number, mac(Rig::SELF + 2));
            let stamp = Stamp { time, origin };
            Message::Path(Path { host, stamp, step })
        });
        let report = Message::Hosts(HostReport {
            hosts: vec![host],
            ..HostReport::default()
        });
        for message in [report].into_iter().chain(paths) {
            let frame = control_frame(&mesh, Rig::SELF + 2, &message.emit());
            script.step(kind, 0, &frame);
        }
        script.step(Kind::Carrier, 1, &[]).frame(2, &data(1, 2));
        script.wait(100);
        seeds.push(script.0);
    }
    // Two ports that hear each other's hellos through a plain switch.
    let mut lan = triangle(0);
    let hello = Rig::new(&CONFIGS[0], Rig::SELF + 1, Default::default()).sent;
    for (_, frame) in hello.iter().filter(|(port, _)| port.index() == 2) {
        lan.frame((0, 2), frame.bytes());
    }
    seeds.push(lan.wait(2, 130).seed());
    // A switch with a key, and a challenge whose seal is wrong.
    let challenge = [&[0, 20, 1, 0x80][..], &[7; 80]].concat();
    let mut lan = triangle(0);
    let mut seed = (lan.frame((0, 0), &control_frame(&mesh, Rig::SELF + 2, &challenge))).seed();
    seed[0] |= HAS_KEY | LENIENT;
    seeds.push(seed);
    // Two ports that hear each other's beacons and probes, until the mesh between them splits.
    let config = small_config(
        "port = [{ interface = 'a', trunk_vlans = [10], native_vlan = 1, role = 'edge' },
            { interface = 'b', trunk_vlans = [10], native_vlan = 1 }, { interface = 'c' }]",
    );
    let cables = [[(0, 2), (1, 0)], [(0, 0), (1, 1)]];
    let mut lan = Lan::new(0, &[&CONFIGS[0], &config], &cables);
    lan.wait(6, 50)
        .frame((0, 3), &arp(1, 9))
        .frame((1, 2), &arp(2, 9));
    seeds.push(lan.toggle(1).wait(8, 100).seed());
    seeds
}
