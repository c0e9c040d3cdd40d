//! The pipeline beside a plain model of a bridge, and under arbitrary bytes.

use std::collections::HashMap;

use super::*;

const GUARD: u64 = 500;
const AGEING: u64 = 3000;

#[derive(Clone, Copy)]
struct Known {
    port: Option<u8>,
    seen: u64,
    /// The last port, even after a flush.
    home: u8,
}

#[derive(Default)]
struct Model {
    hosts: HashMap<(u16, u8), Known>,
    /// By VLAN, source and destination: the port and the time.
    floods: HashMap<(u16, u8, Option<u8>), (u8, u64)>,
}

impl Model {
    /// `None` for a possible echo of unicast, whose fate depends on the sweep of a flushed entry.
    fn ports_for(
        &mut self,
        now: u64,
        port: u8,
        vlan: u16,
        source: u8,
        destination: Option<u8>,
    ) -> Option<Vec<u8>> {
        let known = destination.and_then(|destination| self.hosts.get(&(vlan, destination)));
        let route = known
            .filter(|known| now - known.seen <= AGEING)
            .and_then(|known| known.port);
        let is_moving = (self.hosts.get(&(vlan, source))).is_some_and(|known| known.home != port);
        let flood = self.floods.get(&(vlan, source, destination));
        let is_copy = flood.is_some_and(|(first, since)| *first != port && now - since < GUARD);
        if is_moving && route.is_some_and(|route| is_copy || route == port) {
            return None;
        }
        if is_copy && route.is_none() {
            return Some(Vec::new());
        }
        if route.is_none() {
            self.floods.insert((vlan, source, destination), (port, now));
        }
        self.hosts.insert(
            (vlan, source),
            Known {
                port: Some(port),
                seen: now,
                home: port,
            },
        );
        let ports = (0..4).filter(|out| *out != port && route.is_none_or(|route| route == *out));
        Some(ports.collect())
    }
}

#[test]
fn random_traffic_goes_where_a_plain_bridge_would_send_it() {
    for seed in 0..20 {
        let mut rig = Rig::with("eeee", 64, |settings| {
            settings.ageing = Duration::from_millis(AGEING);
            settings.ports.fill(vlan_port(None, &[5, 6]));
        });
        let (mut random, mut model, mut now) =
            (fastrand::Rng::with_seed(seed), Model::default(), 0);
        for _ in 0..500 {
            match random.u8(..20) {
                // No multiple of this is within the table's precision of the guard or ageing time.
                0..3 => {
                    now += 370;
                    rig.wait(370);
                }
                3 => {
                    let port = random.u8(..4);
                    rig.bridge.flush(PortId(port));
                    model
                        .hosts
                        .values_mut()
                        .for_each(|known| known.port = known.port.filter(|at| *at != port));
                }
                _ => {
                    let (source, vlan) = (random.u8(..8), random.u16(5..7));
                    let port = if random.u8(..8) == 0 {
                        random.u8(..4)
                    } else {
                        source % 4
                    };
                    let destination = Some(random.u8(..10)).filter(|to| *to < 9 && *to != source);
                    let frame = tagged(mac(source), destination.map_or(ALL, mac), Some(vlan), &[]);
                    let Some(expected) = model.ports_for(now, port, vlan, source, destination)
                    else {
                        continue;
                    };
                    assert_eq!(
                        rig.ports_for(port, &frame),
                        expected,
                        "seed {seed} at {now} ms"
                    );
                }
            }
        }
    }
}

#[test]
fn arbitrary_bytes_on_any_port_are_all_accounted_for() {
    let mut rig = Rig::with("ecec", 16, |settings| {
        settings.ports[2..].fill(vlan_port(Some(1), &[2, 0x81]))
    });
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..1000 {
        let mut bytes = |_| {
            (0..random.usize(..40))
                .map(|_| [0, 0, 0, 0, 1, 2, 0x81][random.usize(..7)])
                .collect()
        };
        let frames: Vec<Vec<u8>> = (0..BURST).map(&mut bytes).collect();
        rig.feed(
            random.u8(..4),
            &frames.iter().map(Vec::as_slice).collect::<Vec<_>>(),
        );
        rig.wait(random.u64(..20));
    }
    rig.wait(3000);
    assert!(rig.events(Event::Held) > 0 && rig.events(Event::Flooded) > 0);
    assert_eq!(rig.events(Event::Held), rig.events(Event::Released));
}

#[test]
fn every_instruction_set_finds_every_host_in_both_regions_of_a_large_table() {
    const HOSTS: u32 = 30_000;
    let address = |number: u32| {
        let [a, b, c, d] = number.to_be_bytes();
        MacAddress([2, 1, a, b, c, d])
    };
    let mut rig = Rig::with("eee", HOSTS as usize, |_| {});
    let send_all = |rig: &mut Rig, to: &dyn Fn(u32) -> MacAddress| {
        let mut sent = [0; 3];
        for port in 0..3 {
            let hosts = (port..HOSTS).step_by(3);
            let frames: Vec<_> = hosts
                .map(|from| tagged(address(from), to(from), None, &[]))
                .collect();
            for burst in frames.chunks(BURST) {
                for (by, frame) in rig.feed(
                    port as u8,
                    &burst.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                ) {
                    let to = u32::from_be_bytes(frame[2..6].try_into().unwrap());
                    assert_eq!(u32::from(by), to % 3);
                    sent[usize::from(by)] += 1;
                }
            }
        }
        sent
    };
    assert_eq!(send_all(&mut rig, &|_| SWITCH), [0; 3]);
    for vectors in [false, true] {
        rig.pipeline.0.use_vectors(vectors);
        let sent = send_all(&mut rig, &|from| {
            address((from + 301 + from / 3 % 2) % HOSTS)
        });
        assert_eq!(sent, [HOSTS / 3; 3]);
    }
}
