//! Every key that a file may hold, and advice for one that it may not.

/// Each section's path, and its keys.
pub(super) const SECTIONS: &[(&str, &[&str])] = &[
    (
        "",
        &[
            "version",
            "name",
            "address",
            "socket",
            "state_dir",
            "metrics",
            "dpdk",
            "mac",
            "mesh",
            "openflow",
            "dhcp",
            "port",
            "rpr",
            "erps",
            "lldp",
            "mirror",
        ],
    ),
    (
        "dpdk",
        &[
            "control_core",
            "workers",
            "hugepages",
            "idle",
            "buffers",
            "eal_args",
        ],
    ),
    ("mac", &["capacity", "ageing", "guard", "static"]),
    ("mac.static", &["mac", "vlan", "port"]),
    (
        "mesh",
        &[
            "hello",
            "edge_hello",
            "method",
            "proxy",
            "repair_queue",
            "repair_time",
            "repair_rate",
            "group_address",
            "ether_type",
        ],
    ),
    (
        "openflow",
        &[
            "controllers",
            "listen",
            "fail_mode",
            "datapath_id",
            "probe",
            "max_backoff",
            "packet_in_rate",
            "controller_name",
            "tls",
        ],
    ),
    ("openflow.tls", &["certificate", "private_key", "ca"]),
    (
        "port",
        &[
            "name",
            "interface",
            "pci",
            "vdev",
            "access_vlan",
            "trunk_vlans",
            "native_vlan",
            "role",
            "mtu",
            "queues",
            "address_limit",
            "storm_limit",
            "shutdown",
            "dhcp_role",
            "dhcp_rate_limit",
            "dhcp_binding_limit",
        ],
    ),
    (
        "dhcp",
        &[
            "mode",
            "binding",
            "option_82",
            "source_guard",
            "arp_inspection",
            "isolation",
            "servers",
            "max_hops",
            "relay",
        ],
    ),
    ("dhcp.relay", &["vlan", "address", "gateway"]),
    ("lldp", &["mode", "interval"]),
    ("mirror", &["ports", "direction", "to"]),
    (
        "rpr",
        &[
            "west",
            "east",
            "bridging",
            "flooding",
            "mtu",
            "keepalive",
            "wait_to_restore",
            "span_megabits",
            "client_capacity",
            "fnt_count",
            "fnt_interval",
            "fnt_jitter",
            "learning_frames",
        ],
    ),
    (
        "erps",
        &[
            "ring_id",
            "control_vlan",
            "ports",
            "vlans",
            "role",
            "rpl",
            "revertive",
            "wait_to_restore",
            "guard",
            "hold_off",
            "flood_hold",
            "level",
            "version",
            "ring_id_in_address",
            "sub_ring",
            "major_ring",
            "propagate_flush",
            "ccm",
        ],
    ),
    (
        "erps.ccm",
        &[
            "interval",
            "level",
            "domain",
            "association",
            "mep_id",
            "peer_mep_id",
        ],
    ),
];

pub(super) fn of_section(section: &str) -> &'static [&'static str] {
    let found = SECTIONS.iter().find(|(path, _)| *path == section);
    found.map_or(&[], |(_, keys)| keys)
}

/// The one spelling of a key: lower case, with underscores.
pub(super) fn normal(key: &str) -> String {
    key.trim().to_ascii_lowercase().replace('-', "_")
}

/// What to do about `key`, which `section` does not have.
pub(super) fn advice(section: &str, key: &str) -> String {
    match SECTIONS.iter().find(|(_, keys)| keys.contains(&key)) {
        Some(("", _)) => return "move it to the top of the file, above every [section]".to_owned(),
        Some((home @ ("port" | "erps" | "rpr" | "mirror" | "mac.static" | "dhcp.relay"), _)) => {
            return format!("move it under [[{home}]]");
        }
        Some((home, _)) => return format!("move it under [{home}]"),
        None => {}
    }
    let keys = of_section(section);
    let likeness = |known: &str| {
        let is_part = key.len() > 2 && known.contains(key);
        let edits = strsim::normalized_damerau_levenshtein(key, known);
        if is_part { edits.max(0.6) } else { edits }
    };
    // Reversed, so that the first of equally near keys wins.
    let scored = keys.iter().rev().map(|known| (likeness(known), known));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, nearest)) if likeness >= 0.5 => format!("did you mean {nearest}?"),
        _ => format!("remove it, or use one of {}", keys.join(", ")),
    }
}
