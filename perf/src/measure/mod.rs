//! The ways of measuring. Each takes one sample of one subject, from a fresh start.

mod access;
mod child;
mod flows;
mod idle;
mod pipeline;
mod ports;
mod scale;
mod tcp;
mod upkeep;

use std::io::{Write, stderr};

pub use scale::Job;
pub use upkeep::Chore;

use crate::error::Result;
use crate::failover::{self, Failure};
use crate::plan::{BASELINE, Plan, Switch};
use crate::sample::Sample;
use crate::switches::{self, Access, Duty, swerve};
use crate::traffic::{Destination, Traffic};
use crate::{machine, veths};

#[derive(Clone, Copy)]
pub enum Method {
    Throughput(Traffic),
    ZeroLoss(Traffic),
    Latency(Traffic),
    Learning(Traffic),
    Upkeep(Traffic, Chore),
    /// Beside this many idle ports.
    IdlePorts(Traffic, usize),
    Leases(Traffic),
    Subscribers(Traffic, Access),
    TableSize,
    Pipeline(Traffic),
    Scaling(Traffic),
    Idle,
    Tcp,
    Failover(Failure),
    /// With this many addresses learnt.
    RingCut(u32),
    Flows(Traffic),
    EmptyTables(Traffic),
    Repair,
    RingTransit(Traffic),
    Scale(Job),
}

/// One of the things that a case compares. A case's first subject is the one under study.
pub struct Subject<'a> {
    pub name: &'static str,
    pub sample: Box<dyn Fn() -> Result<Sample> + 'a>,
}

fn subject<'a>(name: &'static str, sample: impl Fn() -> Result<Sample> + 'a) -> Subject<'a> {
    Subject {
        name,
        sample: Box::new(sample),
    }
}

impl Method {
    /// What to measure; or, before any time is spent, what the machine lacks for it.
    pub fn prepare<'a>(self, case: &'a str, plan: &'a Plan) -> Result<Vec<Subject<'a>>> {
        let mut subjects = self.subjects(plan)?;
        let Some(baseline) = &plan.baseline else {
            return Ok(subjects);
        };
        let without_baseline = |subjects, cause| {
            // The run goes on if nobody reads this.
            let _ = writeln!(stderr(), "{case}: the baseline is left out, since {cause}");
            Ok(subjects)
        };
        let sample: Box<dyn Fn() -> Result<Sample>> = match self {
            Self::IdlePorts(traffic, idle)
                if !swerve::takes_ports(baseline, traffic.ports() + idle)? =>
            {
                return without_baseline(subjects, "it does not take that many ports");
            }
            Self::TableSize | Self::Pipeline(_) | Self::Scaling(_) | Self::Scale(_) => {
                if !child::has_case(baseline, case)? {
                    return without_baseline(subjects, "it has no such case");
                }
                // Ours gets a fresh process too, so that only the binaries differ.
                let name = subjects[0].name;
                subjects[0] = subject(name, move || child::sample(plan, case, name));
                Box::new(move || child::sample(baseline, case, name))
            }
            _ => self.subjects(baseline)?.swap_remove(0).sample,
        };
        subjects.insert(1, subject(BASELINE, sample));
        Ok(subjects)
    }

    fn subjects(self, plan: &Plan) -> Result<Vec<Subject<'_>>> {
        let each_switch = |traffic, measure: fn(&Plan, Switch, Traffic) -> Result<Sample>| {
            let needs_management = matches!(self, Self::Flows(_));
            let able = (plan.switches.iter())
                .filter(|switch| switch.carries(traffic))
                .filter(|switch| switch.is_managed() || !needs_management);
            able.map(|&switch| {
                switch.check(plan)?;
                Ok(subject(switch.into(), move || {
                    measure(plan, switch, switch.version_of(traffic))
                }))
            })
            .collect::<Result<Vec<_>>>()
        };
        let alone =
            |name, traffic, workers| subject(name, move || pipeline::cost(plan, traffic, workers));
        let swerve = Switch::Swerve.into();
        let subjects = match self {
            Self::Throughput(traffic) => each_switch(traffic, ports::throughput)?,
            Self::ZeroLoss(traffic) => each_switch(traffic, ports::zero_loss)?,
            Self::Latency(traffic) => each_switch(traffic, ports::latency)?,
            Self::Learning(traffic) => {
                vec![subject(swerve, move || ports::learning(plan, traffic))]
            }
            Self::Upkeep(traffic, chore) => vec![
                subject("during", move || upkeep::during(plan, traffic, Some(chore))),
                subject("at-rest", move || upkeep::during(plan, traffic, None)),
            ],
            Self::IdlePorts(traffic, idle_ports) => {
                veths::check("a case with idle ports")?;
                let rate = |duty: Duty| move || ports::throughput(plan, Switch::Swerve, duty);
                let plain = traffic.into();
                vec![
                    subject(
                        "with",
                        rate(Duty {
                            idle_ports,
                            ..plain
                        }),
                    ),
                    subject("without", rate(plain)),
                ]
            }
            Self::Leases(traffic) => vec![subject(swerve, move || access::leases(plan, traffic))],
            Self::Subscribers(traffic, access) => {
                let rate = |name, duty: Duty| {
                    subject(name, move || ports::throughput(plan, Switch::Swerve, duty))
                };
                vec![
                    rate("bound", Duty::of_access_node(traffic, access)),
                    rate("plain", traffic.into()),
                ]
            }
            Self::TableSize => vec![subject(swerve, || pipeline::table_size(plan))],
            Self::Pipeline(traffic) => vec![alone(swerve, traffic, 1)],
            Self::Scaling(traffic) => vec![
                alone("two-workers", traffic, 2),
                alone("one-worker", traffic, 1),
            ],
            Self::RingCut(addresses) => {
                machine::require_root("an erps case", "name other cases (see --list)")?;
                vec![subject(swerve, move || {
                    crate::erps::sample(plan, addresses)
                })]
            }
            Self::RingTransit(traffic) => {
                let plain = traffic.to(Destination::Known);
                let rate = |traffic| move || ports::throughput(plan, Switch::Swerve, traffic);
                vec![
                    subject("transit", rate(traffic)),
                    subject("plain", rate(plain)),
                ]
            }
            Self::Failover(failure @ Failure::RingCut) => {
                vec![subject(
                    swerve,
                    failover::sampler(plan, Switch::Swerve, failure)?,
                )]
            }
            Self::Failover(failure) => {
                let bridges = plan.switches.iter().filter(|switch| switch.is_managed());
                let sampled = |&switch: &Switch| {
                    Ok(subject(
                        switch.into(),
                        failover::sampler(plan, switch, failure)?,
                    ))
                };
                bridges.map(sampled).collect::<Result<_>>()?
            }
            Self::Flows(traffic) => {
                flows::check()?;
                each_switch(traffic, flows::with_a_flow_for_each_host)?
            }
            Self::EmptyTables(traffic) => vec![
                subject("openflow", move || flows::with_empty_tables(plan, traffic)),
                subject("without", move || {
                    ports::throughput(plan, Switch::Swerve, traffic)
                }),
            ],
            Self::Repair => {
                failover::repair::check()?;
                vec![
                    subject("cooperative", || failover::repair::sample(plan, true)),
                    subject("distributed", || failover::repair::sample(plan, false)),
                ]
            }
            Self::Scale(job) => vec![
                subject("ten-times", move || scale::sample(job, 10)),
                subject("usual", move || scale::sample(job, 1)),
            ],
            Self::Tcp => {
                tcp::check()?;
                vec![
                    subject(swerve, || tcp::goodput(plan, tcp::Bridge::Swerve)),
                    subject("linux", || tcp::goodput(plan, tcp::Bridge::Linux)),
                ]
            }
            Self::Idle => {
                idle::check()?;
                vec![subject(swerve, || idle::footprint(plan))]
            }
        };
        if let Some(megabytes) = self.hugepage_megabytes().filter(|_| plan.hugepages) {
            machine::require_hugepages(megabytes)?;
        }
        Ok(subjects)
    }

    /// An upper bound, for pools and table together.
    fn hugepage_megabytes(self) -> Option<u64> {
        const BYTES_PER_ADDRESS: u64 = 48;
        let hosts = match self {
            Self::Throughput(traffic)
            | Self::ZeroLoss(traffic)
            | Self::Latency(traffic)
            | Self::Learning(traffic)
            | Self::Upkeep(traffic, _)
            | Self::IdlePorts(traffic, _)
            | Self::Leases(traffic)
            | Self::Subscribers(traffic, _)
            | Self::Flows(traffic)
            | Self::EmptyTables(traffic)
            | Self::Pipeline(traffic)
            | Self::RingTransit(traffic)
            | Self::Scaling(traffic) => traffic.hosts,
            Self::TableSize | Self::Tcp => 0,
            Self::Idle | Self::Repair | Self::RingCut(_) | Self::Failover(_) | Self::Scale(_) => {
                return None;
            }
        };
        let table = swerve::capacity_for(hosts) as u64 * BYTES_PER_ADDRESS;
        Some(switches::MEGABYTES + (table >> 20))
    }
}
