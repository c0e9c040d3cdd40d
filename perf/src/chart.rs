//! The report's headline figures as an SVG bar chart. It has its own background, so that it reads
//! the same on a light or a dark page.

use crate::ratio::{Ratio, WITHIN_NOISE};
use crate::report::{CaseReport, Figure, Report};
use crate::sample::Metric;
use crate::stats::rounded;

const WIDTH: f64 = 900.0;
const MARGIN: f64 = 24.0;
/// Where bars start, and the length of a panel's longest range.
const AXIS: f64 = 196.0;
const LONGEST: f64 = 300.0;
/// Where the column of ratios starts.
const RATIOS: f64 = 664.0;
const BAR: f64 = 16.0;
const GAP: f64 = 10.0;
const INK: &str = "#1f2328";
const FAINT: &str = "#59636e";
const STRONG: &str = "font-size=\"11\" font-weight=\"600\"";

fn faint() -> String {
    format!("font-size=\"11\" fill=\"{FAINT}\"")
}

struct Panel {
    group: &'static str,
    metric: Metric,
    title: &'static str,
}

const PANELS: [Panel; 3] = [
    Panel {
        group: "memif/",
        metric: Metric::Throughput,
        title: "One core over memif, in million frames a second (higher is better)",
    },
    Panel {
        group: "interface/",
        metric: Metric::Goodput,
        title: "Between Linux hosts on veths, in Gb/s (higher is better)",
    },
    Panel {
        group: "pipeline/",
        metric: Metric::Ticks,
        title: "The pipeline alone, in TSC ticks a frame (lower is better)",
    },
];

/// Whether the case of this name has a place in the chart.
pub fn shows(case: &str) -> bool {
    PANELS.iter().any(|panel| case.starts_with(panel.group))
}

fn name_and_colour(subject: &str) -> (&str, &'static str) {
    match subject {
        "swerve" => ("Swerve", "#218bff"),
        "testpmd" => ("testpmd (no lookup)", "#afb8c1"),
        "ovs" => ("OVS-DPDK", "#e16f24"),
        "vpp" => ("VPP", "#2da44e"),
        "linux" => ("Linux bridge", "#d4a72c"),
        "baseline" => ("Swerve, baseline", "#b6e3ff"),
        other => (other, FAINT),
    }
}

/// A drawing that grows downwards.
#[derive(Default)]
struct Canvas {
    body: String,
    top: f64,
}

impl Canvas {
    fn text(&mut self, x: f64, y: f64, style: &str, text: &str) {
        let text = text.replace(char::is_control, " ");
        let text = text
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;");
        self.body += &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{text}</text>\n");
    }

    fn note(&mut self, text: &str) {
        self.top += 16.0;
        self.text(MARGIN, self.top, &faint(), text);
    }

    fn panel(&mut self, panel: &Panel, cases: &[CaseReport]) {
        let cases = cases
            .iter()
            .filter(|case| case.name.starts_with(panel.group));
        let rows: Vec<(&str, Vec<&Figure>)> = cases
            .map(|case| {
                let bars = case
                    .figures
                    .iter()
                    .filter(|figure| figure.metric == panel.metric);
                (case.title, bars.collect())
            })
            .collect();
        let bars = || rows.iter().flat_map(|(_, bars)| bars);
        let Some(highest) = bars().map(|bar| bar.range().1).reduce(f64::max) else {
            return;
        };
        self.top += 34.0;
        self.text(
            MARGIN,
            self.top,
            "font-size=\"15\" font-weight=\"600\"",
            panel.title,
        );
        if bars().any(|bar| !bar.comparisons.is_empty()) {
            self.text(RATIOS, self.top, STRONG, "Swerve's figure over the other's");
        }
        self.top += 4.0;
        let scale = LONGEST / highest.max(f64::MIN_POSITIVE.sqrt());
        let is_named = bars().any(|bar| bar.subject != "swerve");
        for (title, bars) in rows {
            self.top += GAP;
            let middle = self.top + BAR * bars.len() as f64 / 2.0;
            self.text(
                AXIS - GAP,
                middle + 4.0,
                "font-size=\"13\" text-anchor=\"end\"",
                title,
            );
            for figure in &bars {
                if let Some(ratio) = bars[0].comparisons.get(figure.subject) {
                    self.ratio(ratio, bars[0].generator_limited || figure.generator_limited);
                }
                self.bar(figure, scale, is_named);
            }
        }
    }

    /// Beside the bar that is drawn next.
    fn ratio(&mut self, ratio: &Ratio, is_limited: bool) {
        let mark = if is_limited { "*" } else { "" };
        let label = format!("{}×{mark} {}", rounded(ratio.median), ratio.range());
        let (style, label) = match ratio.within_noise {
            true => (faint(), format!("{label}, {WITHIN_NOISE}")),
            false => (STRONG.to_owned(), label),
        };
        self.text(RATIOS, self.top + 12.0, &style, &label);
    }

    fn bar(&mut self, figure: &Figure, scale: f64, is_named: bool) {
        let (name, colour) = name_and_colour(figure.subject);
        let (length, top, height) = (figure.median * scale, self.top + 1.0, BAR - 2.0);
        self.body += &format!(
            "<rect x=\"{AXIS}\" y=\"{top:.1}\" width=\"{length:.1}\" height=\"{height}\" rx=\"2\" fill=\"{colour}\"/>\n"
        );
        let (min, max) = figure.range();
        let (left, right) = (AXIS + min * scale, AXIS + max * scale);
        let cap = self.top + BAR / 2.0 - 3.0;
        self.body += &format!(
            "<path d=\"M{left:.1} {cap:.1}v6m0 -3H{right:.1}m0 -3v6\" fill=\"none\" stroke=\"{INK}\"/>\n"
        );
        let mark = if figure.generator_limited { "*" } else { "" };
        let label = format!(
            "{}{mark} {}",
            rounded(figure.median),
            if is_named { name } else { "" }
        );
        let style = match figure.subject {
            "swerve" => STRONG.to_owned(),
            _ => faint(),
        };
        self.text(right + 6.0, self.top + 12.0, &style, label.trim_end());
        self.top += BAR;
    }
}

pub fn draw(report: &Report) -> String {
    let cases = || report.cases.iter().filter(|case| shows(case.name));
    let shown = || cases().flat_map(|case| &case.figures);
    let mut canvas = Canvas::default();
    PANELS
        .iter()
        .for_each(|panel| canvas.panel(panel, &report.cases));
    canvas.top += GAP;
    canvas.note("Bars are medians, and lines span all rounds. A ratio is the median of each round's, with its range.");
    let ratios = || shown().flat_map(|figure| figure.comparisons.values());
    if ratios().any(|ratio| ratio.within_noise) {
        canvas.note("Within the noise: the rounds fail a sign test at 5%, and their range is not further from 1 than it is wide; or there are fewer than three.");
    }
    canvas.note("64-byte frames unless stated, between hosts drawn at random. memif is shared memory, not a NIC.");
    canvas.note(&report.conditions.to_string());
    if shown().any(|figure| figure.generator_limited) {
        canvas.note("* Limited by the generator: the switch could have gone faster.");
    }
    let (body, height) = (canvas.body, canvas.top + MARGIN - 6.0);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" viewBox=\"0 0 {WIDTH} {height}\" \
         role=\"img\" font-family=\"system-ui, Helvetica, Arial, sans-serif\" fill=\"{INK}\">\n\
         <title>Swerve benchmark results</title>\n\
         <rect width=\"100%\" height=\"100%\" rx=\"8\" fill=\"#ffffff\"/>\n{body}</svg>\n"
    )
}

#[cfg(test)]
mod tests;
