use super::*;

const CURL: Facts = Facts {
    has_own_host: true,
    only_reads: true,
    looks_like_browser: false,
    has_range: false,
    site: None,
    mode: None,
    destination: None,
    is_by_user: false,
    is_ahead_of_time: false,
};
const CLICK: Facts = Facts {
    looks_like_browser: true,
    site: Some(b"same-origin"),
    mode: Some(b"navigate"),
    destination: Some(b"document"),
    is_by_user: true,
    ..CURL
};
const PICTURE: Facts =
    Facts { mode: Some(b"no-cors"), destination: Some(b"image"), is_by_user: false, ..CLICK };
const NAMES: [Named; 5] =
    [Named::OwnPage, Named::NeedOfOpenTask, Named::OpenTask, Named::FileOfClosedTask, Named::Other];

fn may_query(facts: Facts<'_>, named: Named) -> bool {
    let decision = admit(facts).map(|asker| decide(asker, named));
    matches!(decision, Ok(Decision::StartTask | Decision::StartTaskBesideOthers))
}

#[test]
fn strangers_are_refused_whatever_else_they_send() {
    for facts in [CURL, CLICK, PICTURE, Facts { only_reads: false, ..CLICK }] {
        assert_eq!(admit(Facts { has_own_host: false, ..facts }), Err(Stranger::OtherHost));
        for site in ["cross-site", "same-site", "", "Same-Origin", "same-origin, cross-site"] {
            let facts = Facts { site: Some(site.as_bytes()), ..facts };
            assert_eq!(admit(facts), Err(Stranger::OtherSite), "{site}");
        }
    }
    assert_eq!(admit(Facts { looks_like_browser: true, ..CURL }), Err(Stranger::OldBrowser));
    assert_eq!(admit(Facts { only_reads: false, ..CURL }), Err(Stranger::Writer));
}

#[test]
fn node_s_fetch_is_a_program_though_it_sends_a_mode() {
    assert_eq!(admit(Facts { mode: Some(b"cors"), ..CURL }), Ok(Asker::Program));
}

#[test]
fn the_user_s_navigation_is_always_a_new_task() {
    let typed = Facts { site: Some(b"none"), is_by_user: false, ..CLICK };
    let download = Facts { destination: Some(b"empty"), ..CLICK };
    for facts in [CLICK, typed, download] {
        for named in &NAMES[1..] {
            assert_eq!(decide(admit(facts).unwrap(), *named), Decision::StartTask);
        }
    }
}

#[test]
fn nothing_else_of_a_browser_s_can_cause_a_query() {
    let mut requests = vec![
        PICTURE,
        Facts { site: Some(b"none"), ..PICTURE },
        Facts { is_by_user: true, ..PICTURE },
        Facts { is_by_user: false, ..CLICK },
        Facts { is_ahead_of_time: true, ..CLICK },
        Facts { is_ahead_of_time: true, site: Some(b"none"), ..CLICK },
        Facts { mode: Some(b"cors"), ..CLICK },
        Facts { mode: None, ..CLICK },
        Facts { destination: None, ..CLICK },
    ];
    for destination in ["iframe", "frame", "fencedframe", "embed", "object", "new-kind"] {
        requests.push(Facts { destination: Some(destination.as_bytes()), ..CLICK });
    }
    for facts in requests {
        for named in NAMES {
            assert!(!may_query(facts, named), "{facts:?} {named:?}");
        }
    }
}

#[test]
fn a_page_gets_its_needs_and_nothing_more() {
    assert_eq!(decide(Asker::Page, Named::NeedOfOpenTask), Decision::ServeFromTask);
    assert_eq!(decide(Asker::Page, Named::Other), Decision::Refuse(Refusal::NotANeed));
    assert_eq!(decide(Asker::Page, Named::OwnPage), Decision::Refuse(Refusal::OwnPage));
    let worker = Facts { destination: Some(b"serviceworker"), ..PICTURE };
    let prefetch = Facts { is_ahead_of_time: true, ..PICTURE };
    for facts in [worker, prefetch] {
        for named in NAMES {
            assert!(matches!(decide(admit(facts).unwrap(), named), Decision::Refuse(_)));
        }
    }
}

#[test]
fn a_program_starts_a_task_with_all_but_an_open_task_s_needs() {
    assert_eq!(decide(Asker::Program, Named::NeedOfOpenTask), Decision::ServeFromTask);
    assert_eq!(decide(Asker::ResumingProgram, Named::OpenTask), Decision::ServeFromTask);
    for named in [Named::OpenTask, Named::FileOfClosedTask, Named::Other] {
        assert_eq!(decide(Asker::Program, named), Decision::StartTaskBesideOthers);
    }
}
