//! The text of `top`, from two readings.

use std::io;

use serde_json::Value;
use swerve_control::text::printable;

use super::Reading;
use crate::show::cells::{fields, in_use, items, text, time};
use crate::show::lists::state;
use crate::table::Align::{Left, Right};
use crate::table::Table;

const BAR: usize = 20;

/// The time between two readings.
struct Span<'a> {
    old: &'a Reading,
    new: &'a Reading,
}

pub(super) fn draw(old: &Reading, new: &Reading) -> io::Result<String> {
    let span = Span { old, new };
    let mut out = format!("{}\n", printable(&span.heading())).into_bytes();
    for mut table in [span.ports(), span.workers(), span.repairs()]
        .into_iter()
        .chain(span.drops())
    {
        out.push(b'\n');
        table.print(&mut out)?;
    }
    Ok(String::from_utf8_lossy(&out).into_owned())
}

impl Span<'_> {
    /// A second's rise. `None` with no time between, or after a clearing or a restart.
    fn rate(&self, count: impl Fn(&Reading) -> &Value) -> Option<f64> {
        let rise = count(self.new).as_f64()? - count(self.old).as_f64()?;
        let seconds = (self.new.at - self.old.at).as_secs_f64();
        let is_same_run = self.old.switch["process"] == self.new.switch["process"];
        (rise >= 0.0 && seconds > 0.0 && is_same_run).then(|| rise / seconds)
    }

    fn heading(&self) -> String {
        let Reading {
            switch, counters, ..
        } = self.new;
        let (name, up) = (text(&switch["name"]), time(&switch["up_seconds"]));
        format!(
            "{name}  up {up}  table {}  buffers {}",
            in_use(&counters["table"]),
            in_use(&counters["buffers"])
        )
    }

    fn ports(&self) -> Table {
        let mut table = Table::new(&[
            ("PORT", Left),
            ("STATE", Left),
            ("RX FRAMES/S", Right),
            ("RX BIT/S", Right),
            ("TX FRAMES/S", Right),
            ("TX BIT/S", Right),
            ("DROPS/S", Right),
        ]);
        for port in &self.new.ports {
            let rate = |key: &str| self.rate(|reading| &counts_of(reading, port)[key]);
            let bits = |key| scaled(rate(key).map(|bytes| bytes * 8.0));
            table.push([
                text(&port["name"]),
                state(port),
                scaled(rate("rx_frames")),
                bits("rx_bytes"),
                scaled(rate("tx_frames")),
                bits("tx_bytes"),
                scaled(rate("dropped")),
            ]);
        }
        table
    }

    fn workers(&self) -> Table {
        let headings = [
            ("WORKER", Left),
            ("CORE", Right),
            ("ASLEEP", Right),
            ("BUSY", Right),
            ("", Left),
        ];
        let mut table = Table::new(&headings);
        for (at, worker) in items(&self.new.counters["workers"]).enumerate() {
            // A sleep is counted when it ends, so more than the whole can fall between two readings.
            let share = |key: &str| {
                Some(
                    self.rate(|reading| &reading.counters["workers"][at][key])?
                        .min(1.0),
                )
            };
            let percent =
                |key| share(key).map_or("-".to_owned(), |share| format!("{:.0}%", share * 100.0));
            let filled = (share("busy_seconds").unwrap_or(0.0) * BAR as f64).round() as usize;
            table.push([
                at.to_string(),
                text(&worker["core"]),
                percent("asleep_seconds"),
                percent("busy_seconds"),
                format!("[{:BAR$}]", "#".repeat(filled)),
            ]);
        }
        table
    }

    fn repairs(&self) -> Table {
        let repair = &self.new.repair;
        let completed = fields(&repair["completed"]).filter_map(|(_, count)| count.as_u64());
        let timed = repair["time"]["count"]
            .as_f64()
            .filter(|count| *count > 0.0);
        let mean = timed.and_then(|count| Some(repair["time"]["sum_seconds"].as_f64()? / count));
        let headings = [
            "REPAIRS/S",
            "STARTED",
            "COMPLETED",
            "UNANSWERED",
            "PENDING",
            "MEAN TIME",
            "HELD",
        ];
        let mut table = Table::new(&headings.map(|heading| (heading, Right)));
        table.push([
            scaled(self.rate(|reading| &reading.repair["started"])),
            text(&repair["started"]),
            completed.sum::<u64>().to_string(),
            text(&repair["unanswered"]),
            text(&repair["pending"]),
            time(&mean.into()),
            text(&self.new.counters["waiting"]),
        ]);
        table
    }

    /// Those that rise fastest come first.
    fn drops(&self) -> Option<Table> {
        let mut rows = Vec::new();
        for port in items(&self.new.counters["ports"]) {
            for kind in ["drops", "driver"] {
                for (reason, total) in fields(&port[kind]).filter(|(_, total)| **total != 0) {
                    let rate = self.rate(|reading| &counts_of(reading, port)[kind][reason]);
                    let cells = [
                        text(&port["name"]),
                        reason.clone(),
                        scaled(rate),
                        text(total),
                    ];
                    rows.push((rate.unwrap_or(0.0), cells));
                }
            }
        }
        rows.sort_by(|(a, _), (b, _)| b.total_cmp(a));
        let headings = [
            ("DROPPED ON", Left),
            ("REASON", Left),
            ("FRAMES/S", Right),
            ("TOTAL", Right),
        ];
        let mut table = (!rows.is_empty()).then(|| Table::new(&headings))?;
        rows.into_iter().for_each(|(_, cells)| table.push(cells));
        Some(table)
    }
}

/// By name, since ports may come and go between two readings.
fn counts_of<'a>(reading: &'a Reading, port: &Value) -> &'a Value {
    let mut all = items(&reading.counters["ports"]);
    (all.find(|counts| counts["name"] == port["name"])).unwrap_or(&Value::Null)
}

/// Three figures and a prefix.
fn scaled(rate: Option<f64>) -> String {
    let Some(mut rate) = rate else {
        return "-".to_owned();
    };
    let mut prefixes = ["k", "M", "G", "T"].into_iter();
    let mut prefix = "";
    while let Some(next) = prefixes.next().filter(|_| rate >= 999.5) {
        (rate, prefix) = (rate / 1000.0, next);
    }
    let decimals = match (prefix, rate) {
        ("", 0.001..0.95) => 1,
        ("", _) | (_, 99.95..) => 0,
        (_, 9.995..) => 1,
        _ => 2,
    };
    format!("{rate:.decimals$}{prefix}")
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use serde_json::json;

    use super::*;

    #[test]
    fn rates_take_three_figures() {
        let rates = [0.0, 0.2, 7.4, 999.4, 999.6, 14_880_000.0, 99_960.0, 1e10];
        let shown = ["0", "0.2", "7", "999", "1.00k", "14.9M", "100k", "10.0G"];
        assert_eq!(rates.map(|rate| scaled(Some(rate))), shown);
    }

    #[test]
    fn rates_are_rises_over_the_time_between_and_never_negative() {
        let start = Instant::now();
        let reading = |seconds: u64, count: u64| Reading {
            at: start + Duration::from_secs(seconds),
            switch: json!({"name": "s\u{1b}", "process": 1}),
            ports: vec![json!({"name": "a", "state": "edge"})],
            counters: json!({
                "ports": [{"name": "a", "rx_frames": count, "rx_bytes": count * 100,
                           "drops": {"guard": 5, "runt": 0, "storm": count}}],
                "workers": [{"core": 3, "busy_seconds": count as f64 / 4000.0}],
            }),
            repair: json!({"started": count / 1000, "time": {"count": 2, "sum_seconds": 0.003}}),
        };
        let drawn = |old, new| {
            let words: Vec<_> = draw(&old, &new)
                .unwrap()
                .split_whitespace()
                .map(str::to_owned)
                .collect();
            words.join(" ")
        };
        let text = drawn(reading(0, 1000), reading(2, 5000));
        for part in [
            "s\\u{1b} up",
            "a edge 2.00k 1.60M - - -",
            "0 3 - 50% [########## ]",
            "HELD 2 5 0 - - 1.5ms",
            "TOTAL a storm 2.00k 5000 a guard 0 5",
        ] {
            assert!(text.contains(part), "no {part} in {text}");
        }
        assert!(drawn(reading(0, 1000), reading(1, 10)).contains("a edge - -"));
    }
}
