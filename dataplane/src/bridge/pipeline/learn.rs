//! Applies a frame to its source's entry, and says whether the frame may pass.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks};
use crate::Report;
use crate::bridge::flood_cache::Arrival;
use crate::bridge::io::Io;
use crate::bridge::learning::{Cast, Decision, LearnInput, LearnResult};
use crate::bridge::state::BridgeState;
use crate::counters::{DropReason, Event};
use crate::fdb::{FdbEntry, Moment, NotUpdated};

/// Moves a second that one worker reports: a sample is enough to show an address that flaps.
const MOVE_RATE: u32 = 200;

impl<F: Features> Pipeline<F> {
    #[inline(always)]
    pub fn learn(
        &mut self,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        match cast {
            // Core ports are a feature's, and so is their guard.
            Cast::Flood if !self.view.core.has(data.ingress) => self.guard_flood(data, io),
            _ => self.learn_as(data, (cast, Arrival::Unknown), io),
        }
    }

    /// Learns as `decide` says, which is called again if another thread gets in between.
    #[inline(always)]
    pub fn learn_by(
        &mut self,
        data: &Accepted<F::Buffer>,
        (cast, arrival): (Cast, Arrival),
        io: &mut impl Io<Buffer = F::Buffer>,
        decide: impl Fn(&BridgeState, Option<FdbEntry>, LearnInput, &Moment) -> Decision,
    ) -> Result<(), DropReason> {
        let (port, host, bridge) = (data.ingress, data.source(), &*self.bridge);
        let limit = self.view.settings.ports[port.index()].address_limit;
        let input = LearnInput {
            port,
            epoch: self.view.port(port).epoch,
            cast,
            arrival,
            at_limit: limit.is_some_and(|limit| bridge.port(port).addresses() >= limit),
        };
        let mut known = None;
        let outcome = bridge.try_update(
            host,
            #[inline(always)]
            |old| {
                known = old;
                decide(bridge, old, input, &self.at)
            },
        );
        let result = match outcome {
            Ok(result) => result?,
            Err(NotUpdated::Full) => {
                self.count(port, Event::Refused);
                bridge.forget_something(self.at.now, &self.view.settings);
                return pass_unlearnt(input, DropReason::TableFull);
            }
            // Neighbours may learn from the frame, so it passes only if its source has an entry.
            Err(NotUpdated::Contended) => {
                let (_, verdict) = decide(
                    bridge,
                    Some(known.ok_or(DropReason::TableBusy)?),
                    input,
                    &self.at,
                );
                return verdict.and_then(|_| pass_unlearnt(input, DropReason::TableBusy));
            }
        };
        match result {
            LearnResult::Nothing => return Ok(()),
            LearnResult::Learnt => self.count(port, Event::Learnt),
            LearnResult::Moved => {
                self.count(port, Event::Moved);
                bridge.floods.note_move(host, self.window);
                self.flood_load.note_move(host);
                if self.moves.allow(self.at.now, MOVE_RATE) {
                    let from = known.map_or(port, FdbEntry::port);
                    io.report(Report::Moved {
                        host,
                        from,
                        to: port,
                    });
                }
            }
            LearnResult::Alternative | LearnResult::Departed => {}
        }
        F::Hooks::after_learning(self, data, cast, result, io);
        Ok(())
    }
}

/// With no lock on its source, a flood passes only if the frame itself can be recorded.
#[cold]
fn pass_unlearnt(input: LearnInput, why: DropReason) -> Result<(), DropReason> {
    match (input.cast, input.arrival) {
        (Cast::Unicast, _) | (_, Arrival::First) => Ok(()),
        (_, Arrival::Copy) => Err(DropReason::Guard),
        (_, Arrival::Unknown) => Err(why),
    }
}
