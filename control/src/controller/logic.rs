//! What a repair controller decides, without I/O: which switch has each host, and whom to prompt.
//!
//! It computes no routes and keeps nothing about a repair. Switches are named by datapath id.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Host, MacAddress};

use crate::mesh::wire::{HostReport, Message, Path, Step};

/// The most hosts, counted once for each switch that claims them. Others' repairs are declined.
const MAX_CLAIMS: usize = 1 << 21;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    /// Repair requests.
    pub requests: u64,
    /// Requests answered with Path Recovery.
    pub recoveries: u64,
    /// Requests for a host that no other connected switch has.
    pub declined: u64,
    /// Path Recoveries that a switch gave back, as the host had left it.
    pub stale: u64,
    /// Host reports.
    pub reports: u64,
    /// Frames that were malformed, or not for a controller.
    pub ignored: u64,
    /// Hosts left out of a full table.
    pub no_room: u64,
}

struct Member {
    address: MacAddress,
    hosts: BTreeSet<Host>,
}

#[derive(Default)]
pub struct Logic {
    switches: BTreeMap<u64, Member>,
    /// By host and switch, the number of the report. The latest claim counts.
    claims: BTreeMap<(Host, u64), u64>,
    counts: Counts,
}

impl Logic {
    /// Takes a Packet-In from a switch's own port. Returns a frame for a Packet-Out, and its switch.
    pub fn handle_frame(&mut self, switch: u64, frame: &[u8]) -> Option<(u64, Vec<u8>)> {
        let parse = |header: Header| Some((header, Message::parse(&frame[header.size()..]).ok()?));
        let (header, to, path) = match Header::parse(frame).and_then(parse) {
            Some((header, Message::Hosts(report))) => {
                self.take_report(switch, header.source, report);
                return None;
            }
            Some((
                header,
                Message::Path(
                    path @ Path {
                        step: Step::Ask { .. },
                        ..
                    },
                ),
            )) => {
                let (to, step) = self.answer(switch, path.host);
                (header, to, Path { step, ..path })
            }
            Some((header, Message::Path(path))) if path.step == Step::Decline => {
                self.counts.stale += 1;
                self.drop_claim(path.host, switch);
                let mut switches = self.switches.iter();
                let (asker, _) =
                    switches.find(|(_, member)| member.address == path.stamp.origin)?;
                (header, *asker, path)
            }
            _ => {
                self.counts.ignored += 1;
                return None;
            }
        };
        let source = match path.step {
            Step::Recovery => path.host.address(),
            _ => header.source,
        };
        Some((
            to,
            Header { source, ..header }.frame(&Message::Path(path).emit()),
        ))
    }

    /// Forgets the switch's hosts. It reports them again when it comes back.
    pub fn handle_disconnect(&mut self, switch: u64) {
        for host in self
            .switches
            .remove(&switch)
            .into_iter()
            .flat_map(|member| member.hosts)
        {
            self.claims.remove(&(host, switch));
        }
    }

    /// Each host with its switch, in order.
    pub fn hosts(&self) -> impl Iterator<Item = (Host, u64)> {
        let is_latest = |(host, switch): &(Host, u64)| self.switch_of(*host, None) == Some(*switch);
        self.claims.keys().copied().filter(is_latest)
    }

    /// How many hosts the switch has reported.
    pub fn hosts_on(&self, switch: u64) -> usize {
        self.switches
            .get(&switch)
            .map_or(0, |member| member.hosts.len())
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    fn switch_of(&self, host: Host, except: Option<u64>) -> Option<u64> {
        self.claims
            .range((host, 0)..=(host, u64::MAX))
            .filter(|((_, switch), _)| Some(*switch) != except)
            .max_by_key(|(_, report)| **report)
            .map(|((_, switch), _)| *switch)
    }

    fn answer(&mut self, asker: u64, host: Host) -> (u64, Step) {
        self.counts.requests += 1;
        let found = self.switch_of(host, Some(asker));
        self.counts.recoveries += u64::from(found.is_some());
        self.counts.declined += u64::from(found.is_none());
        found.map_or((asker, Step::Decline), |switch| (switch, Step::Recovery))
    }

    fn take_report(&mut self, switch: u64, address: MacAddress, report: HostReport) {
        self.counts.reports += 1;
        if report.afresh {
            self.handle_disconnect(switch);
        }
        if report.gone {
            return report
                .hosts
                .into_iter()
                .for_each(|host| self.drop_claim(host, switch));
        }
        let member = self.switches.entry(switch).or_insert(Member {
            address,
            hosts: BTreeSet::new(),
        });
        for host in report.hosts {
            if self.claims.len() < MAX_CLAIMS || member.hosts.contains(&host) {
                member.hosts.insert(host);
                self.claims.insert((host, switch), self.counts.reports);
            } else {
                self.counts.no_room += 1;
            }
        }
    }

    fn drop_claim(&mut self, host: Host, switch: u64) {
        self.claims.remove(&(host, switch));
        if let Some(member) = self.switches.get_mut(&switch) {
            member.hosts.remove(&host);
        }
    }
}
