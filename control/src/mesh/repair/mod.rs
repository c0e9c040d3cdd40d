//! Repair on demand: finds a host whose route is lost, and never makes a loop while doing so.
//!
//! A host's own switch issues stamped *offers* of a route: Path Request to all, Path Reply to one.
//! A switch passes an offer on only if it came by the switch's route, and takes one only if it has
//! no route and the stamp is later than any that it has passed on. So stamps never rise along a
//! route away from the host, and no switch can take an offer from one that routes through it.
//!
//! `search` asks for offers, `offer` takes them, `moves` follows hosts, and `fuse` is the last resort.
//! With a controller, `cooperative` asks it in place of a search, and `roster` tells it of hosts.

mod arp;
mod case;
mod cooperative;
mod faulty;
mod fuse;
mod moves;
mod offer;
mod policy;
mod roster;
mod search;

use std::sync::Arc;

use ahash::RandomState;
use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::{Bridge, Host, PortId, PortSet, Report, Time};

use super::Config;
use super::clock::{MeshClock, Seen, Stamp};
use super::sender::Sender;
use super::status::RepairStatus;
use super::wire::{Path, Step};
use case::{Case, Cases};
use policy::{ChooseFirst, Policy};
use roster::Roster;

/// What repair shares with the rest of the mesh.
pub struct Context {
    pub bridge: Arc<Bridge>,
    pub config: Config,
    pub clock: MeshClock,
    pub seen: Seen,
    pub sender: Sender,
    pub status: RepairStatus,
    /// For each port, how often it has changed state. An offer does not outlive its neighbour.
    pub link_changes: Vec<u32>,
    pub must_wake_workers: bool,
}

impl Context {
    /// Whether a flood is new here.
    pub fn is_first_copy(&mut self, stamp: Stamp, now: Time) -> bool {
        let visits = self.seen.visit(stamp, now);
        self.status.ignored.no_room += u64::from(visits.is_none());
        visits == Some(1)
    }

    /// The stamp of a flood that starts here, whose echoes will be dropped.
    pub fn start_flood(&mut self, now: Time) -> Stamp {
        let stamp = self.clock.issue(now);
        self.seen.visit(stamp, now);
        stamp
    }
}

pub struct Repair {
    cases: Cases,
    roster: Roster,
    policy: &'static dyn Policy,
}

/// The handling of one event about one host.
struct Turn<'a> {
    mesh: &'a mut Context,
    case: &'a mut Case,
    policy: &'static dyn Policy,
    host: Host,
    now: Time,
    /// An offer made on the way for another host, whose case must keep the stamp.
    also_offered: Option<(Host, Stamp)>,
}

impl Repair {
    pub fn new(hasher: RandomState) -> Self {
        Self {
            cases: Cases::new(hasher),
            roster: Roster::default(),
            policy: &ChooseFirst,
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.cases
            .next_deadline()
            .into_iter()
            .chain(self.roster.next_round)
            .min()
    }

    /// `path` has come by `port`, a core port of its VLAN, and is not too old.
    pub fn handle_path(&mut self, mesh: &mut Context, now: Time, port: PortId, path: Path) {
        let is_numbered = matches!(
            path.step,
            Step::Fail { .. } | Step::Seek { .. } | Step::Notice
        );
        if is_numbered && !mesh.is_first_copy(path.stamp, now) {
            return;
        }
        let (host, stamp) = (path.host, path.stamp);
        match path.step {
            Step::Fail { .. } => self.turn(mesh, host, now, |turn| turn.on_search(port, path)),
            Step::Seek {
                wanted,
                proxy,
                mut vouched,
            } => {
                if vouched {
                    vouched = false;
                    self.turn(mesh, host, now, |turn| {
                        vouched = turn.take_if_safe(port, stamp)
                    });
                }
                let path = Path {
                    step: Step::Seek {
                        wanted,
                        proxy,
                        vouched,
                    },
                    ..path
                };
                let wanted = Host::new(host.vlan(), wanted);
                self.turn(mesh, wanted, now, |turn| turn.on_search(port, path));
            }
            Step::Request | Step::Recovery => self.turn(mesh, host, now, |turn| {
                turn.on_request(port, stamp, path.step == Step::Recovery)
            }),
            // These belong on a controller's channel.
            Step::Ask { .. } | Step::Decline => mesh.status.ignored.unknown_kind += 1,
            Step::Reply => self.turn(mesh, host, now, |turn| turn.on_reply(port, stamp)),
            Step::Check { routed } => {
                self.turn(mesh, host, now, |turn| turn.on_check(port, routed))
            }
            Step::Withdraw { moved } => {
                self.turn(mesh, host, now, |turn| turn.on_withdraw(port, moved))
            }
            Step::Notice => {
                mesh.sender.flood(Some(port), path);
                if matches!(mesh.bridge.route(host, now), Route::Local(_) | Route::Left) {
                    self.turn(mesh, host, now, |turn| turn.on_notice());
                } else if self.cases.is_unfound(host) {
                    self.turn(mesh, host, now, |turn| turn.start_search(None, None));
                }
            }
            Step::Probe { flood } => fuse::pass_probe(mesh, now, path, flood),
        }
    }

    pub fn handle_report(&mut self, mesh: &mut Context, now: Time, report: Report) {
        match report {
            Report::NoRoute {
                destination,
                source,
                ipv4,
            } => {
                self.turn(mesh, destination, now, |turn| {
                    turn.start_repair(source, ipv4)
                });
            }
            Report::Found { host } => self.turn(mesh, host, now, |turn| turn.finish_search(false)),
            Report::Alternative { host, port } => {
                self.turn(mesh, host, now, |turn| turn.policy.on_frame_by(turn, port))
            }
            Report::Arrived { host } => self.turn(mesh, host, now, |turn| turn.on_arrival()),
            Report::Departed { host } => self.turn(mesh, host, now, |turn| turn.on_departure()),
            Report::Sought { host } => self.turn(mesh, host, now, |turn| turn.offer_to_all()),
            Report::Repeating { host, flood } => {
                let probe = Path {
                    host,
                    stamp: mesh.clock.issue(now),
                    step: Step::Probe { flood },
                };
                fuse::pass_probe(mesh, now, probe, flood);
            }
            Report::PacketIn
            | Report::TooLong { .. }
            | Report::TopologyChange { .. }
            | Report::Moved { .. }
            | Report::Unexpected { .. }
            | Report::LoopSign { .. }
            | Report::LinkDown { .. } => {}
        }
    }

    pub fn handle_timeout(&mut self, mesh: &mut Context, now: Time) {
        self.roster.handle_timeout(mesh, now);
        // Bounded, so that hellos are never kept waiting. The rest stay due.
        for _ in 0..256 {
            let Some(host) = self.cases.pop_due(now) else {
                break;
            };
            self.run(mesh, host, now, |turn| {
                turn.search_timeout();
                turn.alternative_timeout();
                turn.offer_timeout();
                turn.moves_timeout();
            });
        }
    }

    fn turn(&mut self, mesh: &mut Context, host: Host, now: Time, act: impl FnOnce(&mut Turn)) {
        match self.cases.open(host, now) {
            true => self.run(mesh, host, now, act),
            false => mesh.status.ignored.no_room += 1,
        }
    }

    fn run(&mut self, mesh: &mut Context, host: Host, now: Time, act: impl FnOnce(&mut Turn)) {
        let mut also_offered = None;
        self.cases.with(host, |case| {
            let mut turn = Turn {
                mesh,
                case,
                policy: self.policy,
                host,
                now,
                also_offered,
            };
            act(&mut turn);
            also_offered = turn.also_offered;
        });
        if let Some((other, stamp)) = also_offered.filter(|(other, _)| self.cases.open(*other, now))
        {
            self.cases.with(other, |case| case.stamp = Some(stamp));
        }
    }
}

impl Turn<'_> {
    fn route(&self) -> Route {
        self.mesh.bridge.route(self.host, self.now)
    }

    fn is_routeless(&self) -> bool {
        matches!(self.route(), Route::None | Route::Left)
    }

    /// Sends a message that is not an offer, and whose stamp only dates it.
    fn tell(&mut self, ports: PortSet, step: Step) {
        let stamp = self.mesh.clock.issue(self.now);
        self.mesh.sender.tell(
            ports,
            Path {
                host: self.host,
                stamp,
                step,
            },
        );
    }

    /// Starts a numbered flood about the host.
    fn flood(&mut self, step: Step) {
        let stamp = self.mesh.start_flood(self.now);
        self.mesh.sender.flood(
            None,
            Path {
                host: self.host,
                stamp,
                step,
            },
        );
    }
}
