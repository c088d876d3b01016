use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use lwpir_codecs::media::Decibels;
use lwpir_lab::plot::{Chart, Mark};
use lwpir_planner::{Pool, QueryTable, Setup, Study};
use lwpir_schemes::{Guarantee, Target};

use super::curve_output::{Curves, Point};
use super::planning::{self, CollectionArguments, MethodName, explain};
use super::{Global, media_curve};
use crate::output::{self, Leakage};
use crate::{files, values};

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(flatten)]
    collection: CollectionArguments,
    /// The chance that the server may guess the wanted file; several give a chart each
    #[arg(long, value_name = "L", value_parser = values::probability, num_args = 1..)]
    #[arg(required_unless_present = "queries")]
    leakage: Vec<f64>,
    /// The codecs: best, tables, exact, polar, limit, random-coding, or a path; give several to
    /// compare them [default: best, or the measured levels on pictures, sound or arrays]
    #[arg(long, long_help = planning::POOL_HELP, num_args = 1..)]
    pool: Vec<PathBuf>,
    /// How to put them together; give several to compare them. With --queries, each one given adds
    /// a curve beside theirs [default: classes]
    #[arg(long, value_enum, num_args = 1..)]
    method: Vec<MethodName>,
    /// Take only these distortions [default: each multiple of 0.005, and each codec's own]
    #[arg(long, value_name = "D", value_parser = values::probability, num_args = 1..)]
    distortion: Vec<f64>,
    /// On pictures, sound or arrays, take only these levels [default: every fifth decibel]
    #[arg(long = "psnr", visible_alias = "snr", value_name = "DB", value_parser = values::decibels)]
    #[arg(num_args = 1.., requires = "folder", conflicts_with_all = ["pool", "method", "distortion"])]
    levels: Vec<Decibels>,
    /// Also draw the curves, as SVG
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

/// One pool under one method.
struct Line {
    pool: String,
    method: String,
    mark: Mark,
    study: Study,
}

pub fn run(arguments: Arguments, global: Global) -> Result<()> {
    let plot = arguments.plot.as_deref().map(|path| files::destination(path, global.json));
    let plot = plot.transpose()?;
    let asks_for_bits = !arguments.pool.is_empty()
        || !arguments.method.is_empty()
        || !arguments.distortion.is_empty()
        || arguments.leakage.is_empty();
    arguments.distortion.iter().try_for_each(|&d| arguments.collection.check_distortion(d))?;
    let survey = arguments.collection.survey()?;
    if !asks_for_bits
        && let Some(folder) = &arguments.collection.folder
        && let Some(survey) = &survey
        && (survey.measure.kind().is_some() || !arguments.levels.is_empty())
    {
        return media_curve::measure(
            folder,
            survey,
            &arguments.leakage,
            &arguments.levels,
            &global,
        )?
        .write(plot, global.json);
    }

    let setup = arguments.collection.setup(survey.as_ref())?;
    let lines = lines(&arguments, &setup)?;
    let leakages = match arguments.leakage[..] {
        [] => Vec::from_iter(setup.queries.as_ref().map(QueryTable::leakage)),
        _ => arguments.leakage,
    };

    let mut points = Vec::new();
    let mut charts = Vec::new();
    let bar = output::progress("planning", 0);
    for leakage in leakages {
        let mut chart = Chart::new(&title(&setup, leakage), "distortion", "rate");
        for Line { pool, method, mark, study } in &lines {
            let distortions = match arguments.distortion[..] {
                [] => study.distortions(leakage).map_err(explain)?,
                _ => arguments.distortion.clone(),
            };
            bar.inc_length(distortions.len() as u64);
            let start = points.len();
            for distortion in distortions {
                output::stop_if_abandoned()?;
                let target = Target::new(distortion, leakage, Guarantee::Average);
                let rate = study.solve(target).map_err(explain)?.rate;
                points.push(Point { pool, leakage, distortion, rate, method });
                bar.inc(1);
            }
            let name = if method == "classes" { pool.clone() } else { format!("{pool}, {method}") };
            chart =
                chart.with(&name, *mark, points[start..].iter().map(|p| (p.distortion, p.rate)));
        }
        charts.push(chart);
    }
    drop(bar);
    Curves { points, charts }.write(plot, global.json)
}

fn lines(arguments: &Arguments, common: &Setup) -> Result<Vec<Line>> {
    // `None` stands for the fixed queries.
    let mut methods: Vec<_> = arguments.method.iter().copied().map(Some).collect();
    if common.queries.is_some() {
        methods.insert(0, None);
    } else if methods.is_empty() {
        methods.push(Some(MethodName::Classes));
    }
    let mut lines = Vec::new();
    let best = [PathBuf::from("best")];
    for path in if arguments.pool.is_empty() { &best } else { &arguments.pool[..] } {
        let pool = planning::read_pool(path)?;
        for &method in &methods {
            let mut setup = common.clone();
            setup.pool = pool.clone();
            if let Some(method) = method {
                setup.method = method.into();
                setup.queries = None;
            }
            let name = method.and_then(|method| method.to_possible_value());
            let is_limit = pool == Pool::Limit && method == Some(MethodName::Classes);
            lines.push(Line {
                pool: path.display().to_string(),
                method: name.as_ref().map_or("queries", |name| name.get_name()).to_owned(),
                mark: if is_limit { Mark::Reference } else { Mark::Line },
                study: Study::new(setup).map_err(explain)?,
            });
        }
    }
    Ok(lines)
}

fn title(setup: &Setup, leakage: f64) -> String {
    let of = match setup.alphabet {
        2 => format!("of {}", planning::length(setup.file_bits)),
        symbols => format!("on {symbols} symbols"),
    };
    format!("{} files {of}, leakage {}", setup.files, Leakage(leakage))
}
