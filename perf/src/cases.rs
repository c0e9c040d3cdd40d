//! The catalogue of cases, and choosing from it by name. Names are for ever: scripts use them.

use crate::error::{Error, Result};
use crate::failover::Failure;
use crate::measure::{Chore, Job, Method};
use crate::switches::Access;
use crate::traffic::{Destination, Traffic};

pub struct Case {
    /// A group, a slash and a member; or only a group.
    pub name: &'static str,
    pub title: &'static str,
    pub method: Method,
    /// Whether plain `swerve bench` runs it.
    pub by_default: bool,
}

const fn case(name: &'static str, title: &'static str, method: Method) -> Case {
    Case {
        name,
        title,
        method,
        by_default: true,
    }
}

const fn extra(name: &'static str, title: &'static str, method: Method) -> Case {
    Case {
        by_default: false,
        ..case(name, title, method)
    }
}

const TWO: Traffic = Traffic::between(2);
const TEN_THOUSAND: Traffic = Traffic::between(10_000);
/// Half of them subscribers.
const SUBSCRIBED: Traffic = Traffic::between(200_000).with_leases();
const MILLION: Traffic = Traffic::between(1_000_000);
const TEN_MILLION: Traffic = Traffic::between(10_000_000);

#[rustfmt::skip]
pub const CASES: &[Case] = {
    use Destination::{Broadcast, Scattered, Transit, Unroutable};
    use Method::*;
    &[
        case("memif/2", "2 hosts", Throughput(TWO)),
        case("memif/10k", "10 thousand hosts", Throughput(TEN_THOUSAND)),
        case("memif/1m", "1 million hosts", Throughput(MILLION)),
        extra("memif/10m", "10 million hosts", Throughput(TEN_MILLION)),
        case("memif/mixed", "8 ports, 10 thousand", Throughput(TEN_THOUSAND.to(Scattered))),
        extra("memif/mixed-1m", "8 ports, 1 million", Throughput(MILLION.to(Scattered))),
        case("memif/imix", "IMIX, 2 hosts", Throughput(TWO.sized(Traffic::IMIX))),
        extra("memif/1518", "1518 bytes, 2 hosts", Throughput(TWO.sized(&[1518]))),
        extra("memif/tagged", "Tagged, 2 hosts", Throughput(TWO.with_tags())),
        case("memif/flood", "Broadcast, 2 hosts", Throughput(TWO.to(Broadcast))),
        extra("rfc2544/zero-loss", "Highest rate without loss", ZeroLoss(TWO)),
        case("rfc2544/latency", "Latency at 1 Mpps", Latency(TWO)),
        case("interface/tcp", "One TCP stream", Tcp),
        extra("ports/250", "2 hosts, beside 250 idle ports", IdlePorts(TWO, 250)),
        case("table/learn", "Learning 1 million hosts", Learning(MILLION)),
        extra("table/flush", "Flushing 1 million hosts", Upkeep(TEN_THOUSAND, Chore::Flush)),
        extra("table/age", "Ageing 1 million hosts", Upkeep(TEN_THOUSAND, Chore::Age)),
        extra("table/list", "Listing 1 million hosts", Upkeep(TEN_THOUSAND, Chore::List)),
        case("table/bytes", "Memory of a full table", TableSize),
        case("pipeline/2", "2 hosts", Pipeline(TWO)),
        case("pipeline/10k", "10 thousand hosts", Pipeline(TEN_THOUSAND)),
        case("pipeline/1m", "1 million hosts", Pipeline(MILLION)),
        case("pipeline/10m", "10 million hosts", Pipeline(TEN_MILLION)),
        case("pipeline/mixed", "8 ports, 10 thousand", Pipeline(TEN_THOUSAND.to(Scattered))),
        extra("pipeline/mixed-1m", "8 ports, 1 million", Pipeline(MILLION.to(Scattered))),
        case("pipeline/tagged", "Tagged, 10 thousand", Pipeline(TEN_THOUSAND.with_tags())),
        case("pipeline/flood", "Broadcast, 10 thousand", Pipeline(TEN_THOUSAND.to(Broadcast))),
        case("pipeline/reverse", "Reverse, 10 thousand", Pipeline(TEN_THOUSAND.to(Unroutable))),
        extra("workers/10k", "10 thousand hosts, shared", Scaling(TEN_THOUSAND)),
        case("workers/1m", "1 million hosts, shared", Scaling(MILLION)),
        case("dhcp/leases", "100 thousand leases, and a restart", Leases(SUBSCRIBED)),
        case("dhcp/bound", "100 thousand subscribers", Subscribers(SUBSCRIBED, Access::Bound)),
        extra("dhcp/guarded", "The same, with every guard", Subscribers(SUBSCRIBED, Access::Guarded)),
        case("flows/10k", "10 thousand flows", Flows(TEN_THOUSAND)),
        extra("flows/empty", "OpenFlow with empty tables", EmptyTables(TEN_THOUSAND)),
        extra("repair", "Cooperative beside distributed", Repair),
        case("idle", "A default switch at rest", Idle),
        case("erps/10", "A ring is cut, 10 addresses", RingCut(10)),
        extra("erps/1m", "A ring is cut, 1 million", RingCut(1_000_000)),
        case("failover/cut", "A link on the path is cut", Failover(Failure::Cut)),
        extra("failover/silent", "It dies with its carrier up", Failover(Failure::Silent)),
        extra("rpr/transit", "Transit beside plain forwarding", RingTransit(TWO.to(Transit))),
        extra("rpr/cut", "A span of five stations is cut", Failover(Failure::RingCut)),
        extra("scale/config", "50 thousand static entries", Scale(Job::Config)),
        extra("scale/table", "1 million addresses", Scale(Job::Table)),
        extra("scale/flows", "60 thousand flows", Scale(Job::Flows)),
        extra("scale/groups", "A thousand groups", Scale(Job::Groups)),
        extra("scale/controller", "1 million hosts at the controller", Scale(Job::Controller)),
    ]
};

impl Case {
    fn answers_to(&self, name: &str) -> bool {
        name == "all" || name == self.name || self.name.split('/').next() == Some(name)
    }
}

/// The cases that `names` ask for, in the catalogue's order; the default ones if there are no names.
pub fn select(names: &[String]) -> Result<Vec<&'static Case>> {
    let is_unknown = |name: &&String| !CASES.iter().any(|case| case.answers_to(name));
    if let Some(name) = names.iter().find(is_unknown) {
        let cause = format!("there is no case or group {name:?}");
        return Err(Error::setup(cause, "`swerve bench --list` names them"));
    }
    let is_wanted = |case: &&Case| match names {
        [] => case.by_default,
        _ => names.iter().any(|name| case.answers_to(name)),
    };
    Ok(CASES.iter().filter(is_wanted).collect())
}

pub fn listing() -> String {
    let line = |case: &Case| {
        let note = if case.by_default {
            ""
        } else {
            " (not by default)"
        };
        format!("{:<19}{}{note}\n", case.name, case.title)
    };
    CASES.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(names: &[&str]) -> Result<Vec<&'static str>> {
        let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
        Ok(select(&names)?.iter().map(|case| case.name).collect())
    }

    #[test]
    fn names_and_groups_choose_each_case_once() {
        let found = chosen(&["workers", "memif/1m", "workers/1m"]).unwrap();
        assert_eq!(found, ["memif/1m", "workers/10k", "workers/1m"]);
        assert_eq!(chosen(&["all"]).unwrap().len(), CASES.len());
        let defaults = chosen(&[]).unwrap();
        assert!(defaults.contains(&"memif/2") && !defaults.contains(&"memif/10m"));
    }

    #[test]
    fn part_of_a_name_is_refused() {
        for name in ["memif/1", "mem", "", "memif/"] {
            let message = chosen(&["idle", name]).unwrap_err().to_string();
            assert!(message.contains("--list"), "{message}");
        }
    }

    #[test]
    fn the_manual_names_every_case() {
        let manual = include_str!("../../docs/bench.md");
        for case in CASES {
            assert!(
                manual.contains(&format!("`{}`", case.name)),
                "{}",
                case.name
            );
        }
    }
}
