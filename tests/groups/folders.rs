//! Bundles, and fetching whole folders.

use crate::Set;
use crate::support::{Sandbox, uniform};

fn albums() -> Sandbox {
    let sandbox = Sandbox::new();
    for (album, track) in (0..30).flat_map(|album| (0..4).map(move |track| (album, track))) {
        sandbox.add(&format!("album{album}/{track}"), &uniform(4 * album + track, 100));
    }
    sandbox
}

fn albums_in(set: &Set) -> Set {
    set.iter().map(|name| name.split_once('/').unwrap().0.to_owned()).collect()
}

#[test]
fn three_files_of_one_album_leave_ten_albums_suspect() {
    let sandbox = albums();
    let server = sandbox.serve("--groups --bundle 1");
    let sent = |track| sandbox.set_sent("user", &server, &format!("album7/{track} --keep 0"));
    let sets = [0, 1, 2].map(sent);
    assert!(sets.iter().all(|set| *set == sets[0]));
    assert_eq!((sets[0].len(), albums_in(&sets[0]).len()), (40, 10));
    let fetched = sandbox.fetch_as("user", &server, "album7/3").succeeds();
    assert!(fetched.json()["leakage"] == 0.1);
    assert!(!fetched.stderr.contains("warning"));
}

#[test]
fn a_bundle_arrives_whole_under_its_own_names() {
    let sandbox = albums();
    let server = sandbox.serve("--groups --bundle 1");
    assert_eq!(albums_in(&sandbox.set_sent("user", &server, "album7/")).len(), 10);
    assert_eq!(sandbox.entries("user"), ["album7"]);
    for name in ["album7/0", "album7/1", "album7/2", "album7/3"] {
        assert_eq!(sandbox.read(&format!("user/{name}")), sandbox.read(&format!("files/{name}")));
    }
}

#[test]
fn a_folder_that_no_bundle_hides_needs_a_leakage_of_one() {
    let sandbox = albums();
    for flags in ["", "--groups"] {
        let server = sandbox.serve(flags);
        sandbox.fetch_as("user", &server, "album7/").fails("bundles").fails("--leakage 1");
        assert!(sandbox.take_queries().is_empty());
        assert_eq!(sandbox.set_sent("user", &server, "album7/ --leakage 1").len(), 4);
        assert_eq!(sandbox.entries("user/album7").len(), 4);
    }
}

#[test]
fn a_second_file_of_a_folder_without_bundles_warns() {
    let sandbox = albums();
    for (user, flags) in [("drawn", ""), ("grouped", "--groups")] {
        let server = sandbox.serve(flags);
        sandbox.set_sent(user, &server, "album7/0");
        let other = sandbox.fetch_as(user, &server, "album8/0").succeeds();
        assert!(!other.stderr.contains("warning"), "{}", other.stderr);
        sandbox
            .fetch_as(user, &server, "album7/1 --keep 0")
            .exits(0, "fetched 2 files of \"album7/\"");
    }
}
