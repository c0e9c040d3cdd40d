//! What a switch with default settings costs at rest: three Linux interfaces, links up, no traffic.

use std::time::Instant;

use toml::{Table, toml};

use crate::error::{Error, Result};
use crate::interrupt;
use crate::machine::{processor_time, require_root, resident_bytes};
use crate::plan::Plan;
use crate::process::{Scratch, isolate_network, locate};
use crate::report::{Metric, Sample};
use crate::switches::swerve;

const INTERFACES: [&str; 3] = ["p0", "p1", "p2"];
/// Run in a new network namespace with the switch's command as arguments. The file `$0` is
/// created when only the switch is left to start.
const SET_UP: &str = r#"set -e
for name in $INTERFACES; do
    "$IP" link add "$name" type veth peer name "host-$name"
    "$IP" link set "$name" addrgenmode none up
    "$IP" link set "host-$name" addrgenmode none up
done
: > "$0"
exec "$@""#;

pub fn check() -> Result<()> {
    ip()?;
    require_root("the idle case", "name other cases (see --list)")
}

fn ip() -> Result<std::path::PathBuf> {
    locate("ip")
        .ok_or_else(|| Error::setup("ip is not installed", "run `sudo apt install iproute2`"))
}

pub fn footprint(plan: &Plan) -> Result<Sample> {
    let scratch = Scratch::new(&plan.cores.allowed)?;
    let port = |name| {
        toml! {
            name = name
            interface = name
        }
    };
    let ports: Vec<Table> = INTERFACES.map(port).into();
    let file = swerve::write_config(&scratch, toml! { port = ports })?;
    let cabled = scratch.path("cabled");
    let mut command = scratch.command("sh");
    command
        .env("IP", ip()?)
        .env("INTERFACES", INTERFACES.join(" "));
    command
        .args(["-c", SET_UP])
        .arg(&cabled)
        .arg(swerve::program()?);
    command.args(["run", "--config"]).arg(file);

    let mut switch = scratch.spawn("swerve", isolate_network(&mut command))?;
    switch.wait_until("get its interfaces", || cabled.metadata())?;
    let start = Instant::now();
    switch.wait_until("answer", || {
        scratch.run("show", &mut swerve::show(&scratch, &["ports"])?)
    })?;
    let start_time = start.elapsed();

    // Ports take up to half a second to find that they face hosts.
    interrupt::sleep(std::time::Duration::from_secs(1))?;
    let (before, start) = (processor_time(switch.id())?, Instant::now());
    interrupt::sleep(plan.span)?;
    switch.check_alive()?;
    let used = processor_time(switch.id())?.saturating_sub(before);
    Ok(vec![
        (
            Metric::IdleCpu,
            100.0 * used.div_duration_f64(start.elapsed()),
        ),
        (
            Metric::Resident,
            resident_bytes(switch.id())? as f64 / f64::from(1 << 20),
        ),
        (Metric::StartTime, start_time.as_secs_f64() * 1e3),
    ])
}
