//! Where the files of a fetch go.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use lwpir_client::{Destination, Fetch};
use lwpir_schemes::internal::names::is_folder;
use rustix::fs::{Access, access};

use crate::failure::Usage;
use crate::files;

/// The `--output` and `--force` of one command.
pub struct Outputs<'a> {
    pub output: &'a Path,
    pub force: bool,
}

impl Outputs<'_> {
    /// The destination of each of `fetches`, checked before any query. A folder has none yet: its
    /// names are the server's, which could otherwise pick one that makes just this fetch fail.
    pub fn before_the_query(
        &self,
        fetches: &mut [Fetch],
        json: bool,
    ) -> Result<Vec<Option<Destination>>> {
        if fetches[0].with_needs {
            self.check_folder_of_tasks(fetches)?;
            return Ok(vec![None; fetches.len()]);
        }
        let output = self.output;
        let is_tree = fetches.len() > 1 || is_folder(&fetches[0].name);
        if output == "-" && (json || is_tree) {
            bail!(Usage("--output - takes one file, and leaves no room for --json".to_owned()));
        }
        ensure!(
            !is_tree || output.is_dir() || !output.exists(),
            "{} is not a folder",
            output.display()
        );
        require_apart(fetches.iter().map(|fetch| Path::new(&fetch.name)))?;
        let mut destinations = Vec::new();
        for fetch in fetches {
            let destination = if is_folder(&fetch.name) {
                require_writable(&output.join(&fetch.name))?;
                None
            } else if is_tree {
                Some(Destination::in_tree(fetch, output, self.force)?)
            } else {
                Some(self.of_lone_file(fetch)?)
            };
            destination.iter().try_for_each(|place| files::reserve_stdout(place, json))?;
            fetch.output_folder =
                Some(destination.as_ref().map_or(output.into(), Destination::folder));
            destinations.push(destination);
        }
        require_apart(destinations.iter().flatten().filter_map(Destination::path))?;
        Ok(destinations)
    }

    /// Whether a task's files are in the way is not checked: one that an earlier fetch left may turn
    /// out to be the same.
    fn check_folder_of_tasks(&self, fetches: &mut [Fetch]) -> Result<()> {
        // The server chooses the names, so they must not land in the current folder unasked.
        let cause = "--with-needs writes several files, so it needs a folder as its --output";
        ensure!(self.output != "" && self.output != "-", Usage(cause.to_owned()));
        require_writable(self.output)?;
        fetches.iter_mut().for_each(|fetch| fetch.output_folder = Some(self.output.into()));
        Ok(())
    }

    fn of_lone_file(&self, fetch: &Fetch) -> Result<Destination> {
        let output = self.output;
        if output == "-" {
            let stdout = Destination::stdout();
            stdout.check()?;
            Ok(stdout)
        } else if output == "" || output.is_dir() || output.to_string_lossy().ends_with('/') {
            Ok(Destination::in_folder(fetch, output, self.force)?)
        } else {
            Ok(Destination::file(fetch, output, self.force)?)
        }
    }

    /// The destinations of the files `names` of the folder `fetch`, if all of them can be written.
    pub fn of_folder<'a>(
        &self,
        fetch: &Fetch,
        names: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<Vec<Destination>> {
        require_apart(names.clone().map(Path::new))?;
        let mut destinations = Vec::new();
        for name in names {
            let file = Fetch::new(name, fetch.goal);
            destinations.push(Destination::in_tree(&file, self.output, self.force)?);
        }
        require_apart(destinations.iter().filter_map(Destination::path))?;
        Ok(destinations)
    }
}

/// Refuses a folder that can be neither written nor made. It makes nothing, because the server may
/// turn out to have no such folder.
fn require_writable(folder: &Path) -> Result<()> {
    // The components leave out a final slash, which would hide a file that is in the way.
    let mut starts = folder.components().as_path().ancestors();
    let existing = starts.find(|start| start.exists()).unwrap_or(Path::new("."));
    ensure!(existing.is_dir(), "{} is not a folder", existing.display());
    access(existing, Access::WRITE_OK | Access::EXEC_OK)
        .map_err(std::io::Error::from)
        .with_context(|| format!("cannot write to {}", existing.display()))
}

/// A bucket can hold both `a` and `a/b`, which no disk can.
fn require_apart<'a>(paths: impl Iterator<Item = &'a Path>) -> Result<()> {
    let mut paths: Vec<_> = paths.collect();
    paths.sort();
    match paths.windows(2).find(|pair| pair[1].starts_with(pair[0])) {
        Some([one, other]) if one == other => {
            bail!("two of the files would be written to {}; fetch them apart", one.display())
        }
        Some([file, below]) => bail!(
            "{} cannot be both a file and the folder of {}; fetch them apart, each with its own --output",
            file.display(),
            below.display()
        ),
        _ => Ok(()),
    }
}
