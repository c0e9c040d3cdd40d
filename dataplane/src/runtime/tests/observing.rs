//! Captures, traces and mirrors. The rig checks at each step that every frame is accounted for.

use super::*;
use crate::feature::observe::*;

fn ports(numbers: &[u8]) -> PortSet {
    numbers.iter().copied().map(PortId).collect()
}

fn watch(rig: &Rig, adjust: impl FnOnce(&mut TapSpec)) -> Result<TapReader, TooManyTaps> {
    let mut spec = TapSpec {
        received: ports(&[0, 1, 2]),
        sent: ports(&[0, 1, 2]),
        snap: u16::MAX,
        count: u64::MAX,
        ..TapSpec::default()
    };
    adjust(&mut spec);
    TapReader::open(rig.bridge.clone(), spec)
}

/// Matches the frames whose payload starts with `number`.
fn numbered(number: u8) -> Filter {
    let test = (0x15, 0, 1, number.into());
    Filter::new(vec![(0x30, 0, 0, 14), test, (6, 0, 0, 1), (6, 0, 0, 0)]).unwrap()
}

#[test]
fn a_capture_has_frames_as_they_were_on_the_wire_and_none_that_were_refused() {
    let mut rig = Rig::with("eee", 16, |all| all.ports[1] = vlan_port(None, &[1]));
    rig.wires.refusing = Some((PortId(2), Refusal::Full));
    let mut reader = watch(&rig, |_| {}).unwrap();
    let plain = frame(1, ALL, 0);
    let sent = rig.feed(0, &[&plain]);
    let captured: Vec<_> = std::iter::from_fn(|| reader.take())
        .map(|(seen, bytes, _)| (seen.port.0, seen.direction, bytes))
        .collect();
    assert_eq!(sent[0].1.len(), plain.len() + 4);
    assert_eq!(
        captured,
        [
            (0, Direction::Received, plain),
            (1, Direction::Sent, sent[0].1.clone())
        ]
    );
}

#[test]
fn a_reader_that_lags_loses_counted_frames_and_forwarding_loses_none() {
    let mut rig = Rig::new("ee");
    rig.introduce(&[(1, 0), (2, 1)]);
    let mut reader = watch(&rig, |_| {}).unwrap();
    let long = tagged(mac(1), mac(2), None, &[7; 1500]);
    for _ in 0..32 {
        assert_eq!(rig.feed(0, &[&long[..]; BURST]).len(), BURST);
    }
    let kept =
        std::iter::from_fn(|| reader.take()).inspect(|(_, bytes, _)| assert!(*bytes == long));
    assert_eq!(kept.count(), (4 << 20) / long.len());
    assert_eq!(reader.lost() as usize, 64 * BURST - (4 << 20) / long.len());
}

fn watched(rig: &Rig) -> PortSet {
    crate::bridge::Has::<crate::feature::observe::Worker>::get(&rig.pipeline.0.features).watched()
}

#[test]
fn taps_are_limited_and_leave_nothing_behind() {
    let mut rig = Rig::new("eee");
    let readers: Vec<_> = (0..5).filter_map(|_| watch(&rig, |_| {}).ok()).collect();
    assert_eq!(readers.len(), 4);
    rig.wait(1);
    assert_eq!(watched(&rig), ports(&[0, 1, 2]));
    drop(readers);
    rig.wait(1);
    assert_eq!(watched(&rig), PortSet::EMPTY);
}

#[test]
fn a_trace_tells_of_its_own_frames_alone_and_keeps_the_order() {
    let mut rig = Rig::new("eee");
    rig.introduce(&[(2, 1)]);
    let mut reader = watch(&rig, |spec| {
        (spec.is_trace, spec.count, spec.filter) = (true, 2, numbered(9));
    })
    .unwrap();
    let frames = [
        frame(3, mac(2), 0),
        frame(1, mac(2), 9),
        frame(3, mac(2), 1),
        frame(1, mac(3), 9),
        frame(1, mac(2), 9),
    ];
    let sent = rig.feed(0, &frames.each_ref().map(Vec::as_slice));
    let numbers: Vec<_> = sent.iter().map(|(_, frame)| frame[14]).collect();
    assert_eq!(numbers, [0, 9, 1, 9]);

    let stories: Vec<_> = std::iter::from_fn(|| reader.take()?.2).collect();
    let [forwarded, dropped] = &stories[..] else {
        panic!("{stories:?}");
    };
    let lookup = forwarded.lookup.unwrap();
    assert_eq!(lookup.source, (host(1), None));
    assert_eq!(lookup.destination.1.unwrap().port, PortId(1));
    let learnt = (PortId(0), Effect::Counted(Event::Learnt), 1);
    assert_eq!(*forwarded.effects, [learnt, (PortId(1), Effect::Sent, 1)]);
    let same_port = Effect::Dropped(DropReason::SamePort);
    assert_eq!(*dropped.effects, [(PortId(0), same_port, 1)]);
}

#[test]
fn a_mirror_copies_both_directions_and_its_losses_are_its_own() {
    let mut rig = Rig::with("eee", 16, |all| {
        all.ports[2].mtu = 100;
        all.mirrors = vec![Mirror {
            received: ports(&[0]),
            sent: ports(&[0]),
            to: PortId(2),
        }];
    });
    rig.bridge.set_mode(PortId(2), PortMode::Down);
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 0)), [2, 1]);
    assert_eq!(rig.ports_for(1, &frame(2, mac(1), 0)), [0, 2]);
    assert_eq!(
        rig.ports_for(1, &tagged(mac(2), mac(1), None, &[0; 101])),
        [0]
    );
    rig.wires.refusing = Some((PortId(2), Refusal::Full));
    assert_eq!(rig.ports_for(0, &frame(1, mac(2), 0)), [1]);
    let drops = [DropReason::Oversize, DropReason::TxFull].map(|reason| rig.drops(reason));
    assert_eq!((rig.events(Event::Mirrored), drops), (4, [1, 1]));
}
