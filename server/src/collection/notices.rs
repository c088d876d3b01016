//! What a scan has to tell the operator about single files.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};

/// The log names this many files for each reason, and counts the rest.
const MAX_NAMES_PER_REASON: usize = 20;
const MAX_NAME_CHARS: usize = 300;
const HIDDEN: &str = "is left out: its name starts with a dot";

/// Files by what there is to say about them. They come from a scan of the whole collection, never
/// from a query.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Notices(BTreeMap<String, Files>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Files {
    quoted_names: Vec<String>,
    count: usize,
}

impl Notices {
    /// Notes `statement`, which goes on from the name: "keeps changing".
    pub fn add(&mut self, name: &(impl Debug + ?Sized), statement: impl Display) {
        let files = self.0.entry(statement.to_string()).or_default();
        files.count += 1;
        if files.quoted_names.len() < MAX_NAMES_PER_REASON {
            // `Debug` escapes line ends and terminal codes.
            let mut quoted = format!("{name:?}");
            if let Some((end, _)) = quoted.char_indices().nth(MAX_NAME_CHARS) {
                quoted.replace_range(end.., "…");
            }
            files.quoted_names.push(quoted);
        }
    }

    pub fn left_out(&mut self, name: &(impl Debug + ?Sized), reason: impl Display) {
        self.add(name, format_args!("is left out: {reason}"));
    }

    pub fn hidden(&mut self, name: &(impl Debug + ?Sized)) {
        self.add(name, HIDDEN);
    }

    /// Logs what `previous` did not say already, so that reloads do not fill the log.
    pub fn log_news(&self, previous: &Self) {
        for (statement, line) in self.news(previous) {
            // Hiding a file is how an operator asks for it to be left out.
            if statement == HIDDEN { tracing::info!("{line}") } else { tracing::warn!("{line}") }
        }
    }

    fn news<'a>(&'a self, previous: &Self) -> Vec<(&'a str, String)> {
        let mut lines = Vec::new();
        let none = Files::default();
        for (statement, files) in &self.0 {
            let known = previous.0.get(statement).unwrap_or(&none);
            let new = files.quoted_names.iter().filter(|name| !known.quoted_names.contains(name));
            lines.extend(new.map(|name| (&**statement, format!("{name} {statement}"))));
            let unnamed = files.count - files.quoted_names.len();
            if unnamed > 0 && files.count != known.count {
                lines.push((statement, format!("each of {unnamed} more {statement}")));
            }
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_escaped_bounded_and_said_once() {
        let mut notices = Notices::default();
        notices.left_out("a\n\x1b[2J", "it is odd");
        notices.left_out(&"x".repeat(5000), "it is odd");
        (0..1000).for_each(|index| notices.add(&index.to_string(), "keeps changing"));
        let lines: Vec<_> = notices.news(&Notices::default()).into_iter().map(|n| n.1).collect();
        assert_eq!(lines[0], r#""a\n\u{1b}[2J" is left out: it is odd"#);
        assert!(lines[1].len() < 400);
        assert_eq!((lines.len(), &*lines[22]), (23, "each of 980 more keeps changing"));
        assert_eq!(notices.news(&notices), []);
    }
}
