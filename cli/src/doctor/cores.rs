//! The choice of cores: that they exist, are not shared, run at full speed and are near the NICs.

use super::{Checkup, Verdict, listed};

impl Checkup<'_> {
    pub(super) fn cores(&mut self) {
        let (dpdk, online) = (&self.config.dpdk, self.machine.online_cores());
        let chosen: Vec<usize> = dpdk
            .workers
            .iter()
            .copied()
            .chain(dpdk.control_core)
            .collect();
        let (before, advice) = (self.findings.len(), self.advice());
        for (at, core) in chosen.iter().enumerate() {
            let threads = self.machine.threads_of(*core);
            let rival = chosen[..at]
                .iter()
                .find(|other| *other == core || threads.contains(other));
            let (verdict, text) = match rival {
                _ if !online.contains(core) => {
                    (Verdict::Fault, format!("core {core} is not online"))
                }
                Some(other) if other == core => (
                    Verdict::Warning,
                    format!("a worker shares the control core, {core}"),
                ),
                Some(other) => (
                    Verdict::Warning,
                    format!("cores {other} and {core} are threads of one physical core"),
                ),
                None => continue,
            };
            self.note(verdict, "cores", format!("{text}; {advice}"));
        }
        if dpdk.workers.contains(&0) {
            self.note(
                Verdict::Warning,
                "cores",
                format!("a worker is on core 0, where Linux does its chores; {advice}"),
            );
        }
        if dpdk.workers.is_empty() {
            let verdict = if self.nics().count() > 0 {
                Verdict::Warning
            } else {
                Verdict::Ok
            };
            self.note(
                verdict,
                "cores",
                format!(
                    "{} online, and one worker that is not pinned; for full speed, {advice}",
                    online.len()
                ),
            );
        }
        self.governors();
        if self.findings.len() == before {
            self.note(
                Verdict::Ok,
                "cores",
                format!(
                    "each worker has a physical core to itself: {}",
                    listed(&dpdk.workers)
                ),
            );
        }
    }

    fn governors(&mut self) {
        for core in &self.config.dpdk.workers {
            let file = format!("sys/devices/system/cpu/cpu{core}/cpufreq/scaling_governor");
            let governor = self.machine.text(&file);
            if !matches!(governor.as_str(), "" | "performance") {
                let text =
                    format!("core {core} slows down when idle, under the governor {governor}");
                self.note(Verdict::Warning, "cores", text)
                    .push(format!("echo performance | sudo tee /{file}"));
            }
        }
    }

    pub(super) fn numa(&mut self) {
        let (machine, workers) = (self.machine, &self.config.dpdk.workers);
        let mut is_near = None;
        for address in self.nics().filter(|_| !workers.is_empty()) {
            let Some(node) = machine.node_of_device(address) else {
                continue;
            };
            let is_far =
                |core: &&usize| machine.node_of_core(**core).is_some_and(|own| own != node);
            // A port's queues are spread over all the workers.
            let far = listed(workers.iter().filter(is_far));
            is_near = Some(is_near.unwrap_or(true) && far.is_empty());
            if !far.is_empty() {
                let remedy = match self.nic_nodes().len() {
                    1 => self.advice(),
                    _ => "put all the NICs in slots of one node".to_owned(),
                };
                let text = format!(
                    "{address} is on node {node}, and these workers' cores are not: {far}; {remedy}"
                );
                self.note(Verdict::Warning, "numa", text);
            }
        }
        if is_near == Some(true) {
            self.note(
                Verdict::Ok,
                "numa",
                "the workers are on the node of the NICs",
            );
        }
    }

    /// A physical core for each thread, on the first NIC's node. Workers get isolated ones first.
    fn advice(&self) -> String {
        let (machine, node) = (self.machine, self.nic_nodes().first().copied());
        let mut free = machine.online_cores();
        free.retain(|core| {
            machine
                .threads_of(*core)
                .first()
                .is_none_or(|first| first == core)
                && (node.is_none() || machine.node_of_core(*core) == node)
        });
        let isolated = machine.cores_in("sys/devices/system/cpu/isolated");
        free.sort_by_key(|core| (*core == 0, !isolated.contains(core)));
        let wanted = self.config.dpdk.workers.len().max(1);
        match wanted.min(free.len().saturating_sub(1)) {
            0 => "use a machine with at least two physical cores on one node".to_owned(),
            count => format!(
                "under [dpdk] set workers = [{}] and control_core = {}",
                listed(&free[..count]),
                free[count]
            ),
        }
    }
}
