//! Changes to ports that face other switches.

use swerve_lab::topology::generate;

use super::*;

#[test]
fn a_change_to_a_trunks_vlans_loses_nothing_in_the_others() {
    let lab = network(generate::line(2), &[0, 1]).start();
    let (switches, stream) = (&lab.switches, steady_stream(&lab));
    for change in [
        "trunk {} 7 --native 1",
        "add-vlans {} 8-20",
        "remove-vlans {} 7",
        "access {} 1",
    ] {
        for (near, far) in [(0, 1), (1, 0)] {
            let command = change.replace("{}", &switches[far].name);
            switches[near].ask(&format!("port {command}")).unwrap();
            stream.wait_for_frames(20).unwrap();
        }
    }
    assert_undisturbed(stream);
    for switch in switches {
        assert_eq!(switch.show("repair").unwrap()["started"], 0);
    }
}

#[test]
fn a_core_port_goes_and_comes_under_traffic_and_nothing_loops() {
    let lab = network(generate::ring(3), &[0, 1])
        .with(PATIENT_REPAIR)
        .start();
    let [near, far] = [&lab.switches[0], &lab.switches[1]];
    let device = row(near, &far.name)["device"].as_str().unwrap().to_owned();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    let streams = [Destination::Host(1), Destination::Broadcast];
    let streams = streams.map(|to| lab.stream(0, to, RATE).unwrap());
    let flow = || {
        streams
            .iter()
            .for_each(|it| it.wait_for_frames(20).unwrap())
    };
    for _ in 0..3 {
        near.ask(&format!("port remove {}", far.name)).unwrap();
        wait_for_state(far, &near.name, "silent");
        flow();
        near.ask(&format!("port add {} --interface {device}", far.name))
            .unwrap();
        lab.settle().unwrap();
        flow();
    }
    near.ask(&format!("port rename {} west", far.name)).unwrap();
    assert_eq!(near.state_of("west").unwrap(), "core");
    streams
        .into_iter()
        .for_each(assert_flows_without_duplicates);
}
