//! Telling which new names replace which vanished ones.
//!
//! Being alike is not enough, since `IMG_0001.jpg` is like every other photo. The two names must
//! also share a start or an end that almost no other name has, as `zlib_1.2.deb` and `zlib_1.3.deb`
//! do, and each must be the other's single best match. Nor is the next of a dated series a rename.

use std::cmp::{Ordering, Reverse};
use std::collections::HashMap;

use lwpir_schemes::internal::names::composed;

use super::series::{self, Series};

/// A start or an end that more old names share says nothing about one of them.
const MAX_SHARERS: usize = 4;

/// A name that was there before.
#[derive(Clone, Copy)]
pub(super) struct OldName<'a> {
    pub name: &'a str,
    /// One that stays is not renamed, but it shows what is common among names.
    pub stays: bool,
}

/// How well two names match. Lower is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    /// How many old names share the start.
    sharers: usize,
    /// How far the shapes are apart.
    distance: usize,
    common_bytes: Reverse<usize>,
}

/// The part of a name by which old names are sorted, to find those that start alike.
#[derive(Clone, Copy, PartialEq, Eq)]
enum View {
    Whole,
    BelowFirstFolder,
    LastPart,
    Backwards,
}

/// Pairs of places in `old` and `new`.
pub(super) fn find(
    old: &[OldName<'_>],
    new: &[&str],
    may_replace: impl Fn(usize, usize) -> bool,
) -> Vec<(usize, usize)> {
    let old_names = Vec::from_iter(old.iter().map(|old| plain(old.name)));
    let new_names = Vec::from_iter(new.iter().copied().map(plain));
    let staying = old_names.iter().zip(old).filter(|(_, old)| old.stays);
    let series = Series::among(staying.map(|(name, _)| name.as_str()));

    let mut scores = HashMap::<(usize, usize), Score>::new();
    for view in [View::Whole, View::BelowFirstFolder, View::LastPart, View::Backwards] {
        let mut sorted: Vec<_> = old_names.iter().map(|name| view.of(name)).zip(0..).collect();
        sorted.sort_unstable();
        for (to, name) in new_names.iter().enumerate() {
            for Neighbour { place: from, sharers } in rare_neighbours(&sorted, &view.of(name)) {
                if !old[from].stays
                    && may_replace(from, to)
                    && !is_next_of_series(&series, &old_names[from], name, view)
                    && let Some(score) = score(&old_names[from], name, view, sharers)
                {
                    let best = scores.entry((from, to)).or_insert(score);
                    *best = score.min(*best);
                }
            }
        }
    }
    let best_of_old = single_best(scores.iter().map(|(&(from, to), &score)| (from, to, score)));
    let best_of_new = single_best(scores.iter().map(|(&(from, to), &score)| (to, from, score)));
    let is_mutual = |(from, to): &(usize, usize)| best_of_new.get(to) == Some(from);
    best_of_old.into_iter().filter(is_mutual).collect()
}

fn plain(name: &str) -> String {
    composed(name.strip_suffix('/').unwrap_or(name)).into_owned()
}

/// Where files come and go by date, a new one shares a rare part with the one that goes that day.
/// Taking its place would scatter the day's files over old groups, in each of which it stands out.
fn is_next_of_series(series: &Series<'_>, old: &str, new: &str, view: View) -> bool {
    let mut changed = series::changed_numbers(old, new);
    let has_new_date = match view {
        // An end is weak evidence, so a number that could be any part of a date outweighs it.
        View::Backwards => changed.any(|number| number.len() >= 2),
        _ => changed.any(series::holds_year),
    };
    has_new_date && series.holds(old)
}

impl View {
    fn of(self, name: &str) -> Vec<u8> {
        match self {
            Self::Whole => name.into(),
            Self::BelowFirstFolder => name.split_once('/').map_or(name, |(_, rest)| rest).into(),
            Self::LastPart => last_part(name).into(),
            Self::Backwards => name.bytes().rev().collect(),
        }
    }
}

fn last_part(name: &str) -> &str {
    name.rsplit_once('/').map_or(name, |(_, last)| last)
}

/// An old name that shares a rare start with a new one.
struct Neighbour {
    place: usize,
    /// How many old names share that start.
    sharers: usize,
}

fn rare_neighbours(sorted: &[(Vec<u8>, usize)], key: &[u8]) -> Vec<Neighbour> {
    let at = sorted.partition_point(|(other, _)| **other < *key);
    let near = &sorted[at.saturating_sub(MAX_SHARERS + 1)..sorted.len().min(at + MAX_SHARERS + 1)];
    let shared: Vec<usize> = near.iter().map(|(other, _)| shared_words(other, key)).collect();
    let mut neighbours = Vec::new();
    for (&(_, place), &length) in near.iter().zip(&shared) {
        let sharers = shared.iter().filter(|&&other| other >= length).count();
        if length > 0 && sharers <= MAX_SHARERS {
            neighbours.push(Neighbour { place, sharers });
        }
    }
    neighbours
}

/// The length of the common start of `a` and `b`, without a word or number that they share in part.
fn shared_words(a: &[u8], b: &[u8]) -> usize {
    let common = common_length(a.iter(), b.iter());
    (1..=common).rfind(|&at| !splits_a_word(a, at) && !splits_a_word(b, at)).unwrap_or(0)
}

fn splits_a_word(name: &[u8], at: usize) -> bool {
    let Some(around) = name.get(at - 1..=at) else { return false };
    let is_letter = |byte: &u8| byte.is_ascii_alphabetic() || !byte.is_ascii();
    around.iter().all(is_letter) || around.iter().all(u8::is_ascii_digit)
}

fn common_length<T: PartialEq>(a: impl Iterator<Item = T>, b: impl Iterator<Item = T>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).count()
}

/// `None` unless the names have most of their shape in common.
fn score(old: &str, new: &str, view: View, sharers: usize) -> Option<Score> {
    let [old_shape, new_shape] = [old, new].map(series::shape);
    let distance = strsim::generic_levenshtein(&old_shape, &new_shape);
    // Unrelated files often end in the same version number, so an end is weak evidence.
    let is_weak = view == View::Backwards;
    if 2 * distance > old_shape.len().max(new_shape.len())
        || (is_weak && distance > 0 && last_part(old) != last_part(new))
    {
        return None;
    }
    let common = common_length(old.bytes(), new.bytes())
        + common_length(old.bytes().rev(), new.bytes().rev());
    let sharers = if is_weak { MAX_SHARERS + 1 } else { sharers };
    Some(Score { sharers, distance, common_bytes: Reverse(common) })
}

/// For each first of a pair, the second with which it scores best, unless two tie.
fn single_best(pairs: impl Iterator<Item = (usize, usize, Score)>) -> HashMap<usize, usize> {
    let mut best = HashMap::<usize, (Score, Option<usize>)>::new();
    for (first, second, score) in pairs {
        match best.get(&first).map_or(Ordering::Less, |(other, _)| score.cmp(other)) {
            Ordering::Less => best.insert(first, (score, Some(second))),
            Ordering::Equal => best.insert(first, (score, None)),
            Ordering::Greater => None,
        };
    }
    best.into_iter().filter_map(|(first, (_, second))| Some((first, second?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What becomes of each of `gone`, in a collection that also has some photos and packages.
    fn renamed<'a>(gone: &[&str], new: &[&'a str]) -> Vec<Option<&'a str>> {
        let photos = (10..20).map(|number| format!("IMG_00{number}.jpg"));
        let packages = "a b c d e".split(' ').map(|name| format!("lib-{name}_1.0_all.deb"));
        let staying: Vec<String> = photos.chain(packages).collect();
        renamed_beside(&staying, gone, new)
    }

    fn renamed_beside<'a>(
        staying: &[String],
        gone: &[&str],
        new: &[&'a str],
    ) -> Vec<Option<&'a str>> {
        let mut old = Vec::from_iter(gone.iter().map(|name| OldName { name, stays: false }));
        old.extend(staying.iter().map(|name| OldName { name, stays: true }));
        let pairs = find(&old, new, |_, _| true);
        let new_name = |old| pairs.iter().find(|(from, _)| *from == old).map(|&(_, to)| new[to]);
        (0..gone.len()).map(new_name).collect()
    }

    #[test]
    fn new_versions_moved_folders_and_other_spellings_are_renames() {
        let pairs = [
            ("lib-xz_5.4.1-1_all.deb", "lib-xz_5.4.1-1+deb12u1_all.deb"),
            ("lib-xz-doc_5.4.1-1_all.deb", "lib-xz-doc_10.0.0-2_all.deb"),
            ("v1/index.html", "v2/index.html"),
            ("v1/a/index.html", "v2/a/index.html"),
            ("2024-report.pdf", "2025-report.pdf"),
            ("app.3f9a1c.js", "app.b7e2d0.js"),
            ("album-1/", "album-2/"),
            ("e\u{301}", "é"),
        ];
        assert_eq!(renamed(&pairs.map(|p| p.0), &pairs.map(|p| p.1)), pairs.map(|p| Some(p.1)));
    }

    /// The name of a day in March, in a `form` with the parts `YYYY`, `YY`, `MM` and `DD`.
    fn dated(form: &str, year: u32, day: u32) -> String {
        let name = form.replace("YYYY", &year.to_string()).replace("YY", &(year % 100).to_string());
        name.replace("MM", "03").replace("DD", &format!("{day:02}"))
    }

    #[test]
    fn the_next_of_a_dated_series_is_not_but_a_new_version_of_one_of_them_is() {
        for form in [
            "YYYY-MM-DD-topic.csv",
            "YY-MM-DD-topic.csv",
            "YYYYMMDD_topic.csv",
            "YYYY/MM/DD/topic.csv",
            "logs/YYYY/MM-DD.txt",
            "topic-DD.MM.YYYY.csv",
            "topicDD-MM-YYYY.csv",
        ] {
            let staying = Vec::from_iter((2..20).map(|day| dated(form, 2024, day)));
            let gone = dated(form, 2024, 1);
            assert_eq!(
                renamed_beside(&staying, &[&gone], &[&dated(form, 2025, 1)]),
                [None],
                "{form}"
            );
            let packed = format!("{gone}.gz");
            assert_eq!(renamed_beside(&staying, &[&gone], &[&packed]), [Some(&*packed)], "{form}");
        }
    }

    #[test]
    fn a_date_in_a_version_or_in_a_folder_that_moves_whole_is_still_a_rename() {
        let staying = Vec::from_iter("abcdef".chars().map(|topic| format!("2024-{topic}.pdf")));
        let gone = ["2024-report.pdf", "tzdata_20240101.deb", "2024/page1.html", "2024/page2.html"];
        let new = ["2025-report.pdf", "tzdata_20250101.deb", "2025/page1.html", "2025/page2.html"];
        assert_eq!(renamed_beside(&staying, &gone, &new), new.map(Some));
    }

    #[test]
    fn names_that_are_merely_of_one_series_are_not() {
        let gone = ["IMG_0001.jpg", "lib-foo_7.7.7_all.deb"];
        assert_eq!(renamed(&gone, &["IMG_0002.jpg", "lib-bar_7.7.7_all.deb"]), [None, None]);
        // Neither of these is the single best match.
        assert_eq!(renamed(&["tool-1.tar"], &["tool-2.tar", "tool-3.tar"]), [None]);
    }
}
