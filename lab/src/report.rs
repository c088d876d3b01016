//! The page that `measure --report` writes.

use lwpir_client::Goal;
use maud::{Markup, PreEscaped, html};

use crate::findings::four_decimals;
use crate::html::page;
use crate::plot::{Chart, Mark};
use crate::{Figure, Findings, Guess, Sampler};

const LIMIT_POINTS: u32 = 50;

/// One self-contained HTML page for a sweep over one collection.
pub fn report(sweep: &[Findings]) -> String {
    let Some(first) = sweep.first() else { return page("lwpir measurements", html! {}) };
    let (experiment, passed) = (&first.experiment, sweep.iter().all(|findings| findings.passed));
    let body = html! {
        p {
            code { (experiment.folder.display()) } ": " (first.files) " files. At each target "
            (first.trials) " users fetched a file over QUIC"
            @if experiment.repeats.get() > 1 { ", " (experiment.repeats) " times each" }
            @if experiment.prior.is_some() { ", chosen by a prior" }
            ", with seed " (experiment.seed) "."
            @if experiment.sampler != Sampler::Ours { " The sampler was a naive control." }
        }
        p class=(class(passed)) {
            @if passed { "Every promise was kept." } @else { "A promise was broken." }
        }
        h2 { "Rate" }
        div.shots { @for chart in rate_charts(sweep) { (PreEscaped(chart.to_svg())) } }
        h2 { "Leakage" }
        div.shots { (PreEscaped(leakage_chart(sweep).to_svg())) }
        h2 { "Figures" }
        @for findings in sweep { (table(findings)) }
        h2 { "Files wanted most" }
        table {
            tr { th { "name" } th { "trials" } }
            @for (name, count) in &first.most_wanted { tr { td { (name) } td { (count) } } }
        }
    };
    page("lwpir measurements", body)
}

fn class(kept: bool) -> &'static str {
    if kept { "kept" } else { "broken" }
}

fn table(findings: &Findings) -> Markup {
    let row = |name: &str, figure: Figure| {
        html! {
            tr {
                td { (name) }
                @for value in [figure.planned, figure.measured, figure.low, figure.high] {
                    td { @if value.is_nan() { "–" } @else { (format!("{value:.4}")) } }
                }
                td class=(class(figure.kept)) { (class(figure.kept)) }
            }
        }
    };
    html! {
        h3 { (findings.target()) @if let Some(limit) = findings.limit { "; limit " (four_decimals(limit)) } }
        table {
            tr { @for title in ["", "planned", "measured", "95% from", "to", "promise"] { th { (title) } } }
            @for (name, figure) in findings.figures() { (row(name, figure)) }
            @for guess in &findings.guesses { (row(&format!("{} guess", guess.name), guess.leakage)) }
        }
    }
}

/// A chart for each leakage.
fn rate_charts(sweep: &[Findings]) -> Vec<Chart> {
    let leakage_of = |findings: &Findings| findings.scheme.target().leakage;
    let mut sorted: Vec<&Findings> = sweep.iter().collect();
    sorted.sort_by(|a, b| {
        let by_distortion = a.distortion.planned.total_cmp(&b.distortion.planned);
        leakage_of(a).total_cmp(&leakage_of(b)).then(by_distortion)
    });
    let chart = |points: &[&Findings]| {
        let (files, leakage) = (points[0].files.into(), leakage_of(points[0]));
        let is_media = matches!(points[0].experiment.goal, Goal::Media { .. });
        let planned = points.iter().map(|point| (point.distortion.planned, point.rate.planned));
        let measured = points.iter().map(|point| (point.distortion.measured, point.rate.measured));
        let axis = if is_media { "level, dB" } else { "distortion" };
        let chart = Chart::new(&format!("L = {}", four_decimals(leakage)), axis, "rate")
            .with("planned", if points.len() > 1 { Mark::Line } else { Mark::Points }, planned)
            .with("measured", Mark::Points, measured);
        let limit = (0..=LIMIT_POINTS).filter_map(|step| {
            let distortion = 0.5 * f64::from(step) / f64::from(LIMIT_POINTS);
            Some((distortion, lwpir_planner::limit(files, distortion, leakage).ok()?))
        });
        if is_media { chart } else { chart.with("limit", Mark::Reference, limit) }
    };
    sorted.chunk_by(|a, b| leakage_of(a) == leakage_of(b)).map(chart).collect()
}

fn leakage_chart(sweep: &[Findings]) -> Chart {
    let most = sweep.iter().map(|findings| findings.leakage.planned).fold(0.0, f64::max) * 1.1;
    let chart = Chart::new("The server's right guesses", "planned leakage", "measured").with(
        "planned",
        Mark::Reference,
        [(0.0, 0.0), (most, most)],
    );
    sweep[0].guesses.iter().fold(chart, |chart, Guess { name, .. }| {
        let guesses = sweep.iter().flat_map(|findings| &findings.guesses);
        let figures = guesses.filter(|guess| guess.name == *name).map(|guess| guess.leakage);
        chart.with(name, Mark::Points, figures.map(|figure| (figure.planned, figure.measured)))
    })
}
