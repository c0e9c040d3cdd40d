//! A fault for the simulator, to show that its checks find loops: floods pass the source lock.
//!
//! It is compiled only into pipelines on simulated buffers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::Buffer;
use crate::bridge::{
    Accepted, BridgeState, Cast, Features, Has, Hooks, Io, Pipeline, SharedFeature,
};
use crate::counters::DropReason;
use crate::fdb::TableError;

#[derive(Default)]
pub struct Shared(AtomicBool);

impl Shared {
    /// For pipelines that are made afterwards.
    pub fn switch_on(&self) {
        self.0.store(true, Relaxed);
    }
}

impl SharedFeature for Shared {
    fn new(_: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self::default())
    }
}

pub(crate) struct Worker {
    is_on: bool,
}

impl Worker {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            is_on: shared.0.load(Relaxed),
        }
    }
}

impl<F: Features + Has<Worker>> Hooks<F> for Worker {
    #[inline(always)]
    fn before_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), DropReason>> {
        if !F::Buffer::IS_SIMULATED || !p.features.get().is_on || cast == Cast::Unicast {
            return None;
        }
        p.features.get_mut().is_on = false;
        let verdict = p.learn(data, cast, io);
        p.features.get_mut().is_on = true;
        Some(match verdict {
            Err(DropReason::Guard) => Ok(()),
            verdict => verdict,
        })
    }
}
