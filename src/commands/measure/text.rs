//! What `measure` prints for people.

use lwpir_lab::{AfterPages, Bits, Comparison, Figure, Findings, Verdict};

use crate::output::Bytes;

pub fn findings(findings: &Findings) -> String {
    let Findings { trials, files, refused, median_cost, p90_cost, .. } = findings;
    let mut lines = vec![
        format!("{}: {trials} trials on {files} files", findings.target()),
        format!("Workload: {}", findings.conditions()),
        format!("{:<26}{:>9}{:>10}  95% interval", "", "planned", "measured"),
    ];
    lines.extend(findings.figures().map(|(name, figure)| row(name, figure)));
    lines.extend(findings.guesses.iter().map(|g| row(&format!("  {}", g.name), g.leakage)));
    if !findings.by_pages.is_empty() {
        lines.push("the first page is guessed".to_owned());
        lines.extend(findings.by_pages.iter().map(row_after_pages));
    }
    let in_bits =
        |name, Bits { planned, measured, .. }| format!("{name:<26}{planned:>9.4}{measured:>10.4}");
    lines.push(in_bits("maximal leakage, bits", findings.maximal_leakage_bits));
    lines.extend(findings.mutual_information_bits.map(|b| in_bits("mutual information, bits", b)));
    lines.extend(findings.limit.map(|limit| format!("{:<26}{limit:>9.4}", "limit on the rate")));
    if let (Some(median), Some(p90)) = (median_cost, p90_cost) {
        lines.push(format!(
            "Cost: {median:.1} times {} at the median, and {p90:.1} at the 90th percentile.",
            findings.cost_unit()
        ));
    }
    if findings.experiment.workload.uses_needs() {
        lines.push(format!("Queries: {:.1} for each user, on average.", findings.queries));
    }
    if let Some(AfterPages { median_bytes, .. }) = findings.by_pages.last() {
        lines.push(format!("A whole walk took {} at the median.", Bytes(*median_bytes as u64)));
    }
    if *refused > 0.0 {
        lines.push(format!("The client refused a fetch for {:.1}% of the users.", 100.0 * refused));
    }
    lines.push(format!("Verdict: {}.", findings.conclusion()));
    lines.join("\n")
}

fn row_after_pages(&AfterPages { pages, leakage, .. }: &AfterPages) -> String {
    row(&format!("  after {pages} {}", if pages == 1 { "page" } else { "pages" }), leakage)
}

fn row(name: &str, Figure { planned, measured, low, high, verdict, .. }: Figure) -> String {
    let flag = match verdict {
        Verdict::Kept => "",
        Verdict::Broken => "  BROKEN",
        _ => "  inconclusive",
    };
    match measured.is_nan() {
        true => format!("{name:<26}{planned:>9.4}    exact"),
        false => format!("{name:<26}{planned:>9.4}{measured:>10.4}  {low:.4} to {high:.4}{flag}"),
    }
}

pub fn comparison(comparison: &Comparison) -> String {
    let target = comparison.findings().next().map(Findings::target).unwrap_or_default();
    let mut lines = vec![
        format!(
            "{target}: how often the server guesses right, and the download over the file's size"
        ),
        "at the median and the 90th percentile\n".to_owned(),
        Comparison::COLUMNS.iter().fold(" ".repeat(4), |line, name| format!("{line}{name:<32}")),
    ];
    for row in &comparison.rows {
        lines.push(format!("{}: each user {}", row.workload, row.summary));
        let cells =
            row.cells.iter().map(|findings| format!("{:<32}", cell(findings.as_ref().ok())));
        lines.push(format!("    {}", String::from_iter(cells)));
        for (column, findings) in Comparison::COLUMNS.iter().zip(&row.cells) {
            let refused = findings.as_ref().map_or(0.0, |findings| 100.0 * findings.refused);
            lines.extend((refused > 0.0).then(|| format!("    {column}: {refused:.1}% refused")));
        }
    }
    lines.extend(
        comparison.gaps().iter().map(|gap| format!("Some cells are empty, because {gap}.")),
    );
    Vec::from_iter(lines.iter().map(|line| line.trim_end_matches(' '))).join("\n")
}

fn cell(findings: Option<&Findings>) -> String {
    let Some(Findings { leakage, median_cost, p90_cost, .. }) = findings else {
        return "-".to_owned();
    };
    let costs = median_cost.zip(*p90_cost).map(|(median, p90)| format!("{median:.1}, {p90:.1}"));
    format!("{:.3} {:<13}{}", leakage.measured, leakage.verdict, costs.unwrap_or_default())
}
