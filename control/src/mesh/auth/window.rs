//! Which of a sender's recent counters have been seen, so that frames may come out of order.

/// How far behind the highest counter a frame may be.
const WINDOW: u64 = 1024;

pub struct Window {
    highest: u64,
    /// By counter, modulo the window.
    seen: [u64; WINDOW as usize / 64],
}

impl Window {
    /// In which this counter, and all before it, have been seen.
    pub fn after(counter: u64) -> Self {
        Self {
            highest: counter,
            seen: [u64::MAX; _],
        }
    }

    /// True the first time, unless it is too far behind.
    pub fn admit(&mut self, counter: u64) -> bool {
        for passed in 0..counter.saturating_sub(self.highest).min(WINDOW) {
            let (word, bit) = place(counter - passed);
            self.seen[word] &= !bit;
        }
        self.highest = self.highest.max(counter);
        let (word, bit) = place(counter);
        let is_new = self.highest - counter < WINDOW && self.seen[word] & bit == 0;
        if is_new {
            self.seen[word] |= bit;
        }
        is_new
    }
}

fn place(counter: u64) -> (usize, u64) {
    ((counter % WINDOW / 64) as usize, 1 << (counter % 64))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_of_all_counters() {
        let mut random = fastrand::Rng::with_seed(1);
        for first in [0, 5000, u64::MAX - 40_000] {
            let (mut window, mut seen, mut highest) = (Window::after(first), HashSet::new(), first);
            for _ in 0..20_000 {
                let step = match random.u8(..50) {
                    0 => random.i64(-1100..1100),
                    1..10 => random.i64(-1030..-1018),
                    _ => random.i64(-20..5),
                };
                let counter = highest.saturating_add_signed(step);
                highest = highest.max(counter);
                let is_new = counter > first && highest - counter < WINDOW && seen.insert(counter);
                assert_eq!(window.admit(counter), is_new, "{counter} after {highest}");
            }
        }
    }
}
