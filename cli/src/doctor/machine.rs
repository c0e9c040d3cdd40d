//! What Linux tells about the machine, read from `/sys` and `/proc` under some root.
//!
//! A file that is missing or unreadable gives nothing, as containers hide many.

use std::fs;
use std::path::PathBuf;

pub(super) struct Machine {
    pub root: PathBuf,
}

impl Machine {
    pub fn has(&self, path: &str) -> bool {
        self.root.join(path).exists()
    }

    pub fn text(&self, path: &str) -> String {
        let bytes = fs::read(self.root.join(path)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).trim().to_owned()
    }

    pub fn number(&self, path: &str) -> Option<u64> {
        self.text(path).parse().ok()
    }

    /// Sorted.
    pub fn names_in(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.root.join(directory))
            .into_iter()
            .flatten()
            .flatten();
        let mut names: Vec<_> = entries
            .flat_map(|entry| entry.file_name().into_string())
            .collect();
        names.sort();
        names
    }

    /// The last part of a symbolic link's target.
    pub fn link(&self, path: &str) -> Option<String> {
        let target = self.root.join(path).read_link().ok()?;
        Some(target.file_name()?.to_str()?.to_owned())
    }

    /// A list such as `0-3,8`.
    pub fn cores_in(&self, path: &str) -> Vec<usize> {
        let run = |text: &str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
        };
        self.text(path)
            .split(',')
            .filter_map(run)
            .flatten()
            .map(usize::from)
            .collect()
    }

    pub fn online_cores(&self) -> Vec<usize> {
        self.cores_in("sys/devices/system/cpu/online")
    }

    /// The core, and the other threads of its physical core.
    pub fn threads_of(&self, core: usize) -> Vec<usize> {
        self.cores_in(&format!(
            "sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list"
        ))
    }

    pub fn node_of_core(&self, core: usize) -> Option<u64> {
        let names = self.names_in(&format!("sys/devices/system/cpu/cpu{core}"));
        names
            .iter()
            .find_map(|name| name.strip_prefix("node")?.parse().ok())
    }

    /// Linux says -1 for a device that is on no particular node.
    pub fn node_of_device(&self, address: &str) -> Option<u64> {
        self.number(&format!("{PCI}/{address}/numa_node"))
    }

    pub fn driver_of(&self, address: &str) -> Option<String> {
        self.link(&format!("{PCI}/{address}/driver"))
    }

    pub fn cpu_has(&self, word: &str) -> bool {
        self.text("proc/cpuinfo")
            .split_whitespace()
            .any(|found| found == word)
    }
}

pub(super) const PCI: &str = "sys/bus/pci/devices";
