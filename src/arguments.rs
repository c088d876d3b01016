//! From the words of a command line to its arguments.
//!
//! A flag that takes a list takes every word up to the next flag, as in `--leakage 1/8 1/4`. That
//! would swallow the folder of `curve --leakage 1/8 DIR`, so that reading is tried first.

use std::ffi::OsString;
use std::path::Path;

use clap::{Arg, Command, CommandFactory, FromArgMatches, Parser};

use crate::commands::Cli;

pub fn parse(words: &[OsString]) -> Result<Cli, clap::Error> {
    match with_one_value_for_each_flag(words) {
        Some(cli) => Ok(cli),
        None => Cli::try_parse_from(words),
    }
}

/// The reading in which a list's flag is repeated, if it finds the command's only operand to be a
/// folder.
fn with_one_value_for_each_flag(words: &[OsString]) -> Option<Cli> {
    let mut cli = Cli::command().mut_subcommands(|command| command.mut_args(take_one_value));
    let matches = cli.try_get_matches_from_mut(words).ok()?;
    let (name, given) = matches.subcommand()?;
    let operand = only_operand(cli.find_subcommand(name)?)?;
    let folder = given.get_raw(operand.get_id().as_str())?.next()?;
    Path::new(folder).is_dir().then(|| Cli::from_arg_matches(&matches).ok())?
}

fn take_one_value(argument: Arg) -> Arg {
    let is_list = argument.get_num_args().is_some_and(|count| count.max_values() > 1);
    if is_list && !argument.is_positional() { argument.num_args(1) } else { argument }
}

/// With two operands, as `publish` has, a level could pass for one that the user forgot.
fn only_operand(command: &Command) -> Option<&Arg> {
    let mut operands = command.get_positionals();
    operands.next().filter(|_| operands.next().is_none())
}
