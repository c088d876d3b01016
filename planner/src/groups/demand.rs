//! Following the members' popularity from one prior to the next.
//!
//! A day's counts are a sample of the demand. Taken as they are, they would make a different few
//! groups look uneven each day. So counts that differ from the earlier ones only by chance are
//! averaged with them. Any other change is taken at once, since the published leakage rests on it.

use super::counts::{Counts, times};
use super::member::Member;

/// A shorter table is too short to tell chance from a change, and may well be written by hand.
const MIN_COUNTS: usize = 100;
/// A larger number is no count of requests, and could overflow a weight.
const MAX_COUNT: f64 = 1e15;
/// If chance fails to explain a greater share of the counts, the demand as a whole has changed.
const MAX_SHARE_UNEXPLAINED: f64 = 0.2;
/// A table that repeats this share of the last one's counts is that table, perhaps edited.
const MIN_SHARE_REPEATED: f64 = 0.9;

/// A member that a prior lists.
#[derive(Clone, Copy)]
pub(super) struct Listed {
    pub member: usize,
    /// Over that of the prior's most popular file.
    pub weight: f64,
}

/// A member that a table of counts lists.
#[derive(Clone, Copy)]
struct Counted {
    member: usize,
    count: f32,
}

/// Takes the weights that a prior lists. `greatest_count` is what a weight of 1 stands for.
pub(super) fn update(members: &mut [Member], listed: &[Listed], greatest_count: f64) {
    let counts = as_counts(listed, greatest_count).filter(|_| members.len() >= MIN_COUNTS);
    let Some(counts) = counts else {
        let weights = Vec::from_iter(listed.iter().map(|l| (l.member, l.weight as f32)));
        return replace(members, &weights);
    };
    let earlier = counts.iter().filter_map(|c| Some((members[c.member].counts?, c.count)));
    match compare(&earlier.collect::<Vec<_>>()) {
        Table::Same => {
            // Each reload reads the table again, and that is no new evidence.
            for Counted { member, count } in counts {
                if members[member].counts.is_none_or(|counts| counts.latest != count) {
                    start_afresh(&mut members[member], count);
                }
            }
        }
        Table::NewSample { scale } => {
            members.iter_mut().for_each(|member| rescale(member, scale));
            counts
                .iter()
                .for_each(|counted| add_count(&mut members[counted.member], counted.count));
        }
        Table::NewDemand => {
            replace(members, &Vec::from_iter(counts.iter().map(|c| (c.member, c.count))));
            counts.iter().for_each(|c| start_afresh(&mut members[c.member], c.count));
        }
    }
}

/// `None` unless all of the prior's numbers are whole.
fn as_counts(listed: &[Listed], greatest_count: f64) -> Option<Vec<Counted>> {
    let counts = listed.iter().map(|&Listed { member, weight }| {
        let count = weight * greatest_count;
        let is_whole = (count - count.round()).abs() <= 1e-9 * count;
        (is_whole && count <= MAX_COUNT).then_some(Counted { member, count: count.round() as f32 })
    });
    counts.collect()
}

/// How a table of counts stands to the earlier ones.
enum Table {
    /// It is the last one again, but for a few rows at most.
    Same,
    /// It counts the same demand, with `scale` times as many requests.
    NewSample {
        scale: f64,
    },
    NewDemand,
}

/// `rows` has each new count of a member that was counted before.
fn compare(rows: &[(Counts, f32)]) -> Table {
    let repeated = rows.iter().filter(|(earlier, count)| earlier.latest == *count).count();
    if repeated > 0 && repeated as f64 >= MIN_SHARE_REPEATED * rows.len() as f64 {
        return Table::Same;
    }
    if rows.len() < MIN_COUNTS {
        return Table::NewDemand;
    }

    // The totals' ratio is the better measure, but one popular file can sway it. So the median
    // ratio first tells which counts to leave out.
    let mut ratios = Vec::from_iter(rows.iter().map(|(earlier, count)| count / earlier.mean));
    let rough_scale = *ratios.select_nth_unstable_by(rows.len() / 2, f32::total_cmp).1;
    let usual = explained(rows, rough_scale.into());
    let total_now: f64 = usual.clone().map(|(_, count)| f64::from(*count)).sum();
    let total_before: f64 = usual.map(|(earlier, _)| f64::from(earlier.mean)).sum();
    let scale = total_now / total_before;

    let share_explained = explained(rows, scale).count() as f64 / rows.len() as f64;
    match share_explained >= 1.0 - MAX_SHARE_UNEXPLAINED {
        true => Table::NewSample { scale },
        false => Table::NewDemand,
    }
}

fn explained(rows: &[(Counts, f32)], scale: f64) -> impl Iterator<Item = &(Counts, f32)> + Clone {
    rows.iter().filter(move |(earlier, count)| earlier.scaled(scale).explains(*count))
}

fn add_count(member: &mut Member, count: f32) {
    let Some(counts) = &mut member.counts else { return start_afresh(member, count) };
    if counts.explains(count) {
        counts.add(count);
        member.weight = counts.mean;
    } else if member.weight == counts.mean {
        // This may be one unusual day. It holds for now, and stays out of the mean.
        counts.latest = count;
        member.weight = count;
    } else {
        // The last table was unusual too, so the mean is out of date.
        start_afresh(member, count);
    }
}

fn start_afresh(member: &mut Member, count: f32) {
    member.weight = count;
    member.counts = Some(Counts::new(count));
}

/// Gives some members new `weights`. The others keep theirs, on the new scale. So a file that was
/// renamed stays as popular as it was while the prior has only its old name.
fn replace(members: &mut [Member], weights: &[(usize, f32)]) {
    let in_both = weights.iter().filter(|(member, _)| members[*member].weight > 0.0);
    let before: f64 = in_both.clone().map(|(member, _)| f64::from(members[*member].weight)).sum();
    let now: f64 = in_both.map(|(_, weight)| f64::from(*weight)).sum();
    if before > 0.0 {
        members.iter_mut().for_each(|member| rescale(member, now / before));
    }
    for &(member, weight) in weights {
        members[member].weight = weight;
        members[member].counts = None;
    }
}

fn rescale(member: &mut Member, scale: f64) {
    if member.weight > 0.0 {
        member.weight = times(member.weight, scale);
        member.counts = member.counts.map(|counts| counts.scaled(scale));
    }
}
