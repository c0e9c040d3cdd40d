//! The bindings file for a driver without I/O: the same records and restoring, kept in memory.

use std::time::Duration;

use swerve_dataplane::Time;

use super::format::{self, HEADING};
use super::journal::{self, Now};
use super::restore;
use super::stamp::Stamp;
use crate::dhcp::AccessNode;

/// It outlives its switch. `uptime` is that of the machine, which does too.
#[derive(Default)]
pub struct MemoryStore {
    file: Vec<u8>,
    written: u64,
}

impl MemoryStore {
    pub(crate) fn restore(&mut self, node: &mut AccessNode, now: Time, uptime: Duration) {
        if self.file.is_empty() {
            self.file = HEADING.to_vec();
        }
        restore::restore_records(&self.file, node, moment(now, uptime));
        self.written = 0;
        node.handle_written(0, true);
    }

    pub(crate) fn append(&mut self, node: &mut AccessNode, now: Time, uptime: Duration) {
        let names = node.port_names.snapshot();
        while let Some(change) = node.poll_change() {
            let lease = change.binding.map(|binding| {
                let port = &names[binding.port.index()];
                journal::lease(port, moment(now, uptime), binding)
            });
            format::write(&mut self.file, (change.key, lease));
            self.written += 1;
        }
        node.handle_written(self.written, true);
    }
}

fn moment(now: Time, uptime: Duration) -> Now {
    let millis = uptime.as_millis() as u64;
    let stamp = Stamp {
        boot: 1,
        boot_millis: millis,
        wall_millis: millis,
    };
    (now, stamp)
}
