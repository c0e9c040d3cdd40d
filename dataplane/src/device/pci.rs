//! What can be learnt about a PCI device before DPDK starts.

use std::path::Path;

use super::PortError;

/// Kernel drivers that lend a device to DPDK, or share it.
pub const PCI_DRIVERS: &[&str] = &[
    "vfio-pci",
    "igb_uio",
    "uio_pci_generic",
    "mlx4_core",
    "mlx5_core",
    "mana",
];

/// Checks that DPDK can have the device, and returns its arguments with the address in full.
pub(super) fn usable(arguments: &str) -> Result<String, PortError> {
    usable_among(Path::new("/sys/bus/pci/devices"), arguments)
}

fn usable_among(devices: &Path, arguments: &str) -> Result<String, PortError> {
    let (given, options) = arguments.split_at(arguments.find(',').unwrap_or(arguments.len()));
    let domain = if given.matches(':').count() == 1 {
        "0000:"
    } else {
        ""
    };
    let address = format!("{domain}{}", given.to_ascii_lowercase());
    let is_address = address.contains(':')
        && address
            .chars()
            .all(|c| c.is_ascii_hexdigit() || ":.".contains(c));
    let device = devices.join(&address);
    if !is_address || !device.exists() {
        return Err(PortError::NoPciDevice(given.to_owned()));
    }
    let driver = device.join("driver").read_link().unwrap_or_default();
    let driver = driver
        .file_name()
        .and_then(|name| name.to_str())
        .unwrap_or("nothing");
    if !PCI_DRIVERS.contains(&driver) {
        return Err(PortError::NotBound {
            address,
            driver: driver.to_owned(),
        });
    }
    Ok(address + options)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(driver: Option<&str>, arguments: &str) -> Result<String, String> {
        let devices = tempfile::tempdir().unwrap();
        let device = devices.path().join("0000:3b:00.0");
        std::fs::create_dir(&device).unwrap();
        if let Some(driver) = driver {
            std::os::unix::fs::symlink(format!("../drivers/{driver}"), device.join("driver"))
                .unwrap();
        }
        usable_among(devices.path(), arguments).map_err(|error| error.to_string())
    }

    #[test]
    fn a_short_address_is_completed_and_keeps_its_options() {
        assert_eq!(
            check(Some("vfio-pci"), "3B:00.0,Key=1").unwrap(),
            "0000:3b:00.0,Key=1"
        );
    }

    #[test]
    fn a_device_that_linux_drives_gets_the_command_that_frees_it() {
        for (driver, named) in [(Some("ixgbe"), "ixgbe"), (None, "nothing")] {
            let message = check(driver, "0000:3b:00.0").unwrap_err();
            assert!(message.contains(named), "{message}");
            assert!(
                message.contains("--bind vfio-pci 0000:3b:00.0"),
                "{message}"
            );
        }
    }

    #[test]
    fn other_text_is_no_device() {
        for text in ["", ".", "0000:3b:00.1", "0000:3b:00.0/.."] {
            assert!(
                check(Some("vfio-pci"), text)
                    .unwrap_err()
                    .contains("no PCI device")
            );
        }
    }
}
