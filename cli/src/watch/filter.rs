//! Has tcpdump compile a filter. That happens here and not in the switch, which thus never parses
//! an expression or waits for a name to resolve.

use std::io::{self, ErrorKind};
use std::process::{Command, Output};

use swerve_dataplane::feature::observe::Instruction;

use super::WatchError;

pub(super) fn compile(expression: &str) -> Result<Vec<Instruction>, WatchError> {
    if expression.trim().is_empty() {
        return Ok(Vec::new());
    }
    let output = tcpdump(expression).map_err(WatchError::NoCompiler)?;
    let listing = String::from_utf8_lossy(&output.stdout);
    // The first line is the number of instructions.
    let program: Option<Vec<_>> = listing.lines().skip(1).map(instruction).collect();
    let complaint = String::from_utf8_lossy(&output.stderr);
    let complaint = complaint.trim().trim_start_matches("tcpdump: ");
    program
        .filter(|program| output.status.success() && !program.is_empty())
        .ok_or_else(|| WatchError::Filter(complaint.to_owned()))
}

fn tcpdump(expression: &str) -> io::Result<Output> {
    let arguments = ["-ddd", "-y", "EN10MB", "--", expression];
    let run = |program| Command::new(program).args(arguments).output();
    run("tcpdump").or_else(|error| match error.kind() {
        // Some systems keep it off an ordinary user's path.
        ErrorKind::NotFound => run("/usr/sbin/tcpdump"),
        _ => Err(error),
    })
}

fn instruction(line: &str) -> Option<Instruction> {
    let [code, if_true, if_false, constant] = line.split(' ').collect::<Vec<_>>()[..] else {
        return None;
    };
    Some((
        code.parse().ok()?,
        if_true.parse().ok()?,
        if_false.parse().ok()?,
        constant.parse().ok()?,
    ))
}

#[cfg(test)]
mod tests {
    use swerve_dataplane::feature::observe::Filter;

    use super::*;

    /// UDP from 10.0.0.1:68 to 10.0.0.2:67, with four bytes of IP options.
    const DATAGRAM: &[u8] = b"\x02\0\0\0\0\x02\x02\0\0\0\0\x01\x08\0\
        \x46\0\0\x20\0\0\0\0\x40\x11\0\0\x0a\0\0\x01\x0a\0\0\x02\x01\x01\x01\0\
        \0\x44\0\x43\0\x08\0\0";

    #[test]
    fn what_tcpdump_compiles_means_what_it_says() {
        let tagged = [&DATAGRAM[..12], b"\x81\0\0\x0a", &DATAGRAM[12..]].concat();
        let frames = [DATAGRAM, &tagged, &DATAGRAM[..30]];
        for (expression, expected) in [
            ("", [true, true, true]),
            ("udp dst port 67", [true, false, false]),
            ("udp dst port 68 or tcp", [false, false, false]),
            ("vlan 10 and host 10.0.0.2", [false, true, false]),
            (
                "ether src 02:00:00:00:00:01 and greater 40",
                [true, true, false],
            ),
            (
                "ip[2:2] - ((ip[0] & 15) << 2) = udp[4:2]",
                [true, false, false],
            ),
            (
                "((((ip[8] * 3 / ip[9]) % 7) ^ 1) | 8) >> 1 = 6",
                [true, false, true],
            ),
            ("ip[8] / ip[1] = 0", [false, false, false]),
        ] {
            let filter = Filter::new(compile(expression).unwrap()).unwrap();
            assert_eq!(
                frames.map(|frame| filter.matches(frame)),
                expected,
                "{expression}"
            );
        }
    }

    #[test]
    fn a_bad_expression_is_refused_and_is_never_an_option() {
        for expression in ["udp porch 1", "--version"] {
            let refusal = compile(expression).unwrap_err().to_string();
            assert!(refusal.contains("syntax error"), "{refusal}");
        }
    }
}
