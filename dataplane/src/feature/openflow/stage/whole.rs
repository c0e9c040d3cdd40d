//! Super-frames, which stay whole if the flows only pick one output for them.

use arrayvec::ArrayVec;

use super::Run;
use crate::bridge::Features;
use crate::feature::openflow::{Field, Headers, Output, Rule, TABLES};
use crate::{Buffer, Io, PortId, SuperFrame};

/// Each table that a frame was looked up in, and what it had for the frame.
type Lookups<'a> = ArrayVec<(u8, Option<&'a Rule>), { TABLES as usize }>;

impl<'a, B: Buffer, F: Features<Buffer = B>, I: Io<Buffer = B>> Run<'a, F, I> {
    /// False if the frame must be cut, and then nothing has been counted.
    pub(super) fn whole(&mut self, frame: SuperFrame) -> bool {
        if self.snapshot.no_receive.contains(self.port) {
            return false;
        }
        let mut lookups = Lookups::new();
        let is_sent = match self.only_output(frame, &mut lookups) {
            Some(Output::Normal) => self.pipeline.bridge_whole(self.port, frame, self.io),
            Some(Output::Port(port)) => port != self.port && self.send_whole(port, frame),
            Some(Output::InPort) => self.send_whole(self.port, frame),
            _ => false,
        };
        if is_sent {
            for (table, rule) in lookups {
                self.count_lookups(table, rule, frame.wire_frames(), frame.wire_bytes());
            }
        }
        is_sent
    }

    fn send_whole(&mut self, port: PortId, frame: SuperFrame) -> bool {
        self.open_ports().contains(port)
            && !self.pipeline.blocks_frame(port, frame.received())
            && self.pipeline.send_whole(port, frame, self.io)
    }

    /// Follows flows that only lead to another table, up to one that only has an output.
    fn only_output(&self, frame: SuperFrame, lookups: &mut Lookups<'a>) -> Option<Output> {
        let mut key = Headers::read(frame.received(), self.ingress.number()).key;
        let (mut table, mut metadata) = (0, 0);
        loop {
            let rule = self.snapshot.tables[usize::from(table)].find(&key);
            lookups.try_push((table, rule)).ok()?;
            let Some(rule) = rule else {
                return (!self.snapshot.miss_drops).then_some(Output::Normal);
            };
            let instructions = &rule.instructions;
            if !instructions.apply.is_empty() || !instructions.write.is_empty() {
                return rule.only_output;
            }
            if let Some((value, mask)) = instructions.metadata {
                metadata = metadata & !mask | value & mask;
                key.set(Field::Metadata, metadata);
            }
            table = instructions.goto?;
        }
    }
}
