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
    assert_eq!(bar_lengths(&svg), [150.0, 200.0, 0.0]);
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
fn ranges_are_drawn_and_noise_is_named() {
    let mut case = example();
    let svg = chart("EPYC", example());
    let lines = svg.lines().filter(|line| line.starts_with("<path"));
    let ends = |line: &str| {
        let after = |command| line.split(command).nth(1).unwrap().split([' ', 'm']).next();
        ['M', 'H'].map(|command| after(command).unwrap().parse::<f64>().unwrap() - AXIS)
    };
    let ranges: Vec<_> = lines.map(ends).collect();
    assert_eq!(ranges, [[37.5, 225.0], [187.5, LONGEST], [0.0, 0.0]]);
    assert!(svg.contains(">0.75×* (0.12 to 1.20), within the noise<"));

    let ratio = case.figures[0].comparisons.get_mut("testpmd").unwrap();
    ratio.within_noise = false;
    assert!(!chart("EPYC", case).contains("the noise"));
}

#[test]
fn a_panel_of_zeros_has_empty_bars() {
    let mut case = example();
    case.figures
        .iter_mut()
        .for_each(|figure| (figure.median, figure.samples) = (0.0, vec![0.0]));
    assert_eq!(bar_lengths(&chart("EPYC", case)), [0.0; 3]);
}

#[test]
fn text_stays_text() {
    let svg = chart("<script>&\u{1b}", example());
    assert!(svg.contains("&lt;script&gt;&amp; ,"));
}
