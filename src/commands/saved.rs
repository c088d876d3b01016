//! `saved` and `forget`: what the client remembers of its fetches.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use clap::Args;
use lwpir_client::{Decoys, History, SavedSet, State};
use lwpir_schemes::internal::names::{composed, is_within, overlaps};
use serde_json::{Value, json};

use super::Global;
use crate::output::{self, Bytes, Leakage, Name};

#[derive(Debug, Args)]
pub struct ShowArguments {
    /// Show the files that hide this file, or those below this folder, by name
    name: Option<String>,
}

#[derive(Debug, Args)]
pub struct ForgetArguments {
    /// The files to forget; a name that ends in / stands for all below that folder
    #[arg(value_name = "NAME", required_unless_present = "all")]
    names: Vec<String>,
    /// Delete all decoys, sets, kept groups, cached catalogs and unfinished downloads
    #[arg(long, conflicts_with = "names")]
    all: bool,
}

/// One name that the user has fetched, or has drawn decoys for.
struct Entry<'a> {
    name: &'a str,
    way: Decoys,
    decoys: Vec<&'a str>,
    hidden_among: Option<usize>,
    leakage: Option<f64>,
}

impl<'a> Entry<'a> {
    fn of_history(history: &'a History) -> Self {
        Self {
            name: history.name(),
            way: Decoys::Drawn,
            decoys: history.decoys().collect(),
            hidden_among: history.hidden_among(),
            leakage: history.leakage(),
        }
    }

    fn all_of_set(set: &'a SavedSet) -> impl Iterator<Item = Self> {
        set.wanted().map(|name| Self {
            name,
            way: Decoys::Group,
            decoys: set.members().filter(|member| !is_within(name, member)).collect(),
            hidden_among: Some(set.members().len()),
            leakage: Some(set.leakage()),
        })
    }

    fn to_json(&self, is_kept: bool) -> Value {
        let Self { name, way, decoys, hidden_among, leakage } = self;
        json!({
            "name": name, "hidden_among": hidden_among, "decoys": decoys, "leakage": leakage,
            "way": way.to_string(), "kept": is_kept,
        })
    }

    fn print(&self, is_kept: bool, with_decoys: bool) -> std::io::Result<()> {
        let hidden_by = match self.way {
            Decoys::Group if self.decoys.is_empty() => "not hidden".to_owned(),
            Decoys::Group => format!("a group of {}", self.hidden_among.unwrap_or(0)),
            _ => format!("{} decoys", self.decoys.len()),
        };
        let so_far = |leakage| format!("leakage so far {}", Leakage(leakage));
        let sent = self.leakage.map_or("never sent".to_owned(), so_far);
        let kept = if is_kept { ", kept" } else { "" };
        output::line(format_args!("{}: {hidden_by}, {sent}{kept}", Name(self.name)))?;
        let mut decoys = self.decoys.iter().filter(|_| with_decoys);
        decoys.try_for_each(|decoy| output::line(format_args!("  {}", Name(decoy))))
    }
}

pub fn show(arguments: ShowArguments, global: Global) -> Result<()> {
    let state = State::on_disk(global.state()?);
    let histories = state.histories()?;
    let sets = state.sets()?;
    let kept = state.kept_groups();
    let damaged =
        histories.iter().filter_map(|history| history.as_ref().err()).map(output::warn).count();
    let drawn = histories.iter().flatten().map(Entry::of_history);
    let mut entries: Vec<_> = drawn.chain(sets.iter().flat_map(Entry::all_of_set)).collect();
    let exposed = sets.iter().filter(|set| set.leakage() == 1.0).flat_map(SavedSet::wanted);
    for name in exposed {
        let related = entries.iter_mut().filter(|entry| overlaps(&composed(entry.name), name));
        related.for_each(|entry| entry.leakage = Some(1.0));
    }
    entries.sort_by_key(|entry| entry.name);
    if let Some(name) = &arguments.name {
        entries.retain(|entry| overlaps(&composed(entry.name), &composed(name)));
        ensure!(!entries.is_empty(), "no decoys are saved for {name:?}");
    }
    let kept_names: BTreeSet<_> =
        kept.iter().flat_map(|group| &group.names).map(|n| composed(n)).collect();
    let is_kept = |entry: &Entry<'_>| {
        let next = kept_names.range(composed(entry.name)..).next();
        entry.way == Decoys::Group && next.is_some_and(|next| is_within(next, entry.name))
    };

    if global.json {
        output::json(&Value::from_iter(entries.iter().map(|entry| entry.to_json(is_kept(entry)))))?;
    } else if entries.is_empty() {
        output::note("No decoys are saved.");
    } else {
        entries
            .iter()
            .try_for_each(|entry| entry.print(is_kept(entry), arguments.name.is_some()))?;
    }
    if !global.json && arguments.name.is_none() && !kept.is_empty() {
        let bytes = Bytes(kept.iter().map(|group| group.bytes).sum());
        output::line(format_args!("Kept groups: {}, which take {bytes}.", kept.len()))?;
    }
    ensure!(damaged == 0, "the decoys of {damaged} files are damaged");
    Ok(())
}

pub fn forget(arguments: ForgetArguments, global: Global) -> Result<()> {
    let state = State::on_disk(global.state()?);
    let mut forgotten = 0;
    let mut unknown = Vec::new();
    if arguments.all {
        forgotten = state.forget_all()?;
    }
    for name in arguments.names {
        match state.forget(&name)? {
            true => forgotten += 1,
            false => unknown.push(name),
        }
    }
    match global.json {
        true => output::json(&json!({ "forgotten": forgotten }))?,
        false => output::line(format_args!("Files whose decoys are forgotten: {forgotten}"))?,
    }
    if forgotten > 0 {
        output::warn("a server that saw the old decoys can compare them with the next ones");
    }
    if !unknown.is_empty() {
        bail!("no decoys are saved for {unknown:?}; `lwpir saved` shows what is");
    }
    Ok(())
}
