//! Placing the new parts of one tier. Those that arrive together are put together, because a new
//! file in an old group stands out.

use super::batches::{Batches, batches_of};
use super::tier::{Sizes, Tier};
use super::totals::Totals;

/// The members of a group are drawn from a band of popularity that spans at most this factor.
const BAND: f64 = 1.5;
/// A set whose members are sixteen times as large or small is not alike, unless none is nearer.
const MAX_DISTANCE: f64 = 4.0 * std::f64::consts::LN_2;

/// Gives every new one of `parts` a set. `tie_break` is given if they are single members. Returns
/// the parts that were too few to hide one another.
pub(super) fn place(
    tier: &mut Tier,
    parts: &[Totals],
    sizes: Sizes,
    tie_break: Option<&dyn Fn(usize) -> u64>,
) -> Vec<usize> {
    let mut new: Vec<usize> =
        (0..parts.len()).filter(|&part| tier.placed(part).is_none()).collect();
    if new.is_empty() {
        return new;
    }
    let sets = tier.totals(parts);
    if parts.iter().map(Totals::count).sum::<u64>() <= sizes.full {
        // The whole collection fits one set of this tier.
        let fullest = (0..sets.len()).max_by_key(|&set| sets[set].count());
        let set = fullest.map_or_else(|| tier.add_set([]), |set| set as u32);
        new.iter().for_each(|&part| tier.set_of[part] = set);
        return if fullest.is_some() { new } else { Vec::new() };
    }

    // What is too popular for any set is refused. It stays alone, so that no other is refused too.
    let limit = Totals::greatest_hidden_weight(parts, sizes.needed).unwrap_or(f64::INFINITY);
    for part in new.extract_if(.., |part| parts[*part].max_weight > limit) {
        tier.add_set([part]);
    }
    let Batches { whole, lone } = batches_of(new, parts, &sets, sizes.needed);
    for batch in whole {
        match tie_break {
            Some(tie_break) => group_members(tier, batch, parts, sizes.full as usize, tie_break),
            None => combine_sets(tier, &batch, parts, sizes),
        }
    }
    let mut sets = tier.totals(parts);
    for &part in &lone {
        let set = set_for_lone_part(tier, &sets, &parts[part], sizes, limit);
        let set = set.unwrap_or_else(|| tier.add_open_set() as usize);
        sets.resize(tier.set_count(), Totals::default());
        sets[set] += parts[part];
        tier.set_of[part] = set as u32;
    }
    lone
}

/// Cuts `members` into bands of like popularity, and each band into groups of like size.
fn group_members(
    tier: &mut Tier,
    members: Vec<usize>,
    parts: &[Totals],
    group_size: usize,
    tie_break: &dyn Fn(usize) -> u64,
) {
    let mut members = Vec::from_iter(members.into_iter().map(|member| Arrival {
        member,
        weight: parts[member].weight,
        bytes: parts[member].bytes,
        tie_break: tie_break(member),
    }));
    members
        .sort_unstable_by(|a, b| b.weight.total_cmp(&a.weight).then(a.tie_break.cmp(&b.tie_break)));
    let mut rest = &mut members[..];
    while !rest.is_empty() {
        let band;
        (band, rest) = rest.split_at_mut(band_length(rest, group_size));
        band.sort_unstable_by(|a, b| {
            a.bytes.total_cmp(&b.bytes).then(a.tie_break.cmp(&b.tie_break))
        });
        let group_count = (band.len() / group_size).max(1);
        let start_of = |group: usize| group * band.len() / group_count;
        for group in 0..group_count {
            let arrivals = &band[start_of(group)..start_of(group + 1)];
            tier.add_set(arrivals.iter().map(|arrival| arrival.member));
        }
    }
}

/// A new member, with what it is sorted by.
struct Arrival {
    member: usize,
    weight: f64,
    bytes: f64,
    tie_break: u64,
}

/// How many of the most popular of `rest` make the next band. A band passes its leftovers on to the
/// next, and the last spreads them over its groups.
fn band_length(rest: &[Arrival], group_size: usize) -> usize {
    let alike = rest.partition_point(|arrival| arrival.weight * BAND >= rest[0].weight);
    let length = (alike / group_size).max(1) * group_size;
    if length + group_size > rest.len() { rest.len() } else { length }
}

/// Puts narrower sets together in their order, which is the order of likeness that they were made in.
fn combine_sets(tier: &mut Tier, batch: &[usize], parts: &[Totals], sizes: Sizes) {
    let mut waiting = Vec::new();
    let mut count = 0;
    let mut last = None;
    for &part in batch {
        waiting.push(part);
        count += parts[part].count();
        if count >= sizes.full {
            last = Some(tier.add_set(waiting.drain(..)));
            count = 0;
        }
    }
    // Leftovers that could not hide one another go into the last set.
    match last.filter(|_| count < sizes.needed) {
        Some(last) => waiting.into_iter().for_each(|part| tier.set_of[part] = last),
        None => drop(tier.add_set(waiting)),
    }
}

/// An open set of the part's sort, or else a like set that stays under twice its size.
fn set_for_lone_part(
    tier: &Tier,
    sets: &[Totals],
    part: &Totals,
    sizes: Sizes,
    limit: f64,
) -> Option<usize> {
    let usable = |&set: &usize| !sets[set].is_empty() && sets[set].max_weight <= limit;
    let mut like: Vec<usize> = (0..sets.len()).filter(usable).collect();
    if like.iter().any(|&set| sets[set].sort() == part.sort()) {
        like.retain(|&set| sets[set].sort() == part.sort());
    }
    let is_waiting = |&set: &usize| tier.is_open[set] && sets[set].count() < sizes.full;
    let distance = |set: usize| sets[set].distance_to(part);
    let furthest = like.iter().map(|&set| distance(set)).reduce(f64::min)?.max(MAX_DISTANCE);
    let has_room = |&set: &usize| sets[set].count() + part.count() < 2 * sizes.full;
    let near = like.iter().copied().filter(has_room).filter(|&set| distance(set) <= furthest);
    let nearest = || near.min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
    like.iter().copied().find(is_waiting).or_else(nearest)
}
