//! The soak: every feature in one network of real switches, under traffic and random faults.
//!
//! It goes in rounds. Faults come and go, the network is inspected among them, and when they have
//! ended it must recover.

mod checks;
mod command;
mod inspection;
mod ledger;
mod network;
mod report;
mod schedule;
mod site;
#[cfg(test)]
mod tests;
mod traffic;

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

pub use command::SoakArgs;
pub use report::{Check, Finding, Findings, Footprint, Frames, Memory, Repairs, Report};
pub use schedule::FaultKind;

use crate::netns::{Lab, Result, wall_clock};
use inspection::Life;
use ledger::Stream;
use network::{HOSTS, Part, SPARED};
use schedule::{Round, Step};
use site::Site;
use traffic::Traffic;

/// How long faults go on beginning, in one round.
const ROUND: Duration = Duration::from_secs(30);
const BETWEEN_INSPECTIONS: Duration = Duration::from_secs(5);

/// What a soak tells as it goes.
pub enum News<'a> {
    /// A step of a fault, in words, and when it was taken.
    Step(Duration, &'a str),
    Finding(&'a Finding),
    /// A round has ended at this time.
    Round(Duration),
}

pub struct Soak {
    site: Site,
    traffic: Traffic,
    rate: u32,
    /// The wall clock at the start, since the kernel stamps frames by it.
    zero: Duration,
    lives: Vec<Life>,
    report: Report,
    findings_told: usize,
}

impl Soak {
    /// Starts the network, and waits until it is at rest with `rate` frames a second crossing it.
    pub fn start(program: &Path, rate: u32) -> Result<Self> {
        let (zero, life) = (wall_clock(), Life::new());
        let site = Site::start(program)?;
        let mut soak = Self {
            traffic: Traffic::start(&site.lab.hosts, rate, zero)?,
            lives: vec![life; site.states.len()],
            site,
            rate,
            zero,
            report: Report::default(),
            findings_told: 0,
        };
        soak.await_leases()?;
        soak.await_reach(&usual_streams())?;
        soak.await_rest()?;
        for switch in SPARED {
            let first = soak.footprint(switch)?;
            soak.report.memory.push(Memory {
                switch: soak.lab().switches[switch].name.clone(),
                first,
                warm: first,
                last: first,
            });
        }
        Ok(soak)
    }

    pub fn lab(&self) -> &Lab {
        &self.site.lab
    }

    /// The checks that have failed so far.
    pub fn findings(&self) -> Findings {
        self.traffic.shared().findings.clone()
    }

    /// Runs faults for about `duration`, and then the last checks. A crash ends it early. An error
    /// is the soak's own, and says nothing of the switches.
    pub fn run(
        &mut self,
        seed: u64,
        duration: Duration,
        mut tell: impl FnMut(News),
    ) -> Result<Report> {
        let start = Instant::now();
        let outcome = self.rounds(&mut Rng::with_seed(seed), duration, &mut tell);
        // A crash also makes other things fail, and is the thing to tell.
        let has_crashed = |soak: &Self| soak.findings().failed.contains_key(&Check::Crash);
        if outcome.is_err() && !has_crashed(self) && self.check_running().is_ok() {
            outcome?;
        }
        let captured = self.traffic.stop();
        let findings = self.findings();
        if findings.failed.is_empty() {
            captured?;
        }
        let clients = self.site.clients.iter();
        Ok(Report {
            seed,
            seconds: start.elapsed().as_secs_f64(),
            frames: self.traffic.shared().ledger.frames,
            leases: clients.map(|(_, client)| client.leases().len()).sum(),
            findings,
            ..self.report.clone()
        })
    }

    fn rounds(
        &mut self,
        random: &mut Rng,
        duration: Duration,
        tell: &mut impl FnMut(News),
    ) -> Result<()> {
        let (start, streams, mut is_warm) = (Instant::now(), usual_streams(), false);
        while let Some(left) = duration.checked_sub(start.elapsed()) {
            self.traffic.shared().streams.clone_from(&streams);
            let round = Round::draw(random, &self.lab().topology, left.min(ROUND));
            self.play(&round, tell)?;
            let faults_ended = Instant::now();
            self.await_reach(&streams)?;
            let longest = &mut self.report.longest_recovery_seconds;
            *longest = longest.max(faults_ended.elapsed().as_secs_f64());
            self.await_rest()?;
            // The rings have gone back to their usual ways, which must work too.
            self.await_reach(&streams)?;
            self.await_full_pools()?;
            if !is_warm && start.elapsed() >= duration / 4 {
                is_warm = true;
                for (index, switch) in SPARED.into_iter().enumerate() {
                    self.report.memory[index].warm = self.footprint(switch)?;
                }
            }
            tell(News::Round(self.now()));
        }
        self.await_reach(&Vec::from_iter(Stream::all()))?;
        self.await_full_pools()?;
        self.inspect()?;
        self.inspect_memory()
    }

    fn play(&mut self, round: &Round, tell: &mut impl FnMut(News)) -> Result<()> {
        let (start, mut inspected) = (Instant::now(), Instant::now());
        for kind in &round.faults {
            *self.report.faults.entry(*kind).or_default() += 1;
        }
        for &(at, step) in &round.steps {
            if inspected.elapsed() > BETWEEN_INSPECTIONS {
                self.inspect()?;
                inspected = Instant::now();
            }
            thread::sleep(at.saturating_sub(start.elapsed()));
            self.check_running()?;
            match step {
                // A kill takes the counters with it, and a reload needs a switch that answers.
                Step::Kill(switch) | Step::Reload(switch, _) => self.inspect_switch(switch)?,
                Step::Start(switch) => self.lives[switch] = Life::new(),
                _ => {}
            }
            for finding in &self.findings().findings[self.findings_told..] {
                self.findings_told += 1;
                tell(News::Finding(finding));
            }
            tell(News::Step(self.now(), &step.describe(&self.lab().topology)));
            self.site.take(step)?;
        }
        Ok(())
    }

    fn now(&self) -> Duration {
        wall_clock().saturating_sub(self.zero)
    }

    fn note(&self, check: Check, what: String) {
        self.traffic.shared().findings.add(self.now(), check, what);
    }
}

/// All but the quiet hosts', with broadcasts twice as often as any other.
fn usual_streams() -> Vec<Stream> {
    let broadcasts = Stream::all().filter(|stream| stream.to.is_none());
    let streams = Stream::all().chain(broadcasts);
    streams
        .filter(|stream| HOSTS[stream.from].2 != Part::QuietSubscriber)
        .collect()
}
