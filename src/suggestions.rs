//! The names that a user may have meant by one that the server lacks.

use lwpir_schemes::Listing;
use lwpir_schemes::internal::names::composed;

const MAX_SUGGESTIONS: usize = 3;
const MAX_TYPOS: usize = 2;

/// The nearest of `listing`'s names, best first. With no listing, it can only tidy the path.
pub fn nearest(typed: &str, listing: Option<&Listing>) -> Vec<String> {
    let parts = typed.split(['/', '\\']).filter(|part| !matches!(*part, "" | "."));
    let tidy = Vec::from_iter(parts).join("/");
    let Some(listing) = listing else {
        return Vec::from_iter((tidy != typed && Listing::is_valid_name(&tidy)).then_some(tidy));
    };
    let wanted = folded(&tidy);
    let mut near = Vec::new();
    let mut last_folder = "";
    for (name, _) in listing.iter() {
        let other = folded(name);
        let is_elsewhere = other.rsplit('/').next() == wanted.rsplit('/').next();
        let distance = typos(&other, &wanted).or(is_elsewhere.then_some(MAX_TYPOS + 1));
        near.extend(distance.map(|distance| (distance, name)));

        // The folder that has as many parts as the typed name.
        if let Some((slash, _)) = name.match_indices('/').nth(wanted.matches('/').count())
            && name[..=slash] != *last_folder
        {
            last_folder = &name[..=slash];
            near.extend(typos(&folded(&name[..slash]), &wanted).map(|typos| (typos, last_folder)));
        }
    }
    near.sort_unstable();
    let best = near.first().map_or(0, |(distance, _)| *distance);
    let near = near.into_iter().filter(|&(distance, name)| distance == best && name != typed);
    near.take(MAX_SUGGESTIONS).map(|(_, name)| name.to_owned()).collect()
}

fn folded(name: &str) -> String {
    composed(name).to_lowercase()
}

/// The slips that would turn `name` into `typed`, if they are few and leave most of it standing.
fn typos(name: &str, typed: &str) -> Option<usize> {
    // Counting is slow, and a catalog may have a million names.
    if name.len().abs_diff(typed.len()) > 2 * MAX_TYPOS {
        return None;
    }
    let typos = strsim::osa_distance(name, typed);
    (typos <= MAX_TYPOS && 2 * typos < typed.chars().count()).then_some(typos)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_usual_slip_leads_to_the_name() {
        let mut listing = Listing::default();
        ["README", "sub/one", "sub/two", "z"]
            .iter()
            .for_each(|name| listing.push(name, 1).unwrap());
        for (typed, meant) in [
            ("./sub/one", "sub/one"),
            ("sub\\two", "sub/two"),
            ("readme", "README"),
            ("sub/oen", "sub/one"),
            ("two", "sub/two"),
            ("sub", "sub/"),
            ("Sub/", "sub/"),
        ] {
            assert_eq!(nearest(typed, Some(&listing)), [meant]);
        }
        assert!(nearest("y", Some(&listing)).is_empty());
        assert_eq!(nearest("./sub//one", None), ["sub/one"]);
    }
}
