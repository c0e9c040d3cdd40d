//! One round of faults, drawn from a seed. Each fault has ended by the end of its round.

use std::collections::HashMap;
use std::time::Duration;

use fastrand::Rng;
use serde::Serialize;
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};

use super::network::SPARED;
use crate::topology::{Action, Topology};

/// Between the starts of two faults, in milliseconds. Many last longer, and so overlap.
const LONGEST_GAP: u64 = 2000;
const LONGEST_FAULT: u64 = 4000;
/// From one pause to the next. Pauses in a row could hold a flood up for more than the guard time,
/// with no switch held up for long enough to know.
const AFTER_PAUSE: Duration = Duration::from_secs(2);

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, EnumIter, IntoStaticStr,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum FaultKind {
    Cut,
    Silence,
    OneWay,
    Flap,
    Kill,
    KillController,
    Pause,
    Reload,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Link(Action),
    Kill(usize),
    Start(usize),
    Pause(usize),
    Resume(usize),
    /// The number chooses what changes.
    Reload(usize, u64),
    KillController,
    StartController,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Target {
    Link(usize),
    Switch(usize),
    Controller,
    Pauses,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Round {
    /// In order, with their times from the round's start.
    pub steps: Vec<(Duration, Step)>,
    pub faults: Vec<FaultKind>,
}

impl Round {
    /// Faults that begin within `length`.
    pub fn draw(random: &mut Rng, topology: &Topology, length: Duration) -> Self {
        let (mut round, mut deck, mut at) = (Self::default(), Vec::new(), Duration::ZERO);
        let mut busy_until = HashMap::new();
        while at < length {
            // Dealt from a deck, so that even a short run has most kinds.
            let Some(kind) = deck.pop() else {
                deck.extend(FaultKind::iter());
                random.shuffle(&mut deck);
                continue;
            };
            let (target, steps) = fault(kind, random, topology);
            let is_free = |target| busy_until.get(&target).is_none_or(|until| *until < at);
            if !is_free(target) || kind == FaultKind::Pause && !is_free(Target::Pauses) {
                at += Duration::from_millis(1);
                continue;
            }
            let mut end = at;
            for (wait, step) in steps {
                end += Duration::from_millis(wait);
                round.steps.push((end, step));
            }
            busy_until.insert(target, end);
            if kind == FaultKind::Pause {
                busy_until.insert(Target::Pauses, end + AFTER_PAUSE);
            }
            round.faults.push(kind);
            at += Duration::from_millis(random.u64(..LONGEST_GAP));
        }
        round.steps.sort_by_key(|(at, _)| *at);
        round
    }
}

/// Its steps, each with the milliseconds since the one before.
fn fault(kind: FaultKind, random: &mut Rng, topology: &Topology) -> (Target, Vec<(u64, Step)>) {
    let link = random.usize(..topology.links.len());
    let switch = loop {
        let switch = random.usize(..topology.switches.len());
        if kind != FaultKind::Kill || !SPARED.contains(&switch) {
            break switch;
        }
    };
    // Half are about as short as the protocols' timers.
    let longest = LONGEST_FAULT / if random.bool() { 1 } else { 8 };
    let length = random.u64(..longest);
    let lasting = |begin, end| vec![(0, begin), (length, end)];
    let (cut, restore) = (Action::Cut { link }, Step::Link(Action::Restore { link }));
    let on_link = |action| (Target::Link(link), lasting(Step::Link(action), restore));
    let on_switch = |steps| (Target::Switch(switch), steps);
    match kind {
        FaultKind::Cut => on_link(cut),
        FaultKind::Silence => on_link(Action::Silence { link }),
        FaultKind::OneWay => {
            let from = topology.links[link].ends[random.usize(..2)];
            on_link(Action::OneWay { link, from })
        }
        FaultKind::Flap => {
            let steps = [Step::Link(cut), restore].repeat(random.usize(2..=5));
            let timed = steps.into_iter().map(|step| (random.u64(..150), step));
            (Target::Link(link), timed.collect())
        }
        FaultKind::Kill => on_switch(lasting(Step::Kill(switch), Step::Start(switch))),
        FaultKind::Pause => on_switch(lasting(Step::Pause(switch), Step::Resume(switch))),
        FaultKind::Reload => on_switch(vec![(0, Step::Reload(switch, random.u64(..)))]),
        FaultKind::KillController => (
            Target::Controller,
            lasting(Step::KillController, Step::StartController),
        ),
    }
}

impl Step {
    pub fn describe(self, topology: &Topology) -> String {
        let (verb, switch) = match self {
            Self::Link(action) => return topology.describe(action),
            Self::KillController => return "kill the controller".into(),
            Self::StartController => return "start the controller".into(),
            Self::Kill(switch) => ("kill", switch),
            Self::Start(switch) => ("start", switch),
            Self::Pause(switch) => ("pause", switch),
            Self::Resume(switch) => ("resume", switch),
            Self::Reload(switch, _) => ("reload", switch),
        };
        format!("{verb} {}", topology.switches[switch].name)
    }
}
