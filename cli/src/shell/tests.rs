//! The shell's language. `tests/e2e/shell.rs` has it on a terminal, with a switch.

use super::*;

fn with_shell<T>(work: impl FnOnce(&Shell) -> T) -> T {
    let directory = tempfile::tempdir().unwrap();
    let socket = Some(directory.path().join("absent"));
    work(&Shell::new(&Options { socket }))
}

/// What a script prints, and then its error.
fn run(script: impl AsRef<[u8]>) -> String {
    let mut out = Vec::new();
    let outcome = with_shell(|shell| shell.run_script(script.as_ref(), &mut out));
    let error = outcome.err().map(|error| error.to_string());
    String::from_utf8(out).unwrap() + &error.unwrap_or_default()
}

fn offered(typed: &str) -> String {
    let (_, choices) = with_shell(|shell| shell.choices(typed)).unwrap();
    let words: Vec<_> = choices.into_iter().map(|choice| choice.word).collect();
    words.join(" ")
}

#[test]
fn abbreviations_reach_the_switch_and_faults_do_not() {
    for (line, expected) in [
        ("sh mac", "no switch is running"),
        ("SH Run --j", "no switch is running"),
        ("sh ma --vl=10 --p a|i x", "no switch is running"),
        ("po tr a 10,20-29 --n 1", "no switch is running"),
        ("s mac", "\"s\" is ambiguous; type more of show or "),
        ("sh", "incomplete; go on with one of ports, mac"),
        ("| count", "incomplete"),
        ("sh mac |", "incomplete; go on with one of include"),
        ("run eth0", "\"run\" is not known here"),
        ("po add x --int e --acc 7", "no switch is running"),
        ("po add x", "--interface <NAME>|--pci <ADDRESS>|--vdev"),
        ("po add x --int e --vdev f", "cannot be used with"),
        ("port add a 10", "no switch is running"),
        ("po r a 10,20", "no switch is running"),
        ("port remove a b", "unexpected argument 'b'"),
        ("po mtu a big", "or default"),
        ("po hair a ON", "no switch is running"),
        ("po bpdu a maybe", "invalid value 'maybe'"),
        ("po forw a", "no switch is running"),
        ("po acc a", "not provided: <VLAN>; type ?"),
        ("po acc a 0", "use 1 to 4094"),
        ("cl dh", "<ADDRESS|--port <PORT>|--vlan <VLAN>|--all>"),
        ("cl dh --all --vlan 1", "cannot be used with"),
        ("cl dh --port a --vlan 1", "no switch is running"),
        ("sh mac --fly", "unexpected argument '--fly'"),
        ("sh mac | i (", "the pattern is not valid"),
        ("sh mac --port 'a", "a quote is not closed"),
        ("sh é?", "nothing here begins with \"é\""),
    ] {
        let printed = run(line);
        assert!(
            printed.starts_with("line 1: ") && printed.contains(expected),
            "{line}: {printed}"
        );
    }
}

#[test]
fn every_command_of_the_tree_has_help_and_can_be_reached() {
    fn visit(command: &clap::Command, path: &str) {
        for child in command
            .get_subcommands()
            .filter(|child| !child.is_hide_set())
        {
            let typed = format!("{path}{}", child.get_name());
            if !NOT_IN_SHELL.contains(&typed.as_str()) {
                assert!(child.get_about().is_some(), "{typed}");
                assert!(offered(&typed).contains(child.get_name()), "{typed}");
                visit(child, &(typed + " "));
            }
        }
    }
    visit(&Command::augment_subcommands(clap::Command::new("")), "");
}

#[test]
fn what_is_offered_follows_the_words_so_far() {
    for (typed, expected) in [
        ("sh", "show"),
        ("port a", "add access add-vlans"),
        ("port add x --role ", "<ROLE> auto edge core"),
        ("port rename a ", "<NAME> --json"),
        ("port trunk ", "<PORT> --native --json"),
        ("port trunk a 10 ", "--native --json | <Enter>"),
        ("port trunk a 10 --nat ", "<VLAN>"),
        ("port trunk --native 1 a ", "<VLANS> --json"),
        ("port shut a ", "<PORT> --json | <Enter>"),
        ("show mac --v", "--vlan"),
        ("show mac | ", "include exclude begin head count"),
        ("show mac | i a|b | c", "count"),
    ] {
        assert_eq!(offered(typed), expected, "{typed}");
    }
}

#[test]
fn filters_work_in_order() {
    for (filters, expected) in [
        ("| h 3", "add remove rename"),
        ("| i VLANS?$", "access trunk"),
        ("| i open|shutdown", "shutdown open"),
        ("| i -vlans", "add-vlans remove-vlans"),
        ("| i open put", "open"),
        ("| b shut | e 'a trunk' | e ^..[s-] | h 2", "open access"),
        ("| b access | h 2", "access trunk"),
        ("| h 4 | c", "4"),
        ("| c | h 1", "17"),
        ("| h 0", ""),
        ("| i nothing | c", "0"),
    ] {
        let printed = run(format!("help port {filters}"));
        let first_words = printed
            .lines()
            .flat_map(|line| line.split_whitespace().next());
        assert_eq!(
            first_words.collect::<Vec<_>>().join(" "),
            expected,
            "{printed}"
        );
    }
}

#[test]
fn a_script_may_have_comments_and_stops_at_exit_or_a_failure() {
    let count = "help port | count\r\n";
    let saved = [
        b"\xef\xbb\xbf# Z\xfcrich's?\r\n\r\n ! too\r\n",
        count.as_bytes(),
        b"q\r\nfly",
    ];
    assert_eq!(run(saved.concat()), "17\n");
    let printed = run(format!("{count}fly\n{count}"));
    assert!(
        printed.starts_with("17\nline 2: \"fly\" is not known") && printed.lines().count() == 2
    );
    assert!(run("#".repeat(MAX_LINE_BYTES + 1)).contains("too long"));
}

#[test]
fn a_completed_name_reads_back_as_itself() {
    for name in ["a", "to roof", "it's \"a|b\"?", "東京"] {
        let parts = Line::split(&words::quoted(name)).finished().unwrap();
        assert_eq!(parts, [[name]]);
    }
}
