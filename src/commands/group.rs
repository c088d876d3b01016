use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use lwpir_planner::internal::groups::{Changes, Figures, Pending, TaskFigures};
use lwpir_server::internal::GroupReport;
use lwpir_server::{Grouping, Location};
use serde_json::{Value, json};
use tracing::level_filters::LevelFilter;

use super::Global;
use crate::failure::Usage;
use crate::files;
use crate::output::{self, Bytes, Leakage, Name};
use crate::values::{self, MeasureName};

/// More names than this are only counted. `--json` has them all.
const NAMES_SHOWN: usize = 20;

/// How files are grouped, for every command that makes or extends groups.
#[derive(Debug, Args)]
pub struct GroupingArguments {
    /// How many files a group has. A fifth are spare, so groups of 10 serve a leakage down to 1/8
    /// [default: 10]
    #[arg(long, value_name = "G", env = "LWPIR_GROUP_SIZE")]
    #[arg(value_parser = clap::value_parser!(u32).range(3..=1 << 20))]
    group_size: Option<u32>,
    /// A table of how popular each file is, or an access log, so that groups hold files of like
    /// popularity. Repeat it to add up several, and give - for stdin
    #[arg(long, value_name = "FILE", env = "LWPIR_PRIOR")]
    prior: Vec<PathBuf>,
    /// Make each folder at this depth one member, whose files come together; 1 is the top folders
    #[arg(long, value_name = "DEPTH", value_parser = values::count, env = "LWPIR_BUNDLE")]
    bundle: Option<u32>,
    #[command(flatten)]
    needs: NeedsArguments,
}

/// Which files need which.
#[derive(Debug, Args)]
pub struct NeedsArguments {
    /// A table with a file and a file that it needs on each row, so that `fetch --with-needs` gets
    /// both with one query. Give - for stdin
    #[arg(long, value_name = "FILE", env = "LWPIR_NEEDS")]
    needs: Option<PathBuf>,
    /// Count what each HTML and CSS file loads among its needs
    #[arg(long, env = "LWPIR_PAGE_NEEDS", value_parser = clap::builder::BoolishValueParser::new())]
    page_needs: bool,
    /// Files that are wanted only as needs, such as '*.whl'; they are grouped apart. What pages
    /// load is taken to be so already
    #[arg(long, value_name = "GLOB", num_args = 1.., env = "LWPIR_PARTS")]
    parts: Vec<String>,
}

impl NeedsArguments {
    pub fn is_empty(&self) -> bool {
        self.needs.is_none() && !self.page_needs && self.parts.is_empty()
    }

    /// A grouping with these needs and no other setting. `priors` are those of the same command.
    pub fn grouping(&self, priors: &[PathBuf]) -> Result<Grouping> {
        ensure!(
            self.parts.is_empty() || self.needs.is_some() || self.page_needs,
            Usage("--parts goes with --needs or --page-needs".to_owned())
        );
        let stdin = PathBuf::from("-");
        ensure!(
            self.needs.as_ref() != Some(&stdin) || !priors.contains(&stdin),
            Usage("--needs and --prior cannot both read stdin".to_owned())
        );
        let mut grouping = Grouping::default();
        grouping.needs = self.needs.clone();
        grouping.page_needs = self.page_needs;
        grouping.parts = self.parts.clone();
        Ok(grouping)
    }
}

impl GroupingArguments {
    pub fn is_empty(&self) -> bool {
        self.group_size.is_none() && self.prior.is_empty() && self.bundle.is_none()
    }

    pub fn is_about_needs(&self) -> bool {
        !self.needs.is_empty()
    }

    pub fn grouping(&self) -> Result<Grouping> {
        let mut grouping = self.needs.grouping(&self.prior)?;
        grouping.group_size = self.group_size;
        grouping.bundle_depth = self.bundle;
        grouping.prior = self.prior.first().cloned();
        grouping.more_priors = self.prior.iter().skip(1).cloned().collect();
        Ok(grouping)
    }
}

#[derive(Debug, Args)]
pub struct Arguments {
    /// A folder, or s3://bucket/prefix
    #[arg(value_name = "DIR|URL")]
    collection: PathBuf,
    /// The groups file to make or extend: a path, or s3://bucket/key
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    grouping: GroupingArguments,
    /// The measure that the server will be given; `bits` makes no difference between kinds of file
    #[arg(long)]
    measure: Option<MeasureName>,
}

pub fn run(arguments: Arguments, global: Global) -> Result<()> {
    output::start_log(LevelFilter::WARN);
    let location = Location::from(&arguments.collection);
    let measure = arguments.measure.map(Into::into);
    let grouping = arguments.grouping.grouping()?;
    let report = lwpir_server::internal::group(&location, measure, &arguments.output, &grouping)?;
    if let Some(matched) = &report.prior_match {
        files::warn_of_prior(matched, report.file_count);
    }
    let GroupReport { figures, changes, pending, .. } = &report;
    let poorly_hidden = if report.is_new { &[][..] } else { &changes.lone_arrivals };
    if global.json {
        return Ok(output::json(&json!({
            "files": report.file_count,
            "groups": figures.groups,
            "leakage": figures.leakage,
            "worst_leakage": figures.worst_leakage,
            "median_cost": report.cost,
            "drawn_leakage": report.drawn_leakage,
            "drawn_median_cost": report.drawn_cost,
            "dictionary_bytes": report.dictionary_bytes,
            "refused": figures.refused,
            "poorly_hidden": poorly_hidden,
            "waiting": waiting_as_json(pending),
            "joins": pending.joins,
            "needs": report.tasks.as_ref().map(tasks_as_json),
        }))?);
    }

    let promise = Leakage(1.0 / figures.hides_among as f64);
    let mut text = format!("{}\n\n{}", headline(&report, &arguments), comparison(&report));
    if let Some(tasks) = &report.tasks {
        text += &format!("\n\n{}", tasks_as_text(tasks));
    }
    text +=
        &list(&figures.refused, &format!("These cannot be hidden at {promise}, and are refused"));
    if let Some(tasks) = &report.tasks {
        let heading =
            format!("These cannot be hidden at {promise} with their needs, and are refused");
        text += &list(&tasks.refused, &heading);
    }
    text += &list(poorly_hidden, "These are poorly hidden, because too few arrived together");
    text += &pending_as_text(pending);
    if !report.has_prior {
        text += "\n\nThis takes all files to be equally wanted. Popular ones stay exposed unless you \
                 pass --prior.";
    }
    Ok(output::line(text)?)
}

fn headline(report: &GroupReport, arguments: &Arguments) -> String {
    let Changes { added, removed, renamed, merged, .. } = report.changes;
    let file_count = report.file_count;
    let groups = output::groups(report.figures.groups);
    let mut text = format!("{} holds {file_count} files in {groups}.", arguments.output.display());
    if report.is_new {
        text += " It is new. Keep it, and never make another for these files.";
    } else {
        text += &format!(
            " {added} were added, {removed} removed and {renamed} renamed; {merged} groups were merged."
        );
    }
    if report.dictionary_bytes > 0 {
        text += &format!(
            "\nExact answers share a dictionary of {}.",
            Bytes(report.dictionary_bytes as u64)
        );
    }
    text
}

fn comparison(report: &GroupReport) -> String {
    let Figures { leakage, worst_leakage, hides_among, .. } = report.figures;
    [
        row(&format!("at a leakage of 1/{hides_among}"), "groups".into(), "drawn decoys".into()),
        row("the server guesses right", cell(Some(leakage), 3), cell(report.drawn_leakage, 3)),
        lone_row("  in the worst group", cell(Some(worst_leakage), 3)),
        row("median cost, in the file's size", cell(report.cost, 1), cell(report.drawn_cost, 1)),
    ]
    .join("\n")
}

fn tasks_as_json(tasks: &TaskFigures) -> Value {
    json!({
        "tasks": tasks.tasks,
        "parts": tasks.parts,
        "leakage": tasks.leakage,
        "worst_leakage": tasks.worst_leakage,
        "median_cost": tasks.median_cost,
        "median_cost_with_common_kept": tasks.median_cost_with_common_kept,
        "common_files": tasks.common_files,
        "common_bytes": tasks.common_bytes,
        "refused": tasks.refused,
    })
}

fn tasks_as_text(tasks: &TaskFigures) -> String {
    let mut lines = vec![
        "A task is a file and all that it needs, which `fetch --with-needs` gets with one query."
            .to_owned(),
        lone_row("tasks", tasks.tasks.to_string()),
        lone_row("parts, wanted only as needs", tasks.parts.to_string()),
        lone_row("the server guesses the task", cell(tasks.leakage, 3)),
        lone_row("  in the worst group", cell(tasks.worst_leakage, 3)),
        lone_row("median cost, in the task's size", cell(tasks.median_cost, 1)),
    ];
    if tasks.common_files > 0 {
        let kept_cost = cell(tasks.median_cost_with_common_kept, 1);
        let heading = format!("common files, of {}", Bytes(tasks.common_bytes));
        lines.push(lone_row("  once the common files are kept", kept_cost));
        lines.push(lone_row(&heading, tasks.common_files.to_string()));
    }
    lines.join("\n")
}

fn lone_row(name: &str, groups: String) -> String {
    row(name, groups, String::new()).trim_end().to_owned()
}

fn cell(figure: Option<f64>, decimals: usize) -> String {
    figure.map_or("-".to_owned(), |x| format!("{x:.decimals$}"))
}

fn row(name: &str, groups: String, drawn: String) -> String {
    format!("{name:<36}{groups:>8}{drawn:>14}")
}

/// The files that wait for later arrivals, by the leakage at which they are first refused.
pub fn waiting_as_json(pending: &Pending) -> Value {
    let tiers = pending.unfilled.iter();
    tiers
        .map(|tier| json!({"leakage": 1.0 / tier.hides_among as f64, "files": tier.names}))
        .collect()
}

/// A paragraph on each thing that holds only for the time being.
pub fn pending_as_text(pending: &Pending) -> String {
    let mut text = String::new();
    for tier in &pending.unfilled {
        let heading =
            format!("These are refused at 1/{} until more files arrive", tier.hides_among);
        text += &list(&tier.names, &heading);
    }
    if pending.joins > 0 {
        let groups = output::groups(pending.joins);
        text += &format!("\n\nFor as long as the prior requires it, joins leave {groups} fewer.");
    }
    if pending.missing > 0 {
        text += &format!(
            "\n\nMembers that are missing, and not yet taken to be removed: {}.",
            pending.missing
        );
    }
    text
}

/// A paragraph with `names`, or nothing if there are none.
pub fn list(names: &[String], heading: &str) -> String {
    let mut text = if names.is_empty() { String::new() } else { format!("\n\n{heading}:") };
    text.extend(names.iter().take(NAMES_SHOWN).map(|name| format!("\n  {}", Name(name))));
    if names.len() > NAMES_SHOWN {
        text += &format!("\n  and {} more", names.len() - NAMES_SHOWN);
    }
    text
}
