//! Captures as tshark reads them, traces, mirrors, flaps, LLDP beside lldpd, and the drawing.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::{Value, json};
use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Process, Scratch, Switch, frame, output, wait_until};
use swerve_lab::topology::{generate, host_mac};

use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;

/// A capture or a trace that has started.
pub struct Watcher {
    process: Process,
    directory: Scratch,
}

impl Watcher {
    pub fn start(switch: &Switch, words: &str, pipe: Option<Stdio>) -> Self {
        let directory = Scratch::new().unwrap();
        let file = |name| File::create(directory.path().join(name)).unwrap();
        let mut command = switch.command();
        command.arg("--socket").arg(switch.socket());
        command.args(words.split(' ')).stderr(file("said"));
        command.stdout(pipe.unwrap_or_else(|| file("out").into()));
        let process = Process::spawn(command).unwrap();
        let watcher = Self { process, directory };
        wait_until("a first word", || Ok(watcher.said().ends_with('\n'))).unwrap();
        assert!(watcher.said().contains("ing on "), "{}", watcher.said());
        watcher
    }

    fn said(&self) -> String {
        fs::read_to_string(self.directory.path().join("said")).unwrap()
    }

    pub fn has_ended(&mut self) -> swerve_lab::netns::Result<bool> {
        Ok(self.process.status()?.is_some())
    }

    /// Waits for a good end, and gives the file of its output.
    pub fn finish(&mut self) -> PathBuf {
        assert!(self.process.wait().unwrap().success(), "{}", self.said());
        self.directory.path().join("out")
    }

    pub fn dissect(&mut self, fields: &str) -> Vec<String> {
        let mut tshark = std::process::Command::new("tshark");
        tshark
            .args(["-n", "-Tfields", "-Eseparator=,", "-r"])
            .arg(self.finish());
        tshark.args(fields.split(' ').map(|field| format!("-e{field}")));
        output(&mut tshark)
            .unwrap()
            .lines()
            .map(String::from)
            .collect()
    }
}

#[test]
fn tshark_reads_a_capture_with_its_ports_directions_and_times() {
    let lab = one_switch(3).with_port(1, "trunk_vlans = [1]").start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let (started, wanted) = (now(), format!("ether src {}", station(1)));
    let words = format!("capture -p h1 -p h2 -c 2 -s 41 {wanted}");
    let mut capture = Watcher::start(switch, &words, None);
    for source in [station(2), station(1)] {
        let plain = broadcast(source);
        wires.carry_as(0, &plain, &[(1, &tagged(&plain, 0x8100, 1)), (2, &plain)]);
    }
    let fields = "frame.interface_name frame.packet_flags_direction frame.len frame.cap_len eth.src vlan.id frame.time_epoch";
    let rows = capture.dissect(fields);
    let (frames, times): (Vec<_>, Vec<_>) =
        rows.iter().map(|row| row.rsplit_once(',').unwrap()).unzip();
    assert_eq!(
        frames,
        [
            format!("h1,0x00000001,60,41,{},", station(1)),
            format!("h2,0x00000002,64,41,{},1", station(1)),
        ]
    );
    for time in times {
        assert!((started - 60.0..now() + 60.0).contains(&time.parse().unwrap()));
    }
    for (words, cause) in [
        ("capture -p h9", "there is no port \"h9\""),
        ("capture udp porch", "syntax error"),
        ("capture -w /dev/null/x", "cannot write"),
    ] {
        let refusal = switch.ask(words).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_stuck_reader_costs_no_forwarding_and_one_that_vanishes_frees_its_place() {
    let lab = one_switch(2).start_with_mtu(9000);
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let (mut unread, pipe) = std::io::pipe().unwrap();
    let mut stuck = Watcher::start(switch, "capture greater 9000", Some(pipe.into()));
    for _ in 0..600 {
        let long = padded(MacAddress::BROADCAST, host_mac(0), 9000);
        wires.send(0, &long);
        wires.0[1].receive_until(|frame| frame == long).unwrap();
    }
    Counters::wait_until_balanced(switch);

    let (vanishing, pipe) = std::io::pipe().unwrap();
    let mut idle = Watcher::start(switch, "capture udp", Some(pipe.into()));
    let killed = [(); 2].map(|()| Watcher::start(switch, "capture udp", None));
    let refusal = switch.ask("trace").unwrap_err().to_string();
    assert!(refusal.contains("limit of 4"), "{refusal}");
    drop(killed);
    wait_until("a free place", || {
        Ok(switch.ask("trace --seconds 0").is_ok())
    })
    .unwrap();
    drop(vanishing);
    idle.finish();

    stuck.process.signal(Signal::INT).unwrap();
    std::io::copy(&mut unread, &mut std::io::sink()).unwrap();
    stuck.finish();
    let said = stuck.said();
    let words = said.lines().last().unwrap().split(' ');
    let counts: Vec<u32> = words.filter_map(|word| word.parse().ok()).collect();
    assert!(
        matches!(counts[..], [kept, lost] if lost > 0 && kept + lost == 1200),
        "{said}"
    );
}

#[test]
fn a_trace_tells_of_a_flood_a_lookup_a_drop_and_a_hold() {
    let lab = network(generate::line(2), &[0, 0]).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let [a, b, nobody] = [1, 2, 3].map(station);
    let mut text = Watcher::start(switch, "trace -c 3", None);
    let mut json = Watcher::start(
        switch,
        &format!("trace -c 1 --json ether dst {nobody}"),
        None,
    );
    wires.carry(0, &broadcast(a), &[1]);
    wires.carry(1, &data(a, b), &[0]);
    assert_dropped(switch, "vlan-filter", 1, || {
        wires.send(0, &tagged(&data(b, a), 0x8100, 30))
    });
    wires.carry(0, &data(nobody, a), &[1]);

    let expected = format!(
        "frame 1: {a} > ff:ff:ff:ff:ff:ff, type 0x88b6, 60 bytes
  received     by h1 (edge)
  vlan         1
  source       {a} has no entry
  destination  ff:ff:ff:ff:ff:ff is a group
  counted      learnt at h1: Addresses learnt
  counted      flooded at h1: Frames flooded
  counted      copied at h1: Copies made by flooding, relaying, flows or mirrors, beyond the first
  sent         by s2, h2
frame 2: {b} > {a}, type 0x88b6, 60 bytes
  received     by h2 (edge)
  vlan         1
  source       {b} has no entry
  destination  {a} is learnt on h1
  counted      learnt at h2: Addresses learnt
  sent         by h1
frame 3: {a} > {b}, tag 30, type 0x88b6, 64 bytes
  received     by h1 (edge)
  dropped      vlan-filter at h1: In a VLAN that the port is not a member of
"
    );
    assert_eq!(fs::read_to_string(text.finish()).unwrap(), expected);
    let held: Value = serde_json::from_slice(&fs::read(json.finish()).unwrap()).unwrap();
    assert_eq!(held["lookup"]["destination"]["port"], Value::Null);
    assert_eq!(held["events"][0]["name"], "held", "{held}");
    assert_eq!(held["sent"], json!([]));
}

#[test]
fn a_mirror_comes_and_goes_by_reload_and_its_copies_add_up() {
    let lab = one_switch(3).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let plain = fs::read_to_string(switch.config_file()).unwrap();
    let reload = |text: &str| {
        fs::write(switch.config_file(), text).unwrap();
        assert_eq!(
            switch.ask("reload").unwrap().trim(),
            "reloaded; changed mirror"
        );
    };
    let [a, b] = [1, 2].map(station);
    reload(&format!("{plain}\n[[mirror]]\nports = ['h1']\nto = 'h3'"));
    wires.carry(0, &broadcast(a), &[1, 2]);
    wires.carry(1, &data(a, b), &[0, 2]);
    assert_dropped(switch, "port-blocked", 1, || {
        wires.carry(2, &broadcast(station(3)), &[])
    });
    reload(&format!(
        "{plain}\n[[mirror]]\nports = ['h1']\nto = 'h3'\ndirection = 'in'"
    ));
    wires.carry(1, &broadcast(b), &[0]);
    wires.carry(0, &data(b, a), &[1, 2]);
    assert!(Counters::of(switch).event("mirrored") >= 3);

    reload(&plain);
    wait_for_state(switch, "h3", "edge");
    wires.carry(0, &data(b, a), &[1]);
    wires.carry(2, &broadcast(station(3)), &[0, 1]);
    Counters::wait_until_balanced(switch);
}

#[test]
fn a_flapping_address_is_named_once_and_goes_on_moving() {
    let lab = one_switch(3).with("metrics = '127.0.0.1:9480'").start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    wires.carry(2, &broadcast(host_mac(2)), &[0, 1]);
    let mut flap = || {
        for from in [0, 1, 0, 1, 0, 1] {
            wires.carry(from, &data(host_mac(2), station(1)), &[2]);
        }
        Ok(switch.log().contains("flapping"))
    };
    wait_until("a warning", &mut flap).unwrap();
    flap().unwrap();
    wait_for_entry(switch, station(1), &["h2"]);
    let named = format!(r#"address={} vlan=1 ports=["h1", "h2"]"#, station(1));
    assert_eq!(switch.log().matches(&named).count(), 1, "{}", switch.log());
    let metrics = switch
        .namespace
        .run("curl --silent --noproxy * http://127.0.0.1:9480/metrics");
    let metrics = metrics.unwrap();
    let (_, flaps) = metrics.split_once("\nswerve_mac_flaps_total ").unwrap();
    assert!(!flaps.starts_with('0'));
}

#[test]
fn the_switch_and_lldpd_learn_of_each_other() {
    let lab = one_switch(1).with("lldp.mode = 'on'").start();
    let (switch, host) = (&lab.switches[0], &lab.hosts[0].namespace);
    let directory = Scratch::new().unwrap();
    let file = |name| directory.path().join(name).display().to_string();
    // Its client drops root.
    host.run(&format!("chmod 1777 {}", file(""))).unwrap();
    fs::write(file("conf"), "configure system hostname peer\n").unwrap();
    let mut command = host.command("lldpd");
    command.args([
        "-d",
        "-u",
        &file("socket"),
        "-O",
        &file("conf"),
        "-m",
        "192.0.2.7",
    ]);
    command.stderr(Stdio::null());
    let mut lldpd = Process::spawn(command).unwrap();

    let heard = || switch.rows("lldp");
    wait_until("lldpd to be heard", || {
        Ok(heard()?.first().is_some_and(|peer| peer["name"] == "peer"))
    })
    .unwrap();
    let peer = &heard().unwrap()[0];
    assert_eq!(
        ["port", "chassis", "port_description", "management"]
            .map(|key| peer[key].as_str().unwrap()),
        ["h1", &host_mac(0).to_string(), "eth0", "192.0.2.7"]
    );
    let ask = format!(
        "lldpcli -u {} -f keyvalue show neighbors details",
        file("socket")
    );
    wait_until("lldpd to hear the switch", || {
        Ok(host.run(&ask)?.contains("chassis"))
    })
    .unwrap();
    let known = host.run(&ask).unwrap();
    for fact in [
        "chassis.name=s1",
        "port.ifname=h1",
        "Bridge.enabled=on",
        "ttl=121",
        "vlan-id=1",
    ] {
        assert!(known.contains(fact), "no {fact} in {known}");
    }
    lldpd.signal(Signal::TERM).unwrap();
    lldpd.wait().unwrap();
    wait_until("its farewell", || Ok(heard()?.is_empty())).unwrap();
}

#[test]
fn by_default_lldp_is_heard_but_neither_answered_nor_forwarded_and_its_text_stays_text() {
    let lab = one_switch(2).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let unit = b"\x02\x02\x07c\x04\x02\x07p\x06\x02\xff\xff\x0a\x05\x1b[2J\n\0\0";
    wires.carry(
        0,
        &frame(MacAddress::NEAREST_BRIDGE, station(1), 0x88cc, unit),
        &[],
    );
    wait_until("a neighbour", || Ok(!switch.rows("lldp")?.is_empty())).unwrap();
    assert_eq!(switch.rows("lldp").unwrap()[0]["name"], "\x1b[2J\n");
    assert!(
        switch
            .ask("show lldp")
            .unwrap()
            .contains(r"h1    \u{1b}[2J\n  c")
    );
    wires.assert_quiet();
}

#[test]
fn more_sockets_draw_more_of_the_mesh() {
    let lab = network(generate::ring(3), &[]).start();
    let [first, second] = [0, 1].map(|index| &lab.switches[index]);
    let links = |mesh: Value| mesh["links"].as_array().unwrap().len();
    assert_eq!(links(first.show("mesh").unwrap()), 2);
    let both = format!("mesh {}", second.socket().display());
    assert_eq!(links(first.show(&both).unwrap()), 3);
    let drawing = first.ask(&format!("show {both}")).unwrap();
    let branches: Vec<_> = drawing.lines().filter(|line| line.contains('─')).collect();
    assert_eq!(
        branches,
        [
            "├─ s2 ── core ── s2, port s1",
            "└─ s3 ── core ── s3, port s1",
            "├─ s1 ── core ── s1, port s2",
            "└─ s3 ── core ── s3, port s2",
        ]
    );
    let dot = first.ask(&format!("show {both} --dot")).unwrap();
    assert_eq!(dot.matches(" -- ").count(), 3, "{dot}");
}
