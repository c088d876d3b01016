//! The page that `measure --report` writes.

use std::collections::HashSet;

use bytesize::ByteSize;
use lwpir_client::Goal;
use maud::{Markup, PreEscaped, html};

use crate::findings::four_decimals;
use crate::html::page;
use crate::plot::{Chart, Mark};
use crate::{AfterPages, Comparison, Figure, Findings, Sampler};

const TITLE: &str = "lwpir measurements";
/// The guesses at one leakage stand side by side, each this share of the axis from the last.
const GUESS_SPACING: f64 = 0.018;
const LIMIT_POINTS: u32 = 50;

/// One self-contained HTML page for a sweep over one collection.
pub fn report(sweep: &[Findings]) -> String {
    page(TITLE, sweep_section(sweep))
}

/// As [`report()`], with the table of `comparison` first.
pub fn report_with_comparison(sweep: &[Findings], comparison: &Comparison) -> String {
    page(TITLE, html! { (comparison_section(comparison)) (sweep_section(sweep)) })
}

fn comparison_section(comparison: &Comparison) -> Markup {
    let Some(first) = comparison.findings().next() else { return html! {} };
    html! {
        h2 { "Drawn decoys, groups or bundles?" }
        p {
            "Every fetch asked for " (first.target()) ". The leakage is how often the server guessed \
             right, with its 95% interval. The cost is the download over the size of the wanted \
             file, with any that it needs: the median over users, and below it the 90th percentile."
        }
        div.wide { table #comparison {
            tr { th rowspan="2" { "each user" } @for name in Comparison::COLUMNS { th colspan="2" { (name) } } }
            tr { @for _ in Comparison::COLUMNS { th style="text-align: right" { "leakage" } th { "cost" } } }
            @for row in &comparison.rows {
                tr {
                    td { (row.summary) br; small { (row.workload) } }
                    @for findings in &row.cells { (cells(findings)) }
                }
            }
        } }
        @for gap in comparison.gaps() { p { "Some cells are empty, because " (gap) "." } }
    }
}

/// The leakage and the cost of one experiment.
fn cells(cell: &Result<Findings, String>) -> Markup {
    let Ok(Findings { leakage, median_cost, p90_cost, refused, .. }) = cell else {
        return html! { td { "–" } td { "–" } };
    };
    html! {
        td class=(leakage.verdict) {
            (format!("{:.3} {}", leakage.measured, leakage.verdict)) br;
            small { (format!("{:.2} to {:.2}", leakage.low, leakage.high)) }
            @if *refused > 0.0 { br; small { (format!("{:.1}% refused", 100.0 * refused)) } }
        }
        td {
            @if let (Some(median), Some(p90)) = (median_cost, p90_cost) {
                (format!("{median:.1}")) br; small { (format!("90%: {p90:.1}")) }
            } @else { "–" }
        }
    }
}

fn sweep_section(sweep: &[Findings]) -> Markup {
    let Some(worst) = sweep.iter().max_by_key(|found| (found.verdict, found.trials_needed)) else {
        return html! {};
    };
    let first = &sweep[0];
    let experiment = &sweep[0].experiment;
    html! {
        h2 { "The experiment" }
        p {
            code { (experiment.folder.display()) } ": " (first.files) " files. At each target "
            (first.trials) " users fetched over QUIC, under the workload " code { (first.workload) }
            @if experiment.repeats.get() > 1 { ", " (experiment.repeats) " times each" }
            @if experiment.prior.is_some() { ", with a prior" }
            ", with seed " (experiment.seed) "."
            @if experiment.sampler != Sampler::Ours { " The sampler was a naive control." }
        }
        p class=(worst.verdict) { "Verdict: " (worst.conclusion()) "." }
        h2 { "Rate" }
        p { "In all the plots, bars are 95% intervals." }
        div.shots { @for chart in rate_charts(sweep) { (PreEscaped(chart.to_svg())) } }
        h2 { "Leakage" }
        div.shots { (PreEscaped(leakage_chart(sweep).to_svg())) }
        h2 { "Figures" }
        @for findings in sweep { (table(findings)) }
        h2 { "Files wanted most" }
        table {
            tr { th { "name" } th { "users" } }
            @for (name, count) in &first.most_wanted { tr { td { (name) } td { (count) } } }
        }
    }
}

fn number(value: f64) -> Markup {
    html! { td { @if value.is_nan() { "–" } @else { (format!("{value:.4}")) } } }
}

fn row(name: &str, Figure { planned, measured, low, high, verdict, .. }: Figure) -> Markup {
    html! {
        tr {
            td { (name) } @for value in [planned, measured, low, high] { (number(value)) }
            td class=(verdict) { (verdict) }
        }
    }
}

fn table(findings: &Findings) -> Markup {
    let bits = [
        ("maximal leakage, in bits", Some(findings.maximal_leakage_bits)),
        ("mutual information, in bits", findings.mutual_information_bits),
    ];
    html! {
        h3 {
            (findings.target()) "; " (findings.conditions())
            @if let Some(limit) = findings.limit { "; limit " (four_decimals(limit)) }
        }
        div.wide { table {
            tr { @for title in ["", "planned", "measured", "95% from", "to", "promise"] { th { (title) } } }
            @for (name, figure) in findings.figures() { (row(name, figure)) }
            @for guess in &findings.guesses { (row(&format!("{} guess", guess.name), guess.leakage)) }
            @for (name, bits) in bits {
                @if let Some(bits) = bits {
                    tr { td { (name) } (number(bits.planned)) (number(bits.measured)) td colspan="3" {} }
                }
            }
        } }
        @if let (Some(median), Some(p90)) = (findings.median_cost, findings.p90_cost) {
            p {
                (format!("The cost is {median:.1} times {} at the median, ", findings.cost_unit()))
                (format!("and {p90:.1} at the 90th percentile."))
            }
        }
        @if !findings.by_pages.is_empty() { (walk_table(&findings.by_pages)) }
    }
}

fn walk_table(by_pages: &[AfterPages]) -> Markup {
    let titles =
        ["pages", "first page guessed", "95% from", "to", "promise", "queries", "median download"];
    html! {
        div.wide { table {
            tr { @for title in titles { th { (title) } } }
            @for AfterPages { pages, leakage, queries, median_bytes } in by_pages {
                tr {
                    td { (pages) }
                    @for value in [leakage.measured, leakage.low, leakage.high] { (number(value)) }
                    td class=(leakage.verdict) { (leakage.verdict) }
                    td { (format!("{queries:.1}")) }
                    td { (ByteSize(*median_bytes as u64)) }
                }
            }
        } }
    }
}

/// A chart for each leakage.
fn rate_charts(sweep: &[Findings]) -> Vec<Chart> {
    let mut sorted: Vec<&Findings> = sweep.iter().collect();
    sorted.sort_by(|a, b| {
        let by_distortion = a.distortion.planned.total_cmp(&b.distortion.planned);
        leakage_of(a).total_cmp(&leakage_of(b)).then(by_distortion)
    });
    sorted.chunk_by(|a, b| leakage_of(a) == leakage_of(b)).map(rate_chart).collect()
}

fn leakage_of(findings: &Findings) -> f64 {
    findings.scheme.target().leakage
}

/// `points` have the same leakage.
fn rate_chart(points: &[&Findings]) -> Chart {
    let files = points[0].files.into();
    let leakage = leakage_of(points[0]);
    let is_media = matches!(points[0].experiment.goal, Goal::Media { .. });
    let planned = points.iter().map(|point| (point.distortion.planned, point.rate.planned));
    let measured = points.iter().map(|point| (point.distortion.measured, point.rate.measured));
    let axis = if is_media { "level, dB" } else { "distortion" };
    let chart = Chart::new(&format!("L = {}", four_decimals(leakage)), axis, "rate")
        .with("planned", if points.len() > 1 { Mark::Line } else { Mark::Points }, planned)
        .with("measured", Mark::Points, measured)
        .with_intervals(points.iter().flat_map(|Findings { distortion: x, rate: y, .. }| {
            [
                [(x.low, y.measured), (x.high, y.measured)],
                [(x.measured, y.low), (x.measured, y.high)],
            ]
        }));
    let limit = (0..=LIMIT_POINTS).filter_map(|step| {
        let distortion = 0.5 * f64::from(step) / f64::from(LIMIT_POINTS);
        Some((distortion, lwpir_planner::limit(files, distortion, leakage).ok()?))
    });
    if is_media { chart } else { chart.with("limit", Mark::Reference, limit) }
}

fn leakage_chart(sweep: &[Findings]) -> Chart {
    let most = sweep.iter().map(|findings| findings.leakage.planned).fold(0.0, f64::max) * 1.1;
    let chart = Chart::new("The server's right guesses", "planned leakage", "measured").with(
        "planned",
        Mark::Reference,
        [(0.0, 0.0), (most, most)],
    );
    let guesses = || sweep.iter().flat_map(|findings| &findings.guesses);
    let mut seen = HashSet::new();
    let names = Vec::from_iter(guesses().map(|guess| guess.name).filter(|name| seen.insert(*name)));
    names.iter().enumerate().fold(chart, |chart, (place, name)| {
        let shift = (place as f64 - (names.len() - 1) as f64 / 2.0) * GUESS_SPACING * most;
        let figures = guesses().filter(|guess| guess.name == *name).map(|guess| guess.leakage);
        let figures = figures.map(|figure| (figure.planned + shift, figure));
        chart
            .with(name, Mark::Points, figures.clone().map(|(x, figure)| (x, figure.measured)))
            .with_intervals(figures.map(|(x, figure)| [(x, figure.low), (x, figure.high)]))
    })
}
