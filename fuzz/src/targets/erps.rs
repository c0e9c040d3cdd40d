//! R-APS and continuity checks, with link faults and operators' commands between them.

use std::sync::LazyLock;

use swerve_control::config::Config;
use swerve_dataplane::Settings;
use swerve_dataplane::feature::erps::Raps;
use swerve_dataplane::wire::ethernet::Header;

use crate::Target;
use crate::lan::Lan;
use crate::packets::{arp, data};
use crate::rig::{Rig, small_config};
use crate::script::{self, Kind};

pub const TARGET: Target = Target { run, seeds };

static CONFIGS: LazyLock<[Config; 6]> = LazyLock::new(|| {
    let ports = "port = [
        { interface = 'a', trunk_vlans = [10], native_vlan = 1 },
        { interface = 'b', trunk_vlans = [10], native_vlan = 1 },
        { interface = 'c', role = 'edge' },
        { interface = 'd' },
    ]";
    let ring = "[[erps]]\nports = ['a', 'b']\nwait_to_restore = '500ms'\nguard = '10ms'";
    let checked = "ccm.interval = '1s'\ncontrol_vlan = 100";
    let rings = [
        format!("{checked}\nrole = 'owner'\nrpl = 0"),
        format!("{checked}\nhold_off = '10ms'"),
        format!("{checked}\nrole = 'neighbour'\nrpl = 1"),
        format!("{checked}\nrole = 'owner'\nrpl = 0\nversion = 1"),
        format!(
            "{checked}\nvlans = [1]\n{ring}\ncontrol_vlan = 101\nrole = 'owner'\nrevertive = false"
        ),
        format!(
            "{checked}\n[[erps]]\nring_id = 2\ncontrol_vlan = 200\nports = ['d']\nmajor_ring = 1\npropagate_flush = true"
        ),
    ];
    rings.map(|keys| small_config(&format!("{ports}\n{ring}\n{keys}")))
});

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let mut rig = Rig::pick(&*CONFIGS, variant);
    let (settings, mut has_read) = (rig.bridge.settings(), false);
    for step in steps {
        has_read |= check_round_trip(&settings, step.bytes).is_some();
        rig.take(step);
    }
    rig.finish();
    has_read
}

fn check_round_trip(settings: &Settings, frame: &[u8]) -> Option<()> {
    let instance = &settings.erps[0];
    let read = |frame: &[u8]| Raps::parse(&Header::parse(frame)?, frame, instance).ok();
    let message = read(frame)?;
    assert_eq!(read(&message.frame(instance, 2)), Some(message));
    Some(())
}

fn seeds() -> Vec<Vec<u8>> {
    let command = |action: &str| {
        format!(r#"{{"version":1,"command":"erps","action":"{action}","port":"b"}}"#).into_bytes()
    };
    let places = [
        [0, 1, 2],
        [1, 2, 0],
        [2, 0, 1],
        [3, 1, 2],
        [4, 1, 0],
        [5, 2, 0],
    ];
    let mut seeds = Vec::new();
    for variants in places {
        let ring = || {
            let mut lan = Lan::ring(variants[0] as u8, variants.map(|it| &CONFIGS[it]));
            lan.wait(2, 500).frame((0, 2), &arp(1, 2));
            lan.frame((1, 2), &data(2, 1));
            lan
        };
        let mut lan = ring();
        lan.toggle(variants[0] % 2).wait(1, 30);
        lan.frame((1, 2), &arp(2, 1)).toggle(variants[0] % 2);
        seeds.push(lan.wait(2, 500).seed());

        let mut lan = ring();
        for (switch, action) in [(1, "manual-switch"), (0, "forced-switch"), (0, "clear")] {
            lan.step(Kind::Request, (switch, 0), &command(action));
        }
        seeds.push(lan.wait(1, 30).seed());
    }
    seeds
}
