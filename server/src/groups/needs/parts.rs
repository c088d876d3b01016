//! The globs with which an operator names parts.

use glob::Pattern;
use lwpir_schemes::Listing;
use lwpir_schemes::internal::names::composed;

use crate::Error;

pub(super) struct PartGlobs(Vec<Pattern>);

impl PartGlobs {
    pub fn new(globs: &[String]) -> Result<Self, Error> {
        globs.iter().map(|glob| pattern_of(glob)).collect::<Result<_, _>>().map(Self)
    }

    /// Marks the files that match, and returns a warning for each glob that matches none.
    pub fn mark(&self, files: &Listing, parts: &mut [bool]) -> Vec<String> {
        let mut warnings = Vec::new();
        for pattern in &self.0 {
            let mut has_matched = false;
            for ((name, _), is_part) in files.iter().zip(&mut *parts) {
                if pattern.matches(&composed(name)) {
                    *is_part = true;
                    has_matched = true;
                }
            }
            if !has_matched {
                let glob = pattern.as_str();
                warnings
                    .push(format!("no file's whole name matches {glob:?}, so it names no parts"));
            }
        }
        warnings
    }
}

fn pattern_of(glob: &str) -> Result<Pattern, Error> {
    let mut whole = composed(glob.trim_start_matches("./").trim_start_matches('/')).into_owned();
    // A folder stands for all below it, as it does in a fetch.
    if whole.ends_with('/') {
        whole.push('*');
    }
    Pattern::new(&whole)
        .map_err(|cause| Error::Needs(format!("cannot use {glob:?} as a glob: {}", cause.msg)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_matches_whole_names_across_folders() {
        let mut files = Listing::default();
        for name in ["a.whl", "e\u{301}/x", "p/b.whl", "p/q/c.txt"] {
            files.push(name, 1).unwrap();
        }
        for (glob, expected) in [
            ("*.whl", [true, false, true, false]),
            ("**/*.whl", [true, false, true, false]),
            ("./p/", [false, false, true, true]),
            ("é/?", [false, true, false, false]),
            ("b.whl", [false; 4]),
        ] {
            let mut parts = [false; 4];
            let warnings = PartGlobs::new(&[glob.to_owned()]).unwrap().mark(&files, &mut parts);
            assert_eq!(parts, expected, "{glob}");
            assert_eq!(warnings.is_empty(), expected.contains(&true), "{glob}");
        }
        assert!(PartGlobs::new(&["[a".to_owned()]).is_err());
    }
}
