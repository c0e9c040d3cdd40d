//! The IOMMU, and the driver that each port's device is bound to.

use swerve_control::config::{Device, Port};
use swerve_dataplane::runtime::engine::PCI_DRIVERS;

use super::machine::PCI;
use super::{Checkup, Verdict};

const VFIO: &str = "vfio-pci";
const NO_IOMMU: &str = "sys/module/vfio/parameters/enable_unsafe_noiommu_mode";
/// Drivers that VFIO lets other devices in a group have.
const HARMLESS: [&str; 3] = [VFIO, "pci-stub", "pcieport"];
const NETWORK_CLASS: &str = "0x02";

impl Checkup<'_> {
    pub(super) fn iommu(&mut self) {
        let machine = self.machine;
        let groups = machine.names_in("sys/kernel/iommu_groups").len();
        // A device that is not yet bound is going to need VFIO.
        let needs_vfio = |address: &str| {
            let driver = machine.driver_of(address).unwrap_or_default();
            driver == VFIO || !PCI_DRIVERS.contains(&driver.as_str())
        };
        let stops_the_start = |port: &Port| {
            matches!(port.device, Device::Pci(_))
                && port.is_required()
                && needs_vfio(port.device.name())
        };
        let (verdict, text) = if machine.text(NO_IOMMU) == "Y" {
            (
                Verdict::Warning,
                "VFIO runs without one, so a NIC can write to any memory".to_owned(),
            )
        } else if groups > 0 {
            (Verdict::Ok, format!("on, with {groups} groups"))
        } else if self.config.ports.iter().any(stops_the_start) {
            return self.ask_for_iommu(Verdict::Fault);
        } else if self.config.ports.is_empty() || self.nics().any(needs_vfio) {
            return self.ask_for_iommu(Verdict::Warning);
        } else {
            (Verdict::Ok, "off, and no port needs it".to_owned())
        };
        self.note(verdict, "iommu", text);
    }

    fn ask_for_iommu(&mut self, verdict: Verdict) {
        let options = match self.machine.cpu_has("GenuineIntel") {
            true => "intel_iommu=on iommu=pt",
            false => "iommu=pt",
        };
        let (remedy, mend) = if self.machine.cpu_has("hypervisor") {
            let mend = vec![
                "sudo modprobe vfio".to_owned(),
                format!("echo 1 | sudo tee /{NO_IOMMU}"),
            ];
            (
                "give this virtual machine one, or go without its protection",
                mend,
            )
        } else if options
            .split(' ')
            .all(|option| self.machine.text("proc/cmdline").contains(option))
        {
            (
                "the kernel asks for it, so turn on VT-d or AMD-Vi in the firmware",
                Vec::new(),
            )
        } else {
            let line = format!("GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {options}\"");
            let mend = vec![
                format!("echo '{line}' | sudo tee /etc/default/grub.d/iommu.cfg"),
                "sudo update-grub && sudo reboot".to_owned(),
            ];
            (
                "turn on VT-d or AMD-Vi in the firmware, and in the kernel",
                mend,
            )
        };
        *self.note(
            verdict,
            "iommu",
            format!("off, and pci ports need it; {remedy}"),
        ) = mend;
    }

    pub(super) fn devices(&mut self) {
        if self.config.ports.is_empty() {
            return self.list_nics();
        }
        for port in &self.config.ports {
            let name = port.device.name();
            let (path, kind, lister) = match port.device {
                Device::Pci(_) => (PCI, "PCI device", "swerve doctor"),
                Device::Interface(_) => ("sys/class/net", "interface", "ip link"),
                // Only DPDK can tell, as it starts.
                Device::Vdev(_) => continue,
            };
            let (verdict, text) = match self.machine.has(&format!("{path}/{name}")) {
                true if path == PCI => {
                    self.check_nic(name, port.is_required());
                    continue;
                }
                true => (Verdict::Ok, format!("{name} is a Linux interface")),
                false if port.is_required() => (
                    Verdict::Fault,
                    format!("there is no {kind} {name}; use one that `{lister}` lists"),
                ),
                false => (
                    Verdict::Ok,
                    format!("there is no {kind} {name} yet; it will be taken when it appears"),
                ),
            };
            self.note(verdict, "ports", text);
        }
    }

    fn list_nics(&mut self) {
        let mut nics = self.machine.names_in(PCI);
        nics.retain(|address| {
            self.machine
                .text(&format!("{PCI}/{address}/class"))
                .starts_with(NETWORK_CLASS)
        });
        if nics.is_empty() {
            self.note(
                Verdict::Ok,
                "ports",
                "no NIC on the PCI bus; interface and vdev ports need none",
            );
        }
        for address in nics {
            self.note(Verdict::Ok, "ports", self.describe(&address));
        }
    }

    fn describe(&self, address: &str) -> String {
        let driver = self.machine.driver_of(address);
        let mut text = format!(
            "{address} is bound to {}",
            driver.as_deref().unwrap_or("no driver")
        );
        for name in self.machine.names_in(&format!("{PCI}/{address}/net")) {
            let state = self
                .machine
                .text(&format!("{PCI}/{address}/net/{name}/operstate"));
            text += &format!(", as {name} ({state})");
        }
        let node = self.machine.node_of_device(address);
        text + &node
            .map(|node| format!(", on node {node}"))
            .unwrap_or_default()
    }

    fn check_nic(&mut self, address: &str, is_required: bool) {
        let unusable = match is_required {
            true => Verdict::Fault,
            false => Verdict::Warning,
        };
        let (driver, text) = (
            self.machine.driver_of(address).unwrap_or_default(),
            self.describe(address),
        );
        let is_usable = PCI_DRIVERS.contains(&driver.as_str());
        if is_usable {
            self.note(Verdict::Ok, "ports", text);
        } else {
            let text = format!("{text}; DPDK needs {VFIO}, which takes it away from Linux");
            *self.note(unusable, "ports", text) = binding(address);
        }
        if driver == VFIO || !is_usable {
            self.check_group(address, unusable);
        }
    }

    /// VFIO lends a group of devices whole, or not at all.
    fn check_group(&mut self, address: &str, verdict: Verdict) {
        for other in self
            .machine
            .names_in(&format!("{PCI}/{address}/iommu_group/devices"))
        {
            let driver = self.machine.driver_of(&other);
            let is_in_the_way = driver.is_some_and(|driver| !HARMLESS.contains(&driver.as_str()));
            if is_in_the_way && self.nics().all(|nic| nic != other) {
                let text = format!(
                    "{}, and shares an IOMMU group with {address}; move the card to another slot, or give up both",
                    self.describe(&other)
                );
                *self.note(verdict, "iommu", text) = binding(&other);
            }
        }
    }
}

fn binding(address: &str) -> Vec<String> {
    vec![
        format!("sudo modprobe {VFIO}"),
        format!("sudo dpdk-devbind.py --bind {VFIO} {address}"),
    ]
}
