//! Checks each switch's configuration, and finds the line of the topology file that a fault is from.

use swerve_control::config::{Config, ConfigError};
use swerve_control::schema::Document;

use crate::topology::{ErpsRing, SwitchPlan, Topology};

pub(super) fn check(
    document: &Document,
    topology: &Topology,
    rings: &[ErpsRing],
) -> Result<(), ConfigError> {
    for (index, plan) in topology.plans().iter().enumerate() {
        if let Some(fault) = Config::fault_of(&plan.config) {
            let is_member = |ring: &usize| {
                let mut links = rings[*ring].links.iter();
                links.any(|link| topology.links[*link].ends.contains(&index))
            };
            let own_rings = Vec::from_iter((0..rings.len()).filter(is_member));
            let place = place_of(document, &fault.key, (index, plan), &own_rings);
            let message = format!("switch {}: {fault}", topology.switches[index].name);
            return Err(document.error_at(&place, &message));
        }
    }
    Ok(())
}

/// The key of the file from which the switch has `key`. Its last `[[erps]]` sections are of `rings`.
fn place_of(
    document: &Document,
    key: &str,
    (index, plan): (usize, &SwitchPlan),
    rings: &[usize],
) -> String {
    let switch = format!("switch[{index}]");
    if let Some((port, rest)) = item_of("port", key)
        && let Some(port) = plan.ports.get(port)
    {
        return format!("{switch}.port.{}{rest}", port.name);
    }
    let sections = plan.config.get("erps").and_then(toml::Value::as_array);
    if let Some((section, rest)) = item_of("erps", key)
        && let Some(ring) = (section + rings.len()).checked_sub(sections.map_or(1, Vec::len))
        && let Some(ring) = rings.get(ring)
    {
        return format!("erps[{ring}].settings{rest}");
    }
    // The key itself or else its nearest section, and the switch's own before everyone's.
    let layers = [format!("{switch}.settings"), "settings".to_owned()];
    let keys = std::iter::successors(Some(key), |key| Some(&key[..key.rfind(['.', '['])?]));
    // A list of one may have been written without its brackets.
    let spellings = keys.flat_map(|key| [key.to_owned(), key.replace("[0]", "")]);
    let mut places =
        spellings.flat_map(|key| layers.each_ref().map(|layer| format!("{layer}.{key}")));
    places.find(|place| document.has(place)).unwrap_or(switch)
}

/// The index and the rest, if `key` is within an item of this list.
fn item_of<'a>(list: &str, key: &'a str) -> Option<(usize, &'a str)> {
    let (index, rest) = key.strip_prefix(list)?.strip_prefix('[')?.split_once(']')?;
    Some((index.parse().ok()?, rest))
}
