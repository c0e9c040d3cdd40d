//! The `[openflow]` section.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Serialize, Serializer};

use super::channel::Tls;
use super::{DEFAULT_PROBE, DatapathId, FailMode, TlsFiles};
use crate::schema::error::{Checked, require, within};
use crate::schema::keys::Keys;
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::{self, check_path, write_duration};

pub(crate) const KEYS: Keys = &[
    "controllers",
    "listen",
    "fail_mode",
    "datapath_id",
    "probe",
    "max_backoff",
    "packet_in_rate",
    "controller_name",
    "tls",
];
pub(crate) const TLS_KEYS: Keys = &["certificate", "private_key", "ca"];

const MAX_CONTROLLERS: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OpenFlow {
    pub controllers: Vec<SocketAddr>,
    pub listen: Option<SocketAddr>,
    pub fail_mode: FailMode,
    /// Without one, the switch's address.
    #[serde(serialize_with = "write_datapath_id")]
    pub datapath_id: Option<u64>,
    #[serde(serialize_with = "write_duration")]
    pub probe: Duration,
    #[serde(serialize_with = "write_duration")]
    pub max_backoff: Duration,
    pub packet_in_rate: u32,
    /// What controllers' certificates must name. Without it, their IP addresses.
    pub controller_name: Option<String>,
    /// With it, every connection uses TLS.
    pub tls: Option<TlsFiles>,
}

fn write_datapath_id<S: Serializer>(id: &Option<u64>, out: S) -> Result<S::Ok, S::Error> {
    id.map(DatapathId).serialize(out)
}

impl Default for OpenFlow {
    fn default() -> Self {
        Self {
            controllers: Vec::new(),
            listen: None,
            fail_mode: FailMode::default(),
            datapath_id: None,
            probe: DEFAULT_PROBE,
            max_backoff: Duration::from_secs(2),
            packet_in_rate: 1000,
            controller_name: None,
            tls: None,
        }
    }
}

impl OpenFlow {
    pub(crate) fn is_on(&self) -> bool {
        self.listen.is_some() || !self.controllers.is_empty()
    }

    pub(crate) fn check(&self) -> Checked {
        for (index, address) in self.controllers.iter().enumerate() {
            let key = &format!("openflow.controllers[{index}]");
            require(index < MAX_CONTROLLERS, key, || {
                format!("there are too many controllers; list at most {MAX_CONTROLLERS}")
            })?;
            require(!self.controllers[..index].contains(address), key, || {
                format!("{address} is listed twice; remove one")
            })?;
            require(self.listen != Some(*address), key, || {
                format!("the switch itself listens on {address}; give each its own port")
            })?;
            let is_one_place = address.port() != 0 && !address.ip().is_unspecified();
            require(is_one_place, key, || {
                format!("{address} cannot be connected to; write it as \"127.0.0.1:6653\"")
            })?;
        }
        let can_get_flows = self.is_on() || self.fail_mode != FailMode::Secure;
        require(can_get_flows, "openflow.fail_mode", || {
            "nothing could give the switch a flow to forward by; set controllers or listen".into()
        })?;
        let times = Duration::from_millis(100)..=Duration::from_secs(3600);
        within("openflow.probe", self.probe, times.clone())?;
        within("openflow.max_backoff", self.max_backoff, times)?;
        within(
            "openflow.packet_in_rate",
            self.packet_in_rate,
            1..=1_000_000,
        )?;
        if let Some(name) = &self.controller_name {
            require(self.tls.is_some(), "openflow.controller_name", || {
                "only TLS checks a name; add an [openflow.tls] section, or remove the key".into()
            })?;
            require(
                Tls::name(name).is_some(),
                "openflow.controller_name",
                || "a certificate cannot have this name; write a DNS name or an IP address".into(),
            )?;
        }
        self.tls.as_ref().map_or(Ok(()), |files| {
            check_path("openflow.tls.certificate", &files.certificate)?;
            check_path("openflow.tls.private_key", &files.private_key)?;
            check_path("openflow.tls.ca", &files.ca)
        })
    }
}

values::keywords!(FailMode);

impl FromToml for DatapathId {
    /// Bare digits could be meant as decimal or as hexadecimal, so they must be all 16.
    fn read(node: &Node) -> Checked<Self> {
        let example = "16 hexadecimal digits in quotes, or fewer after 0x";
        node.parsed("a datapath id", example, |text| {
            let whole = Some(text).filter(|digits| digits.len() == 16);
            let digits = text.strip_prefix("0x").or(whole)?;
            u64::from_str_radix(digits, 16).ok().map(Self)
        })
    }
}

impl FromToml for TlsFiles {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let path = |key| {
            let missing = format!("{key} is missing; TLS needs certificate, private_key and ca");
            table.get(key)?.ok_or_else(|| node.fault(missing))
        };
        Ok(Self {
            certificate: path("certificate")?,
            private_key: path("private_key")?,
            ca: path("ca")?,
        })
    }
}

impl FromToml for OpenFlow {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let mut openflow = Self {
            datapath_id: table.get("datapath_id")?.map(|DatapathId(id)| id),
            ..Self::default()
        };
        table.set("controllers", &mut openflow.controllers)?;
        table.set("listen", &mut openflow.listen)?;
        table.set("fail_mode", &mut openflow.fail_mode)?;
        table.set("probe", &mut openflow.probe)?;
        table.set("max_backoff", &mut openflow.max_backoff)?;
        table.set("packet_in_rate", &mut openflow.packet_in_rate)?;
        table.set("controller_name", &mut openflow.controller_name)?;
        table.set("tls", &mut openflow.tls)?;
        Ok(openflow)
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    #[test]
    fn each_mistake_names_its_remedy() {
        for (keys, remedy) in [
            ("controllers = ['[::1]:1', '[::1]:1']", "listed twice"),
            ("controllers = ['0.0.0.0:6653']", "cannot be connected to"),
            (
                "controllers = '[::1]:1'\nlisten = '[::1]:1'",
                "its own port",
            ),
            ("fail_mode = 'secure'", "set controllers or listen"),
            ("fail_mode = 'open'", "\"standalone\", \"secure\""),
            ("datapath_id = 10", "16 hexadecimal digits"),
            ("packet_in_rate = 0", "use 1 to"),
            ("controller_name = 'c'", "add an [openflow.tls]"),
            ("tls.certificate = 'a'", "private_key is missing"),
        ] {
            let text = format!("port = [{{interface = 'a'}}]\n[openflow]\n{keys}");
            let error = Config::parse(&text, "s.toml").unwrap_err().to_string();
            assert!(error.contains(remedy), "{error}");
        }
    }
}
