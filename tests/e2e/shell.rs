//! The shell and the live view, through a real terminal.

use std::fs::{self, File};

use swerve_lab::netns::{Scratch, Signal};
use swerve_lab::topology::{Destination, host_mac};

use crate::support::terminal::Terminal;
use crate::support::*;

const MORE: &str = "--More-- (space, enter or q)";

fn enter_shell(terminal: &Terminal) {
    terminal.press("swerve shell\r");
    terminal.wait_for_prompt("s1#");
}

#[test]
fn the_shell_helps_completes_abbreviates_and_remembers() {
    let ports = "port = [{ interface = 'eth0', name = 'h1' }, { interface = 'eth1', name = 'by the door' }]";
    let switch = lone_switch(&format!("name = 's1'\n{ports}"));
    switch.start().unwrap();
    switch.wait_until_up().unwrap();
    let terminal = Terminal::open(&switch);
    enter_shell(&terminal);
    terminal.press("po ?");
    terminal.wait_for("access Make a port an untagged member");
    terminal.wait_for_prompt("s1# po");
    terminal.press("sh\tb\t");
    terminal.wait_for_prompt("s1# po shutdown 'by the door'");
    terminal.press("\r");
    terminal.wait_for_prompt("s1#");
    terminal.press("sh po | i shutd?own\r");
    let screen = terminal.wait_for("shutdown 1 1500");
    assert!(!screen.contains("DEVICE"), "{screen}");

    terminal.wait_for_prompt("s1#");
    terminal.press("s mac\r");
    terminal.wait_for("\"s\" is ambiguous");
    terminal.wait_for_prompt("s1#");
    terminal.press("half a line");
    terminal.wait_for_prompt("s1# half a line");
    terminal.press("\x03");
    terminal.wait_for_prompt("s1#");
    // As a serial console pastes: all at once, and unmarked.
    terminal.press("po acc h1 77\rsh run | i access\r");
    terminal.wait_for("access_vlan = 77");
    terminal.wait_for_prompt("s1#");
    terminal.press("\x04");
    terminal.wait_for_prompt("$");

    enter_shell(&terminal);
    terminal.press("\x1b[A\x1b[A");
    terminal.wait_for_prompt("s1# po acc h1 77");
}

#[test]
fn a_long_reply_is_paged_and_can_be_left() {
    let entry = |number| format!("{{ mac = '{}', port = 'h1' }}", station(number));
    let entries: Vec<_> = (0..5000).map(entry).collect();
    let lab = one_switch(1)
        .with(&format!("mac.static = [{}]", entries.join(",")))
        .start();
    let terminal = Terminal::open(&lab.switches[0]);
    enter_shell(&terminal);
    terminal.press("sh mac\r");
    for (last, key) in [(21, "\r"), (22, " "), (45, "q")] {
        terminal.wait_for(&format!("{} 1 h1 static {MORE}", station(last)));
        terminal.press(key);
    }
    terminal.wait_for_prompt("s1#");
    terminal.press("sh mac | i static | c\r");
    terminal.wait_for("| c 5000 s1#");
    terminal.press("top --count 9999 | include ^h1\r");
    terminal.wait_for("h1 edge");
    terminal.press("\x03");
    terminal.wait_for_prompt("s1#");
}

#[test]
fn a_script_on_standard_input_stops_at_a_failure() {
    let (lab, directory) = (one_switch(2).start(), Scratch::new().unwrap());
    let (switch, script) = (&lab.switches[0], directory.path().join("script"));
    let lines = "# a test\nstat add 0200.0000.0701 h2\nsh mac | e ^MAC\npo sh h9\npo sh h1\n";
    fs::write(&script, lines).unwrap();
    let mut shell = switch.command();
    shell.args(["shell", "--socket"]).arg(switch.socket());
    let output = shell.stdin(File::open(script).unwrap()).output().unwrap();
    let [out, error] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(out, "02:00:00:00:07:01     1  h2    static\n");
    assert_eq!(
        error,
        "error: line 4: there is no port \"h9\"; use one of h1, h2\n"
    );
    assert_eq!(output.status.code(), Some(1));
    assert_eq!(switch.state_of("h1").unwrap(), "edge");
    assert_refused(switch, "sh mac", "unrecognized subcommand");
}

#[test]
fn the_live_view_follows_traffic_and_a_restart_and_restores_the_terminal() {
    let lab = one_switch(2).start();
    let (switch, terminal) = (&lab.switches[0], Terminal::open(&lab.switches[0]));
    let watch = "before=$(stty -g); swerve top --interval 0.2; echo $? $([ $before = $(stty -g) ] && echo restored)\r";
    terminal.press(watch);
    terminal.wait_for("h1 edge 0 0");
    let stream = lab.stream(0, Destination::Host(1), 200).unwrap();
    terminal.wait_for_screen("frames on h1", |screen| {
        let row = screen.lines().find(|line| line.starts_with("h1"));
        let rate = row.and_then(|row| row.split_whitespace().nth(2)?.parse::<u32>().ok());
        rate.is_some_and(|rate| rate > 0)
    });
    drop(stream);
    Wires::of(&lab).send(1, &tagged(&broadcast(host_mac(1)), 0x8100, 30));
    terminal.wait_for("h2 vlan-filter 0 1");
    switch.signal(Signal::TERM).unwrap();
    terminal.wait_for("no switch is running");
    switch.start().unwrap();
    terminal.wait_for("h2 edge");
    terminal.press("q");
    assert!(!terminal.wait_for("0 restored").contains("WORKER"));

    terminal.press(&watch.replace(
        "swerve top",
        "sh -c 'echo $$ >~/id; exec \"$@\"' - swerve top",
    ));
    terminal.wait_for("WORKER");
    let id = fs::read_to_string(terminal.home().join("id")).unwrap();
    let id = rustix::process::Pid::from_raw(id.trim().parse().unwrap()).unwrap();
    rustix::process::kill_process(id, Signal::TERM).unwrap();
    assert!(!terminal.wait_for("143 restored").contains("WORKER"));

    let plain = switch.ask("top --interval 0.1 --count 2").unwrap();
    assert_eq!(
        (plain.matches("WORKER").count(), plain.contains('\x1b')),
        (2, false)
    );
}
