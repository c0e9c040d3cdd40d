//! A port's `forward_link_local`: which of the groups that IEEE 802.1Q reserves it lets through.

use swerve_dataplane::MacAddress;

use crate::schema::error::{Checked, require};

const PAUSE: u8 = 1;

/// The last digit of a reserved group.
fn digit(group: MacAddress) -> Option<u8> {
    match group.0 {
        [0x01, 0x80, 0xc2, 0, 0, digit @ ..0x10] => Some(digit),
        _ => None,
    }
}

pub(super) fn mask(groups: &[MacAddress]) -> u16 {
    let digits = groups.iter().copied().filter_map(digit);
    digits.fold(0, |mask, digit| mask | 1 << digit)
}

pub(super) fn check(key: &str, groups: &[MacAddress]) -> Checked {
    groups.iter().enumerate().try_for_each(|(index, group)| {
        let key = format!("{key}[{index}]");
        require(digit(*group).is_some(), &key, || {
            format!(
                "{group} is not a link-local group, and is forwarded anyway; \
                 list only 01:80:c2:00:00:00 to 01:80:c2:00:00:0f"
            )
        })?;
        require(digit(*group) != Some(PAUSE), &key, || {
            format!("{group} carries pause frames, which would stop other links; remove it")
        })
    })
}
