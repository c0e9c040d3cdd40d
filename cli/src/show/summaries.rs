//! The subjects that are one object, laid out as a few short tables.

use std::io::{self, Write};

use serde_json::Value;
use strum::{EnumMessage, IntoEnumIterator};
use swerve_dataplane::counters::DropReason;

use super::cells::{fields, in_use, items, text, time};
use super::layout::{facts, nonzero, print_all};
use crate::table::Align::{Left, Right};
use crate::table::Table;

pub(super) fn switch(switch: &Value, out: &mut impl Write) -> io::Result<()> {
    let facts = facts([
        ("Name", text(&switch["name"])),
        ("Address", text(&switch["address"])),
        ("Version", text(&switch["version"])),
        ("Process", text(&switch["process"])),
        ("Up for", time(&switch["up_seconds"])),
        ("Hugepages", text(&switch["hugepages"])),
        ("Metrics", text(&switch["metrics"])),
    ]);
    print_all([Some(facts)], out)
}

pub(super) fn counters(counters: &Value, out: &mut impl Write) -> io::Result<()> {
    let resources = facts([
        ("Buffers in use", in_use(&counters["buffers"])),
        ("MAC table in use", in_use(&counters["table"])),
        ("Control frames not sent", text(&counters["control_unsent"])),
    ]);
    let tables = [
        Some(traffic(counters)),
        drops(counters),
        nonzero("EVENT", &counters["events"]),
        Some(balance(counters)),
        Some(workers(counters)),
        Some(resources),
    ];
    print_all(tables, out)
}

fn traffic(counters: &Value) -> Table {
    let mut table = Table::new(&[
        ("PORT", Left),
        ("RECEIVED", Right),
        ("BYTES", Right),
        ("SENT", Right),
        ("BYTES", Right),
        ("DROPPED", Right),
    ]);
    for port in items(&counters["ports"]) {
        let keys = [
            "name",
            "rx_frames",
            "rx_bytes",
            "tx_frames",
            "tx_bytes",
            "dropped",
        ];
        table.push(keys.map(|key| text(&port[key])));
    }
    table
}

fn drops(counters: &Value) -> Option<Table> {
    let mut table = None;
    for port in items(&counters["ports"]) {
        let own = fields(&port["drops"]).map(|drop| (drop, meaning(drop.0)));
        let device = fields(&port["driver"]).map(|drop| (drop, "Lost by the device or its driver"));
        for ((reason, count), meaning) in own.chain(device).filter(|((_, count), _)| **count != 0) {
            let headings = [
                ("DROPPED ON", Left),
                ("REASON", Left),
                ("FRAMES", Right),
                ("MEANING", Left),
            ];
            let table = table.get_or_insert_with(|| Table::new(&headings));
            table.push([&text(&port["name"]), reason, &text(count), meaning]);
        }
    }
    table
}

fn meaning(name: &str) -> &'static str {
    let reason = DropReason::iter().find(|reason| <&str>::from(reason) == name);
    reason
        .and_then(|reason| reason.get_documentation())
        .unwrap_or_default()
}

fn balance(counters: &Value) -> Table {
    let events = &counters["events"];
    let mut table = Table::new(&[("BALANCE", Left), ("FRAMES", Right)]);
    for (term, count) in [
        ("  received", &counters["rx_frames"]),
        ("+ copied by flooding", &events["copied"]),
        ("+ made by the control core", &events["originated"]),
        ("- sent", &counters["tx_frames"]),
        ("- dropped", &counters["dropped"]),
        ("- taken by the control core", &events["consumed"]),
        ("- waiting for a repair", &counters["waiting"]),
        ("= in flight", &counters["unaccounted"]),
    ] {
        table.push([term, &text(count)]);
    }
    table
}

fn workers(counters: &Value) -> Table {
    let mut table = Table::new(&[
        ("WORKER", Left),
        ("CORE", Right),
        ("BUSY", Right),
        ("ASLEEP", Right),
    ]);
    for (index, worker) in items(&counters["workers"]).enumerate() {
        let (busy, asleep) = (
            time(&worker["busy_seconds"]),
            time(&worker["asleep_seconds"]),
        );
        table.push([index.to_string(), text(&worker["core"]), busy, asleep]);
    }
    table
}

pub(super) fn repair(repair: &Value, out: &mut impl Write) -> io::Result<()> {
    let facts = facts(
        [
            ("Method", &repair["method"]),
            ("Proxy", &repair["proxy"]),
            ("Controller", &repair["controller"]),
            ("Started", &repair["started"]),
            (
                "Completed, distributed",
                &repair["completed"]["distributed"],
            ),
            (
                "Completed, cooperative",
                &repair["completed"]["cooperative"],
            ),
            (
                "Fell back, no controller",
                &repair["fallbacks"]["no_controller"],
            ),
            ("Fell back, no answer", &repair["fallbacks"]["no_answer"]),
            ("Fell back, declined", &repair["fallbacks"]["declined"]),
            ("Unanswered", &repair["unanswered"]),
            ("Pending", &repair["pending"]),
            ("Answered as a proxy", &repair["proxied"]),
            ("Moves followed", &repair["moves_followed"]),
            ("Routes kept", &repair["routes_kept"]),
            ("Routes changed", &repair["routes_changed"]),
            ("Fuse blown", &repair["fuse_blown"]),
        ]
        .map(|(name, value)| (name, text(value))),
    );
    let mut frames = Table::new(&[
        ("CONTROL FRAME", Left),
        ("SENT", Right),
        ("RECEIVED", Right),
    ]);
    for (kind, sent) in fields(&repair["sent"]) {
        frames.push([kind, &text(sent), &text(&repair["received"][kind])]);
    }
    let ignored = nonzero("IGNORED", &repair["ignored"]);
    print_all(
        [
            Some(facts),
            repair_times(&repair["time"]),
            Some(frames),
            ignored,
        ],
        out,
    )
}

/// The histogram up to the first bucket that holds every repair.
fn repair_times(histogram: &Value) -> Option<Table> {
    let mut table = Table::new(&[("REPAIRED WITHIN", Left), ("REPAIRS", Right)]);
    for bucket in items(&histogram["buckets"]).filter(|bucket| bucket["count"] != 0) {
        table.push([time(&bucket["up_to_seconds"]), text(&bucket["count"])]);
        if bucket["count"] == histogram["count"] {
            return Some(table);
        }
    }
    table.push(["any time", &text(&histogram["count"])]);
    (histogram["count"] != 0).then_some(table)
}
