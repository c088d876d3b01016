//! A server that changes what it publishes, to see who reacts how.

use crate::Set;
use crate::support::impostor::{Impostor, Trick};
use crate::support::{Sandbox, Server};

/// One user for each member of a group, all of whom have fetched once.
fn users_of_a_group() -> (Sandbox, Set) {
    let sandbox = Sandbox::with_uniform_files(60, 100);
    let server = sandbox.serve("--groups");
    let group = sandbox.set_sent("first", &server, "0007");
    group.iter().for_each(|name| drop(sandbox.set_sent(name, &server, name)));
    (sandbox, group)
}

/// The queries that each user sends on fetching again, which must be the same for all.
#[track_caller]
fn reaction(sandbox: &Sandbox, users: &Set, server: &Server, trick: Trick) -> Vec<Set> {
    let impostor = Impostor::new(&server.address, trick);
    let react = |name: &String| {
        let ran = sandbox.fetch_as(name, &impostor.address, name);
        (impostor.conduct(), sandbox.take_queries(), ran)
    };
    let reactions = Vec::from_iter(users.iter().map(react));
    let (conduct, queries, _) = &reactions[0];
    for (name, (own_conduct, own_queries, ran)) in users.iter().zip(&reactions) {
        assert_eq!((own_conduct, own_queries), (conduct, queries), "{}", ran.stderr);
        let is_served = !queries.is_empty() && sandbox.path("files").join(name).exists();
        assert_eq!(ran.status == Some(0), is_served, "{}", ran.stderr);
    }
    queries.clone()
}

#[test]
fn those_whose_file_was_removed_go_on_asking_like_the_others() {
    let (sandbox, group) = users_of_a_group();
    group.iter().take(2).for_each(|name| sandbox.remove(name));
    let survivors: Set = group.iter().skip(2).cloned().collect();
    assert_eq!(reaction(&sandbox, &group, &sandbox.serve("--groups"), Trick::Honest), [survivors]);

    sandbox.remove(group.last().unwrap());
    assert_eq!(reaction(&sandbox, &group, &sandbox.serve("--groups"), Trick::Honest), []);
}

#[test]
fn after_a_regrouping_all_ask_for_every_group_that_has_a_member() {
    let (sandbox, group) = users_of_a_group();
    let server = sandbox.serve("--groups-file new");
    let [set] = reaction(&sandbox, &group, &server, Trick::Honest).try_into().unwrap();
    assert!(set.is_superset(&group));
    assert!(set.len() > 10);
    assert!(set.len() % 10 == 0);
}

#[test]
fn without_groups_or_in_protocol_1_all_ask_for_the_members() {
    let (sandbox, group) = users_of_a_group();
    let expected = std::slice::from_ref(&group);
    assert_eq!(reaction(&sandbox, &group, &sandbox.serve(""), Trick::Honest), expected);
    let server = sandbox.serve("--groups");
    assert_eq!(reaction(&sandbox, &group, &server, Trick::OnlyVersion1), expected);
}

#[test]
fn damage_fails_every_member_alike_and_is_not_kept() {
    let sandbox = Sandbox::with_uniform_files(10, 1000);
    let server = sandbox.serve("--groups");
    let impostor = Impostor::new(&server.address, Trick::FlipByte(5500));
    for name in ["0000", "0005", "0009"] {
        sandbox.fetch_as(name, &impostor.address, name).fails("digest is wrong");
        assert!(sandbox.entries(&format!("{name}.state/client/kept")).is_empty());
    }
}
