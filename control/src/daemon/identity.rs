//! The switch's own address, when the configuration gives none.
//!
//! It is a hash of what tells this switch from any other: the machine, the network card and the
//! paths that only one running switch can hold. A state directory keeps it, so that it outlives a
//! change to any of them.

use std::fs::{self, File};
use std::hash::Hasher;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;
use swerve_dataplane::MacAddress;

use super::claim::ClaimError;
use crate::config::{Config, Device};

const FILE_NAME: &str = "identity.json";
const FORMAT: u32 = 1;
const MAX_FILE_BYTES: u64 = 1 << 16;

/// Later formats may add fields, and must keep these.
#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    address: MacAddress,
    /// Where the file was written. A copy elsewhere belongs to another switch.
    directory: String,
}

pub(super) struct Identity {
    pub address: MacAddress,
    /// The state directory, if it has yet to learn the address.
    unsaved_in: Option<PathBuf>,
}

impl Identity {
    /// The directories in `config` must exist.
    pub fn of(config: &Config, port_addresses: impl Iterator<Item = MacAddress>) -> Self {
        let directory = config.state_dir.as_deref().map(resolved);
        if let Some(address) = config.address.or_else(|| load(directory.as_deref()?)) {
            return Self {
                address,
                unsaved_in: None,
            };
        }
        let mut hasher = SipHasher13::new();
        hasher.write(&fs::read("/etc/machine-id").unwrap_or_default());
        hasher.write(&fs::read("/proc/sys/kernel/hostname").unwrap_or_default());
        // Clones of a machine share the above, but not their cards. DPDK's virtual devices make
        // up a new address at each start, so they do not count, nor do cards that come and go.
        let ports = config.ports.iter().zip(port_addresses);
        let card = ports
            .filter(|(port, address)| {
                !matches!(port.device, Device::Vdev(_)) && !port.optional && address.is_station()
            })
            .map(|(_, address)| address)
            .min_by_key(|address| (address.0[0] & LOCAL != 0, *address));
        hasher.write(&card.unwrap_or_default().0);
        for path in directory.iter().chain([&resolved(&config.socket)]) {
            hasher.write(path.as_os_str().as_encoded_bytes());
        }
        let [first, b, c, d, e, f, ..] = hasher.finish().to_le_bytes();
        Self {
            address: MacAddress([first & !GROUP | LOCAL, b, c, d, e, f]),
            unsaved_in: directory,
        }
    }

    pub fn save(&self) -> Result<(), ClaimError> {
        let Some(directory) = &self.unsaved_in else {
            return Ok(());
        };
        let stored = Stored {
            version: FORMAT,
            address: self.address,
            directory: directory.to_string_lossy().into_owned(),
        };
        let text = format!("{:#}\n", serde_json::json!(stored));
        crate::file::replace(&directory.join(FILE_NAME), text.as_bytes())
            .map_err(|error| ClaimError::unusable("state_dir", directory, error))
    }
}

const GROUP: u8 = 1;
const LOCAL: u8 = 2;

fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn load(directory: &Path) -> Option<MacAddress> {
    let path = directory.join(FILE_NAME);
    let read = File::open(&path).and_then(|file| {
        let text = io::read_to_string(file.take(MAX_FILE_BYTES))?;
        Ok(serde_json::from_str::<Stored>(&text)?)
    });
    let cause = match read {
        Ok(stored) if stored.directory != directory.to_string_lossy() => {
            "it was copied here".into()
        }
        Ok(stored) if stored.address.is_station() => return Some(stored.address),
        Ok(_) => "its address is not unicast".into(),
        Err(error) if error.kind() == ErrorKind::NotFound => return None,
        Err(error) => error.to_string(),
    };
    tracing::warn!(
        ?path,
        ?cause,
        "the stored identity is not used; making one anew"
    );
    None
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::config::Port;

    fn config(socket: &str, state_dir: Option<&Path>) -> Config {
        let mut config = Config::new(vec![Port::new(Device::named("eth1"))]);
        (config.socket, config.state_dir) = (socket.into(), state_dir.map(Path::to_owned));
        config
    }

    fn start(config: &Config, card: u8) -> MacAddress {
        let identity = Identity::of(config, [MacAddress([0, 1, 2, 3, 4, card])].into_iter());
        identity.save().unwrap();
        identity.address
    }

    #[test]
    fn switches_differ_by_socket_or_card_and_are_local_unicast() {
        let mut seen = HashSet::new();
        for number in 0..500 {
            let config = config(&format!("/nowhere/s{}.sock", number / 2), None);
            let address = start(&config, (number % 2) as u8);
            assert_eq!(address.0[0] & 3, 2, "{address}");
            assert_eq!(address, start(&config, (number % 2) as u8));
            assert!(seen.insert(address));
        }
    }

    #[test]
    fn a_state_directory_keeps_the_address_but_its_copy_does_not() {
        let (own, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let address = start(&config("/nowhere/a", Some(own.path())), 1);
        assert_eq!(start(&config("/nowhere/b", Some(own.path())), 2), address);
        fs::copy(own.path().join(FILE_NAME), copy.path().join(FILE_NAME)).unwrap();
        assert_ne!(start(&config("/nowhere/a", Some(copy.path())), 1), address);
    }

    #[test]
    fn format_1_is_read_and_a_damaged_file_is_made_again() {
        let directory = tempfile::tempdir().unwrap();
        let (config, file) = (
            config("/nowhere/a", Some(directory.path())),
            directory.path().join(FILE_NAME),
        );
        let made = start(&config, 1);
        let text = format!(
            r#"{{"version": 1, "address": "02:00:00:00:07:01", "directory": {:?}}}"#,
            resolved(directory.path())
        );
        fs::write(&file, &text).unwrap();
        assert_eq!(start(&config, 1), MacAddress([2, 0, 0, 0, 7, 1]));
        fs::write(&file, &text[..30]).unwrap();
        assert_eq!(start(&config, 1), made);
        assert_eq!(start(&config, 2), made);
    }

    #[test]
    fn a_virtual_devices_random_address_changes_nothing() {
        let mut config = config("/nowhere/a", None);
        config.ports[0].device = Device::Vdev("net_memif0".into());
        assert_eq!(start(&config, 1), start(&config, 2));
    }

    #[test]
    fn an_optional_port_changes_nothing() {
        let mut config = config("/nowhere/a", None);
        let alone = start(&config, 9);
        config.ports.push(Port::new(Device::named("eth2")));
        config.ports[1].optional = true;
        for card in [MacAddress::default(), MacAddress([0, 1, 2, 3, 4, 1])] {
            let cards = [MacAddress([0, 1, 2, 3, 4, 9]), card];
            assert_eq!(Identity::of(&config, cards.into_iter()).address, alone);
        }
    }

    #[test]
    fn a_configured_address_wins() {
        let mut config = config("/nowhere/a", None);
        config.address = Some(MacAddress([2, 0, 0, 0, 0, 9]));
        assert_eq!(Some(start(&config, 1)), config.address);
    }
}
