//! What became of a flow's frames at one receiver, and how that is printed.

use std::time::Duration;

use serde::{Serialize, Serializer};

/// Serialises as the JSON that `--json` prints. A broadcast flow has one for each receiver.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct FlowOutcome {
    pub from: String,
    pub to: String,
    pub broadcast: bool,
    pub sent: u64,
    /// Different frames that arrived.
    pub received: u64,
    pub lost: u64,
    /// Copies beyond the first.
    pub duplicated: u64,
    /// Frames whose first copy came after a later frame.
    pub reordered: u64,
    /// The longest time without a new frame while the flow was being sent.
    #[serde(rename = "longest_gap_seconds", serialize_with = "seconds")]
    pub longest_gap: Duration,
}

fn seconds<S: Serializer>(length: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(length.as_secs_f64())
}

impl FlowOutcome {
    /// One line for each outcome, under a heading.
    pub fn table(outcomes: &[Self]) -> String {
        let heading = [
            "FLOW",
            "SENT",
            "RECEIVED",
            "LOST",
            "DUPLICATED",
            "REORDERED",
            "LONGEST GAP",
        ];
        let mut rows = vec![heading.map(String::from)];
        rows.extend(outcomes.iter().map(Self::row));
        let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..heading.len()).map(width).collect();
        let mut table = String::new();
        for row in &rows {
            table += &format!("{:<1$}", row[0], widths[0]);
            for (cell, width) in row.iter().zip(&widths).skip(1) {
                table += &format!("  {cell:>width$}");
            }
            table.push('\n');
        }
        table
    }

    fn row(&self) -> [String; 7] {
        let kind = if self.broadcast { " (broadcast)" } else { "" };
        [
            format!("{} -> {}{kind}", self.from, self.to),
            self.sent.to_string(),
            self.received.to_string(),
            self.lost.to_string(),
            self.duplicated.to_string(),
            self.reordered.to_string(),
            format!("{:.1} ms", self.longest_gap.as_secs_f64() * 1e3),
        ]
    }
}

/// Counts one flow's frames as they reach one receiver. It keeps a bit for each number up to the
/// highest, so give it only numbers that were sent.
#[derive(Clone, Debug)]
pub struct Tally {
    seen: Vec<u64>,
    highest: Option<u64>,
    received: u64,
    duplicated: u64,
    reordered: u64,
    last_arrival: Duration,
    longest_gap: Duration,
}

impl Tally {
    /// For a flow whose first frame is sent at `start`.
    pub fn new(start: Duration) -> Self {
        Self {
            seen: Vec::new(),
            highest: None,
            received: 0,
            duplicated: 0,
            reordered: 0,
            last_arrival: start,
            longest_gap: Duration::ZERO,
        }
    }

    pub fn record(&mut self, number: u64, at: Duration) {
        let (word, bit) = ((number / 64) as usize, 1 << (number % 64));
        if self.seen.len() <= word {
            self.seen.resize(word + 1, 0);
        }
        if self.seen[word] & bit != 0 {
            self.duplicated += 1;
            return;
        }
        self.seen[word] |= bit;
        self.received += 1;
        self.reordered += u64::from(self.highest > Some(number));
        self.highest = self.highest.max(Some(number));
        self.longest_gap = self.gap_until(at);
        self.last_arrival = at;
    }

    pub fn has(&self, number: u64) -> bool {
        let word = self.seen.get((number / 64) as usize);
        word.is_some_and(|word| word >> (number % 64) & 1 == 1)
    }

    /// The highest number that has arrived.
    pub fn highest(&self) -> Option<u64> {
        self.highest
    }

    /// The outcome between two named hosts, of `sent` frames of which the last left at `last_sent`.
    pub fn outcome(
        &self,
        [from, to]: [&str; 2],
        broadcast: bool,
        sent: u64,
        last_sent: Duration,
    ) -> FlowOutcome {
        FlowOutcome {
            from: from.to_owned(),
            to: to.to_owned(),
            broadcast,
            sent,
            received: self.received,
            lost: sent.saturating_sub(self.received),
            duplicated: self.duplicated,
            reordered: self.reordered,
            longest_gap: self.gap_until(last_sent),
        }
    }

    fn gap_until(&self, time: Duration) -> Duration {
        self.longest_gap.max(time.saturating_sub(self.last_arrival))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loss_copies_order_and_a_silent_end_are_told_apart() {
        let ms = Duration::from_millis;
        let mut tally = Tally::new(ms(100));
        for (number, at) in [(0, 101), (2, 103), (1, 110), (2, 111), (70, 112)] {
            tally.record(number, ms(at));
        }
        assert_eq!(
            tally.outcome(["a", "b"], false, 71, ms(111)).longest_gap,
            ms(7)
        );
        let outcome = tally.outcome(["a", "b"], false, 100, ms(142));
        assert_eq!(
            serde_json::to_string(&outcome).unwrap(),
            r#"{"from":"a","to":"b","broadcast":false,"sent":100,"received":4,"lost":96,"duplicated":1,"reordered":1,"longest_gap_seconds":0.03}"#
        );
        assert_eq!(
            FlowOutcome::table(&[outcome]),
            "FLOW    SENT  RECEIVED  LOST  DUPLICATED  REORDERED  LONGEST GAP\n\
             a -> b   100         4    96           1          1      30.0 ms\n"
        );
    }
}
