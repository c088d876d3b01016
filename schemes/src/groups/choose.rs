//! Choosing the groups of one fetch.
//!
//! The leakage that was asked for picks the tier, and the wanted file picks one set of that tier.
//! Once a set has been sent, the wanted file has no say at all: what is sent or refused follows
//! from the saved set alone.

use std::collections::{BTreeMap, HashSet};

use lwpir_codecs::media::Kind;

use super::saved::Member;
use super::{Groups, SavedSet, SavedSets};
use crate::leakage::{Standing, Suspects};
use crate::names::{Names, is_folder};
use crate::{Catalog, Choice, DrawError, Prior, Response, Target, leakage_is_within};

/// What the groups of a fetch are chosen for.
#[derive(Clone, Debug)]
pub struct Request<'a> {
    /// The collection as it is now.
    pub names: &'a Names,
    /// The wanted file or folder.
    pub name: &'a str,
    /// The most leakage, which holds for each fetch.
    pub target: Target,
    /// What the server is to compute.
    pub response: Response,
    /// The planned distortion of `response`.
    pub distortion: f64,
    /// The user's own belief about the files' popularity.
    pub prior: Option<&'a Prior>,
    /// Go ahead even if too few members of the saved set are left.
    pub accept_lost_decoys: bool,
}

/// A choice, and what must be saved before its query leaves.
#[derive(Debug)]
pub struct Chosen {
    /// The query.
    pub choice: Choice,
    /// Sets to put at these places of the saved ones, or at their end.
    changes: Vec<(Option<usize>, SavedSet)>,
}

impl Chosen {
    /// Notes in `saved`, from which this was chosen, that the server is about to see the query.
    pub fn record_sent(&self, saved: &mut SavedSets) {
        for (place, set) in self.changes.iter().cloned() {
            match place {
                Some(place) => saved.0[place] = set,
                None => saved.0.push(set),
            }
        }
        saved.drop_unwanted();
    }
}

/// Chooses the query for `request`: from the saved set at `place` if there is one, and otherwise
/// from the published groups.
pub fn choose(
    request: &Request<'_>,
    saved: &SavedSets,
    place: Option<usize>,
) -> Result<Chosen, DrawError> {
    let catalog = request.names.catalog();
    let shares = request.prior.map(|prior| prior.shares(&catalog.files));
    let chooser = Chooser { request, catalog, shares };
    match place {
        Some(place) => chooser.again(place, saved.0[place].clone()),
        None => chooser.first(catalog.groups.as_ref().ok_or(DrawError::NoGroups)?),
    }
}

struct Chooser<'a> {
    request: &'a Request<'a>,
    catalog: &'a Catalog,
    shares: Option<Vec<f64>>,
}

/// The files of each member of a set. A member that is gone has none.
type Members = Vec<Vec<u32>>;

impl Chooser<'_> {
    fn first(&self, groups: &Groups) -> Result<Chosen, DrawError> {
        let Request { names, name, target, .. } = *self.request;
        let wanted = names.wanted(name)?;
        let member_name = |file: u32| groups.member_of(self.catalog.files.name(file));
        let is_one_bundle = is_folder(groups.member_of(&format!("{name}x")))
            && wanted.iter().all(|&file| member_name(file) == member_name(wanted[0]));
        if is_folder(name) && (name == "/" || !is_one_bundle) {
            return Err(DrawError::FolderNotHidden(name.to_owned()));
        }

        let tier = groups.tier_for(target.least_files());
        let mut choice = self.query_for(tier, &wanted);
        let members = self.members_in(&choice.set);
        let own = members.iter().position(|files| files.contains(&wanted[0]));
        let own = own.expect("the set was chosen by this file");
        choice.leakage = self.leakage(&members, tier);
        self.require_within(choice.leakage)?;

        let mut members: Vec<_> = members.iter().map(|m| Member::new(member_name(m[0]))).collect();
        members[own].want(name);
        let set = SavedSet { members, needed: target.least_files(), leakage: choice.leakage };
        Ok(Chosen { choice, changes: vec![(None, set)] })
    }

    fn again(&self, place: usize, mut set: SavedSet) -> Result<Chosen, DrawError> {
        let Request { names, name, target, accept_lost_decoys, .. } = *self.request;
        let aliases = names.with_former_names(name);
        set.members.iter_mut().for_each(|member| member.follow_rename(names));
        let own = set.members.iter().position(|member| member.holds(&aliases));
        if let Some(own) = own {
            set.members[own].want(name);
        }
        let mut survivors = self.survivors(&set);
        let (needed, earlier_leakage) = (target.least_files(), set.leakage);
        let tier_for = |needed| self.catalog.groups.as_ref().map_or(0, |g| g.tier_for(needed));
        let (mut place, mut changes) = (Some(place), Vec::new());

        if tier_for(needed) < tier_for(set.needed)
            && let Some(own) = own
            && let Some(narrower) = self.narrower_set(&survivors, own, tier_for(needed))
        {
            let copy = |&m: &usize| match m == own {
                true => set.members[m].clone(),
                false => set.members[m].as_decoy(),
            };
            let members = narrower.iter().map(copy).collect();
            set.members[own] = set.members[own].as_decoy();
            changes.push((place.take(), set));
            set = SavedSet { members, needed, leakage: earlier_leakage };
            survivors = self.survivors(&set);
        }

        let suspects = self.suspects(&survivors);
        let leakage = self.leakage(&survivors, tier_for(set.needed));
        if !accept_lost_decoys {
            suspects.require(needed)?;
        }
        let tier = tier_for(needed.max(set.needed));
        let mut choice = self.query_for(tier, &survivors.concat());
        if choice.set.is_empty() {
            return Err(DrawError::NoSuchFile(name.to_owned()));
        }
        match (suspects.has_lost_any(), &choice.groups) {
            (true, _) if accept_lost_decoys => {}
            (true, _) | (false, None) => self.require_within(leakage)?,
            // Nothing was lost, so only an earlier, narrower fetch can make `leakage` too high.
            (false, Some(_)) => {
                self.require_within(self.leakage(&self.members_in(&choice.set), tier))?;
            }
        }
        choice.is_weakened_by_history = !leakage_is_within(leakage, target.leakage);
        (choice.leakage, choice.earlier_leakage) = (leakage, Some(earlier_leakage));
        set.leakage = leakage;
        changes.push((place, set));
        Ok(Chosen { choice, changes })
    }

    /// A server could give two members one file, and they would then hide as one.
    fn survivors(&self, set: &SavedSet) -> Members {
        let mut taken = HashSet::new();
        let own_files = |member: &Member| {
            let mut files = member.files(self.request.names);
            files.retain(|&file| taken.insert(file));
            files
        };
        set.members.iter().map(own_files).collect()
    }

    /// The members that share the set of `tier` with the member `own`. It is `None` unless every
    /// member could narrow its set so, or the answer would depend on which of them is wanted.
    fn narrower_set(&self, members: &Members, own: usize, tier: usize) -> Option<Vec<usize>> {
        let groups = self.catalog.groups.as_ref()?;
        let mut by_set = BTreeMap::<u32, Vec<usize>>::new();
        for (member, files) in members.iter().enumerate() {
            let set = groups.set_of(tier, *files.first()?);
            files.iter().all(|&file| groups.set_of(tier, file) == set).then_some(())?;
            by_set.entry(set).or_default().push(member);
        }
        let hides_well = |places: &Vec<usize>| {
            let part = places.iter().map(|&member| members[member].clone()).collect();
            self.require_within(self.leakage(&part, tier)).is_ok()
        };
        by_set.values().all(hides_well).then_some(())?;
        by_set.remove(&groups.set_of(tier, members[own][0]))
    }

    /// The query for every set of `tier` that holds one of `files` or, with no groups, for `files`.
    fn query_for(&self, tier: usize, files: &[u32]) -> Choice {
        let (response, distortion) = (self.request.response.clone(), self.request.distortion);
        let Some(groups) = &self.catalog.groups else {
            let mut set = files.to_vec();
            set.sort_unstable();
            return Choice::new(set, response, distortion);
        };
        let named = groups.groups_in(tier, &groups.sets_holding(tier, files));
        let set = groups.files_of_all(&named);
        Choice { groups: Some(named), ..Choice::new(set, response, distortion) }
    }

    /// The members that the sorted `files` of published groups make up.
    fn members_in(&self, files: &[u32]) -> Members {
        let member = |file: u32| {
            let name = self.catalog.files.name(file);
            self.catalog.groups.as_ref().map_or(name, |groups| groups.member_of(name))
        };
        files.chunk_by(|&a, &b| member(a) == member(b)).map(<[u32]>::to_vec).collect()
    }

    /// The kind that the query's level is for, unless it suits none of `members`. They then all
    /// come exactly, and are all suspects.
    fn suspected_kind(&self, members: &Members) -> Option<Kind> {
        let codec = self.request.response.codec();
        let suits_any = members.iter().flatten().any(|&file| self.catalog.suits(file, codec));
        codec.media().map(|(kind, _)| kind).filter(|_| suits_any)
    }

    fn suspects(&self, members: &Members) -> Suspects {
        let (codec, kind) = (self.request.response.codec(), self.suspected_kind(members));
        let suits = |file: &&u32| kind.is_none() || self.catalog.suits(**file, codec);
        let standing = |files: &Vec<u32>| {
            let mut suited = files.iter().filter(suits).peekable();
            match (&self.shares, suited.peek()) {
                _ if files.is_empty() => Standing::Lost,
                (_, None) => Standing::Unsuited,
                (None, _) => Standing::Suspect(1.0),
                (Some(shares), _) => Standing::Suspect(suited.map(|&f| shares[f as usize]).sum()),
            }
        };
        members.iter().map(standing).collect()
    }

    /// The client's own count for `members`, or the operator's figure where that is worse.
    fn leakage(&self, members: &Members, tier: usize) -> f64 {
        let suspects = self.suspects(members);
        let Some(groups) = &self.catalog.groups else { return suspects.leakage() };
        // The figure is for a whole published set. Where the suspects are only a part of one, or
        // of several, their odds are taken to be as uneven as in the worst of those sets.
        let unevenness = |set: u32| {
            let all = self.members_in(&groups.files_of_all(&groups.groups_in(tier, &[set])));
            let figure = groups.prior_leakage(tier, set, self.suspected_kind(&all))?;
            Some(figure * self.suspects(&all).count() as f64)
        };
        let has_prior = !groups.published().tiers[tier].prior_leakage.is_empty();
        let sets =
            if has_prior { groups.sets_holding(tier, &members.concat()) } else { Vec::new() };
        let worst = sets.into_iter().filter_map(unevenness).fold(0.0, f64::max);
        suspects.leakage().max(worst / suspects.count().max(1) as f64).min(1.0)
    }

    fn require_within(&self, leakage: f64) -> Result<(), DrawError> {
        let allowed = self.request.target.leakage;
        match leakage_is_within(leakage, allowed) {
            true => Ok(()),
            false => Err(DrawError::WeakSet { leakage, allowed }),
        }
    }
}
