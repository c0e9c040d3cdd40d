//! Forwarding by OpenFlow flows, which `ovs-ofctl` installs in either switch from one file.

use std::net::{Ipv4Addr, TcpListener};
use std::time::{Duration, Instant};

use swerve_dataplane::MacAddress;

use super::ports;
use crate::error::{Attempt, Result};
use crate::plan::{Plan, Switch};
use crate::sample::{Metric, Sample};
use crate::switches::{Duty, Rig, ovs};
use crate::traffic::{LOADED, Traffic, address};

pub fn check() -> Result<()> {
    ovs::tool("ovs-ofctl").map(drop)
}

/// Has Swerve listen for OpenFlow on a free port.
fn listening(traffic: Traffic) -> Result<Duty> {
    let free = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|socket| socket.local_addr());
    Ok(Duty {
        openflow: Some(free.attempting("find a free port")?),
        ..traffic.into()
    })
}

pub fn with_empty_tables(plan: &Plan, traffic: Traffic) -> Result<Sample> {
    ports::throughput(plan, Switch::Swerve, listening(traffic)?)
}

/// One flow for each host. Anything else is dropped, so a frame that missed would fail the run.
pub fn with_a_flow_for_each_host(plan: &Plan, switch: Switch, traffic: Traffic) -> Result<Sample> {
    let duty = listening(traffic)?;
    let mut rig = Rig::start(plan, switch, duty)?;
    let target = match duty.openflow.filter(|_| switch == Switch::Swerve) {
        Some(address) => format!("tcp:{address}"),
        None => format!("unix:{}", rig.scratch.path("bench.mgmt").display()),
    };
    let flow = |port: usize, index| {
        let host = MacAddress(address(port, index));
        format!(
            "priority=9,udp,dl_dst={host},tp_dst=9,actions=output:{}\n",
            port + 1
        )
    };
    let of_port = |port| (0..traffic.hosts_per_port()).map(move |index| flow(port, index));
    let flows: String = LOADED.into_iter().flat_map(of_port).collect();
    let file = rig.scratch.path("flows");
    std::fs::write(&file, flows + "priority=0,actions=drop\n").attempting("write the flows")?;

    let mut install = rig.scratch.command(ovs::tool("ovs-ofctl")?);
    install
        .args(["-O", "OpenFlow13", "add-flows", &target])
        .arg(file);
    let start = Instant::now();
    rig.scratch.run("ovs-ofctl", &mut install)?;
    let took = (Metric::InstallTime, start.elapsed().as_secs_f64() * 1e3);
    // Open vSwitch must first move every flow into its datapath.
    let warm_up = (plan.span * 2).min(Duration::from_secs(2));
    rig.drive(|generator| generator.saturate(|time| time >= warm_up))?;
    Ok([ports::saturated(plan, &mut rig)?, vec![took]].concat())
}
