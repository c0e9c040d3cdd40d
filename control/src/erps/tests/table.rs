//! Every row of Table 10-2, and the priority logic before it.

use std::time::Duration;

use swerve_dataplane::feature::erps::{Raps, Request};
use swerve_dataplane::{MacAddress, Time};

use crate::erps::machine::Input::{self, *};
use crate::erps::machine::Machine;
use crate::erps::{Role, Rules, State};

const STATES: [State; 5] = [
    State::Idle,
    State::Protection,
    State::ManualSwitch,
    State::ForcedSwitch,
    State::Pending,
];
const NOW: Time = Time::ZERO;

fn from(node: u8, request: Request, rpl_blocked: bool) -> Input {
    Heard(Raps {
        rpl_blocked,
        ..Raps::new(request, MacAddress([2, 0, 0, 0, 0, node]))
    })
}

/// From a node with a higher id than ours.
fn heard(request: Request) -> Input {
    from(9, request, false)
}

fn rpl_blocked() -> Input {
    from(9, Request::NoRequest, true)
}

fn started(role: Role) -> Machine {
    let rules = Rules {
        role,
        rpl: 0,
        revertive: true,
        guard: Duration::from_millis(500),
        wait_to_restore: Duration::from_secs(300),
    };
    Machine::new(rules, MacAddress([2, 0, 0, 0, 0, 5]), NOW)
}

/// With port 0 blocked and NR standing, so that every action shows.
fn machine(role: Role, state: State) -> Machine {
    Machine {
        state,
        wtb: None,
        ..started(role)
    }
}

/// The state's letter, the blocked ports, the message with its port, and what else is set.
fn describe(machine: &Machine) -> String {
    let state = STATES
        .iter()
        .position(|state| *state == machine.state)
        .unwrap();
    let blocked = ["open", "0", "1", "01"]
        [usize::from(machine.blocked[0]) + 2 * usize::from(machine.blocked[1])];
    let mut words = vec![
        ["I", "P", "M", "F", "W"][state].to_owned(),
        blocked.to_owned(),
    ];
    words.extend(machine.sending.map(|it| {
        let request = match it.request {
            Request::NoRequest => "NR",
            Request::ManualSwitch => "MS",
            Request::SignalFail => "SF",
            Request::ForcedSwitch => "FS",
            Request::Flush => "Event",
        };
        format!("{request}{}", it.blocked_port)
    }));
    let flags = [
        ("RB", machine.sending.is_some_and(|it| it.rpl_blocked)),
        ("DNF", machine.sending.is_some_and(|it| it.do_not_flush)),
        ("flush", machine.must_flush),
        ("guard", machine.guard.is_some()),
        ("wtr", machine.wtr.is_some()),
        ("wtb", machine.wtb.is_some()),
    ];
    words.extend(
        flags
            .iter()
            .filter(|flag| flag.1)
            .map(|flag| flag.0.to_owned()),
    );
    words.join(" ")
}

/// A dash if nothing changes.
fn after(mut machine: Machine, inputs: &[Input]) -> String {
    let before = describe(&machine);
    inputs.iter().for_each(|input| machine.handle(NOW, *input));
    Some(describe(&machine))
        .filter(|now| *now != before)
        .unwrap_or("-".into())
}

#[test]
fn row_1_starts_every_role_blocked() {
    let roles = [Role::Owner, Role::Neighbour, Role::Node];
    assert_eq!(
        roles.map(|role| describe(&started(role))),
        ["W 0 NR0 wtb", "W 0 NR0", "W 0 NR0"]
    );
}

#[test]
#[rustfmt::skip]
fn rows_2_to_71_at_the_owner() {
    let (release, revert) = ("W 0 NR0 guard wtb", "I 0 NR0 RB DNF");
    let (fs, sf, ms) = ("F 1 FS1 flush", "P 1 SF1 flush", "M 1 MS1 flush");
    // A running timer shows by hiding a message that would act in every state.
    let hidden = heard(Request::NoRequest);
    type Prepare = fn(&mut Machine);
    let (plain, wtr, wtb): (Prepare, Prepare, Prepare) = (|_| {}, |it| it.wtr = Some(NOW), |it| it.wtb = Some(NOW));
    let table = [
        (plain, Clear,                         ["-", "-", release, release, revert]),
        (plain, Force(1),                      [fs, fs, fs, "F 01 FS1 flush", fs]),
        (plain, heard(Request::ForcedSwitch),  ["F open", "F open", "F open", "-", "F open"]),
        (plain, Fail(1),                       [sf, sf, sf, "-", sf]),
        (plain, Recover(0),                    ["-", "W 0 NR0 guard wtr", "-", "-", "-"]),
        (plain, heard(Request::SignalFail),    ["P open", "-", "P open", "-", "P open"]),
        (plain, heard(Request::ManualSwitch),  ["M open", "-", release, "-", "M open"]),
        (plain, Manual(1),                     [ms, "-", "-", "-", ms]),
        (plain, WtrExpired,                    ["-", "-", "-", "-", revert]),
        (wtr,   hidden,                        ["-"; 5]),
        (plain, WtbExpired,                    ["-", "-", "-", "-", revert]),
        (wtb,   hidden,                        ["-"; 5]),
        (plain, rpl_blocked(),                 ["-", "W 0 NR0", "W 0 NR0", "W 0 NR0", "I 0 NR0"]),
        (plain, heard(Request::NoRequest),     ["-", "W 0 NR0 wtr", "W 0 NR0 wtb", "W 0 NR0 wtb", "W open"]),
    ];
    for (request, (prepare, input, outcomes)) in table.into_iter().enumerate() {
        for (column, (state, expected)) in STATES.into_iter().zip(outcomes).enumerate() {
            let mut machine = machine(Role::Owner, state);
            prepare(&mut machine);
            assert_eq!(after(machine, &[input]), expected, "row {}", 2 + 14 * column + request);
        }
    }
}

#[test]
#[rustfmt::skip]
fn rows_that_depend_on_the_role_the_sender_or_the_block() {
    use Role::*;
    use State::*;
    let (higher, lower) = (heard(Request::NoRequest), from(1, Request::NoRequest, false));
    for (row, role, state, blocked, input, expected) in [
        (3, Node, Idle, [true, false], Force(0), "F 0 FS0 DNF"),
        (5, Owner, Idle, [true, false], Fail(0), "P 0 SF0 DNF"),
        (9, Node, Idle, [true, false], Manual(0), "M 0 MS0 DNF"),
        (14, Owner, Idle, [true, true], rpl_blocked(), "I 0 NR0"),
        (14, Neighbour, Idle, [true, true], rpl_blocked(), "I 0"),
        (14, Node, Idle, [true, true], rpl_blocked(), "I open"),
        (15, Node, Idle, [true, false], higher, "I open"),
        (15, Node, Idle, [true, false], lower, "-"),
        (15, Neighbour, Idle, [true, false], higher, "-"),
        (20, Node, Protection, [false, true], Recover(1), "W 1 NR1 guard"),
        (29, Node, Protection, [false, false], lower, "W open NR0"),
        (30, Owner, ManualSwitch, [false, false], Clear, "W open NR0"),
        (30, Node, ManualSwitch, [false, true], Clear, "W 1 NR1 guard"),
        (36, Node, ManualSwitch, [false, false], heard(Request::ManualSwitch), "-"),
        (43, Node, ManualSwitch, [false, false], lower, "W open NR0"),
        (57, Node, ForcedSwitch, [false, false], lower, "W open NR0"),
        (58, Owner, Pending, [false, true], Clear, "I 0 NR0 RB flush"),
        (58, Neighbour, Pending, [false, true], Clear, "-"),
        (66, Owner, Pending, [false, false], WtrExpired, "I 0 NR0 RB flush"),
        (68, Owner, Pending, [false, false], WtbExpired, "I 0 NR0 RB flush"),
        (70, Neighbour, Pending, [false, true], rpl_blocked(), "I 0"),
        (70, Node, Pending, [false, true], rpl_blocked(), "I open"),
        (71, Node, Pending, [true, false], lower, "-"),
    ] {
        assert_eq!(after(Machine { blocked, ..machine(role, state) }, &[input]), expected, "row {row}");
    }
}

#[test]
#[rustfmt::skip]
fn lasting_inputs_hide_weaker_ones_and_return() {
    let [nr, ms, sf, fs] = [Request::NoRequest, Request::ManualSwitch, Request::SignalFail, Request::ForcedSwitch].map(heard);
    for (inputs, expected) in [
        (&[Fail(1), nr, sf, ms, rpl_blocked()][..], "P 1 SF1 flush"),
        (&[Fail(1), Fail(0)], "P 01 SF0 flush"),
        (&[Fail(1), Fail(0), Recover(0)], "P 1 SF1 DNF flush"),
        (&[Fail(1), fs], "F open flush"),
        (&[fs, Fail(1), nr], "P 1 SF1 flush"),
        (&[Force(0), Fail(1), Clear], "P 1 SF1 flush guard"),
        (&[Force(1), fs, sf, nr], "F 1 FS1 flush"),
        (&[Manual(1), nr], "M 1 MS1 flush"),
        (&[Manual(1), sf, nr], "W open flush wtr"),
        (&[Fail(1), Recover(1), sf, fs], "W 1 NR1 flush guard wtr"),
        (&[sf, nr, sf], "P open"),
    ] {
        assert_eq!(after(machine(Role::Owner, State::Idle), inputs), expected, "{inputs:?}");
    }
}

#[test]
fn an_owner_that_does_not_revert_waits_for_clear() {
    let mut owner = machine(Role::Owner, State::Idle);
    owner.rules.revertive = false;
    let repaired = [heard(Request::SignalFail), heard(Request::NoRequest), Clear];
    assert_eq!(after(owner.clone(), &repaired[..2]), "W open");
    assert_eq!(after(owner, &repaired), "I 0 NR0 RB flush");
}
