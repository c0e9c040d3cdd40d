//! What one worker keeps for the mesh.

use std::sync::Arc;

use super::routes::Shared;
use super::settings::MeshSettings;
use super::waiting::Waiting;
use crate::bridge::{Features, Has};
use crate::fdb::PortEpoch;
use crate::port_id::PerPort;
use crate::{Report, Time};

pub(super) const HINTS: usize = 128;

/// The features of a pipeline that has the mesh.
pub(super) trait WithMesh: Features + Has<Worker<<Self as Features>::Buffer>> {}

impl<F: Features + Has<Worker<F::Buffer>>> WithMesh for F {}

/// One frame of a core port, and how often it has started a burst.
#[derive(Clone, Copy, Default)]
pub(super) struct Sample {
    pub digest: u64,
    pub until: Time,
    pub repeats: u32,
}

pub(crate) struct Worker<B> {
    pub(super) shared: Arc<Shared>,
    pub(super) settings: Arc<MeshSettings>,
    pub(super) waiting: Waiting<B>,
    pub(super) samples: PerPort<Sample>,
    /// Recent hints, and until when each is not given again.
    pub(super) hints: Box<[Option<(Report, Time)>]>,
    /// By slot: the port's epoch, and when the last frame from before it has left the repair queues.
    pub(super) flushes: Vec<(PortEpoch, Time)>,
}

impl<B> Worker<B> {
    pub fn new(shared: Arc<Shared>) -> Self {
        let settings = shared.bridge.settings().of::<MeshSettings>();
        Self {
            waiting: Waiting::new(&settings, shared.bridge.seed),
            samples: PerPort::default(),
            hints: vec![None; HINTS].into(),
            flushes: Vec::new(),
            settings,
            shared,
        }
    }
}
