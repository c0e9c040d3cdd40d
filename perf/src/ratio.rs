//! Comparing two subjects round by round, so that a change in the machine's speed between rounds
//! cancels out.

use serde::Serialize;

use crate::stats::{median, range, rounded};

/// The most often that the sign test may find a difference between equal subjects.
const SIGNIFICANCE: f64 = 0.05;
/// Fewer rounds say nothing of the noise.
const FEWEST_ROUNDS: usize = 3;

pub const WITHIN_NOISE: &str = "within the noise";

#[derive(Debug, Serialize)]
pub struct Ratio {
    pub median: f64,
    pub min: f64,
    pub max: f64,
    /// Each round's.
    pub samples: Vec<f64>,
    /// The rounds do not show which subject is ahead.
    pub within_noise: bool,
}

impl Ratio {
    /// From each round's pair of values. `None` if no round has a ratio.
    pub fn of(pairs: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let ratios = pairs.map(|(own, other)| own / other);
        let samples: Vec<_> = ratios.filter(|ratio| ratio.is_finite()).collect();
        let (min, max) = range(&samples)?;
        // The whole range is further from 1 than it is wide, both taken as factors.
        let stands_clear = min > 1.0 && min * min >= max || max < 1.0 && max * max <= min;
        let is_real = samples.len() >= FEWEST_ROUNDS && (stands_clear || mostly_agree(&samples));
        Some(Self {
            median: median(&samples)?,
            min,
            max,
            samples,
            within_noise: !is_real,
        })
    }

    pub fn range(&self) -> String {
        format!("({} to {})", rounded(self.min), rounded(self.max))
    }
}

/// The two-sided sign test. A ratio of exactly 1 counts against either side.
fn mostly_agree(ratios: &[f64]) -> bool {
    let above = ratios.iter().filter(|ratio| **ratio > 1.0).count();
    let below = ratios.iter().filter(|ratio| **ratio < 1.0).count();
    let rounds = ratios.len();
    // The chance that a fair coin gives no more dissenting rounds than these.
    let (mut chance, mut exactly) = (0.0, 0.5f64.powf(rounds as f64));
    for dissenting in 0..=rounds - above.max(below) {
        chance += exactly;
        exactly *= (rounds - dissenting) as f64 / (dissenting + 1) as f64;
    }
    2.0 * chance <= SIGNIFICANCE
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_noise(ratios: &[f64]) -> bool {
        let ratio = Ratio::of(ratios.iter().map(|ratio| (*ratio, 1.0)));
        ratio.unwrap().within_noise
    }

    #[test]
    fn a_change_in_the_machines_speed_cancels_out() {
        // The medians, 10 and 20, are on different levels.
        let rounds = [(10.0, 5.0), (40.0, 20.0), (10.0, 20.0)];
        let ratio = Ratio::of(rounds.into_iter()).unwrap();
        assert_eq!((ratio.median, ratio.min, ratio.max), (2.0, 0.5, 2.0));
    }

    #[test]
    fn a_round_without_a_ratio_is_left_out() {
        let rounds = [(1.0, 0.0), (f64::NAN, 2.0), (3.0, 2.0)];
        assert_eq!(Ratio::of(rounds.into_iter()).unwrap().samples, [1.5]);
        assert!(Ratio::of([(0.0, 0.0)].into_iter()).is_none());
    }

    #[test]
    fn a_few_rounds_must_stand_clear_of_one() {
        assert!(is_noise(&[9.0]) && is_noise(&[9.0, 9.0]) && is_noise(&[1.0; 9]));
        assert!(!is_noise(&[1.6, 2.0, 2.4]) && is_noise(&[1.1, 1.2, 1.3]));
        assert!(!is_noise(&[0.4, 0.5, 0.6]) && is_noise(&[0.7, 0.8, 0.9]));
    }

    #[test]
    fn many_rounds_must_agree_as_the_sign_tests_tables_say() {
        for (rounds, needed) in [(6, 6), (9, 8), (12, 10), (15, 12), (100, 61), (1000, 532)] {
            for (most, rest) in [(1.5, 0.9), (0.9, 1.5)] {
                let split = |agreeing| [vec![most; agreeing], vec![rest; rounds - agreeing]];
                assert!(!is_noise(&split(needed).concat()), "{needed} of {rounds}");
                assert!(is_noise(&split(needed - 1).concat()), "{rounds}");
            }
        }
    }

    #[test]
    fn equal_subjects_are_seldom_told_apart() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut rate = || 10.0 + random.f64() + random.f64();
        for rounds in [3, 5, 7, 15] {
            let mut trial = || Ratio::of((0..rounds).map(|_| (rate(), rate()))).unwrap();
            let told = (0..2000).filter(|_| !trial().within_noise).count();
            assert!(told < 100, "{told} of 2000, in {rounds} rounds");
        }
    }
}
