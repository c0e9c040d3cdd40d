//! Searching for a host: starting and repeating a search, relaying one, and answering it.

use std::net::Ipv4Addr;
use std::time::Duration;

use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::{Host, MacAddress, PortId, PortSet};

use super::case::Search;
use super::{Turn, arp};
use crate::mesh::Method;
use crate::mesh::wire::{Path, Step};

/// When each attempt is made, and when the search ends, in eighths of the repair time.
const SCHEDULE: [u32; 4] = [0, 1, 4, 8];
/// How long a controller is waited for, in the same eighths.
const CONTROLLER_WAIT: u32 = 2;
/// Floods about one host that start within this time are merged.
const MERGE_TIME: Duration = Duration::from_millis(5);

impl Turn<'_> {
    pub fn start_repair(&mut self, source: MacAddress, ipv4: Option<Ipv4Addr>) {
        let is_logged = self
            .case
            .search
            .is_some_and(|search| search.source.is_some());
        if !is_logged && self.is_routeless() {
            self.mesh.status.started += 1;
            self.mesh.status.pending += 1;
            self.start_search(Some(source), ipv4);
        }
    }

    pub fn start_search(&mut self, source: Option<MacAddress>, ipv4: Option<Ipv4Addr>) {
        self.case.is_unfound = false;
        let awaits_controller = source.is_some_and(|source| self.ask_controller(source));
        let wait = self.eighth() * CONTROLLER_WAIT * u32::from(awaits_controller);
        let (started, next_attempt) = (self.now, self.now + wait);
        self.case.search = Some(Search {
            source,
            ipv4,
            started,
            awaits_controller,
            attempts: 0,
            next_attempt,
        });
        self.search_timeout();
    }

    fn eighth(&self) -> Duration {
        self.mesh.bridge.settings().mesh.repair_time / 8
    }

    /// Ends the search, as the host has a route. `recovered`: a Path Recovery has brought it.
    pub fn finish_search(&mut self, recovered: bool) {
        if let Some(Search {
            source: Some(_),
            started,
            awaits_controller,
            ..
        }) = self.case.search.take()
        {
            let (status, took) = (&mut self.mesh.status, self.now - started);
            status.pending -= 1;
            match recovered && awaits_controller {
                true => status.completed.cooperative += 1,
                false => status.completed.distributed += 1,
            }
            status.time.observe(took);
            tracing::debug!(host = %self.host, ?took, "route repaired");
        }
    }

    pub fn search_timeout(&mut self) {
        let Some(search) = self
            .case
            .search
            .filter(|search| search.next_attempt <= self.now)
        else {
            return;
        };
        if !self.is_routeless() {
            return self.finish_search(false);
        }
        self.mesh.status.fallbacks.no_answer += u64::from(search.awaits_controller);
        let attempts = search.attempts + 1;
        let Some(eighths) = SCHEDULE.get(attempts) else {
            self.case.search = None;
            self.case.is_unfound = search.source.is_some();
            self.mesh.status.pending -= u64::from(search.source.is_some());
            self.mesh.status.unanswered += u64::from(search.source.is_some());
            return tracing::debug!(host = %self.host, "nobody answered the search");
        };
        // After a wait for the controller, the attempts follow each other more closely.
        let next_attempt =
            (search.started + self.eighth() * *eighths).max(self.now + self.eighth());
        self.case.search = Some(Search {
            awaits_controller: false,
            attempts,
            next_attempt,
            ..search
        });
        self.ask(search, attempts == SCHEDULE.len() - 1);
    }

    /// The last attempt depends on nothing but the host's own switch.
    fn ask(&mut self, search: Search, is_last: bool) {
        let source = search
            .source
            .map(|source| Host::new(self.host.vlan(), source));
        let proxy = self.mesh.config.proxy && !is_last && source.is_some();
        let is_ours =
            |host: &Host| matches!(self.mesh.bridge.route(*host, self.now), Route::Local(_));
        match (
            source.filter(|host| !is_last && is_ours(host)),
            self.mesh.config.method,
            search.ipv4,
        ) {
            (Some(source), Method::Backward, _) => {
                let step = Step::Seek {
                    wanted: self.host.address(),
                    proxy,
                    vouched: true,
                };
                let stamp = self.mesh.start_flood(self.now);
                self.also_offered = Some((source, stamp));
                self.mesh.sender.flood(
                    None,
                    Path {
                        host: source,
                        stamp,
                        step,
                    },
                );
            }
            (Some(source), Method::Arp, Some(address)) => {
                arp::flood_request(self.mesh, self.now, source, address);
            }
            _ if proxy || self.is_first_to_fail() => {
                self.flood(Step::Fail {
                    source: search.source.unwrap_or_default(),
                    proxy,
                });
            }
            _ => {}
        }
    }

    /// A search for the host has come, for the first time.
    pub fn on_search(&mut self, port: PortId, search: Path) {
        let (answer_all, proxy) = match search.step {
            Step::Fail { proxy, .. } => (true, proxy),
            step => (false, matches!(step, Step::Seek { proxy: true, .. })),
        };
        if matches!(self.route(), Route::Local(_)) {
            // If there is a controller, it may not have heard of the host.
            self.mesh.bridge.features.mesh.note_edge_host(self.host);
        }
        match self.route() {
            Route::Local(_) if answer_all => self.offer_to_all(),
            Route::Local(_) => self.offer_to(port),
            // The route may run through the dead link or the asker, so it is checked first.
            Route::Core(way) if proxy && self.mesh.config.proxy && way != port => {
                self.case.askers.insert(port);
                self.case.proxied = Some((port, search));
                self.check(way, true);
            }
            _ if proxy || !answer_all => {
                self.case.askers.insert(port);
                self.mesh.sender.flood(Some(port), search);
            }
            _ if self.is_first_to_fail() => self.mesh.sender.flood(Some(port), search),
            _ => {}
        }
    }

    /// One Path Request answers every Path Fail, so few of them need to travel.
    fn is_first_to_fail(&mut self) -> bool {
        let is_first = self.now >= self.case.failing_until;
        if is_first {
            self.case.failing_until = self.now + MERGE_TIME;
        }
        is_first
    }

    /// Floods Path Request for a host of our own, now or as soon as the last is old enough.
    pub fn offer_to_all(&mut self) {
        self.case.next_request.1 = true;
        self.offer_timeout();
    }

    pub fn offer_timeout(&mut self) {
        let (earliest, owed) = self.case.next_request;
        if owed && earliest <= self.now {
            self.case.next_request = (self.now + MERGE_TIME, false);
            let step = Step::offer_to_all(std::mem::take(&mut self.case.owes_recovery));
            if let Some(offer) = self.own_offer(step) {
                self.case.request = Some((offer.stamp, true));
                self.mesh.sender.flood(None, offer);
            }
        }
    }

    pub fn offer_to(&mut self, port: PortId) {
        if let Some(offer) = self.own_offer(Step::Reply) {
            self.mesh.sender.tell(PortSet::from_iter([port]), offer);
        }
    }

    fn own_offer(&mut self, step: Step) -> Option<Path> {
        matches!(self.route(), Route::Local(_)).then(|| {
            let stamp = self.mesh.clock.issue(self.now);
            self.case.stamp = Some(stamp);
            Path {
                host: self.host,
                stamp,
                step,
            }
        })
    }
}
