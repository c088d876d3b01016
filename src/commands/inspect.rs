use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Args;
use lwpir_codecs::{Cost, Table};
use lwpir_planner::Outcome;
use lwpir_planner::internal::groups::{Figures, GroupPlan};
use lwpir_schemes::internal::format::FormatError;
use lwpir_schemes::{Scheme, codec_file};
use serde_json::json;

use super::plan::Report;
use super::{Global, group};
use crate::{files, output};

#[derive(Debug, Args)]
pub struct Arguments {
    /// A file from `plan --output`, `search` or `group`
    file: PathBuf,
}

pub fn run(arguments: Arguments, global: Global) -> Result<()> {
    let name = arguments.file.display();
    let bytes = files::read(&arguments.file, GroupPlan::MAX_FILE_BYTES)?;
    match GroupPlan::from_bytes(&bytes) {
        Ok(plan) => return print_groups(&plan, &global),
        Err(FormatError::Foreign(_)) => {}
        Err(cause) => bail!("{name} {cause}"),
    }
    match (Scheme::from_bytes(&bytes), codec_file::from_bytes(&bytes)) {
        (Ok(scheme), _) => print_scheme(scheme, &global).with_context(|| name.to_string()),
        (_, Ok(table)) => print_codec(&table, &global),
        (Err(FormatError::Foreign(_)), Err(FormatError::Foreign(_))) => {
            bail!("{name} is not an lwpir scheme or codec file, nor a groups file")
        }
        (Err(FormatError::Foreign(_)), Err(cause)) | (Err(cause), _) => bail!("{name} {cause}"),
    }
}

fn print_groups(plan: &GroupPlan, global: &Global) -> Result<()> {
    let Figures { members, groups, tiers, leakage, worst_leakage, refused, .. } = plan.figures();
    let group_size = plan.group_size();
    let bundle = plan.bundle_depth();
    let has_prior = plan.has_prior();
    let pending = plan.pending();
    let dictionary = plan.dictionary.as_ref().map_or(0, Vec::len) as u64;
    if global.json {
        return Ok(output::json(&json!({
            "files": members, "groups": groups, "leakage": leakage, "worst_leakage": worst_leakage,
            "group_size": group_size, "bundle": (bundle > 0).then_some(bundle), "tiers": tiers,
            "prior": has_prior, "dictionary_bytes": dictionary, "refused": refused,
            "waiting": group::waiting_as_json(&pending), "joins": pending.joins,
            "missing": pending.missing,
        }))?);
    }
    let what =
        if bundle > 0 { format!("files and folders at depth {bundle}") } else { "files".into() };
    let demand = if has_prior { "under its prior" } else { "if all are equally wanted" };
    Ok(output::line(format_args!(
        "members     {members} {what}\n\
         groups      {groups}, which start with {group_size} members\n\
         tiers       {tiers}\n\
         leakage     {leakage:.4}, and {worst_leakage:.4} in the worst group, {demand}\n\
         dictionary  {}{}{}",
        output::Bytes(dictionary),
        group::list(&refused, "These cannot be hidden well enough, and are refused"),
        group::pending_as_text(&pending)
    ))?)
}

fn print_scheme(scheme: Scheme, global: &Global) -> Result<()> {
    let block = scheme.file_bits();
    let guarantee = scheme.target().guarantee;
    let on_offer = scheme.codecs().len();
    Report::new(&Outcome::of_scheme(scheme)?, Some(block), guarantee).print(global)?;
    if !global.json {
        output::line(format_args!("\nThe scheme offers {on_offer} codecs in all."))?;
    }
    Ok(())
}

pub fn print_codec(table: &Table, global: &Global) -> Result<()> {
    let codec = table.name();
    let block = table.block();
    let Cost { rate, distortion } = table.cost(block.into());
    let limit = lwpir_planner::limit(1, distortion, 1.0)?;
    if global.json {
        return Ok(output::json(&json!({
            "codec": codec, "block": block, "rate": rate, "distortion": distortion, "limit": limit,
        }))?);
    }
    Ok(output::line(format_args!(
        "codec       {codec}\n\
         block       {block} bits\n\
         distortion  {distortion:.6}\n\
         rate        {rate:.6}\n\
         limit       {limit:.6}"
    ))?)
}
