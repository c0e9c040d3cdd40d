//! A traced frame, with names in place of numbers.

use serde_json::{Value, json};
use strum::EnumMessage;
use swerve_dataplane::feature::observe::{Effect, PacketTrace, Seen};
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Entry, Vlan};

use super::View;
use crate::port_directory::find;

impl View {
    pub(super) fn tell(
        &self,
        nanoseconds: u64,
        seen: Seen,
        start: &[u8],
        trace: &PacketTrace,
    ) -> Value {
        let ports = self.directory.all();
        let name_of = |id| find(&ports, id).map_or("(removed)", |port| port.name.as_str());
        let [mut events, mut sent, mut dropped] = [const { Vec::new() }; 3];
        for (port, effect, count) in trace.effects.iter().copied() {
            let port = name_of(port);
            let named = |name: &str, meaning: Option<&str>| json!({"port": port, "count": count, "name": name, "meaning": meaning});
            match effect {
                Effect::Sent => sent.push(json!({"port": port, "count": count})),
                Effect::Counted(event) => {
                    events.push(named(event.into(), event.get_documentation()));
                }
                Effect::Dropped(reason) => {
                    dropped.push(named(reason.into(), reason.get_documentation()));
                }
            }
        }
        let lookup = trace.lookup.map(|lookup| {
            let [source, destination] = [lookup.source, lookup.destination].map(|(host, entry)| {
                json!({
                    "mac": host.address(),
                    "group": host.address().is_group(),
                    "port": entry.map(|entry| name_of(entry.port)),
                    "kind": entry.map(kind),
                })
            });
            json!({
                "vlan": lookup.source.0.vlan(),
                "mesh_flood": lookup.is_marked,
                "source": source,
                "destination": destination,
            })
        });
        let header = Header::parse(start);
        json!({
            "time_seconds": (nanoseconds / 1000) as f64 / 1e6,
            "port": name_of(seen.port),
            "mode": format!("{:?}", trace.mode).to_lowercase(),
            "length": seen.length,
            "source": header.map(|header| header.source),
            "destination": header.map(|header| header.destination),
            "tag": header.and_then(|header| header.vlan(None)).map(Vlan::id),
            "ether_type": header.map(|header| format!("{:#06x}", header.ether_type)),
            "stage": <&str>::from(trace.stage),
            "lookup": lookup,
            "events": events,
            "sent": sent,
            "dropped": dropped,
        })
    }
}

fn kind(entry: Entry) -> &'static str {
    match (entry.is_static, entry.is_bound) {
        (true, _) => "static",
        (_, true) => "bound",
        _ => "learnt",
    }
}
