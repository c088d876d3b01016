//! `curve` on pictures or signals, where the rate is measured and the distortion is in dB.

use std::path::Path;

use anyhow::Result;
use lwpir_codecs::Codec;
use lwpir_codecs::media::Decibels;
use lwpir_lab::plot::{Chart, Mark};
use lwpir_schemes::{Guarantee, Target};
use lwpir_server::Survey;

use super::Global;
use super::curve_output::{Curves, Point};
use super::planning::explain;
use crate::output::{self, Leakage};

pub fn measure(
    folder: &Path,
    survey: &Survey,
    leakages: &[f64],
    levels: &[Decibels],
    global: &Global,
) -> Result<Curves<'static>> {
    // The plan for exact copies checks each leakage before the long work starts.
    let set_sizes = leakages.iter().map(|&leakage| set_size(survey, leakage));
    let set_sizes = set_sizes.collect::<Result<Vec<_>>>()?;

    let bar = output::byte_progress("encoding", 0);
    let progress = output::advance(&bar);
    let rates =
        lwpir_lab::rates_by_level((folder, survey), levels, global.state.as_deref(), &progress)?;

    let (pool, axis) = match survey.measure {
        lwpir_server::Measure::Image => ("image", "PSNR, dB"),
        _ => ("signal", "SNR, dB"),
    };
    let mut points = Vec::new();
    let mut charts = Vec::new();
    for (&leakage, files) in leakages.iter().zip(set_sizes) {
        let title = format!("{} files, leakage {}", survey.files.len(), Leakage(leakage));
        let mut chart = Chart::new(&title, axis, "rate");
        let ours: Vec<_> = rates.iter().map(|at| (at.level, at.rate)).collect();
        let gaussian = rates.iter().filter_map(|at| Some((at.level, at.gaussian?))).collect();
        for (pool, mark, line) in
            [(pool, Mark::Line, ours), ("gaussian", Mark::Reference, gaussian)]
        {
            let line: Vec<_> = line
                .into_iter()
                .map(|(level, rate)| (f64::from(level.get()), files * rate))
                .collect();
            let method = "subset";
            points.extend(line.iter().map(|&(distortion, rate)| Point {
                pool,
                leakage,
                distortion,
                rate,
                method,
            }));
            if !line.is_empty() {
                chart = chart.with(pool, mark, line);
            }
        }
        charts.push(chart);
    }
    Ok(Curves { points, charts })
}

/// How many files a query names on average, which is the rate of exact copies.
fn set_size(survey: &Survey, leakage: f64) -> Result<f64> {
    let files = survey.files.len().into();
    let target = Target::new(0.0, leakage, Guarantee::Each);
    let plan = lwpir_planner::plan(files, survey.files.mean_file_bits(), &[Codec::Exact], target);
    plan.map(|scheme| scheme.rate()).map_err(explain)
}
