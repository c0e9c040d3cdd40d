//! The fast path and its short cuts, beside a pipeline that takes the slow path for every frame.

use fastrand::Rng;

use super::*;
use crate::wire::ethernet::{ETHER_TYPE_LLDP, ETHER_TYPE_VLAN};

const PORTS: u8 = 6;
const HOSTS_A_PORT: u8 = 4;
const MTU: u16 = 100;

fn rig() -> Rig {
    // With room for every flood, since only the fast path leaves streams out of the cache.
    Rig::with("eeccee", 1 << 18, |settings| {
        settings.ageing = Duration::from_secs(10);
        settings.ports = vec![
            vlan_port(Some(1), &[]),
            vlan_port(Some(1), &[2]),
            vlan_port(Some(1), &[2, 3]),
            vlan_port(None, &[1, 2]),
            vlan_port(Some(2), &[]),
            vlan_port(Some(3), &[1]),
        ];
        (settings.ports.iter_mut()).for_each(|port| port.mtu = MTU);
        settings.ports[1].mtu = MTU - 2;
        settings.ports[5].storm_limit = Some(2000);
    })
}

/// What a frame is, apart from its source and its length.
#[derive(Clone, Copy)]
struct Kind {
    /// `None` for the frame's own source.
    destination: Option<MacAddress>,
    tag: Option<u16>,
    ether_type: u16,
}

impl Kind {
    /// The fast path goes by the table as the burst found it. So no host moves, and those that a
    /// burst's returned frames are for, in the other `half`, send nothing in it.
    fn random(random: &mut Rng, half: u8) -> Self {
        let group = |last| MacAddress([1, 0, 0x5e, 0, 0, last]);
        let mesh = Settings::new(SWITCH, Vec::new()).mesh;
        let number = random.u8(..HOSTS_A_PORT / 2) * 2 + (half ^ 1);
        let destinations = [
            Some(mac(1 + random.u8(..PORTS) + number * PORTS)),
            Some(mac(200 + random.u8(..2))),
            Some(ALL),
            Some(group(random.u8(..100))),
            Some(MacAddress::NEAREST_BRIDGE),
            Some(mesh.group),
            Some(SWITCH),
            Some(MacAddress([0; 6])),
            None,
        ];
        let tags = [
            None,
            None,
            None,
            Some(1),
            Some(0xa002),
            Some(3),
            Some(0x2000),
            Some(9),
        ];
        let types = [0x88b6, mesh.ether_type, ETHER_TYPE_LLDP, ETHER_TYPE_VLAN];
        // The first of each list is the usual one.
        let mut pick = |count: usize| random.usize(..2 * count).saturating_sub(count);
        Self {
            destination: destinations[pick(destinations.len())],
            tag: tags[pick(tags.len())],
            ether_type: types[pick(types.len())],
        }
    }

    fn frame(self, source: MacAddress, payload: &[u8]) -> Vec<u8> {
        let header = Header {
            destination: self.destination.unwrap_or(source),
            source,
            tag: self.tag,
            ether_type: self.ether_type,
        };
        header.frame(payload)
    }
}

fn random_burst(random: &mut Rng, port: u8) -> Vec<Vec<u8>> {
    let half = random.u8(..2);
    let kinds = [1, 1, 3, 40][random.usize(..4)];
    let kinds = Vec::from_iter((0..kinds).map(|_| Kind::random(random, half)));
    let count = [random.usize(1..10), random.usize(1..BURST), BURST][random.usize(..3)];
    let longest = usize::from(MTU - 3 + random.u16(..5));
    let frame = |_| {
        let number = random.u8(..HOSTS_A_PORT / 2) * 2 + half;
        let mut payload = vec![0; longest - random.usize(..4)];
        random.fill(&mut payload[..8]);
        kinds[random.usize(..kinds.len())].frame(mac(1 + port + number * PORTS), &payload)
    };
    (0..count).map(frame).collect()
}

/// Order is promised only within a flow.
fn by_flow(mut sent: Sent) -> Sent {
    sent.sort_by(|a, b| (a.0, &a.1[..12]).cmp(&(b.0, &b.1[..12])));
    sent
}

#[test]
fn every_short_cut_sends_and_counts_what_the_slow_path_does() {
    let all_vlans = VlanSet::from_iter((1..10).filter_map(Vlan::new));
    for seed in 0..6 {
        let (mut random, [mut fast, mut slow]) = (Rng::with_seed(seed), [rig(), rig()]);
        fast.pipeline.0.use_vectors(seed % 2 == 0);
        for step in 0..300 {
            let port = random.u8(..PORTS);
            let [sent, expected] = match random.u8(..20) {
                0 => [&mut fast, &mut slow].map(|rig| rig.wait(step % 7 * 150)),
                1 => [&mut fast, &mut slow].map(|rig| {
                    rig.bridge.flush(PortId(port));
                    rig.wait(1)
                }),
                2 => [&mut fast, &mut slow].map(|rig| {
                    rig.change(|settings| {
                        settings.ports[4] = vlan_port(Some(1 + step as u16 % 3), &[])
                    });
                    rig.wait(1)
                }),
                _ => {
                    let frames = random_burst(&mut random, port);
                    let frames = Vec::from_iter(frames.iter().map(Vec::as_slice));
                    slow.pipeline.0.slow_down(slow.now, all_vlans.clone());
                    [&mut fast, &mut slow].map(|rig| rig.feed(port, &frames))
                }
            };
            assert!(
                by_flow(sent) == by_flow(expected),
                "seed {seed}, step {step}"
            );
            for reason in DropReason::iter() {
                assert_eq!(
                    fast.drops(reason),
                    slow.drops(reason),
                    "{reason:?}, seed {seed}, step {step}"
                );
            }
            for event in Event::iter() {
                assert_eq!(
                    fast.events(event),
                    slow.events(event),
                    "{event:?}, seed {seed}, step {step}"
                );
            }
        }
        assert!(fast.events(Event::Returned) > 0 && fast.events(Event::Flooded) > 0);
        assert!(fast.drops(DropReason::Oversize) > 0 && fast.wires.punted > 0);
    }
}

#[test]
fn ports_that_share_a_bit_in_the_outbox_all_get_their_frames() {
    let mut rig = Rig::new(&"e".repeat(MAX_PORTS));
    let ports = [1, 65, 129, 193, 253];
    rig.introduce(&[(255, 0)]);
    rig.introduce(&ports.map(|port| (port, port)));
    let frames = ports.map(|port| frame(255, mac(port), 0));
    let sent = rig.feed(0, &frames.each_ref().map(Vec::as_slice));
    assert_eq!(sent, Vec::from_iter(ports.into_iter().zip(frames)));
}
