//! Results: each figure is a median over the rounds, with its samples and its ratios to the other
//! subjects of its case. The JSON form is versioned, and only ever gains fields.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::cases::Case;
use crate::error::Result;
use crate::machine::{self, Cores};
use crate::plan::{BASELINE, Plan};
use crate::sample::{Metric, Sample};
use crate::stats::median;

/// A switch that runs out of frames for more than this percentage of the time was not pushed.
const STARVED_LIMIT: f64 = 10.0;

#[derive(Debug, Serialize)]
pub struct Figure {
    pub subject: &'static str,
    pub metric: Metric,
    pub unit: &'static str,
    pub median: f64,
    pub samples: Vec<f64>,
    /// This median over each other subject's; only for the case's first subject. For the baseline,
    /// the median of each round's ratio.
    pub ratios: BTreeMap<&'static str, f64>,
    /// The switch could have gone faster than the generator let it.
    pub generator_limited: bool,
}

#[derive(Debug, Serialize)]
pub struct CaseReport {
    pub name: &'static str,
    pub title: &'static str,
    pub figures: Vec<Figure>,
}

impl CaseReport {
    /// `subjects` has each subject's name and its sample from every round.
    pub fn new(case: &Case, subjects: &[(&'static str, Vec<Sample>)]) -> Self {
        let mut figures = Vec::new();
        for (subject, rounds) in subjects {
            let mut by_metric = BTreeMap::<Metric, Vec<f64>>::new();
            for (metric, value) in rounds
                .iter()
                .flatten()
                .filter(|(_, value)| value.is_finite())
            {
                by_metric.entry(*metric).or_default().push(*value);
            }
            let starved = by_metric
                .get(&Metric::Starved)
                .and_then(|samples| median(samples));
            let is_limited = starved.is_some_and(|share| share > STARVED_LIMIT);
            figures.extend(by_metric.into_iter().filter_map(|(metric, samples)| {
                Some(Figure {
                    subject,
                    metric,
                    unit: metric.unit(),
                    median: median(&samples)?,
                    samples,
                    ratios: BTreeMap::new(),
                    generator_limited: is_limited
                        && matches!(metric, Metric::Throughput | Metric::Bandwidth),
                })
            }));
        }
        let first = subjects.first().map(|(name, _)| *name);
        let own_count = figures
            .iter()
            .take_while(|figure| Some(figure.subject) == first)
            .count();
        let (own, others) = figures.split_at_mut(own_count);
        for figure in own.iter_mut().filter(|figure| figure.metric.is_compared()) {
            let peers = others
                .iter()
                .filter(|peer| peer.metric == figure.metric && peer.median > 0.0);
            figure.ratios = peers
                .map(|peer| (peer.subject, figure.median / peer.median))
                .collect();
            if let [(_, own), (BASELINE, baseline), ..] = subjects {
                figure.ratios.remove(BASELINE);
                let ratio = paired_ratio(figure.metric, own, baseline);
                figure.ratios.extend(ratio.map(|ratio| (BASELINE, ratio)));
            }
        }
        figures.sort_by_key(|figure| figure.metric);
        Self {
            name: case.name,
            title: case.title,
            figures,
        }
    }
}

/// A change in the machine's speed between rounds cancels out of it.
fn paired_ratio(metric: Metric, own: &[Sample], other: &[Sample]) -> Option<f64> {
    let value = |sample: &Sample| Some(sample.iter().find(|(it, _)| *it == metric)?.1);
    let ratios =
        std::iter::zip(own, other).filter_map(|(own, other)| Some(value(own)? / value(other)?));
    median(&ratios.filter(|ratio| ratio.is_finite()).collect::<Vec<_>>())
}

/// Three significant digits, without an exponent.
pub fn rounded(value: f64) -> String {
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$}")
}

impl fmt::Display for CaseReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}: {}", self.name, self.title)?;
        let is_shown = |figure: &&Figure| figure.metric != Metric::Starved;
        for figure in self.figures.iter().filter(is_shown) {
            let extreme = |pick: fn(f64, f64) -> f64| {
                rounded(figure.samples.iter().copied().fold(figure.median, pick))
            };
            let mut notes: Vec<_> = figure
                .ratios
                .iter()
                .map(|(peer, ratio)| format!("{ratio:.2} x {peer}"))
                .collect();
            if figure.generator_limited {
                notes.push("limited by the generator".into());
            }
            let line = format!(
                "  {:<18}{:<12}{:>6} {:<12}{:<15} {}",
                <&str>::from(figure.metric),
                figure.subject,
                rounded(figure.median),
                figure.unit,
                format!("({} to {})", extreme(f64::min), extreme(f64::max)),
                notes.join(", "),
            );
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// What the figures depend on.
#[derive(Debug, Serialize)]
pub struct Conditions {
    pub processor: String,
    pub cores: Cores,
    pub hugepages: bool,
    pub dpdk: String,
    pub optimised: bool,
    pub rounds: u32,
    pub seconds: f64,
}

impl Conditions {
    pub fn new(plan: &Plan) -> Result<Self> {
        Ok(Self {
            processor: machine::processor()?,
            cores: plan.cores.clone(),
            hugepages: plan.hugepages,
            dpdk: dpdk_ffi::version(),
            optimised: !cfg!(debug_assertions),
            rounds: plan.rounds,
            seconds: plan.span.as_secs_f64(),
        })
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            processor,
            dpdk,
            rounds,
            seconds,
            ..
        } = self;
        write!(
            out,
            "{processor}, DPDK {dpdk}; medians of {rounds} x {seconds} s"
        )?;
        for (applies, warning) in [
            (!self.hugepages, "no hugepages"),
            (!self.optimised, "debug build"),
            (
                self.cores.worker == self.cores.generator,
                "one core for everything",
            ),
        ] {
            if applies {
                write!(out, "; {warning}")?;
            }
        }
        Ok(())
    }
}

#[derive(Debug, Serialize)]
pub struct Report {
    version: u32,
    pub conditions: Conditions,
    pub cases: Vec<CaseReport>,
}

impl Report {
    pub fn new(conditions: Conditions) -> Self {
        Self {
            version: 1,
            conditions,
            cases: Vec::new(),
        }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Swerve at 12 Mpps, testpmd at 16 and starved, and OVS at nothing.
    pub fn example() -> CaseReport {
        let rounds = |rates: [f64; 3], starved| {
            let sample = |rate| vec![(Metric::Throughput, rate), (Metric::Starved, starved)];
            rates.map(sample).to_vec()
        };
        let subjects = [
            ("swerve", rounds([12.0, 3.0, 13.0], 1.0)),
            ("testpmd", rounds([16.0, 17.0, 15.0], 40.0)),
            ("ovs", rounds([0.0, f64::NAN, 0.0], 0.0)),
        ];
        CaseReport::new(&crate::cases::CASES[0], &subjects)
    }

    #[test]
    fn the_text_has_medians_ranges_ratios_and_warnings() {
        let expected = "\
memif/2: 2 hosts
  throughput        swerve        12.0 Mpps        (3.00 to 13.0)  0.75 x testpmd
  throughput        testpmd       16.0 Mpps        (15.0 to 17.0)  limited by the generator
  throughput        ovs           0.00 Mpps        (0.00 to 0.00)
";
        assert_eq!(example().to_string(), expected);
    }

    #[test]
    fn the_json_of_a_figure_has_these_fields() {
        let expected = serde_json::json!({
            "subject": "swerve", "metric": "throughput", "unit": "Mpps", "median": 12.0,
            "samples": [12.0, 3.0, 13.0], "ratios": {"testpmd": 0.75}, "generator_limited": false,
        });
        assert_eq!(
            serde_json::to_value(&example().figures[0]).unwrap(),
            expected
        );
    }

    #[test]
    fn the_ratio_to_a_baseline_is_the_median_of_each_rounds() {
        let rounds = |rates: [f64; 4]| rates.map(|rate| vec![(Metric::Throughput, rate)]).to_vec();
        let subjects = [
            ("swerve", rounds([5.0, 10.0, 4.0, 30.0])),
            (BASELINE, rounds([f64::NAN, 5.0, 8.0, 10.0])),
        ];
        let report = CaseReport::new(&crate::cases::CASES[0], &subjects);
        assert_eq!(report.figures[0].ratios, [(BASELINE, 2.0)].into());
    }

    #[test]
    fn rounding_keeps_three_digits() {
        let found = [0.271, 9.999, 13.54, 99.99, 1234.4].map(rounded);
        assert_eq!(found, ["0.27", "10.0", "13.5", "100", "1234"]);
    }
}
