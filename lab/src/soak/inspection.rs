//! Asking the running network for what the checks need.
//!
//! On a busy machine any process may be late, so what should come true is waited for.

use std::fs;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use serde_json::Value;
use swerve_control::management::{Bindings, Request};

use super::Soak;
use super::checks::{self, Verdict, number};
use super::ledger::Stream;
use super::network::{ERPS, HOSTS, MESH, RPR, SPARED};
use super::report::{Check, Footprint, Repairs};
use super::site::State;
use crate::netns::{Context, LabError, PATIENCE, Result};

const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// What has been seen of a switch since it last started.
#[derive(Clone, Copy)]
pub struct Life {
    seen_at: Instant,
    received: u64,
    pub repairs: Repairs,
}

impl Life {
    pub fn new() -> Self {
        Self {
            seen_at: Instant::now(),
            received: 0,
            repairs: Repairs::default(),
        }
    }
}

impl Soak {
    /// The checks that hold even during faults, on every switch that can answer.
    pub fn inspect(&mut self) -> Result<()> {
        for switch in 0..self.lives.len() {
            if self.site.states[switch] == State::Running {
                self.inspect_switch(switch)?;
            }
        }
        Ok(())
    }

    pub(super) fn inspect_switch(&mut self, switch: usize) -> Result<()> {
        // A worker may be in the middle of a burst.
        self.await_shown(
            Check::Balance,
            switch,
            &Request::ShowCounters,
            checks::balance,
        )?;
        let counters = self.show(switch, &Request::ShowCounters)?;
        let repair = self.show(switch, &Request::ShowRepair)?;
        let count = |shown, pointer| {
            number(shown, pointer)
                .map(i64::unsigned_abs)
                .map_err(LabError)
        };
        let now = Life {
            seen_at: Instant::now(),
            received: count(&counters, "/rx_frames")?,
            repairs: Repairs {
                cooperative: count(&repair, "/completed/cooperative")?,
                distributed: count(&repair, "/completed/distributed")?,
            },
        };
        let before = std::mem::replace(&mut self.lives[switch], now);
        let total = &mut self.report.repairs;
        total.cooperative += now.repairs.cooperative - before.repairs.cooperative;
        total.distributed += now.repairs.distributed - before.repairs.distributed;
        let (received, within) = (now.received - before.received, now.seen_at - before.seen_at);
        for verdict in [
            checks::fuse(&repair),
            checks::storm(received, within, self.rate),
        ] {
            self.judge(Check::Loop, &self.site.lab.switches[switch].name, verdict);
        }
        self.inspect_bindings(switch)
    }

    fn inspect_bindings(&mut self, switch: usize) -> Result<()> {
        // The clients first: a renewal between the two readings then only lengthens a binding.
        let clients = self.site.clients.iter();
        let leases: Vec<_> = clients
            .filter(|(host, _)| HOSTS[*host].1 == switch)
            .filter_map(|(host, client)| {
                let granted = fs::metadata(client.file("leases")).ok()?.modified().ok()?;
                Some((*host, client.leases().pop()?, granted))
            })
            .collect();
        if leases.is_empty() {
            return Ok(());
        }
        let rows = self.show(switch, &Request::ShowDhcp(Bindings::default()))?;
        for (host, address, granted) in leases {
            let host = &self.site.lab.hosts[host];
            let mut rows = rows.as_array().into_iter().flatten();
            let row =
                rows.find(|row| row["mac"] == host.mac.to_string() && row["port"] == host.name);
            let age = SystemTime::now()
                .duration_since(granted)
                .unwrap_or_default();
            self.judge(
                Check::Binding,
                &host.name,
                checks::binding(row, address, age),
            );
        }
        Ok(())
    }

    /// Sends these streams, and waits until all arrive.
    pub(super) fn await_reach(&mut self, streams: &[Stream]) -> Result<()> {
        self.traffic.shared().streams = streams.to_vec();
        let mark = self.traffic.shared().ledger.sent.clone();
        let verdict =
            self.eventually(|soak| soak.traffic.shared().ledger.check_reach(streams, &mark))?;
        self.judge(Check::Recovery, "with no fault left,", verdict);
        Ok(())
    }

    /// Waits until every link is in use, both rings are whole, and the controller is back.
    pub(super) fn await_rest(&mut self) -> Result<()> {
        let (ports, erps, rpr) = (Request::ShowPorts, Request::ShowErps, Request::ShowRpr);
        for (switches, request, what, wanted) in [
            (MESH, &ports, "port", &["core", "edge", "ring"][..]),
            (ERPS, &erps, "G.8032 ring", &["idle"]),
            (RPR, &rpr, "packet ring", &["whole"]),
        ] {
            for switch in switches {
                let is_at_rest = |rows: &Value| checks::states(rows, what, wanted);
                self.await_shown(Check::Recovery, switch, request, is_at_rest)?;
            }
        }
        MESH.into_iter().try_for_each(|switch| {
            self.await_shown(
                Check::Recovery,
                switch,
                &Request::ShowRepair,
                checks::controller,
            )
        })
    }

    pub(super) fn await_leases(&mut self) -> Result<()> {
        let verdict = self.eventually(|soak| {
            let mut clients = soak.site.clients.iter();
            let without = clients.find(|(_, client)| client.leases().is_empty());
            without.map_or(Ok(()), |(host, _)| Err(HOSTS[*host].0.into()))
        })?;
        self.judge(Check::Binding, "no lease was granted to", verdict);
        Ok(())
    }

    /// Stops the traffic, and waits until every buffer is back.
    pub(super) fn await_full_pools(&mut self) -> Result<()> {
        self.traffic.shared().streams.clear();
        (0..self.lives.len()).try_for_each(|switch| {
            self.await_shown(Check::Pool, switch, &Request::ShowCounters, checks::pool)
        })
    }

    pub(super) fn inspect_memory(&mut self) -> Result<()> {
        for (index, switch) in SPARED.into_iter().enumerate() {
            let first = self.report.memory[index].first;
            // The connection of the last request may not be closed yet.
            let descriptors = self.eventually(|soak| {
                checks::descriptors(first, soak.footprint(switch).map_err(|error| error.0)?)
            })?;
            self.report.memory[index].last = self.footprint(switch)?;
            let memory = &self.report.memory[index];
            for verdict in [descriptors, checks::memory(memory.warm, memory.last)] {
                self.judge(Check::Memory, &memory.switch, verdict);
            }
        }
        Ok(())
    }

    pub(super) fn footprint(&self, switch: usize) -> Result<Footprint> {
        Footprint::of(self.site.lab.switches[switch].id()?)
    }

    fn show(&mut self, switch: usize, request: &Request) -> Result<Value> {
        let shown = self.eventually(|soak| soak.site.lab.switches[switch].request(request))?;
        shown.inspect_err(|error| self.note(Check::Crash, error.to_string()))
    }

    fn await_shown(
        &mut self,
        check: Check,
        switch: usize,
        request: &Request,
        judge: impl Fn(&Value) -> Verdict,
    ) -> Result<()> {
        let (start, mut verdict) = (Instant::now(), judge(&self.show(switch, request)?));
        while verdict.is_err() && self.waits_since(start) {
            verdict = judge(&self.show(switch, request)?);
        }
        self.judge(check, &self.site.lab.switches[switch].name, verdict);
        Ok(())
    }

    /// The probe's first success, or its last failure. The outer error is a crash.
    fn eventually<T, E>(
        &mut self,
        probe: impl Fn(&Self) -> std::result::Result<T, E>,
    ) -> Result<std::result::Result<T, E>> {
        let start = Instant::now();
        loop {
            self.check_running()?;
            let outcome = probe(self);
            if outcome.is_ok() || !self.waits_since(start) {
                return Ok(outcome);
            }
        }
    }

    /// Sleeps a little, unless patience has run out. A stall of the machine is a fault like any
    /// other, so patience begins again after it.
    fn waits_since(&self, start: Instant) -> bool {
        let waited = start.elapsed();
        let calm_since = self
            .traffic
            .shared()
            .stalled_at
            .map_or(start, |at| at.max(start));
        let is_patient = calm_since.elapsed() < PATIENCE && waited < LONGEST_WAIT;
        if is_patient {
            thread::sleep((waited / 4).clamp(Duration::from_millis(5), Duration::from_millis(200)));
        }
        is_patient
    }

    pub(super) fn check_running(&mut self) -> Result<()> {
        let running = self.site.check_running();
        running.inspect_err(|error| self.note(Check::Crash, error.to_string()))
    }

    fn judge(&self, check: Check, subject: &str, verdict: Verdict) {
        if let Err(complaint) = verdict {
            self.note(check, format!("{subject} {complaint}"));
        }
    }
}

impl Footprint {
    pub(super) fn of(process: u32) -> Result<Self> {
        let what = "measure a switch's memory";
        let status = fs::read_to_string(format!("/proc/{process}/status")).cannot(what)?;
        let size = |key: &str| {
            let line = status.lines().find_map(|line| line.strip_prefix(key));
            let figure = line.and_then(|line| line.split_whitespace().next());
            figure.unwrap_or_default().parse::<u64>().cannot(what)
        };
        let descriptors = fs::read_dir(format!("/proc/{process}/fd")).cannot(what)?;
        Ok(Self {
            kibibytes: size("RssAnon:")? + size("RssShmem:")?,
            descriptors: descriptors.count() as u64,
        })
    }
}
