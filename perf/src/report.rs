//! Results: each figure is a median over the rounds, with its samples and its ratios to the other
//! subjects of its case. The JSON form is versioned, and only ever gains fields.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::cases::Case;
use crate::error::Result;
use crate::machine::{self, Cores};
use crate::plan::Plan;
use crate::ratio::{Ratio, WITHIN_NOISE};
use crate::sample::{Metric, Sample};
use crate::stats::{median, range, rounded};

/// A switch that runs out of frames for more than this percentage of the time was not pushed.
const STARVED_LIMIT: f64 = 10.0;

#[derive(Debug, Serialize)]
pub struct Figure {
    pub subject: &'static str,
    pub metric: Metric,
    pub unit: &'static str,
    pub median: f64,
    pub samples: Vec<f64>,
    /// The median of each of `comparisons`.
    pub ratios: BTreeMap<&'static str, f64>,
    /// This subject over each other one; only for the case's first subject.
    pub comparisons: BTreeMap<&'static str, Ratio>,
    /// The switch could have gone faster than the generator let it.
    pub generator_limited: bool,
}

impl Figure {
    /// The least and the greatest of its samples.
    pub fn range(&self) -> (f64, f64) {
        range(&self.samples).unwrap_or((self.median, self.median))
    }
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
                    comparisons: BTreeMap::new(),
                    generator_limited: is_limited
                        && matches!(metric, Metric::Throughput | Metric::Bandwidth),
                })
            }));
        }
        if let [(first, own), others @ ..] = subjects {
            let is_studied = |it: &&mut Figure| it.subject == *first && it.metric.is_compared();
            for figure in figures.iter_mut().filter(is_studied) {
                for (peer, rounds) in others {
                    if let Some(ratio) = ratio(figure.metric, own, rounds) {
                        figure.ratios.insert(peer, ratio.median);
                        figure.comparisons.insert(peer, ratio);
                    }
                }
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

fn ratio(metric: Metric, own: &[Sample], other: &[Sample]) -> Option<Ratio> {
    let value = |sample: &Sample| Some(sample.iter().find(|(it, _)| *it == metric)?.1);
    let rounds = std::iter::zip(own, other);
    Ratio::of(rounds.filter_map(|(own, other)| Some((value(own)?, value(other)?))))
}

impl fmt::Display for CaseReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}: {}", self.name, self.title)?;
        let is_shown = |figure: &&Figure| figure.metric != Metric::Starved;
        for figure in self.figures.iter().filter(is_shown) {
            let (min, max) = figure.range();
            let line = format!(
                "  {:<18}{:<12}{:>6} {:<14}{:<17}{}",
                <&str>::from(figure.metric),
                figure.subject,
                rounded(figure.median),
                figure.unit,
                format!("({} to {}) ", rounded(min), rounded(max)),
                if figure.generator_limited {
                    "limited by the generator"
                } else {
                    ""
                },
            );
            writeln!(out, "{}", line.trim_end())?;
            for (peer, ratio) in &figure.comparisons {
                let line = format!(
                    "{:>38} x {peer:<12}{:<17}{}",
                    rounded(ratio.median),
                    ratio.range(),
                    if ratio.within_noise { WITHIN_NOISE } else { "" },
                );
                writeln!(out, "{}", line.trim_end())?;
            }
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
            ("swerve", rounds([12.0, 3.0, 18.0], 1.0)),
            ("testpmd", rounds([16.0, 24.0, 15.0], 40.0)),
            ("ovs", rounds([0.0, f64::NAN, 0.0], 0.0)),
        ];
        CaseReport::new(&crate::cases::CASES[0], &subjects)
    }

    #[test]
    fn the_text_has_medians_ranges_ratios_and_warnings() {
        let expected = "\
memif/2: 2 hosts
  throughput        swerve        12.0 Mpps          (3.00 to 18.0)
                                  0.75 x testpmd     (0.12 to 1.20)   within the noise
  throughput        testpmd       16.0 Mpps          (15.0 to 24.0)   limited by the generator
  throughput        ovs           0.00 Mpps          (0.00 to 0.00)
";
        assert_eq!(example().to_string(), expected);
    }

    #[test]
    fn the_json_of_a_figure_has_these_fields() {
        let expected = serde_json::json!({
            "subject": "swerve", "metric": "throughput", "unit": "Mpps", "median": 12.0,
            "samples": [12.0, 3.0, 18.0], "ratios": {"testpmd": 0.75}, "generator_limited": false,
            "comparisons": {"testpmd": {
                "median": 0.75, "min": 0.125, "max": 1.2, "samples": [0.75, 0.125, 1.2],
                "within_noise": true,
            }},
        });
        assert_eq!(
            serde_json::to_value(&example().figures[0]).unwrap(),
            expected
        );
    }

    #[test]
    fn every_ratio_is_the_median_of_each_rounds() {
        let rounds = |rates: [f64; 4]| rates.map(|rate| vec![(Metric::Throughput, rate)]).to_vec();
        let other = rounds([f64::NAN, 5.0, 8.0, 10.0]);
        let subjects = [
            ("swerve", rounds([5.0, 10.0, 4.0, 30.0])),
            ("baseline", other.clone()),
            ("vpp", other),
        ];
        let report = CaseReport::new(&crate::cases::CASES[0], &subjects);
        let expected = [("baseline", 2.0), ("vpp", 2.0)];
        assert_eq!(report.figures[0].ratios, expected.into());
    }
}
