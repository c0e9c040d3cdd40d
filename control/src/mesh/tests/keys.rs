//! Meshes with keys: who pairs, what is refused, and changes of key.

use swerve_dataplane::{Burst, HeapBuffer};

use super::changes::configured;
use super::faults::DeadLinks;
use super::strays::{framed, stray_hello};
use super::*;

/// `a` and `b` are keys, and `*` accepts unsealed frames.
fn keys(letters: &str) -> Keys {
    let lines = letters.chars().map(|letter| match letter {
        '*' => "accept-unsealed\n".to_owned(),
        _ => format!("a key for the tests: {letter}\n"),
    });
    Keys::parse(String::from_iter(lines).as_bytes()).unwrap_or_default()
}

impl Net {
    fn keyed(letters: &[&str]) -> Self {
        let mut net = Self::new(&vec![Role::Auto; letters.len()]);
        (0..letters.len()).for_each(|at| net.set_keys(at, letters[at]));
        while net.next_frame().is_some() {}
        net
    }

    fn keyed_pair() -> Self {
        let mut net = Self::keyed(&["a"; 2]);
        net.join((0, 0), (1, 0), false);
        net.run(50);
        assert_eq!(net.states(), [Core, Core]);
        net
    }

    fn set_keys(&mut self, at: usize, letters: &str) {
        self.switches[at].0.set_mesh_keys(self.now, keys(letters));
    }

    fn sent_by(&self, end: End) -> Vec<Vec<u8>> {
        let frames = self.sent.iter().filter(|(from, _)| *from == end);
        frames.map(|(_, frame)| frame.clone()).collect()
    }

    /// The second switch seals an offer of a route to this host, which is not delivered.
    fn sealed_offer(&mut self, last: u8) -> Vec<u8> {
        let mesh = self.switches[1].0.protocol_mut::<Mesh>();
        let offer = Path {
            host: Host::new(Vlan::DEFAULT, mac(last)),
            stamp: mesh.context.clock.issue(self.now),
            step: Step::Reply,
        };
        let ports = PortSet::from_iter([port(0)]);
        mesh.context.sender.send(ports, &Message::Path(offer));
        self.switches[1].0.poll_transmit().unwrap().1
    }

    fn refused(&self, at: usize) -> u64 {
        let it = self.repair(at).ignored;
        it.unsealed + it.wrong_key + it.replayed + it.unconfirmed
    }

    /// How many of the frames the port believes. Challenges may be answered, and change nothing.
    fn believed(&mut self, (at, number): End, frames: &[Vec<u8>]) -> u64 {
        let count = |net: &Self| {
            let received = net.repair(at).received.0;
            received[&Kind::Hello] + received[&Kind::PathReply]
        };
        let before = count(self);
        for frame in frames.iter().chain(frames) {
            (self.switches[at].0).handle_frame(self.now, port(number), frame);
        }
        count(self) - before
    }
}

#[test]
fn switches_pair_exactly_if_each_accepts_the_others_frames() {
    for (letters, pairs, said) in [
        (["a", "a"], true, ["", ""]),
        (["ab", "ba"], true, ["", ""]),
        (["a*", ""], true, ["", ""]),
        (["a*", "a"], true, ["", ""]),
        (["a", "b"], false, ["key a key/another key"; 2]),
        (["ab", "b"], false, ["", "key a key/another key"]),
        (["a", "b*"], false, ["key a key/another key"; 2]),
        (["a", ""], false, ["key a key/no key", "key no key/a key"]),
    ] {
        // The cable comes with the carrier, or unnoticed between two edge ports.
        for (age, hello) in [(0, "100ms"), (600, "100ms"), (0, "10s")] {
            let mut net = Net::keyed(&letters);
            let config = configured(&format!("mesh.hello = '{hello}'"), "");
            (0..2).for_each(|at| assert!(net.apply(at, &config, &config)));
            net.run(age);
            net.join((0, 0), (1, 0), false);
            net.run(if age == 0 { 50 } else { 700 });
            for _ in 0..1200 {
                let states = net.states();
                let open = states.iter().filter(|it| it.mode().forwards()).count();
                let is_right = if pairs {
                    states == [Core, Core]
                } else {
                    open < 2
                };
                assert!(is_right, "{letters:?} {age} {hello}: {states:?}");
                net.run(10);
            }
            assert_eq!([0, 1].map(|at| net.mismatches(at)), said, "{letters:?}");
            assert!(net.sent_by((0, 0)).len() < 1000, "{letters:?}");

            (0..2).for_each(|at| net.set_keys(at, "c"));
            net.run(50);
            assert_eq!(net.states(), [Core, Core], "{letters:?} {age} {hello}");
            assert_eq!([0, 1].map(|at| net.mismatches(at)), ["", ""]);
        }
    }
}

#[test]
fn a_key_is_turned_on_changed_and_turned_off_with_no_frame_refused() {
    let mut net = Net::pair();
    net.offer(1);
    for letters in ["a*", "a", "ab", "ba", "b", "b*", "", "a*", "a"] {
        for at in 0..2 {
            net.set_keys(at, letters);
            net.run(if at == 0 { 400 } else { 1 });
        }
        assert_eq!([0, 1].map(|at| net.refused(at)), [0, 0], "{letters}");
        assert_eq!(net.route(1), Route::Core(port(0)), "{letters}");
        let link = net.switches[0].0.status(net.now).links.swap_remove(0);
        assert_eq!(link.neighbour.unwrap().authenticated, !letters.is_empty());
    }
}

#[test]
fn a_neighbour_whose_hellos_are_refused_is_not_kept_by_its_data() {
    for has_restarted in [false, true] {
        let mut net = Net::keyed_pair();
        if has_restarted {
            // No challenge reaches it.
            net.wires.remove(0);
            net.switches[1] = Net::boot(1, [Role::Auto; 3], 50, net.now);
        }
        net.set_keys(1, if has_restarted { "a" } else { "b" });
        let counters = net.switches[0].1.counters().of_worker(0);
        for _ in 0..330 {
            counters[0].rx_frames.add(1);
            net.run(1);
        }
        assert_eq!(net.states()[0], Silent);
    }
}

#[test]
fn frames_may_be_reordered_and_count_once() {
    let mut net = Net::keyed_pair();
    let offers = Vec::from_iter((100..150).map(|last| net.sealed_offer(last)));
    let reversed = Vec::from_iter(offers.into_iter().rev());
    assert_eq!(net.believed((0, 0), &reversed), 50);
    assert_eq!(net.repair(0).ignored.replayed, 50);
}

#[test]
fn no_bit_of_a_frame_can_be_changed_and_none_cut_off() {
    let mut net = Net::keyed_pair();
    let offer = net.sealed_offer(0xaa);
    let changed = (0..8 * offer.len()).map(|bit| {
        let mut frame = offer.clone();
        frame[bit / 8] ^= 1 << (bit % 8);
        frame
    });
    let cut = (0..offer.len()).map(|length| offer[..length].to_vec());
    assert_eq!(net.believed((0, 0), &Vec::from_iter(changed.chain(cut))), 0);
    assert_eq!(net.believed((0, 0), &[offer]), 1);
    assert_eq!(net.route(0), Route::Core(port(0)));
}

#[test]
fn a_recording_is_believed_nowhere_and_never() {
    let disturbances: [fn(&mut Net); 5] = [
        |_| {},
        |net| net.switches[0].0.handle_link(net.now, port(0), false),
        |net| {
            let wires = std::mem::take(&mut net.wires);
            net.run(400);
            net.wires = wires;
        },
        |net| net.switches[0] = Net::boot(0, [Role::Auto; 3], 50, net.now),
        |net| net.switches[1] = Net::boot(1, [Role::Auto; 3], 50, net.now),
    ];
    for (number, disturb) in disturbances.into_iter().enumerate() {
        let mut net = Net::keyed_pair();
        net.run(300);
        let mut recording = net.sent_by((1, 0));
        // One that never arrived would be new within its session.
        recording.extend((number > 0).then(|| net.sealed_offer(0xaa)));
        disturb(&mut net);
        (0..2).for_each(|at| net.set_keys(at, "a"));
        net.switches[0].0.handle_link(net.now, port(0), true);
        for wait in [300, 3000] {
            net.run(wait);
            // On its link, on another, and back at its sender.
            for end in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                assert_eq!(net.believed(end, &recording), 0, "{number} {end:?}");
            }
            net.run(1);
            assert_eq!((net.states(), net.route(0)), (vec![Core; 2], Route::None));
            assert_eq!(net.switches[0].1.mode(port(1)), PortMode::Edge);
        }
    }
}

#[test]
fn a_hosts_hellos_leave_its_port_open_unless_they_pose_as_sealed() {
    let mut net = Net::keyed(&["a"]);
    net.run(300);
    let mut hello = framed(&Message::Hello(stray_hello()), true);
    for _ in 0..100 {
        net.inject(0, &hello);
        net.run(10);
        assert_eq!(net.states(), [Edge]);
    }
    assert_eq!(net.repair(0).ignored.unsealed, 100);

    hello[17] |= 0x80;
    hello.extend([0; 32]);
    net.inject(0, &hello);
    assert_eq!(net.states(), [Silent]);
    net.run(1250);
    assert_eq!(net.states(), [Edge]);
    net.run(33_000);
    assert_eq!(net.mismatches(0), "");
}

#[test]
fn ports_with_keys_still_find_that_they_share_a_plain_switch() {
    let mut net = Net::keyed(&["a"; 2]);
    net.join((0, 0), (1, 0), true);
    net.join((0, 1), (1, 1), false);
    for _ in 0..5000 {
        net.run(1);
        assert_ne!(net.states(), [Edge, Edge]);
    }
    assert!(net.states().contains(&Edge) && net.states().contains(&Standby));
}

#[test]
fn a_one_way_link_is_found_without_a_response_and_a_recording_of_it_closes_nothing() {
    let mut net = Net::keyed(&["a"; 2]);
    net.join((0, 1), (1, 1), false);
    net.wires.push(((1, 0), (0, 0), false));
    net.run(4000);
    assert!(net.states().contains(&Standby), "{:?}", net.states());

    let recording = net.sent_by((1, 0));
    net.wires.pop();
    net.run(8000);
    for frame in recording.iter().cycle().take(200) {
        assert_eq!(net.states(), [Edge, Edge]);
        net.inject(0, frame);
        net.run(30);
    }
}

#[test]
fn a_worker_obeys_only_a_sealed_farewell_and_only_while_the_control_core_is_held_up() {
    let mut net = Net::keyed_pair();
    let mut recording = net.sent_by((1, 0)).into_iter();
    let sealed = recording.find(|frame| frame[15] == 2 && frame[30..34] == [0; 4]);
    let (sealed, bridge) = (sealed.unwrap(), net.switches[0].1.clone());
    let mut forged = sealed.clone();
    forged[40] ^= 1;
    let mut worker = Pipeline::new(bridge.clone(), 0);
    let mut mode_after = |now, frame: &[u8]| {
        let mut burst = Burst::from_iter([HeapBuffer::new(frame)]);
        worker.receive(now, port(0), &mut burst, &mut DeadLinks);
        bridge.mode(port(0))
    };
    for _ in 0..10 {
        assert_eq!(mode_after(net.now, &sealed), PortMode::Core);
        net.run(50);
    }
    let later = net.now + Duration::from_millis(200);
    assert_eq!(mode_after(later, &forged), PortMode::Core);
    assert_eq!(mode_after(later, &sealed), PortMode::Blocked);
}
