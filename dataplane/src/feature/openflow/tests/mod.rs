//! The tables without a pipeline. What workers do with them is tested with the pipeline.

mod headers;
mod model;
pub mod packets;
mod refusals;

use std::sync::Arc;

use super::*;
use crate::{Bridge, BridgeSize, MacAddress, PortId, PortSettings, Settings, Time};

fn empty_tables() -> (FlowTables, Arc<SharedTables>) {
    let settings = Settings::new(MacAddress([2; 6]), vec![PortSettings::default(); 4]);
    let size = BridgeSize {
        capacity: 16,
        workers: 2,
        seed: 7,
        hugepages: false,
    };
    let bridge = Arc::new(Bridge::new(settings, size).unwrap());
    let tables = FlowTables::new(bridge.clone(), 1000);
    (tables, bridge.features.openflow.tables.load_full().unwrap())
}

pub fn exactly(fields: &[(Field, u128)]) -> Match {
    Match::new(fields.iter().map(|(field, value)| (*field, *value, None))).unwrap()
}

pub fn to(port: u8) -> Action {
    Action::Output(Output::Port(PortId(port)))
}

pub fn flow(priority: u16, fields: &[(Field, u128)], apply: &[Action]) -> Flow {
    Flow {
        priority,
        matches: exactly(fields),
        instructions: Instructions {
            apply: apply.to_vec(),
            ..Instructions::default()
        },
        ..Flow::default()
    }
}

pub fn group(kind: GroupKind, buckets: &[&[Action]]) -> Group {
    let bucket = |actions: &&[Action]| Bucket {
        weight: 1,
        actions: actions.to_vec(),
        ..Bucket::default()
    };
    Group {
        kind,
        buckets: buckets.iter().map(bucket).collect(),
    }
}

#[test]
fn tables_are_settled_once_no_burst_holds_an_old_snapshot() {
    let (mut tables, shared) = empty_tables();
    let in_a_burst = shared.snapshot.load();
    for priority in 0..3 {
        tables
            .add(Time::ZERO, flow(priority, &[], &[to(1)]))
            .unwrap();
        tables.commit();
    }
    assert!(!tables.is_settled());
    assert!(!in_a_burst.needs_stage() && shared.snapshot.load().needs_stage());
    drop(in_a_burst);
    assert!(tables.is_settled());
}

#[test]
fn a_change_copies_few_rules_however_many_there_are() {
    let (mut tables, shared) = empty_tables();
    let nth = |n| flow(1, &[(Field::EthDst, n)], &[to(1)]);
    for n in 0..10_000 {
        tables.add(Time::ZERO, nth(n)).unwrap();
    }
    tables.commit();
    let before = shared.snapshot.load_full();
    tables.add(Time::ZERO, nth(10_000)).unwrap();
    tables.commit();
    let after = shared.snapshot.load_full();
    let copied = after.tables[0].rules_not_shared_with(&before.tables[0]);
    assert!((1..128).contains(&copied), "{copied}");
    assert!((0..=10_000).all(|n| after.tables[0].find(&nth(n).matches.value).is_some()));
    assert!(before.tables[0].find(&nth(10_000).matches.value).is_none());
}

#[test]
fn flows_are_found_by_cookie_and_group_through_every_change() {
    let (mut tables, now) = (empty_tables().0, Time::ZERO);
    for id in [7, 8] {
        (tables.add_group(now, id, group(GroupKind::All, &[&[to(1)]]))).unwrap();
    }
    let marked = |priority, cookie, id| Flow {
        cookie,
        ..flow(priority, &[], &[Action::Group(id)])
    };
    for flow in [
        marked(1, 5, 7),
        marked(2, 5, 7),
        marked(3, 6, 7),
        marked(2, 6, 8),
    ] {
        tables.add(now, flow).unwrap();
    }
    let by_cookie = |cookie| Selector {
        table: Some(0),
        cookie,
        cookie_mask: u64::MAX,
        ..Selector::default()
    };
    let by_group = |id| Selector {
        out_group: Some(id),
        ..Selector::default()
    };
    let found = |tables: &FlowTables| {
        let other_table = Selector {
            table: Some(1),
            ..by_cookie(6)
        };
        assert_eq!(tables.flows(now, &other_table).unwrap(), []);
        [by_cookie(5), by_cookie(6), by_group(7), by_group(8)].map(|selector| {
            let flows = tables.flows(now, &selector).unwrap();
            Vec::from_iter(flows.iter().map(|stats| stats.flow.priority))
        })
    };
    assert_eq!(found(&tables), [&[1][..], &[2, 3], &[1, 3], &[2]]);
    (tables.modify(&by_cookie(5), &marked(0, 0, 8).instructions, false)).unwrap();
    assert_eq!(found(&tables), [&[1][..], &[2, 3], &[3], &[1, 2]]);
    assert_eq!(tables.groups(now, Some(8))[0].references, 2);
    assert_eq!(tables.delete_group(now, Some(8)).unwrap().len(), 2);
    assert_eq!(found(&tables), [&[][..], &[3], &[3], &[]]);
    assert_eq!(tables.delete_group(now, None).unwrap().len(), 1);
}
