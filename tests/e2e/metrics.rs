//! What Prometheus sees.

use swerve_lab::netns::{Scratch, output};
use swerve_lab::topology::{generate, host_mac};

use crate::support::counters::assert_dropped;
use crate::support::*;

#[test]
fn metrics_satisfy_promtool_and_follow_the_traffic() {
    // Each switch has a loopback of its own, so all can use one address.
    let lab = network(generate::ring(3), &[0, 1])
        .with("metrics = '127.0.0.1:9480'")
        .start();
    let (switch, wires) = (&lab.switches[0], Wires::of(&lab));
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    assert_dropped(switch, "vlan-filter", 3, || {
        (0..3).for_each(|_| wires.send(0, &tagged(&broadcast(host_mac(0)), 0x8100, 30)))
    });

    let text = switch
        .namespace
        .run("curl --silent --show-error --fail --noproxy * http://127.0.0.1:9480/metrics")
        .unwrap();
    let directory = Scratch::new().unwrap();
    let file = directory.path().join("metrics");
    std::fs::write(&file, &text).unwrap();
    let mut promtool = switch.namespace.command("promtool");
    output(
        promtool
            .args(["check", "metrics"])
            .stdin(std::fs::File::open(file).unwrap()),
    )
    .unwrap();

    let samples: Vec<_> = text.lines().filter(|line| !line.starts_with('#')).collect();
    assert!(
        samples.iter().all(|line| line.starts_with("swerve_")),
        "{text}"
    );
    for sample in [
        r#"swerve_port_drops_total{reason="vlan-filter",port="h1"} 3"#,
        r#"swerve_port_addresses{port="h1"} 1"#,
        "swerve_neighbours 2",
    ] {
        assert!(samples.contains(&sample), "no {sample} in\n{text}");
    }
}
