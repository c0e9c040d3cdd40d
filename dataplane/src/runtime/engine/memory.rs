//! Sizes the buffer pools, and starts DPDK with the memory that they need.

use std::ops::RangeInclusive;

use dpdk_ffi::{Eal, Pool, PoolConfig};

use super::{EngineConfig, EngineError, Hugepages, host};
use crate::device::{PlannedDriver, frame_room};
use crate::runtime::worker::{HANDOFF_FRAMES, OUTBOUND_QUEUE, max_punted};
use crate::{BURST, PortSettings};

/// The sizes that a pool can be given.
pub const BUFFERS_RANGE: RangeInclusive<u32> = 256..=1 << 24;

const CACHE: u32 = 256;
/// For DPDK's own structures, and for each device's rings.
const EAL_MEMORY: u64 = 16 << 20;
const DEVICE_MEMORY: u64 = 4 << 20;

/// The running EAL and its pools, one for each NUMA node that has ports.
pub(super) struct Memory {
    pub eal: Eal,
    pub uses_hugepages: bool,
    pub pools: Vec<Pool>,
    shape: PoolConfig,
}

impl Memory {
    pub fn start(
        config: &EngineConfig,
        drivers: &[&PlannedDriver<'_>],
        mtu: u16,
    ) -> Result<Self, EngineError> {
        let shape = pool_shape(config, drivers, mtu);
        let kept: u32 = drivers.iter().map(|driver| driver.buffers_kept()).sum();
        if shape.buffers <= kept {
            tracing::warn!(
                "the devices' rings may keep {kept} buffers, and traffic stops for good if they \
                 take all {}; raise dpdk.buffers, or leave it out",
                shape.buffers
            );
        }
        let needed_mb = needed_mb(shape, drivers.len());
        let uses_hugepages =
            choose_hugepages(config.hugepages, needed_mb, host::free_hugepages() >> 20)?;
        let free_mb = host::available_memory().unwrap_or(u64::MAX) >> 20;
        if !uses_hugepages && free_mb < needed_mb {
            return Err(EngineError::Memory { needed_mb, free_mb });
        }
        let pci: Vec<&str> = drivers
            .iter()
            .filter_map(|driver| driver.pci.as_deref())
            .collect();
        let options = eal_options(
            &config.eal_args,
            &pci,
            (!uses_hugepages).then_some(needed_mb),
        );
        tracing::debug!(?options, buffers = shape.buffers, "starting DPDK");
        let eal = Eal::init(options).map_err(EngineError::Eal)?;
        Ok(Self {
            eal,
            uses_hugepages,
            pools: Vec::new(),
            shape,
        })
    }

    /// The pool on that node, or on any if the node has no memory to spare.
    pub fn pool(&mut self, node: Option<u32>) -> Result<Pool, EngineError> {
        let node = node.filter(|_| self.uses_hugepages);
        let suits = |pool: &&Pool| node.is_none() || pool.config().node == node;
        if let Some(pool) = self.pools.iter().find(suits) {
            return Ok(*pool);
        }
        match (Pool::new(self.eal, PoolConfig { node, ..self.shape }), node) {
            (Ok(pool), _) => {
                self.pools.push(pool);
                Ok(pool)
            }
            (Err(_), Some(node)) => {
                tracing::warn!("NUMA node {node} is short of hugepages; its ports will be slower");
                self.pool(None)
            }
            (Err(error), None) => Err(EngineError::Pool {
                needed_mb: self.shape.memory() >> 20,
                error,
            }),
        }
    }
}

impl EngineConfig {
    /// The memory that DPDK needs for one pool. An interface without an `mtu` is taken to have 1500.
    pub fn memory_mb(&self) -> u64 {
        let plan = |spec| PlannedDriver::unchecked(spec, self.worker_count());
        let drivers: Vec<_> = self.ports.iter().filter_map(plan).collect();
        let usual = PortSettings::default().mtu;
        let mtu = self
            .ports
            .iter()
            .map(|port| port.mtu.unwrap_or(usual))
            .max();
        let shape = pool_shape(self, &Vec::from_iter(&drivers), mtu.unwrap_or(usual));
        needed_mb(shape, drivers.len())
    }
}

impl Hugepages {
    /// What must be free for hugepages to be used.
    pub fn least_free_mb(self, needed_mb: u64) -> u64 {
        match self {
            // Falling back is impossible once DPDK has started, so leave a margin for other
            // processes that are starting at the same moment.
            Self::Auto => 2 * needed_mb,
            Self::Require => needed_mb,
            Self::Off => u64::MAX,
        }
    }
}

fn needed_mb(shape: PoolConfig, devices: usize) -> u64 {
    (shape.memory() + EAL_MEMORY + DEVICE_MEMORY * devices as u64).div_ceil(1 << 20)
}

fn pool_shape(config: &EngineConfig, drivers: &[&PlannedDriver<'_>], mtu: u16) -> PoolConfig {
    let workers = config.worker_count();
    let cached = CACHE as usize * 3 / 2;
    let each_worker = config.held + (config.ports.len() + 1) * BURST + cached;
    let handed_off = (workers - 1) * drivers.len() * (HANDOFF_FRAMES + BURST);
    let in_devices: usize = drivers.iter().map(|driver| driver.buffers() as usize).sum();
    // The control core started DPDK, which gave it a cache too.
    let for_control = max_punted(config.ports.len()) + workers * OUTBOUND_QUEUE + cached;
    let enough = workers * each_worker + handed_off + in_devices + for_control;
    let buffers = config
        .buffers
        .unwrap_or(enough.min(*BUFFERS_RANGE.end() as usize) as u32);
    PoolConfig {
        buffers,
        frame_room: frame_room(drivers, mtu),
        // Caches must not swallow a small pool.
        cache: CACHE.min(buffers / (8 * workers as u32)),
        node: None,
    }
}

fn choose_hugepages(wish: Hugepages, needed_mb: u64, free_mb: u64) -> Result<bool, EngineError> {
    match wish {
        _ if free_mb >= wish.least_free_mb(needed_mb) => Ok(true),
        Hugepages::Off | Hugepages::Auto => Ok(false),
        Hugepages::Require => Err(EngineError::Hugepages { needed_mb, free_mb }),
    }
}

/// Options with which DPDK keeps no file and takes no lock, so that any number of switches can
/// run. Hugepages are taken as they are needed; ordinary memory must be asked for at the start.
fn eal_options(extra: &[String], pci: &[&str], ordinary_mb: Option<u64>) -> Vec<String> {
    let is_given = |names: &[&str]| {
        extra
            .iter()
            .any(|option| names.iter().any(|name| option.starts_with(name)))
    };
    let mut options = vec![
        "--no-telemetry".to_owned(),
        "--file-prefix=swerve".to_owned(),
    ];
    match ordinary_mb {
        Some(megabytes) => options.extend([
            "--no-huge".into(),
            "--no-shconf".into(),
            format!("-m{megabytes}"),
        ]),
        // Few, large files are what memif and virtio-user can share with a peer.
        None => options.extend(["--in-memory".into(), "--single-file-segments".into()]),
    }
    // Workers are threads of our own. Left to itself, DPDK would start one on every core.
    if !is_given(&["-l", "-c", "--lcores"]) {
        options.push(format!("--lcores=0@({})", host::allowed_cores()));
    }
    options.extend(pci.iter().map(|device| format!("--allow={device}")));
    if pci.is_empty() && !is_given(&["-a", "--allow"]) {
        options.push("--no-pci".into());
        if !is_given(&["--iova-mode"]) {
            options.push("--iova-mode=va".into());
        }
    }
    options.extend_from_slice(extra);
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_required_hugepages_fail_and_the_message_says_how_many_to_add() {
        assert!(!choose_hugepages(Hugepages::Auto, 40, 30).unwrap());
        assert!(choose_hugepages(Hugepages::Auto, 40, 80).unwrap());
        assert!(!choose_hugepages(Hugepages::Off, 40, 80).unwrap());
        assert!(choose_hugepages(Hugepages::Require, 40, 40).unwrap());
        let message = choose_hugepages(Hugepages::Require, 41, 30)
            .unwrap_err()
            .to_string();
        assert!(message.contains("vm.nr_hugepages by 6"), "{message}");
    }

    #[test]
    fn dpdk_sees_only_the_nics_that_are_ports() {
        let has =
            |pci: &[&str], option: &str| eal_options(&[], pci, None).iter().any(|it| it == option);
        assert!(has(&[], "--no-pci"));
        assert!(has(&["0000:3b:00.0"], "--allow=0000:3b:00.0"));
        assert!(!has(&["0000:3b:00.0"], "--no-pci"));
    }
}
