//! How many buffers each pool needs.
//!
//! Each size of buffer has a pool, so a jumbo port leaves the other ports' buffers as they are.

use std::collections::BTreeSet;

use dpdk_ffi::PoolConfig;

use super::config::{BUFFERS_RANGE, EngineConfig};
use crate::device::{BufferClass, BufferNeeds, PlannedDriver};
use crate::runtime::worker::{HANDOFF_FRAMES, OUTBOUND_QUEUE, max_punted};
use crate::{BURST, PortSettings};

const CACHE: u32 = 256;
/// A thread's cache may hold half as many again.
const CACHED: usize = CACHE as usize * 3 / 2;
/// A worker gathers a burst for each port, but its copies of one frame mostly share a buffer.
const GATHERED_BURSTS: usize = 8;
/// For DPDK's own structures, and for each device's rings.
const EAL_MEMORY: u64 = 24 << 20;
const DEVICE_MEMORY: u64 = 4 << 20;

/// All that takes buffers.
#[derive(Clone)]
pub(super) struct Demand {
    pub devices: Vec<BufferNeeds>,
    /// As in [`EngineConfig`].
    pub held: usize,
    pub workers: usize,
    pub fixed_size: Option<u32>,
}

impl Demand {
    pub fn new(config: &EngineConfig, devices: Vec<BufferNeeds>) -> Self {
        Self {
            devices,
            held: config.held,
            workers: config.worker_count(),
            fixed_size: config.buffers,
        }
    }

    /// The classes in use, of which the first also serves the control core.
    pub fn classes(&self) -> BTreeSet<BufferClass> {
        let mut classes = BTreeSet::from_iter(self.devices.iter().map(|device| device.class));
        if classes.is_empty() || self.devices.iter().any(|device| !device.is_driver) {
            classes.insert(BufferClass::STANDARD);
        }
        classes
    }

    /// What the devices' queues may keep for good. With no more than this, traffic can stop.
    pub fn kept(&self, class: BufferClass) -> u32 {
        let kept = |device: &BufferNeeds| match device.receives_into(class) {
            true if device.kept_after_sending > 0 => device.in_queues,
            _ => device.kept_after_sending,
        };
        self.devices.iter().map(kept).sum()
    }

    pub fn pool(&self, class: BufferClass) -> PoolConfig {
        let enough = self.enough(class).min(*BUFFERS_RANGE.end() as usize);
        let buffers = self.fixed_size.unwrap_or(enough as u32);
        PoolConfig {
            buffers,
            frame_room: class.room,
            // Caches must not swallow a small pool.
            cache: CACHE.min(buffers / (8 * self.workers as u32)),
            node: None,
        }
    }

    /// For one pool of each class.
    pub fn megabytes(&self) -> u64 {
        let pools: u64 = (self.classes().iter())
            .map(|class| self.pool(*class).memory())
            .sum();
        let own: u64 = self.devices.iter().map(|device| device.own_memory).sum();
        let with_rings = self.devices.iter().filter(|device| device.in_queues > 0);
        (pools + own + EAL_MEMORY + DEVICE_MEMORY * with_rings.count() as u64).div_ceil(1 << 20)
    }

    fn drivers(&self) -> usize {
        self.devices
            .iter()
            .filter(|device| device.is_driver)
            .count()
    }

    fn enough(&self, class: BufferClass) -> usize {
        let users = || self.devices.iter().filter(|it| it.receives_into(class));
        let is_first = self.classes().first() == Some(&class);
        // One port's frames can take only half of what a worker holds.
        let held = if is_first || users().count() > 1 {
            self.held
        } else {
            self.held / 2
        };
        let each_worker = held + (users().count().min(GATHERED_BURSTS) + 1) * BURST + CACHED;
        let handed_off = (self.workers - 1) * self.drivers() * (HANDOFF_FRAMES + BURST);
        let in_queues = |device: &BufferNeeds| match device.receives_into(class) {
            true => device.in_queues as usize,
            false => device.kept_after_sending as usize,
        };
        let in_devices: usize = self.devices.iter().map(in_queues).sum();
        let punted = match is_first || users().any(|device| device.is_driver) {
            true => max_punted(users().count()),
            false => 0,
        };
        // The control core started DPDK, which gave it a cache too.
        let for_control = punted + usize::from(is_first) * self.workers * OUTBOUND_QUEUE + CACHED;
        self.workers * each_worker + handed_off + in_devices + for_control
    }
}

impl EngineConfig {
    /// The memory that DPDK needs on one NUMA node. An interface without an `mtu` is taken to have 1500.
    pub fn memory_mb(&self) -> u64 {
        let devices = self.ports.iter().map(|spec| {
            let mtu = spec.mtu.unwrap_or(PortSettings::default().mtu);
            match PlannedDriver::unchecked(spec, self.worker_count()) {
                Some(driver) if spec.kind.is_dpdks() => driver.needs(),
                Some(_) => BufferNeeds::of_memif(mtu),
                None => BufferNeeds::of_interface(mtu),
            }
        });
        Demand::new(self, devices.collect()).megabytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::{PortKind, PortSpec};

    fn megabytes(kind: fn(String) -> PortKind, mtus: &[u16]) -> u64 {
        let port = |mtu: &u16| PortSpec {
            name: String::new(),
            kind: kind("net_memif0".to_owned()),
            mtu: Some(*mtu),
            queues: None,
        };
        let config = EngineConfig {
            ports: mtus.iter().map(port).collect(),
            held: 4096,
            ..EngineConfig::default()
        };
        config.memory_mb()
    }

    #[test]
    fn one_jumbo_port_costs_the_same_however_many_others_there_are() {
        for kind in [PortKind::Interface, PortKind::Vdev] {
            let cost = |others: usize| {
                let with = |mtu| megabytes(kind, &[vec![1500; others], vec![mtu]].concat());
                with(9000) - with(1500)
            };
            assert!(
                cost(30).abs_diff(cost(2)) <= 1 && cost(2) < 60,
                "{} {}",
                cost(2),
                cost(30)
            );
        }
    }

    #[test]
    fn every_pool_covers_what_any_nic_keeps_after_sending() {
        let nic = |mtu| BufferNeeds {
            class: BufferClass::for_mtu(mtu),
            is_driver: true,
            in_queues: 20_000,
            kept_after_sending: 10_000,
            own_memory: 0,
        };
        let demand = Demand::new(
            &EngineConfig::default(),
            vec![nic(1500), nic(1500), nic(9000)],
        );
        let kept = Vec::from_iter(demand.classes().into_iter().map(|class| {
            assert!(demand.pool(class).buffers > demand.kept(class) + 1024);
            demand.kept(class)
        }));
        assert_eq!(kept, [50_000, 40_000]);
    }
}
