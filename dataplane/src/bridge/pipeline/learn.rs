//! Applies a frame to its source's entry, and says whether the frame may pass.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks};
use crate::bridge::flood_cache::Arrival;
use crate::bridge::io::Io;
use crate::bridge::learning::{Cast, Decision, LearnInput, LearnResult};
use crate::bridge::state::BridgeState;
use crate::counters::{DropReason, Event};
use crate::fdb::{FdbEntry, Moment, NotUpdated};
use crate::{Buffer, PortId, Report};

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
        match F::Hooks::before_learning(self, data, cast, io) {
            Some(verdict) => verdict,
            None => self.learn_by(
                data,
                (cast, Arrival::Unknown),
                io,
                #[inline(always)]
                |bridge, old, input, at| bridge.see_on_edge(old, input, at),
            ),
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
                return self.pass_unlearnt(data, input, DropReason::TableFull);
            }
            // Neighbours may learn from the frame, so it passes only if its source has an entry.
            Err(NotUpdated::Contended) => {
                let (_, verdict) = decide(
                    bridge,
                    Some(known.ok_or(DropReason::TableBusy)?),
                    input,
                    &self.at,
                );
                return verdict
                    .and_then(|_| self.pass_unlearnt(data, input, DropReason::TableBusy));
            }
        };
        match result {
            LearnResult::Nothing => return Ok(()),
            LearnResult::Learnt => self.count(port, Event::Learnt),
            LearnResult::Moved => {
                self.count(port, Event::Moved);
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

    /// With no lock on its source, a flood passes only if the frame itself could be recorded.
    #[cold]
    fn pass_unlearnt(
        &self,
        data: &Accepted<F::Buffer>,
        input: LearnInput,
        why: DropReason,
    ) -> Result<(), DropReason> {
        let arrival = match input.cast {
            Cast::Unicast => return Ok(()),
            _ if self.view.core.has(input.port) => input.arrival,
            _ => self.note_flood(data, Some(input.port)),
        };
        match arrival {
            Arrival::First => Ok(()),
            Arrival::Copy => Err(DropReason::Guard),
            Arrival::Unknown => Err(why),
        }
    }

    /// Records a flood that came by `port`, or that starts here, in the flood cache.
    pub fn note_flood(&self, data: &Accepted<F::Buffer>, port: Option<PortId>) -> Arrival {
        let digest = data
            .header()
            .digest(data.frame.bytes(), data.vlan, self.bridge.seed);
        let epoch = port.map(|port| self.view.port(port).epoch);
        (self.bridge.floods).arrive(digest, epoch, self.at.now, self.view.settings.guard)
    }
}
