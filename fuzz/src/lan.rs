//! Makes seeds by running real switches side by side, and recording what reaches the first.
//!
//! Switches are deterministic, so the recording has the sessions and stamps that a replay expects.

use swerve_control::config::Config;
use swerve_dataplane::{Buffer, Time};

use crate::rig::Rig;
use crate::script::{Kind, Script, Step};

/// A switch and its port.
pub type Socket = (usize, u8);

pub struct Lan {
    pub script: Script,
    rigs: Vec<Rig>,
    cables: Vec<[Socket; 2]>,
}

impl Lan {
    /// `variant` must pick the first of `configs`.
    pub fn new(variant: u8, configs: &[&Config], cables: &[[Socket; 2]]) -> Self {
        let rig = |(config, number): (&&Config, u8)| Rig::new(config, number, Time::ZERO);
        let mut lan = Self {
            script: Script::new(variant),
            rigs: configs.iter().zip(Rig::SELF..).map(rig).collect(),
            cables: cables.to_vec(),
        };
        lan.carry();
        lan
    }

    /// Three switches, each with port 1 cabled to port 0 of the next.
    pub fn ring(variant: u8, configs: [&Config; 3]) -> Self {
        let cables = [0, 1, 2].map(|rig| [(rig, 1), ((rig + 1) % 3, 0)]);
        Self::new(variant, &configs, &cables)
    }

    pub fn wait(&mut self, times: usize, millis: u64) -> &mut Self {
        for _ in 0..times {
            let pause = self.script.wait(millis);
            self.rigs.iter_mut().for_each(|rig| rig.wait(pause));
            self.carry();
        }
        self
    }

    pub fn step(&mut self, kind: Kind, socket: Socket, bytes: &[u8]) -> &mut Self {
        self.give(kind, socket, bytes);
        self.carry();
        self
    }

    pub fn frame(&mut self, socket: Socket, frame: &[u8]) -> &mut Self {
        self.step(Kind::Frame, socket, frame)
    }

    /// Cuts a cable, or mends it.
    pub fn toggle(&mut self, cable: usize) -> &mut Self {
        let [near, far] = self.cables[cable];
        self.give(Kind::Carrier, near, &[]);
        self.step(Kind::Carrier, far, &[])
    }

    pub fn seed(&self) -> Vec<u8> {
        self.script.0.clone()
    }

    fn give(&mut self, kind: Kind, (index, place): Socket, bytes: &[u8]) {
        if index == 0 {
            self.script.step(kind, place, bytes);
        }
        let (rig, pause) = (&mut self.rigs[index], Default::default());
        let waiting = std::mem::take(&mut rig.sent);
        rig.take(Step {
            kind,
            place,
            pause,
            bytes,
        });
        rig.sent.splice(..0, waiting);
    }

    fn carry(&mut self) {
        while let Some(index) = self.rigs.iter().position(|rig| !rig.sent.is_empty()) {
            for (port, frame) in std::mem::take(&mut self.rigs[index].sent) {
                let from = (index, port.index() as u8);
                let mut ways = self.cables.iter().flat_map(|&[a, b]| [(a, b), (b, a)]);
                if let Some((_, to)) = ways.find(|(near, _)| *near == from) {
                    self.give(Kind::Frame, to, frame.bytes());
                }
            }
        }
    }
}
