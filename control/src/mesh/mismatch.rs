//! Settings on which a link's two ends differ, and the warnings about them.

use std::time::Duration;

use serde::Serialize;
use strum::{EnumCount, EnumIter, IntoEnumIterator, IntoStaticStr};
use swerve_dataplane::{FarEnd, PortSettings, Time, Vlan, VlanSet};

use crate::schema::error::shortened;
use crate::schema::vlans::VlanList;

/// The least time between a port's log lines about one setting.
const LOG_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, EnumCount, EnumIter, IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum LinkSetting {
    NativeVlan,
    /// The values are the tagged VLANs that only that end carries.
    Vlans,
    Mtu,
    Key,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KeyFault {
    NoneHere,
    NoneThere,
    Another,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Mismatch {
    pub setting: LinkSetting,
    pub here: String,
    pub there: String,
}

impl Mismatch {
    pub(super) fn between(port: &PortSettings, far_end: &FarEnd) -> Vec<Self> {
        let mut found = Vec::new();
        let mut compare = |setting, [here, there]: [String; 2]| {
            found.extend((here != there).then_some(Self {
                setting,
                here,
                there,
            }));
        };
        let natives = (far_end.native).map(|native| [port.untagged, native.own]);
        if let Some(natives) = natives {
            compare(LinkSetting::NativeVlan, natives.map(listed));
        }
        if let Some(theirs) = &far_end.vlans {
            let untagged: VlanSet = natives.into_iter().flatten().flatten().collect();
            let alone = [&port.vlans - theirs, theirs - &port.vlans];
            let tagged = alone.map(|vlans| listed((&vlans - &untagged).iter()));
            compare(LinkSetting::Vlans, tagged);
        }
        if let Some(mtu) = far_end.mtu {
            compare(LinkSetting::Mtu, [port.mtu, mtu].map(|it| it.to_string()));
        }
        found
    }

    fn warning(&self) -> String {
        let (here, there) = (shortened(&self.here), shortened(&self.there));
        match self.setting {
            LinkSetting::NativeVlan => format!(
                "native VLAN mismatch: {here} here and {there} at the neighbour, so neither crosses this link; give both ports the same native_vlan or access_vlan"
            ),
            LinkSetting::Vlans => format!(
                "VLAN mismatch: {here} only here and {there} only at the neighbour, so those do not cross this link; give both ports the same trunk_vlans"
            ),
            LinkSetting::Mtu => format!(
                "MTU mismatch: {here} here and {there} at the neighbour, so this link drops frames above the smaller as oversize; give both ports the same mtu"
            ),
            LinkSetting::Key => format!(
                "mesh key mismatch: {here} here and {there} in the hellos that come, so their sender cannot join the mesh; if it is your switch, give both the same keys in mesh.key_file"
            ),
        }
    }
}

impl From<KeyFault> for Mismatch {
    fn from(fault: KeyFault) -> Self {
        let [here, there] = match fault {
            KeyFault::NoneHere => ["no key", "a key"],
            KeyFault::NoneThere => ["a key", "no key"],
            KeyFault::Another => ["a key", "another key"],
        };
        Self {
            setting: LinkSetting::Key,
            here: here.to_owned(),
            there: there.to_owned(),
        }
    }
}

fn listed(vlans: impl IntoIterator<Item = Vlan>) -> String {
    match vlans.into_iter().collect() {
        VlanSet::EMPTY => "none".to_owned(),
        vlans => VlanList(vlans).to_string(),
    }
}

/// What the log has said of one port: for each setting, its last word and when it may say more.
#[derive(Default)]
pub struct MismatchLog([(Option<Mismatch>, Time); LinkSetting::COUNT]);

impl MismatchLog {
    /// What the pause holds back is said at a later call.
    pub fn update(&mut self, now: Time, present: &[Mismatch], port: impl Fn() -> String) {
        for (setting, (logged, next)) in LinkSetting::iter().zip(&mut self.0) {
            let mismatch = present.iter().find(|it| it.setting == setting);
            if mismatch == logged.as_ref() || now < *next {
                continue;
            }
            (*logged, *next) = (mismatch.cloned(), now + LOG_PAUSE);
            let (port, setting): (_, &str) = (port(), setting.into());
            match mismatch {
                Some(mismatch) => tracing::warn!(?port, "{}", mismatch.warning()),
                None => tracing::info!(?port, setting, "the mismatch has ended"),
            }
        }
    }
}
