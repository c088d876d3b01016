//! Answers that are damaged or cut. What a client then does must not depend on its member.

use crate::host::Trick as HostTrick;
use crate::served::Served;
use crate::support::impostor::{Impostor, Trick};
use crate::support::{Sandbox, number};
use crate::*;

const MEMBERS: [&str; 3] = ["app/00", "app/05", "app/09"];
const LARGE_BYTES: usize = 3 << 20;

#[test]
fn damage_anywhere_in_an_answer_fails_every_member_alike() {
    let mut served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    let length =
        number(&served.fetch("first", "app/00").succeeds().json()["answer_bytes"]) as usize;
    let upstream = served.address.clone();
    // The group's own files come first. Its list of needs follows them, and the common file is last.
    let in_the_list = 10 * APP_BYTES + 100;
    for place in [500, in_the_list, length / 2, length - 100] {
        let impostor = Impostor::new(&upstream, Trick::FlipByte(place));
        served.address = impostor.address.to_string();
        let mut reactions = Vec::new();
        for (number, name) in MEMBERS.iter().enumerate() {
            let user = format!("user{place}-{number}");
            let ran = served.fetch(&user, name).fails(r#""kind":"damaged_answer""#);
            reactions.push((impostor.conduct(), ran.stderr));
            assert_eq!(served.sandbox.files_below(&format!("{user}.out")), Names::new());
            assert_eq!(served.sandbox.entries(&format!("{user}.state/client/kept")), [""; 0]);
        }
        assert!(reactions.iter().all(|reaction| *reaction == reactions[0]), "{reactions:#?}");
    }
}

/// Its largest task is `app/59`.
fn with_a_large_need() -> Sandbox {
    let sandbox = Sandbox::with_apps();
    sandbox.add_uniform("lib/59", LARGE_BYTES);
    sandbox
}

#[test]
fn damage_to_any_file_of_a_site_fails_every_member_alike() {
    let served = Served::on_site(with_a_large_need(), FLAGS);
    served.without_query("first", || served.fetch("first", "app/59 --dry-run")).succeeds();
    served.fetch("first", "app/59").succeeds();
    let mut paths = served.host().paths();
    paths.retain(|path| path.contains("/data/"));
    assert!(paths.len() >= 3, "the group, its needs and the common files: {paths:?}");
    for (round, path) in paths.iter().enumerate() {
        let whole = served.sandbox.read(path);
        let mut damaged = whole.clone();
        damaged[whole.len() / 2] ^= 1;
        served.sandbox.write(path, damaged);
        let [of_needer, of_other] = ["59", "50"].map(|member| {
            let user = format!("user{round}-{member}");
            let ran = served.fetch(&user, &format!("app/{member}")).fails("");
            assert_eq!(served.sandbox.files_below(&format!("{user}.out")), Names::new());
            (served.take_seen(), ran.stderr)
        });
        assert_eq!(of_needer, of_other, "{path}");
        served.sandbox.write(path, whole);
    }
}

#[test]
fn a_cut_answer_is_resumed_inside_the_needs() {
    let mut served = Served::by_daemon(with_a_large_need(), FLAGS);
    let impostor = Impostor::new(&served.address, Trick::Honest);
    served.address = impostor.address.to_string();
    let [of_needer, of_other] = ["59", "50"].map(|member| {
        let name = format!("app/{member}");
        impostor.play(Trick::Cut(LARGE_BYTES / 2));
        served.fetch(member, &name).fails("cut off");
        impostor.play(Trick::Honest);
        let fetched = served.fetch(member, &name).succeeds().json();
        assert!(number(&fetched["wire_bytes"]) < 0.75 * LARGE_BYTES as f64, "{fetched}");
        served.sandbox.assert_holds(&format!("{member}.out"), task_of(&name));
        impostor.conduct()
    });
    assert_eq!(of_needer, of_other);
}

#[test]
fn a_cut_download_from_a_site_is_resumed() {
    let served = Served::on_site(with_a_large_need(), FLAGS);
    served.host().play("data/", HostTrick::Cut(LARGE_BYTES / 6));
    let of_needer = served.seen_of("needer", "app/59");
    assert!(of_needer.iter().any(|request| request.to_lowercase().contains("range:")));
    served.sandbox.assert_holds("needer.out", task_of("app/59"));
    assert_eq!(served.seen_of("other", "app/50"), of_needer);
}
