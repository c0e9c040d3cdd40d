//! Hugepages, in all and on the nodes of the NICs.

use swerve_dataplane::runtime::engine::Hugepages;

use super::{Checkup, Verdict};

const ALL: &str = "sys/kernel/mm/hugepages";

impl Checkup<'_> {
    pub(super) fn hugepages(&mut self) {
        let wish = self.config.dpdk.hugepages;
        if wish == Hugepages::Off {
            match self.nics().next() {
                Some(_) => self.note(
                    Verdict::Warning,
                    "hugepages",
                    "off, which slows NICs; remove dpdk.hugepages",
                ),
                None => self.note(Verdict::Ok, "hugepages", "not used"),
            };
            return;
        }
        let (each, nodes) = (self.config.engine_config().memory_mb(), self.nic_nodes());
        // Each node with a NIC gets a pool of its own.
        let for_pools = each * nodes.len().max(1) as u64;
        let least = wish.least_free_mb(each);
        let (wanted, free) = (least.max(for_pools), self.free_mb(ALL));
        let text = format!("{free} MB free, and the switch wants {wanted} MB");
        let verdict = match wish {
            _ if free >= wanted => Verdict::Ok,
            Hugepages::Require if free < least => Verdict::Fault,
            _ => Verdict::Warning,
        };
        let mend = self.more_pages(ALL, wanted);
        self.note(verdict, "hugepages", text).extend(mend);

        for node in nodes {
            let directory = format!("sys/devices/system/node/node{node}/hugepages");
            let free = self.free_mb(&directory);
            if let Some(mend) = self.more_pages(&directory, each) {
                let text = format!("{free} MB free on node {node}, whose NICs want {each} MB");
                self.note(Verdict::Warning, "hugepages", text).push(mend);
            }
        }
    }

    /// In pages of any size that nobody has taken or been promised.
    fn free_mb(&self, directory: &str) -> u64 {
        let of_size = |name: &String| {
            let kilobytes: u64 = name
                .strip_prefix("hugepages-")?
                .strip_suffix("kB")?
                .parse()
                .ok()?;
            let count = |file| self.machine.number(&format!("{directory}/{name}/{file}"));
            let free =
                count("free_hugepages")?.saturating_sub(count("resv_hugepages").unwrap_or(0));
            Some((free * kilobytes) >> 10)
        };
        self.machine
            .names_in(directory)
            .iter()
            .filter_map(of_size)
            .sum()
    }

    fn more_pages(&self, directory: &str, wanted_mb: u64) -> Option<String> {
        let missing = wanted_mb
            .saturating_sub(self.free_mb(directory))
            .div_ceil(2);
        let file = format!("{directory}/hugepages-2048kB/nr_hugepages");
        let total = self.machine.number(&file).unwrap_or(0) + missing;
        (missing > 0).then(|| format!("echo {total} | sudo tee /{file}"))
    }
}
