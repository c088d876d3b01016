//! Telling which new names replace which vanished ones.
//!
//! Being alike is not enough, since `IMG_0001.jpg` is like every other photo. The two names must
//! also share a start or an end that almost no other name has, as `zlib_1.2.deb` and `zlib_1.3.deb`
//! do, and each must be the other's single best match.

use std::cmp::{Ordering, Reverse};
use std::collections::HashMap;

use lwpir_schemes::names::composed;

/// A start or an end that more old names share says nothing about one of them.
const MAX_SHARERS: usize = 4;

/// Lower is better: how many old names share the start, how far the shapes are apart, and how many
/// bytes the two names have in common.
type Score = (usize, usize, Reverse<usize>);

/// The part of a name by which old names are sorted, to find those that start alike.
#[derive(Clone, Copy, PartialEq, Eq)]
enum View {
    Whole,
    BelowFirstFolder,
    LastPart,
    Backwards,
}

/// Pairs of places in `old` and `new`. `old` also has the names that stay, to show what is common.
pub(super) fn find(
    old: &[&str],
    new: &[&str],
    may_replace: impl Fn(usize, usize) -> bool,
) -> Vec<(usize, usize)> {
    let plain = |name: &&str| composed(name.strip_suffix('/').unwrap_or(name)).into_owned();
    let [old, new] = [old, new].map(|names| Vec::from_iter(names.iter().map(plain)));
    let mut scores = HashMap::<(usize, usize), Score>::new();
    for view in [View::Whole, View::BelowFirstFolder, View::LastPart, View::Backwards] {
        let mut sorted: Vec<_> = old.iter().map(|name| view.of(name)).zip(0..).collect();
        sorted.sort_unstable();
        for (to, name) in new.iter().enumerate() {
            for (from, sharers) in rare_neighbours(&sorted, &view.of(name)) {
                if may_replace(from, to)
                    && let Some(score) = score(&old[from], name, view, sharers)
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

/// The old names that share a rare start with `key`, each with the number of names that do.
fn rare_neighbours(sorted: &[(Vec<u8>, usize)], key: &[u8]) -> Vec<(usize, usize)> {
    let at = sorted.partition_point(|(other, _)| **other < *key);
    let near = &sorted[at.saturating_sub(MAX_SHARERS + 1)..sorted.len().min(at + MAX_SHARERS + 1)];
    let shared: Vec<usize> = near.iter().map(|(other, _)| shared_words(other, key)).collect();
    let rare = |(&(_, old), &length): (&(Vec<u8>, usize), &usize)| {
        let sharers = shared.iter().filter(|&&other| other >= length).count();
        (length > 0 && sharers <= MAX_SHARERS).then_some((old, sharers))
    };
    near.iter().zip(&shared).filter_map(rare).collect()
}

/// The length of the common start of `a` and `b`, without a word or number that they share in part.
fn shared_words(a: &[u8], b: &[u8]) -> usize {
    let is_letter = |byte: u8| byte.is_ascii_alphabetic() || !byte.is_ascii();
    let splits_a_word = |name: &[u8], at: usize| {
        let (Some(&before), Some(&after)) = (name.get(at - 1), name.get(at)) else { return false };
        (is_letter(before) && is_letter(after))
            || (before.is_ascii_digit() && after.is_ascii_digit())
    };
    let common = common_length(a.iter(), b.iter());
    (1..=common).rfind(|&at| !splits_a_word(a, at) && !splits_a_word(b, at)).unwrap_or(0)
}

fn common_length<T: PartialEq>(a: impl Iterator<Item = T>, b: impl Iterator<Item = T>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).count()
}

/// `None` unless the names have most of their shape in common.
fn score(old: &str, new: &str, view: View, sharers: usize) -> Option<Score> {
    let (old_shape, new_shape) = (shape(old), shape(new));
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
    Some((if is_weak { MAX_SHARERS + 1 } else { sharers }, distance, Reverse(common)))
}

/// `name` with each number as one digit, so that versions of any length look alike.
fn shape(name: &str) -> Vec<u8> {
    let digit_as_zero = |byte: u8| if byte.is_ascii_digit() { b'0' } else { byte };
    let mut shape: Vec<u8> = name.bytes().map(digit_as_zero).collect();
    shape.dedup_by(|a, b| (*a, *b) == (b'0', b'0'));
    shape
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
        let old: Vec<&str> =
            gone.iter().copied().chain(staying.iter().map(|name| &**name)).collect();
        let pairs = find(&old, new, |from, _| from < gone.len());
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

    #[test]
    fn names_that_are_merely_of_one_series_are_not() {
        let gone = ["IMG_0001.jpg", "lib-foo_7.7.7_all.deb"];
        assert_eq!(renamed(&gone, &["IMG_0002.jpg", "lib-bar_7.7.7_all.deb"]), [None, None]);
        // Neither of these is the single best match.
        assert_eq!(renamed(&["tool-1.tar"], &["tool-2.tar", "tool-3.tar"]), [None]);
    }
}
