use super::*;
use crate::config::Device;

/// Ports such as `a`, `a=eth1` and `a#3`: a name, a device that is not named alike, and a number.
fn config(ports: &str) -> Config {
    let port = |word: &str| {
        let (word, number) = word.split_once('#').unwrap_or((word, ""));
        let (name, device) = word.split_once('=').unwrap_or((word, word));
        let mut port = Port::new(Device::named(device));
        (port.name, port.number) = (name.to_owned(), number.parse().ok());
        port
    };
    Config::new(ports.split_whitespace().map(port).collect())
}

fn numbers(config: &Config) -> String {
    let config = config.clone().in_number_order();
    let ports = config.ports_by_id();
    let words = ports.map(|(id, port)| format!("{}{}", port.name, number_of(id)));
    words.collect::<Vec<_>>().join(" ")
}

/// What runs after a start from the first file, and reloads of the others.
fn after(files: &[&str]) -> Config {
    let (mut former, mut running) = (FormerPorts::default(), config(files[0]).in_number_order());
    for file in &files[1..] {
        let new = former.number(&running, config(file));
        former.note(&running, &new);
        assert_eq!(former.number(&new, config(file)), new, "{file} again");
        running = new;
    }
    running
}

#[test]
fn ports_without_a_number_take_the_lowest_free_in_order() {
    assert_eq!(numbers(&config("a b c")), "a1 b2 c3");
    assert_eq!(numbers(&config("a b#1 c#9 d")), "b1 a2 d3 c9");
}

#[test]
fn a_running_port_keeps_its_number() {
    for (files, expected) in [
        (&["a b c", "c a"][..], "a1 c3"),
        (&["a b", "x a b"], "a1 b2 x3"),
        (&["a b", "b x=a"], "x1 b2"),
        (&["a b", "a=b b=a"], "b1 a2"),
        (&["a b", "b=other"], "b2"),
        (&["a b", "x=a a=other b"], "x1 b2 a3"),
        (&["a b", "a#7 b"], "b2 a7"),
        (&["a b", "a b x#1"], "x1 b2 a3"),
    ] {
        assert_eq!(numbers(&after(files)), expected, "{files:?}");
    }
}

#[test]
fn a_removed_ports_number_goes_to_a_stranger_last() {
    assert_eq!(numbers(&after(&["a b", "a", "a x"])), "a1 x3");
    assert_eq!(numbers(&after(&["a b", "a", "a x b=y"])), "a1 b2 x3");
    assert_eq!(numbers(&after(&["a b", "a", "a x#2", "a b"])), "a1 b3");

    let rest: String = (3..MAX_PORTS).map(|at| format!(" p{at}")).collect();
    let files = ["a b c", "a b", "b", "x y z"].map(|ports| format!("{ports}{rest}"));
    let running = after(&files.each_ref().map(String::as_str));
    assert!(numbers(&running).starts_with("y1 z2 x3 p34 "));
}

#[test]
fn a_number_is_written_only_where_the_order_would_give_another() {
    assert_eq!(after(&["a#1 c#3 b"]), config("a b c"));
    assert_eq!(after(&["a b c d", "a b d"]), config("a b d#4"));
    for (running, file, expected) in [
        ("a b c x", "x a b c", "x#4 a b c"),
        ("a x c d", "a c d", "a c d x#2"),
        ("a b", "a#1 b", "a#1 b"),
        ("a c#3", "a b c", "a c#3"),
    ] {
        let saved = config(running).in_order_of(&config(file));
        assert_eq!(saved, config(expected));
        assert_eq!(saved.in_number_order(), config(running));
    }
}

#[test]
fn a_number_or_a_device_changes_hands_in_two_steps() {
    for (new, first) in [
        ("a b x", None),
        ("a", None),
        ("a x=b", None),
        ("a b=x", None),
        ("a x", Some("a")),
        ("a#3 b#2", Some("b#2")),
        ("b a", Some("")),
    ] {
        assert_eq!(
            config("a b").making_way_for(&config(new)),
            first.map(config)
        );
    }
}
