//! Single frames with outrageous values, from a host or in a neighbour's name.

use super::changes::configured;
use super::*;
use crate::mesh::wire::{Segment, Trailer};

pub fn framed(message: &Message, direct: bool) -> Vec<u8> {
    let mut frame = [&REQUEST[..14], &message.emit()].concat();
    frame.resize(frame.len().max(60), 0);
    if direct {
        frame.copy_within(6..12, 0);
    }
    frame
}

pub fn stray_hello() -> Hello {
    Hello {
        sender: LinkEnd {
            switch: mac(0x77),
            port: 0,
            session: 7,
        },
        echo: 0,
        ready: false,
        edge_only: false,
        interval: Duration::MAX,
        clock: 0,
        switch_name: String::new(),
        port_name: String::new(),
        trailer: None,
    }
}

impl Net {
    /// The last that a switch's first port has sent.
    pub fn last_hello(&self, at: usize) -> Hello {
        let frames = self.sent.iter().rev().filter(|(from, _)| *from == (at, 0));
        let mut hellos = frames.filter_map(|(_, frame)| match Message::parse(&frame[14..]) {
            Ok(Message::Hello(hello)) => Some(hello),
            _ => None,
        });
        hellos.next().unwrap()
    }

    pub fn inject(&mut self, at: usize, frame: &[u8]) {
        self.switches[at].0.handle_frame(self.now, port(0), frame);
    }

    fn clock(&self, at: usize) -> u64 {
        let mesh = self.switches[at].0.protocol::<Mesh>();
        mesh.context.clock.read(self.now)
    }
}

#[test]
fn silent_hosts_get_their_port_back_soon_after_one_hello() {
    let intervals = [1, 100_000, u64::from(u32::MAX)].map(Duration::from_micros);
    for (interval, age) in intervals.into_iter().flat_map(|it| [(it, 10), (it, 500)]) {
        for (echoes, ready) in [(false, false), (true, false), (true, true)] {
            let mut net = Net::new(&[Role::Auto]);
            net.run(age);
            let hello = Hello {
                echo: net.last_hello(0).sender.session * u32::from(echoes),
                ready,
                interval,
                ..stray_hello()
            };
            net.inject(0, &framed(&Message::Hello(hello), true));
            assert_ne!(net.states(), [Edge]);
            net.run(1250);
            assert_eq!(net.states(), [Edge], "{interval:?} {echoes} {ready}");
        }
    }
}

#[test]
fn the_slowest_neighbour_is_kept_and_none_is_believed_slower() {
    let mut net = Net::new(&[Role::Auto; 2]);
    let slow = configured("mesh.hello = '10s'", "");
    (0..2).for_each(|at| assert!(net.apply(at, &slow, &slow)));
    net.join((0, 0), (1, 0), false);
    net.run(60);
    for _ in 0..25 {
        assert_eq!(net.states(), [Core, Core]);
        net.run(1000);
    }
    net.wires.clear();
    let hello = Hello {
        interval: Duration::MAX,
        ..net.last_hello(1)
    };
    net.inject(0, &framed(&Message::Hello(hello), false));
    net.run(32_500);
    assert_eq!(net.states(), [Silent, Silent]);
}

#[test]
fn one_frame_cannot_send_the_clock_half_way_round() {
    for lead in [1 << 57, (1 << 63) - 1, 1 << 63] {
        let mut net = Net::pair();
        let time = net.clock(0) + lead;
        let hello = Hello {
            clock: time,
            ..net.last_hello(1)
        };
        let stamp = Stamp {
            time,
            origin: mac(2),
        };
        let (host, step) = (host(), Step::Request);
        for message in [
            Message::Hello(hello),
            Message::Path(Path { host, stamp, step }),
        ] {
            net.inject(0, &framed(&message, false));
        }
        net.run(500);
        assert!(net.clock(0).max(net.clock(1)) < 1_000_000);
        assert_eq!(
            (net.repair(0).ignored.too_new, net.route(0)),
            (1, Route::None)
        );
    }
}

#[test]
fn a_neighbour_whose_clock_is_truly_so_far_ahead_is_followed() {
    let mut net = Net::pair();
    let mesh = net.switches[1].0.protocol_mut::<Mesh>();
    mesh.context.clock.observe(1 << 62, net.now);
    net.run(200);
    assert_eq!(net.clock(0), net.clock(1));
    assert!(net.clock(0) > 1 << 62);
}

#[test]
fn a_newcomer_that_does_not_hear_us_sets_no_clock() {
    let mut net = Net::new(&[Role::Auto]);
    let hello = Hello {
        clock: 1 << 50,
        ..stray_hello()
    };
    net.inject(0, &framed(&Message::Hello(hello), true));
    assert_eq!(net.clock(0), 0);
}

#[test]
fn a_neighbours_ageing_time_counts_only_while_it_is_repeated() {
    let mut net = Net::pair();
    let hello = Hello {
        trailer: Some(Trailer {
            ageing_seconds: Some(40_000),
            ..Trailer::default()
        }),
        ..net.last_hello(1)
    };
    net.inject(0, &framed(&Message::Hello(hello), false));
    for (wait, seconds) in [(60_000, 40_000), (60_000, 300)] {
        net.run(wait);
        let mesh = net.switches[0].0.protocol_mut::<Mesh>();
        assert_eq!(mesh.ageing.longest(net.now).as_secs(), seconds);
    }
}

#[test]
fn a_segment_between_a_port_and_itself_is_malformed() {
    let mut net = Net::pair();
    let end = net.switches[0].0.protocol::<Mesh>().links[1].end;
    let segment = Segment {
        follows_probes: false,
        stamp: Stamp {
            time: net.clock(0),
            origin: mac(2),
        },
        from: end,
        to: end,
    };
    net.inject(0, &framed(&Message::Segment(segment), false));
    assert_eq!(net.repair(0).ignored.malformed, 1);
}

#[test]
fn a_burst_of_hellos_uses_up_a_ports_log_lines_about_pairing() {
    let mut net = Net::new(&[Role::Auto]);
    let may_log = |net: &Net| {
        let link = &net.switches[0].0.protocol::<Mesh>().links[0];
        [LinkState::Greeting, LinkState::Edge].map(|state| link.may_log(net.now, state))
    };
    assert_eq!(may_log(&net), [true, true]);
    for session in 1..10 {
        let mut hello = stray_hello();
        hello.sender.session = session;
        net.inject(0, &framed(&Message::Hello(hello), true));
    }
    assert_eq!(may_log(&net), [false, true]);
    net.run(100);
    assert_eq!(may_log(&net), [true, true]);
}
