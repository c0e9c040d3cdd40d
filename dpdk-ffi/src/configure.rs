//! Makes a device into a port and its queues.

use std::sync::Arc;

use crate::device::{owned, rss_flows};
use crate::error::check;
use crate::port::Shared;
use crate::xdp::Loan;
use crate::{Device, Eal, Error, Pool, PoolConfig, Port, RxQueue, TxQueue, sys};

const STANDARD_MTU: u16 = 1500;

#[derive(Clone, Copy, Debug)]
pub struct PortConfig {
    pub rx_queues: u16,
    pub tx_queues: u16,
    /// For each queue; brought within the driver's limits.
    pub descriptors: u16,
    pub mtu: u16,
    /// Where received frames go.
    pub pool: Pool,
}

impl Device {
    /// Makes a promiscuous port, not yet started, with RSS if it has several receive queues.
    ///
    /// No offload is enabled. Fast freeing, above all, would corrupt the pool when a shared mbuf
    /// is sent.
    pub fn configure(
        self,
        config: PortConfig,
    ) -> Result<(Port, Vec<RxQueue>, Vec<TxQueue>), Error> {
        let watch_handles = |port| {
            // SAFETY: it only sets a variable of this thread.
            unsafe { sys::swerve_watch_handles(port) };
        };
        watch_handles(if self.is_memif() { self.id.into() } else { -1 });
        let outcome = self.set_up(config);
        watch_handles(-1);
        outcome.map(|()| self.into_port(config, None))
    }

    /// As [`Device::configure`], for af_xdp. The driver works in a pool of its own, which is taken
    /// back when it closes, and received frames are copied from there to `config.pool`.
    pub fn configure_xdp(
        mut self,
        eal: Eal,
        config: PortConfig,
        own: PoolConfig,
    ) -> Result<(Port, Vec<RxQueue>, Vec<TxQueue>), Error> {
        let one_at_a_time = owned();
        let mut loan = Loan::new(eal, own)?;
        let pool = loan.pool;
        let outcome = loan.open(|| self.set_up(PortConfig { pool, ..config }));
        self.loan = Some(loan);
        drop(one_at_a_time);
        outcome.map(|()| self.into_port(config, Some(config.pool)))
    }

    fn set_up(&self, config: PortConfig) -> Result<(), Error> {
        let (id, info) = (self.id, self.raw_info()?);
        let mut settings = sys::rte_eth_conf::default();
        settings.rxmode.mtu = config.mtu.into();
        if config.rx_queues > 1 && rss_flows(&info) != 0 {
            settings.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            settings.rx_adv_conf.rss_conf.rss_hf = rss_flows(&info);
        }
        let (mut rx_slots, mut tx_slots) = (config.descriptors, config.descriptors);
        let node = config.pool.config().node.unwrap_or(u32::MAX);
        let pool = config.pool.raw.as_ptr();
        // SAFETY: the device is stopped and has no other owner; the pool is never freed; a null
        // queue configuration means the driver's defaults.
        unsafe {
            let status =
                sys::rte_eth_dev_configure(id, config.rx_queues, config.tx_queues, &settings);
            check("configure the device", status)?;
            // Some drivers, such as ena and tap, pass only this on to the device.
            if config.mtu > STANDARD_MTU {
                match sys::rte_eth_dev_set_mtu(id, config.mtu) {
                    status if status == -libc::ENOTSUP => {}
                    status => check("set the device's MTU", status)?,
                }
            }
            let status = sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_slots, &mut tx_slots);
            check("size the device's queues", status)?;
            for queue in 0..config.rx_queues {
                let status =
                    sys::rte_eth_rx_queue_setup(id, queue, rx_slots, node, std::ptr::null(), pool);
                check("set up a receive queue", status)?;
            }
            for queue in 0..config.tx_queues {
                let status =
                    sys::rte_eth_tx_queue_setup(id, queue, tx_slots, node, std::ptr::null());
                check("set up a transmit queue", status)?;
            }
            // Drivers that filter nothing have no such setting.
            match sys::rte_eth_promiscuous_enable(id) {
                status if status == -libc::ENOTSUP => {}
                status => check("make the device promiscuous", status)?,
            }
            sys::rte_eth_allmulticast_enable(id);
        }
        Ok(())
    }

    fn into_port(
        self,
        config: PortConfig,
        copies: Option<Pool>,
    ) -> (Port, Vec<RxQueue>, Vec<TxQueue>) {
        let shared = Arc::new(Shared::new(self));
        let rx = (0..config.rx_queues).map(|queue| RxQueue::new(shared.clone(), queue, copies));
        let tx = (0..config.tx_queues).map(|queue| TxQueue::new(shared.clone(), queue));
        (Port(shared.clone()), rx.collect(), tx.collect())
    }
}
