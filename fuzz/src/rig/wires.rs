//! Everything that leaves the rig's pipeline.

use swerve_dataplane::{Burst, HeapBuffer, Io, PortId, Refusal, Report};

/// Of each queue to the control core. Less than a burst, so that it overflows.
const ROOM: usize = 48;

#[derive(Default)]
pub struct Wires {
    /// By port.
    pub refusals: Vec<Option<Refusal>>,
    pub sent: Vec<(PortId, HeapBuffer)>,
    /// How many frames have ever been sent.
    pub total: u64,
    pub punted: Vec<(PortId, HeapBuffer)>,
    pub diverted: Vec<(PortId, HeapBuffer)>,
    pub reports: Vec<Report>,
}

impl Wires {
    pub fn new(ports: usize) -> Self {
        Self {
            refusals: vec![None; ports],
            ..Self::default()
        }
    }

    pub fn has_work(&self) -> bool {
        self.punted.len() + self.diverted.len() + self.reports.len() > 0
    }
}

fn offer<T>(queue: &mut Vec<T>, item: T) -> bool {
    let has_room = queue.len() < ROOM;
    queue.extend(has_room.then_some(item));
    has_room
}

impl Io for Wires {
    type Buffer = HeapBuffer;

    fn transmit(&mut self, port: PortId, frames: &mut Burst<HeapBuffer>) -> Result<(), Refusal> {
        if let Some(refusal) = self.refusals[port.index()] {
            return Err(refusal);
        }
        self.total += frames.len() as u64;
        (self.sent).extend(frames.drain(..).map(|frame| (port, frame)));
        Ok(())
    }

    fn punt(&mut self, port: PortId, frame: HeapBuffer) -> bool {
        offer(&mut self.punted, (port, frame))
    }

    fn divert(&mut self, port: PortId, frame: HeapBuffer) -> bool {
        offer(&mut self.diverted, (port, frame))
    }

    fn report(&mut self, report: Report) -> bool {
        offer(&mut self.reports, report)
    }
}
