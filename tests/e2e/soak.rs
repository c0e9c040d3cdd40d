//! `swerve soak`, briefly; and that it notices what is done to its network behind its back.

use std::time::Duration;

use serde_json::Value;
use swerve_lab::netns::{Namespace, Scratch, Signal, Tap, output, wait_until};
use swerve_lab::soak::{Check, Soak};

use crate::support::*;

#[test]
fn a_short_soak_holds_and_leaves_nothing() {
    let directory = Scratch::new().unwrap();
    let mut command = Namespace::quiet().unwrap().command(SWERVE);
    command.env("TMPDIR", directory.path());
    let printed = output(command.args("soak --duration 7s --seed 1 --json".split(' '))).unwrap();
    let report: Value = serde_json::from_str(&printed).unwrap();
    assert_eq!(report["findings"], Value::Array(Vec::new()));
    assert!(report["faults"].as_object().unwrap().len() >= 5, "{report}");
    for figure in ["/frames/delivered", "/leases", "/memory/2/last/kibibytes"] {
        assert!(
            report.pointer(figure).unwrap().as_u64() > Some(0),
            "{report}"
        );
    }
    assert_eq!(listing(directory.path()), [""; 0]);
}

#[test]
fn a_copied_frame_a_cleared_binding_a_storm_and_a_crash_are_found() {
    let mut soak = Soak::start(SWERVE.as_ref(), 200).unwrap();
    assert_eq!(soak.findings().failed.len(), 0, "{:?}", soak.findings());
    let switch = |soak: &Soak, name: &str| {
        let mut switches = soak.lab().switches.iter();
        switches.position(|switch| switch.name == name).unwrap()
    };
    let mut find = |check: Check, sabotage: &dyn Fn(&Soak)| {
        wait_until(&format!("{check:?} to fail"), || {
            sabotage(&soak);
            soak.inspect()?;
            Ok(soak.findings().failed.contains_key(&check))
        })
        .unwrap();
    };

    find(Check::Duplicate, &|soak| {
        let (lab, is_numbered) = (soak.lab(), |frame: &[u8]| frame[12..14] == [0x88, 0xb6]);
        let frames = lab.hosts[0].tap().unwrap().receive_until(is_numbered);
        let port = lab.topology.plans()[0].ports.last().cloned().unwrap();
        let wire = Tap::sender(&lab.switches[0].namespace, &port.interface).unwrap();
        wire.send(frames.unwrap().last().unwrap()).unwrap();
    });
    find(Check::Binding, &|soak| {
        let node = &soak.lab().switches[switch(soak, "p2")];
        node.ask("clear dhcp --port p2_quiet").unwrap();
    });
    find(Check::Loop, &|soak| {
        let host = &soak.lab().hosts[0];
        let (tap, frame) = (host.tap().unwrap(), data(host.mac, host.mac));
        (0..10_000).for_each(|_| tap.send(&frame).unwrap());
    });

    let victim = &soak.lab().switches[switch(&soak, "g3")];
    victim.signal(Signal::KILL).unwrap();
    victim.wait().unwrap();
    let report = soak.run(1, Duration::from_secs(60), |_| {}).unwrap();
    assert!(
        report.to_string().contains("crash: g3 has ended"),
        "{report}"
    );
}
