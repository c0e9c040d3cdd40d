//! The shape of the source: no modules that import each other, and the data plane's layers.
//!
//! It follows paths, through re-exports, to where an item is defined. It leaves out test code and
//! each crate's `released.rs`.

// Helpers outside `#[test]` functions fail the same way as the tests that call them.
#![allow(clippy::unwrap_used)]

mod graph;
mod source;

use std::path::Path;

use graph::Import;
use source::Crate;

/// Each uses only those before it.
const LAYERS: [&str; 6] = ["wire", "fdb", "bridge", "feature", "device", "runtime"];

/// In lower case, with a space between words however they are joined.
const FEATURE_NAMES: [&str; 13] = [
    "mesh",
    "erps",
    "g 8032",
    "rpr",
    "packet ring",
    "dhcp",
    "subscriber",
    "lease",
    "access node",
    "openflow",
    "lldp",
    "observe",
    "mirror",
];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn dataplane() -> Crate {
    Crate::read(&root().join("dataplane/src/lib.rs"))
}

fn assert_none(faults: impl IntoIterator<Item = impl ToString>) {
    let faults: Vec<_> = faults.into_iter().map(|it| it.to_string()).collect();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

/// Those between two children of `parent`, which `is_wrong` gets the names of.
fn imports_within(krate: &Crate, parent: &str, is_wrong: fn(&str, &str) -> bool) -> Vec<Import> {
    let mut imports = graph::imports(krate);
    imports.retain(|it| it.parent.join("::") == parent && is_wrong(&it.from, &it.to));
    imports
}

fn is_upward(from: &str, to: &str) -> bool {
    let layer = |name| LAYERS.iter().position(|layer| *layer == name);
    matches!((layer(from), layer(to)), (Some(from), Some(to)) if from < to)
}

/// A name counts at the start of a word, also within `snake_case` and `CamelCase`.
fn feature_named_in(line: &str) -> Option<&'static str> {
    let (mut words, mut previous) = (String::from(" "), ' ');
    for letter in line.replace("OpenFlow", "Openflow").chars() {
        let is_apart = letter.is_uppercase() && previous.is_lowercase()
            || letter.is_numeric() != previous.is_numeric();
        if letter.is_alphanumeric() {
            if is_apart || !previous.is_alphanumeric() {
                words.push(' ');
            }
            words.extend(letter.to_lowercase());
        }
        previous = letter;
    }
    (FEATURE_NAMES.into_iter()).find(|name| words.contains(&format!(" {name}")))
}

#[test]
fn no_modules_import_each_other() {
    let manifest = std::fs::read_to_string(root().join("Cargo.toml")).unwrap();
    let manifest: toml::Table = manifest.parse().unwrap();
    let members = manifest["workspace"]["members"].as_array().unwrap();
    let members = members.iter().map(|member| member.as_str().unwrap());
    let files = members
        .map(|member| format!("{member}/src/lib.rs"))
        .chain(["src/main.rs".to_owned()]);
    assert_none(files.flat_map(|file| graph::circles(&Crate::read(&root().join(file)))));
}

#[test]
fn each_layer_of_the_data_plane_uses_only_those_before_it() {
    let dataplane = dataplane();
    for layer in LAYERS {
        assert!(dataplane.modules.contains_key(&[layer.to_owned()][..]));
    }
    assert_none(imports_within(&dataplane, "", is_upward));
}

#[test]
fn no_feature_uses_another() {
    let dataplane = dataplane();
    assert_none(imports_within(&dataplane, "feature", |_, _| true));
}

#[test]
fn the_bridge_names_no_feature() {
    let dataplane = dataplane();
    let modules = dataplane.modules.iter();
    let bridge = modules.filter(|(path, _)| path.first().is_some_and(|it| it == "bridge"));
    assert_none(bridge.flat_map(|(_, module)| {
        module.lines.iter().filter_map(|(number, line)| {
            let (file, name) = (module.file.display(), feature_named_in(line)?);
            Some(format!("{file}:{number} names \"{name}\": {}", line.trim()))
        })
    }));
}

fn circles_in(source: &str) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("lib.rs");
    std::fs::write(&file, source).unwrap();
    let circles = graph::circles(&Crate::read(&file)).into_iter();
    circles.map(|circle| circle.route()).collect()
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let ways_back = [
        "use crate::a::A;",
        "use super::{a::{self}};",
        "use crate::a::*;",
        "use crate::Renamed;",
        "use crate::A;",
        "use super::*; fn f(_: Renamed) {}",
        "fn f() { use crate::a::A; }",
        "fn f() { let _ = vec![crate::a::A]; }",
        "mod inner { fn f(_: super::super::a::A) {} }",
    ];
    for back in ways_back {
        let source = format!(
            "pub use a::*; use a::A as Renamed;
            mod a {{ pub struct A; use crate::b::B; }} mod b {{ pub struct B; {back} }}"
        );
        assert_eq!(circles_in(&source), ["a -> b -> a"], "{back}");
    }
    let nested =
        "mod p { mod a { use super::b; } mod b { use super::c; } mod c { use super::a; } }";
    assert_eq!(circles_in(nested), ["a -> b -> c -> a"]);
}

#[test]
fn tests_released_paths_and_a_parents_own_items_make_no_circle() {
    let source = "pub struct Own(a::A);
        mod a { pub struct A; use crate::{Own, b::B, released}; }
        mod b { pub struct B; use super::Own; #[cfg(test)] mod tests { use crate::a::A; } }
        mod released { pub use crate::a::A; }";
    assert_eq!(circles_in(source), [""; 0]);
}

#[test]
fn a_layer_may_use_only_those_before_it() {
    assert!(is_upward("bridge", "feature"));
    assert!(!is_upward("feature", "bridge"));
}

#[test]
fn a_feature_is_named_in_any_case_but_not_within_a_word() {
    for line in [
        "is_mesh",
        "HasLeases",
        "// G.8032",
        "PacketRing",
        "OpenFlow",
        "ETHER_TYPE_LLDP",
    ] {
        assert!(feature_named_in(line).is_some(), "{line}");
    }
    assert_eq!(feature_named_in("Ordering::Release; interpret()"), None);
}
