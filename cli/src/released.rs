//! What earlier releases accepted, and scripts may still say.

use swerve_control::config::VlanList;

/// In the shell, `port add PORT VLANS` and `port remove PORT VLANS` were short for `add-vlans` and
/// `remove-vlans`. The commands that have those names now take no such arguments.
pub(crate) fn spell_out(words: &[String]) -> Vec<String> {
    let is_short_for = |word: &str, full: &str| full.starts_with(&word.to_ascii_lowercase());
    let mut words = words.to_vec();
    if let [command, action, port, vlans] = &mut words[..]
        && is_short_for(command, "port")
        && !port.starts_with('-')
        && vlans.parse::<VlanList>().is_ok()
    {
        if action.len() > 1 && is_short_for(action, "add") {
            "add-vlans".clone_into(action);
        } else if !action.is_empty() && is_short_for(action, "remove") {
            "remove-vlans".clone_into(action);
        }
    }
    words
}
