//! The files that ship beside the binary.

use std::fs;
use std::path::Path;
use std::process::Command;

use swerve_lab::netns::{Scratch, output};

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn every_example_and_the_packaged_configuration_are_valid() {
    let examples = listing(&Path::new(ROOT).join("examples/switches"));
    assert!(!examples.is_empty());
    let examples = examples.iter().map(|it| format!("examples/switches/{it}"));
    for file in examples.chain(["packaging/debian/swerve.toml".to_owned()]) {
        output(
            Command::new(SWERVE)
                .current_dir(ROOT)
                .args(["check", &file]),
        )
        .unwrap();
    }
}

#[test]
fn commands_at_every_depth_have_manual_pages() {
    let directory = Scratch::new().unwrap();
    output(Command::new(SWERVE).arg("manual").arg(directory.path())).unwrap();
    for (page, words) in [
        ("swerve.8", r"swerve\-run(8)"),
        ("swerve-run.8", r"\-\-config"),
        ("swerve-show-mac.8", r"\-\-socket"),
    ] {
        let text = fs::read_to_string(directory.path().join(page)).unwrap();
        assert!(text.contains(words), "no {words} in\n{text}");
    }
    let error = output(Command::new(SWERVE).args(["manual", "/dev/null/man"])).unwrap_err();
    assert!(error.to_string().contains("another directory"), "{error}");
}

#[test]
fn bash_completes_a_command() {
    let script = r#"source <("$0" completions bash)
        COMP_WORDS=(swerve show nei) COMP_CWORD=2
        _swerve swerve nei show
        echo "${COMPREPLY[@]}""#;
    let offered = output(Command::new("bash").args(["-c", script, SWERVE])).unwrap();
    assert_eq!(offered.trim(), "neighbours");
}
