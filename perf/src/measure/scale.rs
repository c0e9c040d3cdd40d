//! Whether the work beside forwarding grows faster than its size. Each job runs in this process,
//! and costs the CPU time of this thread and the heap that it holds at its largest size.

use std::fmt::Display;
use std::hint::black_box;
use std::sync::Arc;

use swerve_control::config::Config;
use swerve_control::controller::Logic;
use swerve_dataplane::feature::openflow::{
    Action, Bucket, Field, Flow, FlowTables, Group, GroupKind, Instructions, Match, Output,
    Selector,
};
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{
    Bridge, BridgeSize, Host, MacAddress, MeshSettings, PortId, PortSettings, Settings, Time, Vlan,
};

use crate::error::{Error, Result};
use crate::machine::{heap_bytes, thread_time};
use crate::sample::{Metric, Sample};
use crate::traffic::address;

const NOW: Time = Time::ZERO;

#[derive(Clone, Copy)]
pub enum Job {
    Config,
    Table,
    Flows,
    Groups,
    Controller,
}

/// A job's outcome: how many items came out at its end, and the heap in use at its peak.
type Done = Result<(usize, u64)>;

pub fn sample(job: Job, times: u32) -> Result<Sample> {
    let (usual, run): (u32, fn(u32) -> Done) = match job {
        Job::Config => (5000, config),
        Job::Table => (100_000, table),
        Job::Flows => (6000, flows),
        Job::Groups => (100, groups),
        Job::Controller => (100_000, controller),
    };
    let (size, heap, start) = (usual * times, heap_bytes(), thread_time());
    let (items, peak) = run(size)?;
    let nanos = (thread_time() - start).as_secs_f64() * 1e9;
    if items != size as usize {
        return Err(failed(format!("{items} of {size} items came out")));
    }
    let mut sample = vec![(Metric::CpuPerItem, nanos / f64::from(size))];
    // The table is not on the heap, and has a case of its own.
    if !matches!(job, Job::Table) {
        let bytes = peak.saturating_sub(heap) as f64;
        sample.push((Metric::HeapPerItem, bytes / f64::from(size)));
    }
    Ok(sample)
}

fn failed(cause: impl Display) -> Error {
    Error::Delivery(cause.to_string())
}

fn host(number: u32) -> Host {
    Host::new(Vlan::DEFAULT, MacAddress(address(0, number)))
}

fn bridge(capacity: u32) -> Result<Bridge> {
    let settings = Settings::new(MacAddress([2; 6]), vec![PortSettings::default()]);
    let size = BridgeSize {
        capacity: capacity as usize,
        workers: 1,
        seed: 1,
        hugepages: false,
    };
    Bridge::new(settings, size).map_err(failed)
}

/// Reads, checks and writes a file of static entries, spread over all VLANs.
fn config(size: u32) -> Done {
    let entry = |number| {
        let (mac, vlan) = (host(number).address(), 1 + number % 4094);
        format!("[[mac.static]]\nmac = '{mac}'\nvlan = {vlan}\nport = 'a'\n")
    };
    let entries: String = (0..size).map(entry).collect();
    let text = format!("[[port]]\ninterface = 'a'\ntrunk_vlans = 'all'\n{entries}");
    let config = Config::parse(&text, "scale").map_err(failed)?;
    black_box(config.to_toml().map_err(failed)?);
    let entries = config.static_entries().map_err(failed)?;
    Ok((entries.len(), heap_bytes()))
}

/// Fills a table and lists it.
fn table(size: u32) -> Done {
    let bridge = bridge(size)?;
    for number in 0..size {
        (bridge.add_static(host(number), PortId::FIRST)).map_err(failed)?;
    }
    Ok((bridge.entries(NOW).count(), 0))
}

fn flow(number: u32, action: Action) -> Result<Flow> {
    Ok(Flow {
        matches: Match::new([(Field::EthDst, number.into(), None)]).map_err(failed)?,
        cookie: number.into(),
        instructions: Instructions {
            apply: vec![action],
            ..Instructions::default()
        },
        ..Flow::default()
    })
}

/// Adds flows with a barrier after each hundred, lists them, and deletes each by its cookie.
fn flows(size: u32) -> Done {
    let mut tables = FlowTables::new(Arc::new(bridge(1)?), 1);
    for number in 0..size {
        let flow = flow(number, Action::Output(Output::Normal))?;
        tables.add(NOW, flow).map_err(failed)?;
        if number % 100 == 0 {
            tables.commit();
        }
    }
    let listed = tables.flows(NOW, &Selector::default()).map_err(failed)?;
    let (peak, mut deleted) = (heap_bytes(), 0);
    for stats in listed {
        let selector = Selector {
            cookie: stats.flow.cookie,
            cookie_mask: u64::MAX,
            ..Selector::default()
        };
        deleted += tables.delete(NOW, &selector).map_err(failed)?.len();
    }
    Ok((deleted, peak))
}

/// Adds groups of 16 buckets, each with ten flows, lists them, and deletes them one by one.
fn groups(size: u32) -> Done {
    const FLOWS: u32 = 10;
    let mut tables = FlowTables::new(Arc::new(bridge(1)?), 1);
    let bucket = Bucket {
        actions: vec![Action::Output(Output::Port(PortId::FIRST))],
        ..Bucket::default()
    };
    for id in 0..size {
        let (kind, buckets) = (GroupKind::All, vec![bucket.clone(); 16]);
        (tables.add_group(NOW, id, Group { kind, buckets })).map_err(failed)?;
        for number in id * FLOWS..(id + 1) * FLOWS {
            (tables.add(NOW, flow(number, Action::Group(id))?)).map_err(failed)?;
        }
    }
    tables.commit();
    let listed = tables.groups(NOW, None);
    let (peak, mut deleted) = (heap_bytes(), 0);
    for stats in listed {
        deleted += (tables.delete_group(NOW, Some(stats.id)).map_err(failed)?).len();
    }
    Ok((deleted / FLOWS as usize, peak))
}

/// Has switches of a thousand hosts report them, lists them, and loses every switch.
fn controller(size: u32) -> Done {
    const ON_A_SWITCH: u32 = 1000;
    const IN_A_REPORT: u8 = 100;
    let (mut logic, mesh) = (Logic::default(), MeshSettings::default());
    let header = Header {
        destination: mesh.group,
        source: MacAddress([2; 6]),
        tag: None,
        ether_type: mesh.ether_type,
    };
    for first in (0..size).step_by(IN_A_REPORT.into()) {
        // Host Report, version 1, no flags, and the count.
        let mut report = vec![0, 13, 1, 0, 0, IN_A_REPORT];
        for host in (first..).take(IN_A_REPORT.into()).map(host) {
            report.extend(
                host.vlan()
                    .id()
                    .to_be_bytes()
                    .into_iter()
                    .chain(host.address().0),
            );
        }
        logic.handle_frame((first / ON_A_SWITCH).into(), &header.frame(&report));
    }
    let done = (logic.hosts().count(), heap_bytes());
    (0..size / ON_A_SWITCH).for_each(|switch| logic.handle_disconnect(switch.into()));
    Ok(done)
}
