//! What the entry points share: valid values, and the steps that a client takes after parsing.

use std::sync::Arc;

use lwpir_client::Goal;
use lwpir_codecs::{Codec, Level, Table};
use lwpir_schemes::internal::drawn::ChangeHistory;
use lwpir_schemes::internal::drawn::{self, SchemeSource};
use lwpir_schemes::internal::groups::{
    self, Decision, GroupFetch, Groups, Memory, Published, Tier,
};
use lwpir_schemes::internal::names::Names;
use lwpir_schemes::internal::{CheckedAnswer, Choice, Response, leakage_is_within};
use lwpir_schemes::{Catalog, Class, Guarantee, History, Listing, Prior, Scheme, Target};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// A client refuses an answer past its limits before it decodes. These are far lower, for speed.
const MAX_ANSWER_BYTES: u64 = 1 << 14;

pub fn noise(bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    blake3::Hasher::new().finalize_xof().fill(&mut noise);
    noise
}

pub fn listing(sizes: &[u64]) -> Listing {
    let mut listing = Listing::default();
    for (name, &size) in ["a.txt", "b/c", "b/é", "d e", "f,g", "h"].into_iter().zip(sizes) {
        listing.push(name, size).unwrap();
    }
    listing
}

pub fn six_files() -> Listing {
    listing(&[3, 0, 40, 1, 900, 7])
}

/// One of each kind.
pub fn tables() -> [Table; 3] {
    [
        Table::partition("p", vec![0, 0, 0, 1, 0, 1, 2, 1], 2),
        Table::linear("l", 7, vec![3, 5, 6, 7]),
        Table::codebook("c", 5, vec![0, 7, 25, 30]),
    ]
    .map(Result::unwrap)
}

pub fn codecs() -> Vec<Codec> {
    let others = [Codec::Empty, Codec::Exact, Codec::Polar(Level::at_most(0.2).unwrap())];
    others.into_iter().chain(tables().map(Codec::Table)).collect()
}

/// A class for each of `codecs`, all equally likely and of `files` files.
pub fn scheme(codecs: Vec<Codec>, files: u64, guarantee: Guarantee) -> Scheme {
    let share = 1.0 / codecs.len() as f64;
    let class = |(place, codec): (usize, &Codec)| {
        Class::new(share, files, place, codec.cost(files, 800).unwrap())
    };
    let classes = codecs.iter().enumerate().map(class).collect();
    Scheme::new(6, 800, Target::new(0.25, 0.5, guarantee), codecs, classes).unwrap()
}

pub fn new_history(name: &str, seed: u64) -> History {
    History::new(name, &mut ChaCha8Rng::seed_from_u64(seed))
}

/// Six files in two groups of three members, with a bundle, a former name and a dictionary.
pub fn grouped_catalog() -> Catalog {
    let tier = |set_of: &[u32]| Tier { set_of: set_of.to_vec(), prior_leakage: Vec::new() };
    let published = Published {
        group_size: 3,
        bundle_depth: 1,
        tiers: vec![tier(&[0, 1, 1, 0, 1, 0]), tier(&[0, 0])],
        versions: vec![[1; 8], [2; 8]],
        former_names: "g\0h\0".to_owned(),
        dictionary: noise(40),
    };
    let mut catalog = Catalog::new(six_files(), codecs(), None);
    catalog.groups = Some(Groups::new(published, &catalog.files).unwrap());
    catalog
}

fn assert_is_sound(choice: &Choice) {
    assert!(choice.set.is_sorted_by(|a, b| a < b), "{choice:?}");
    assert!(choice.leakage > 0.0, "{choice:?}");
    assert!(choice.leakage <= 1.0, "{choice:?}");
}

/// Draws and records a query, and checks what must hold of every one.
pub fn send(
    history: &mut History,
    files: &Listing,
    (scheme, source): (&Scheme, SchemeSource),
    prior: Option<&Prior>,
) -> Option<Choice> {
    let catalog = Catalog::new(files.clone(), scheme.codecs().to_vec(), None);
    let request = drawn::DrawnFetch { prior, ..drawn::DrawnFetch::new(&catalog, scheme, source) };
    let choice = drawn::choose(history, &request).ok()?;
    assert_is_sound(&choice);
    let wanted = files.find(history.name()).unwrap();
    assert!(choice.set.is_empty() || choice.set.contains(&wanted), "{choice:?}");
    history.record_sent(&choice, files);
    let stored = history.to_bytes();
    assert_eq!(History::from_bytes(&stored).map(|history| history.to_bytes()), Ok(stored));
    Some(choice)
}

/// The same for a query of groups, at a leakage of 1/2.
pub fn send_group(memory: &mut Memory, names: &Names, name: &str) -> Option<Choice> {
    let fetch = GroupFetch {
        names,
        server: [0; 32],
        name,
        target: Target::new(0.0, 0.5, Guarantee::Each),
        response: Response::new(Codec::Exact, None).unwrap(),
        distortion: 0.0,
        prior: None,
        accept_lost_decoys: false,
        was_drawn: false,
        with_needs: false,
        is_drawn: &|_| false,
        is_held: &|_| false,
    };
    match groups::choose(&fetch, memory).unwrap() {
        Decision::Send(choice, notes) => {
            assert_is_sound(&choice);
            notes.save_query(memory).unwrap();
            Some(choice)
        }
        Decision::Refuse(_, notes) => {
            notes.save_refusal(names, memory).unwrap();
            None
        }
    }
}

/// Plans, chooses and reconstructs as a client would that got `catalog`, and then `answer`.
pub fn fetch_from(catalog: &Catalog, answer: &[u8]) {
    let files = &catalog.files;
    let shared = Arc::new(catalog.clone());
    let Some((name, _)) = files.iter().last() else { return };
    let target = |distortion, guarantee| Goal::Bits(Target::new(distortion, 0.5, guarantee));
    let each = [Goal::exact(0.5), target(0.25, Guarantee::Each)];
    for goal in
        each.into_iter().chain([target(0.25, Guarantee::Average), Goal::AsPlanned(Some(0.5))])
    {
        let Ok(scheme) = goal.scheme(catalog) else { continue };
        assert!(leakage_is_within(scheme.leakage_among(files.len().into()), 0.5 + 1e-8));
        let source = match goal {
            Goal::AsPlanned(_) => SchemeSource::Server,
            _ => SchemeSource::Own(scheme.target()),
        };
        let mut history = new_history(name, answer.len() as u64);
        let choice = send(&mut history, files, (&scheme, source), None).expect("nothing was sent");
        assert!(!each.contains(&goal) || choice.set.len() >= 2, "{choice:?}");
        reconstruct(&shared, &choice, answer);
    }
    let names = Names::new(Arc::clone(&shared));
    if let Some(choice) = send_group(&mut Memory::default(), &names, name) {
        reconstruct(&shared, &choice, answer);
    }
}

/// An answer that passes the check must give every file of the set, or the outcome would depend on
/// which one is wanted.
fn reconstruct(catalog: &Arc<Catalog>, choice: &Choice, answer: &[u8]) {
    let sizes = || choice.set.iter().map(|&file| catalog.files.size(file));
    choice.response.expected_answer_bytes(sizes());
    if sizes().fold(choice.response.max_answer_bytes(sizes()), u64::max) <= MAX_ANSWER_BYTES
        && let Ok(checked) = CheckedAnswer::new(Arc::clone(catalog), choice, answer)
    {
        for &file in &choice.set {
            checked.extract(file, |at| Ok(&answer[at as usize..]), std::io::sink()).unwrap();
        }
    }
}
