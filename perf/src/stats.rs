//! Order statistics, rounding, and the search for the highest rate that loses nothing.

use crate::error::Result;

/// The middle value, or the mean of the middle two. `None` if there are no values.
pub fn median(values: &[f64]) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let upper = sorted.get(sorted.len() / 2)?;
    Some((sorted[(sorted.len() - 1) / 2] + upper) / 2.0)
}

/// The least and the greatest. `None` if there are no values.
pub fn range(values: &[f64]) -> Option<(f64, f64)> {
    let extreme = |pick: fn(f64, f64) -> f64| values.iter().copied().reduce(pick);
    extreme(f64::min).zip(extreme(f64::max))
}

/// Three significant digits, without an exponent.
pub fn rounded(value: f64) -> String {
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$}")
}

/// The least value that at least `per_mille` thousandths of `values` do not exceed.
pub fn percentile(values: &mut [u32], per_mille: usize) -> Option<u32> {
    let rank = (values.len() * per_mille).div_ceil(1000).max(1);
    (rank <= values.len()).then(|| *values.select_nth_unstable(rank - 1).1)
}

/// How often the search halves its interval, which leaves under 1% of the ceiling.
const HALVINGS: usize = 7;

/// RFC 2544's search (section 26.1) between zero and `ceiling`. `trial` gives a value for a rate
/// that passes; the result is the value of the highest such rate.
pub fn highest_passing<T>(
    ceiling: f64,
    mut trial: impl FnMut(f64) -> Result<Option<T>>,
) -> Result<Option<T>> {
    if let Some(passed) = trial(ceiling)? {
        return Ok(Some(passed));
    }
    let (mut low, mut high, mut best) = (0.0, ceiling, None);
    for _ in 0..HALVINGS {
        let rate = (low + high) / 2.0;
        match trial(rate)? {
            Some(passed) => (low, best) = (rate, Some(passed)),
            None => high = rate,
        }
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn the_median_ignores_order_and_outliers() {
        assert_eq!(median(&[900.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median(&[4.0, 1.0, 900.0, 2.0]), Some(3.0));
        assert_eq!(median(&[7.0]), Some(7.0));
        assert_eq!(median(&[]), None);
    }

    #[test]
    fn rounding_keeps_three_digits() {
        let found = [0.271, 9.999, 13.54, 99.99, 1234.4].map(rounded);
        assert_eq!(found, ["0.27", "10.0", "13.5", "100", "1234"]);
    }

    #[test]
    fn percentiles_are_nearest_ranks() {
        let mut values: Vec<u32> = (1..=2000).rev().collect();
        let found = [0, 500, 990, 999, 1000].map(|rank| percentile(&mut values, rank).unwrap());
        assert_eq!(found, [1, 1000, 1980, 1998, 2000]);
        assert_eq!(percentile(&mut [5, 9], 999), Some(9));
        assert_eq!(percentile(&mut [], 500), None);
    }

    fn search(capacity: f64) -> Option<f64> {
        highest_passing(100.0, |rate| Ok((rate <= capacity).then_some(rate))).unwrap()
    }

    #[test]
    fn the_search_ends_just_below_the_capacity() {
        for capacity in (1..100).map(f64::from) {
            let found = search(capacity).unwrap();
            assert!(found <= capacity && capacity - found < 1.0, "{capacity}");
        }
    }

    #[test]
    fn the_search_reports_only_rates_that_passed() {
        assert_eq!(search(500.0), Some(100.0));
        assert_eq!(search(0.1), None);
    }

    #[test]
    fn a_failed_trial_ends_the_search() {
        let outcome = highest_passing::<()>(1.0, |_| Err(Error::Interrupted));
        assert!(matches!(outcome, Err(Error::Interrupted)));
    }
}
