//! The report's headline figures as an SVG bar chart. It has its own background, so that it reads
//! the same on a light or a dark page.

use crate::report::{CaseReport, Figure, Report, rounded};
use crate::sample::Metric;

const WIDTH: f64 = 760.0;
const MARGIN: f64 = 24.0;
/// Where bars start, and the length of a panel's longest.
const AXIS: f64 = 196.0;
const LONGEST: f64 = 384.0;
const BAR: f64 = 16.0;
const GAP: f64 = 10.0;
const INK: &str = "#1f2328";
const FAINT: &str = "#59636e";

struct Panel {
    group: &'static str,
    metric: Metric,
    title: &'static str,
}

const PANELS: [Panel; 2] = [
    Panel {
        group: "memif/",
        metric: Metric::Throughput,
        title: "One core over memif, in million frames a second (higher is better)",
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
        "swerve" => ("Swerve", "#0969da"),
        "testpmd" => ("testpmd (no lookup)", "#afb8c1"),
        "ovs" => ("OVS-DPDK", "#e16f24"),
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
        self.text(
            MARGIN,
            self.top,
            &format!("font-size=\"11\" fill=\"{FAINT}\""),
            text,
        );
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
        let medians = rows.iter().flat_map(|(_, bars)| bars).map(|bar| bar.median);
        let Some(highest) = medians.reduce(f64::max) else {
            return;
        };
        self.top += 34.0;
        self.text(
            MARGIN,
            self.top,
            "font-size=\"15\" font-weight=\"600\"",
            panel.title,
        );
        self.top += 4.0;
        let scale = LONGEST / highest.max(f64::MIN_POSITIVE.sqrt());
        let is_named = rows
            .iter()
            .any(|(_, bars)| bars.iter().any(|bar| bar.subject != "swerve"));
        for (title, bars) in rows {
            self.top += GAP;
            let middle = self.top + BAR * bars.len() as f64 / 2.0;
            self.text(
                AXIS - GAP,
                middle + 4.0,
                "font-size=\"13\" text-anchor=\"end\"",
                title,
            );
            for figure in bars {
                self.bar(figure, scale, is_named);
            }
        }
    }

    fn bar(&mut self, figure: &Figure, scale: f64, is_named: bool) {
        let (name, colour) = name_and_colour(figure.subject);
        let (length, top, height) = (figure.median * scale, self.top + 1.0, BAR - 2.0);
        self.body += &format!(
            "<rect x=\"{AXIS}\" y=\"{top:.1}\" width=\"{length:.1}\" height=\"{height}\" rx=\"2\" fill=\"{colour}\"/>\n"
        );
        let mark = if figure.generator_limited { "*" } else { "" };
        let label = format!(
            "{}{mark} {}",
            rounded(figure.median),
            if is_named { name } else { "" }
        );
        let style = match figure.subject {
            "swerve" => "font-size=\"11\" font-weight=\"600\"".to_owned(),
            _ => format!("font-size=\"11\" fill=\"{FAINT}\""),
        };
        self.text(
            AXIS + length + 6.0,
            self.top + 12.0,
            &style,
            label.trim_end(),
        );
        self.top += BAR;
    }
}

pub fn draw(report: &Report) -> String {
    let mut canvas = Canvas::default();
    PANELS
        .iter()
        .for_each(|panel| canvas.panel(panel, &report.cases));
    canvas.top += GAP;
    canvas.note("64-byte frames unless stated, between hosts drawn at random. memif is shared memory, not a NIC.");
    canvas.note(&report.conditions.to_string());
    let shown = report.cases.iter().filter(|case| shows(case.name));
    if shown
        .flat_map(|case| &case.figures)
        .any(|figure| figure.generator_limited)
    {
        canvas.note("* Limited by the generator: the true figure is higher.");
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
mod tests {
    use super::*;
    use crate::machine::Cores;
    use crate::report::Conditions;
    use crate::report::tests::example;

    fn chart(processor: &str, case: CaseReport) -> String {
        let mut report = Report::new(Conditions {
            processor: processor.into(),
            cores: Cores::choose(&[]).unwrap(),
            hugepages: true,
            dpdk: "22.11".into(),
            optimised: true,
            rounds: 3,
            seconds: 1.0,
        });
        report.cases.push(case);
        draw(&report)
    }

    fn bar_lengths(svg: &str) -> Vec<f64> {
        let bars = svg.lines().filter(|line| line.starts_with("<rect x"));
        bars.map(|bar| bar.split('"').nth(5).unwrap().parse().unwrap())
            .collect()
    }

    #[test]
    fn bars_are_in_proportion_and_labelled() {
        let svg = chart("EPYC", example());
        assert_eq!(bar_lengths(&svg), [0.75 * LONGEST, LONGEST, 0.0]);
        for label in [
            ">12.0 Swerve<",
            ">16.0* testpmd",
            "* Limited",
            "not a NIC",
            "EPYC",
        ] {
            assert!(svg.contains(label), "{label}");
        }
        assert!(
            !svg.contains("pipeline alone"),
            "a panel without figures is left out"
        );
    }

    #[test]
    fn a_panel_of_zeros_has_empty_bars() {
        let mut case = example();
        case.figures
            .iter_mut()
            .for_each(|figure| figure.median = 0.0);
        assert_eq!(bar_lengths(&chart("EPYC", case)), [0.0; 3]);
    }

    #[test]
    fn text_stays_text() {
        let svg = chart("<script>&\u{1b}", example());
        assert!(svg.contains("&lt;script&gt;&amp; ,"));
    }
}
