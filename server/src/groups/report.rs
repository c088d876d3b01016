//! Telling an operator what the groups give: in the server's log, and for `lwpir group`.

use std::fmt::Display;
use std::path::Path;

use lwpir_planner::internal::groups::{
    Changes, Figures, GroupPlan, LASTING_LOSS, Pending, Scan, TaskFigures, Unfilled, drawn_cost,
    drawn_leakage,
};
use lwpir_schemes::PriorMatch;

use super::{Extension, Grouping, GroupsFile, Versions};
use crate::{Error, Location, Measure, config, storage};

const NAMES_IN_THE_LOG: usize = 10;

/// What [`group`] made. A cost is a set's bytes over the wanted file's, as a median over files.
#[derive(Debug)]
#[non_exhaustive]
pub struct GroupReport {
    /// The files of the collection.
    pub file_count: u32,
    /// Whether there was no groups file before.
    pub is_new: bool,
    /// What the collection's changes did to the groups.
    pub changes: Changes,
    /// What the groups leak.
    pub figures: Figures,
    /// What holds of them only for the time being.
    pub pending: Pending,
    /// Whether the leakages are under a prior.
    pub has_prior: bool,
    /// How the prior's names matched, if one was given.
    pub prior_match: Option<PriorMatch>,
    /// The cost of a group. There is none if all files are empty.
    pub cost: Option<f64>,
    /// The cost of drawn decoys that promise as much.
    pub drawn_cost: Option<f64>,
    /// What those leak to a server that knows the prior.
    pub drawn_leakage: Option<f64>,
    /// The size of the dictionary that exact answers share.
    pub dictionary_bytes: usize,
    /// What a file with all that it needs will cost and leak, if needs were given.
    pub tasks: Option<TaskFigures>,
}

/// Makes the groups file at `path`, or extends the one that is there. It blocks; for a bucket, call
/// it on a blocking thread of a tokio runtime.
///
/// # Errors
///
/// If the collection or the prior cannot be read, or if the groups file is damaged, cannot be written,
/// or was made with other settings.
pub fn group(
    location: &Location,
    measure: Option<Measure>,
    path: &Path,
    grouping: &Grouping,
) -> Result<GroupReport, Error> {
    config::require_outside(location, "groups file", path)?;
    let collection = storage::open_collection(location)?;
    let survey = collection.survey(measure)?;
    if survey.files.is_empty() {
        return Err(Error::no_files_in(location));
    }
    let file = GroupsFile::open(path, grouping, None)?;
    let versions = Versions::OfMetadata(survey.versions.clone());
    let Extension { plan, changes, is_new, prior_match, needs, .. } =
        file.extend(&collection, &survey, &versions, Scan::Requested)?;
    let figures = plan.figures();
    Ok(GroupReport {
        file_count: survey.files.len(),
        is_new,
        changes,
        pending: plan.pending(),
        has_prior: plan.has_prior(),
        prior_match,
        cost: plan.median_cost(&survey.files),
        drawn_cost: drawn_cost(&survey.files, figures.hides_among),
        drawn_leakage: drawn_leakage(&plan.weights(), figures.hides_among),
        tasks: needs.map(|needs| plan.task_figures(&survey.files, &needs)),
        dictionary_bytes: plan.dictionary.map_or(0, |dictionary| dictionary.len()),
        figures,
    })
}

/// `is_first` is true when the server starts.
pub(super) fn log(extension: &Extension, pending: &Pending, file: &impl Display, is_first: bool) {
    let Extension { plan, changes, is_new, earlier_joins, prior_match, .. } = extension;
    let Changes { added, removed, renamed, merged, lone_arrivals } = changes;
    let has_changed = *changes != Changes::default();
    if *is_new {
        tracing::warn!(
            "made new groups in {file}. Keep that file, and back it up: a collection that has moved \
             must go on with its old one, because new groups expose its users"
        );
    } else if has_changed {
        tracing::info!(added, removed, renamed, merged, "extended the groups in {file}");
    }
    if is_first && !plan.has_prior() {
        tracing::warn!(
            "the groups have no prior, so popular files stay exposed: a server can guess the most \
             wanted member of each group"
        );
    }
    if let Some(PriorMatch { missing, unknown, .. }) = prior_match.as_ref().filter(|_| is_first)
        && *missing + unknown.len() > 0
    {
        tracing::warn!("the prior lacks {missing} files, and has {} unknown names", unknown.len());
    }
    if !is_new {
        log_names(lone_arrivals, "poorly hidden, because too few arrived together");
    }
    if is_first || has_changed {
        let Figures { refused, hides_among, .. } = plan.figures();
        log_names(&refused, format_args!("refused at a leakage of 1/{hides_among}"));
    }
    if is_first || *added > 0 {
        for Unfilled { hides_among, names, .. } in &pending.unfilled {
            log_names(names, format_args!("refused at 1/{hides_among} until more files arrive"));
        }
    }
    if pending.joins != *earlier_joins {
        let joins = pending.joins;
        tracing::info!(joins, earlier_joins, "groups are joined for as long as the prior requires");
    }
    if pending.missing > 0 && has_changed {
        tracing::warn!(
            "{} members are missing. Their groups merge only after a reload that you ask for, or \
             after {} minutes; until then, those with too few members are refused",
            pending.missing,
            LASTING_LOSS.as_secs() / 60
        );
    }
}

/// Names the tasks that no query with needs can hide, unless they are the `logged` ones again.
pub(super) fn log_refused_tasks(plan: &GroupPlan, logged: &mut Vec<String>) {
    let refused = plan.refused_tasks();
    if refused != *logged {
        let among = plan.figures().hides_among;
        log_names(&refused, format_args!("tasks that are refused at a leakage of 1/{among}"));
        *logged = refused;
    }
}

fn log_names(names: &[String], what: impl Display) {
    if !names.is_empty() {
        let first = &names[..names.len().min(NAMES_IN_THE_LOG)];
        tracing::warn!("{what}: {} in all, such as {first:?}", names.len());
    }
}
