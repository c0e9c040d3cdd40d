//! What a switch with default settings costs at rest: three Linux interfaces, links up, no traffic.

use std::time::{Duration, Instant, SystemTime};

use swerve_dataplane::MacAddress;
use swerve_lab::netns::{self, Namespace, Tap, frame};
use swerve_lab::topology::host_mac;
use toml::toml;

use crate::error::{Attempt, Error, Result};
use crate::machine::{processor_time, resident_bytes};
use crate::plan::Plan;
use crate::process::{PATIENCE, Scratch};
use crate::sample::{Metric, Sample};
use crate::switches::swerve;
use crate::{interrupt, veths};

pub fn check() -> Result<()> {
    veths::check("the idle case")
}

pub fn footprint(plan: &Plan) -> Result<Sample> {
    let scratch = Scratch::new(&plan.cores.allowed)?;
    let names = ["p0", "p1", "p2"].map(String::from);
    let ports = swerve::interface_ports(&names);
    let file = swerve::write_config(&scratch, toml! { port = ports })?;
    let mut command = veths::command(&scratch, &names, &plan.program)?;
    command.args(["run", "--config"]).arg(file);

    let mut switch = scratch.spawn("swerve", &mut command)?;
    veths::wait(&scratch, &mut switch)?;
    let start = Instant::now();
    switch.wait_until("answer", || {
        scratch.run("show", &mut swerve::show(plan, &scratch, &["ports"]))
    })?;
    let start_time = start.elapsed();

    // Ports take up to half a second to find that they face hosts.
    interrupt::sleep(Duration::from_secs(1))?;
    let (before, start) = (processor_time(switch.id())?, Instant::now());
    interrupt::sleep(plan.span)?;
    switch.check_alive()?;
    let used = processor_time(switch.id())?.saturating_sub(before);
    let share = used.div_duration_f64(start.elapsed());
    let delay = first_frame(switch.id()).attempting("send a frame through the idle switch")?;
    let delay = delay.ok_or_else(|| Error::Delivery("the idle switch lost a frame".into()))?;
    Ok(vec![
        (Metric::IdleCpu, 100.0 * share),
        (Metric::FirstFrame, delay.as_secs_f64() * 1e6),
        (
            Metric::Resident,
            resident_bytes(switch.id())? as f64 / f64::from(1 << 20),
        ),
        (Metric::StartTime, start_time.as_secs_f64() * 1e3),
    ])
}

/// From before a host sends a broadcast until the kernel gives it to another.
fn first_frame(switch: u32) -> netns::Result<Option<Duration>> {
    let namespace = Namespace::of_process(switch)?;
    let sender = Tap::sender(&namespace, "host-p0")?;
    let mut receiver = Tap::open(&namespace, "host-p1")?;
    let probe = frame(MacAddress::BROADCAST, host_mac(0), 0x88b6, &[0; 46]);
    let sent = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let deadline = Instant::now() + PATIENCE;
    sender.send(&probe)?;
    while let Some(left) = deadline.checked_duration_since(Instant::now()) {
        if let Some(arrived) = receiver.receive(left)?.filter(|it| it.bytes == probe) {
            return Ok(Some(arrived.time.saturating_sub(sent)));
        }
    }
    Ok(None)
}
