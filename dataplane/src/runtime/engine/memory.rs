//! Starts DPDK with the memory that the pools need, and grows them as ports are added.

use std::path::Path;

use dpdk_ffi::{Eal, Pool, PoolConfig};

use super::config::{EngineConfig, Hugepages};
use super::error::EngineError;
use super::host;
use super::sizing::Demand;
use crate::device::BufferClass;

/// How many buffers a pool can gain. Past that, new ports get a pool of their own.
const GROWTH: u32 = 65_536;
/// Pools grow by this many buffers at least, since DPDK has room for only so many pieces.
const GROWTH_STEP: u32 = 512;
/// Ordinary memory for ports that are added later. It costs next to nothing until it is used.
const SPARE_MEMORY: u64 = 512 << 20;
/// The same beside a NIC, for which all of it is locked in and mapped page by page.
const SPARE_BESIDE_NICS: u64 = 64 << 20;
/// Allowing a device that no machine has keeps DPDK off the others, yet lets NICs be added later.
const NO_DEVICE: &str = "ffff:ff:1f.7";

struct Owned {
    pool: Pool,
    class: BufferClass,
    /// The most buffers that it can grow to.
    most: u32,
}

/// The running EAL and its pools: one for each class of buffer on each NUMA node that has ports.
pub(super) struct Memory {
    pub eal: Eal,
    pub uses_hugepages: bool,
    pub demand: Demand,
    pools: Vec<Owned>,
}

impl Memory {
    pub fn start(config: &EngineConfig, demand: Demand, pci: &[&str]) -> Result<Self, EngineError> {
        let needed_mb = demand.megabytes();
        let uses_hugepages =
            choose_hugepages(config.hugepages, needed_mb, host::free_hugepages() >> 20)?;
        if !uses_hugepages {
            check_available(needed_mb)?;
        }
        let spare = if pci.is_empty() {
            SPARE_MEMORY
        } else {
            SPARE_BESIDE_NICS
        };
        let ordinary_mb = (!uses_hugepages).then_some(needed_mb + (spare >> 20));
        let options = eal_options(&config.eal_args, pci, ordinary_mb);
        tracing::debug!(?options, needed_mb, "starting DPDK");
        let eal = Eal::init(options).map_err(EngineError::Eal)?;
        Ok(Self {
            eal,
            uses_hugepages,
            demand,
            pools: Vec::new(),
        })
    }

    /// The smallest buffers first, and of one size the newest pool.
    pub fn pools(&self) -> Vec<Pool> {
        let mut pools = Vec::from_iter(self.pools.iter().rev());
        pools.sort_by_key(|owned| owned.class);
        pools.into_iter().map(|owned| owned.pool).collect()
    }

    /// Grows the pools that are in use, as far as they can. They never shrink.
    pub fn meet_demand(&mut self) -> Result<(), EngineError> {
        let classes = self.demand.classes();
        for owned in self
            .pools
            .iter()
            .filter(|owned| classes.contains(&owned.class))
        {
            let wanted = self.demand.pool(owned.class).buffers;
            if owned.pool.size() < wanted.min(owned.most) {
                let size = wanted.next_multiple_of(GROWTH_STEP).min(owned.most);
                let added = PoolConfig {
                    buffers: size - owned.pool.size(),
                    ..owned.pool.config()
                };
                self.take(added, || owned.pool.grow_to(size))?;
            }
        }
        Ok(())
    }

    /// A pool that meets the demand: on that node, or on any if the node has no memory to spare.
    pub fn pool(&mut self, class: BufferClass, node: Option<u32>) -> Result<Pool, EngineError> {
        let node = node.filter(|_| self.uses_hugepages);
        let shape = PoolConfig {
            node,
            ..self.demand.pool(class)
        };
        let is_alike = |owned: &&Owned| {
            owned.class == class && (node.is_none() || owned.pool.config().node == node)
        };
        if let Some(owned) = self.pools.iter().rev().find(is_alike)
            && owned.pool.size() >= shape.buffers
        {
            return Ok(owned.pool);
        }
        let kept = self.demand.kept(class);
        if shape.buffers <= kept {
            tracing::warn!(
                "the devices' rings may keep {kept} buffers, and traffic stops for good if they \
                 take all {}; raise dpdk.buffers, or leave it out",
                shape.buffers
            );
        }
        let can_grow = self.demand.fixed_size.is_none();
        let most = shape.buffers + u32::from(can_grow) * GROWTH;
        match (
            self.take(shape, || Pool::growable(self.eal, shape, most)),
            node,
        ) {
            (Ok(pool), _) => {
                self.pools.push(Owned { pool, class, most });
                Ok(pool)
            }
            (Err(_), Some(node)) => {
                tracing::warn!("NUMA node {node} is short of hugepages; its ports will be slower");
                self.pool(class, None)
            }
            (Err(error), None) => Err(error),
        }
    }

    /// Has `allocate` take the memory for these buffers.
    fn take<T>(
        &self,
        buffers: PoolConfig,
        allocate: impl FnOnce() -> Result<T, dpdk_ffi::Error>,
    ) -> Result<T, EngineError> {
        let needed_mb = buffers.memory() >> 20;
        if !self.uses_hugepages {
            check_available(needed_mb)?;
        }
        allocate().map_err(|error| match self.uses_hugepages || self.pools.is_empty() {
            true => EngineError::Pool { needed_mb, error },
            false => EngineError::NoSpareMemory { needed_mb, error },
        })
    }
}

fn check_available(needed_mb: u64) -> Result<(), EngineError> {
    match host::available_memory().unwrap_or(u64::MAX) >> 20 {
        free_mb if free_mb < needed_mb => Err(EngineError::Memory { needed_mb, free_mb }),
        _ => Ok(()),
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
        let has_bus = Path::new("/sys/bus/pci/devices").is_dir();
        options.push(match has_bus && !is_given(&["-b", "--block"]) {
            true => format!("--allow={NO_DEVICE}"),
            false => "--no-pci".into(),
        });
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
        assert!(has(&[], "--no-pci") || has(&[], &format!("--allow={NO_DEVICE}")));
        assert!(has(&["0000:3b:00.0"], "--allow=0000:3b:00.0"));
        assert!(!has(&["0000:3b:00.0"], "--no-pci"));
    }
}
