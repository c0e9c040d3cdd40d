use super::*;

impl Bench {
    fn set_ports(&mut self, names: &[&str]) {
        let ports = PortId::all(names.len()).zip(names.iter().copied());
        self.names.set(self.now, ports);
    }

    /// Each Port-Status: its reason, and the port's number, initial and configuration.
    fn statuses(&mut self) -> Vec<(u8, u8, char, u8)> {
        let heard = self.heard(1).into_iter().filter(|message| message[1] == 12);
        heard
            .map(|it| (it[8], it[19], char::from(it[32]), it[51]))
            .collect()
    }
}

#[test]
fn ports_that_come_and_go_are_announced_and_a_successor_inherits_no_configuration() {
    let mut bench = Bench::new();
    let no_forward = message(
        16,
        "00000002 00000000 020000000001 0000 00000020 00000020 00000000 00000000",
    );
    bench.tell(1, &no_forward);
    assert_eq!(bench.statuses(), [(2, 2, 'a', 0x20)]);
    bench.set_ports(&["a", "renamed"]);
    assert_eq!(bench.statuses(), [(2, 2, 'r', 0x20)]);

    // The agent does not look between the two.
    bench.set_ports(&["a"]);
    bench.set_ports(&["a", "next"]);
    assert_eq!(bench.statuses(), [(1, 2, 'r', 0x20), (0, 2, 'n', 0)]);

    bench.set_ports(&["a"]);
    assert_eq!(bench.statuses(), [(1, 2, 'n', 0)]);
    bench.assert_refused(&no_forward, 7, 0);
}
