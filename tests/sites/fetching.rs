use crate::Site;
use crate::host::Trick;
use crate::support::{Sandbox, number, uniform, wrong_bits};

#[test]
fn every_member_of_a_set_makes_the_same_requests() {
    let site = Site::uniform(40, 500);
    for (leakage, groups) in [("--leakage 1/8", 1), ("--leakage 1/16", 2), ("--leakage 1", 1)] {
        let set = site.set_of("0007", leakage);
        let first = site.host.requests();
        assert_eq!((set.len(), first.len()), (10 * groups, 2 + groups));
        for member in set.iter().step_by(3) {
            assert_eq!(site.set_of(member, leakage), set);
            assert_eq!(site.host.requests(), first);
        }
    }
    site.sandbox.run(&format!("list {}", site.address())).succeeds();
    let headers = format!(
        "host: 127.0.0.1:{}\r\nuser-agent: lwpir\r\naccept-encoding: identity",
        site.host.port
    );
    assert!(
        site.host
            .requests()
            .iter()
            .all(|head| head.ends_with(&format!("1.1\r\n{headers}\r\n\r\n")))
    );
}

#[test]
fn a_kept_group_serves_until_a_member_s_content_changes() {
    let site = Site::uniform(20, 500);
    let set = site.set_of("0000", "");
    let first = site.check_fetch("client", &set[0], "");
    assert_eq!((&first["decoys"], &first["queried"]), (&"group".into(), &true.into()));
    assert!(number(&first["wire_bytes"]) > 5000.0);

    site.sandbox.add(&set[2], &site.sandbox.read(&format!("files/{}", set[2])));
    site.publish("");
    site.host.requests();
    assert_eq!(site.check_fetch("client", &set[1], "")["queried"], false);
    assert_eq!(site.host.paths(), ["site/index.lwpir"]);

    site.sandbox.add(&set[2], &uniform(99, 500));
    site.publish("");
    assert_eq!(site.check_fetch("client", &set[1], "")["queried"], true);
    site.check_fetch("client", &set[2], "");
}

#[test]
fn a_published_level_is_served_and_anything_else_is_refused_before_a_group() {
    let site = Site::of(Sandbox::with_uniform_files(20, 4000), "--distortion 0.1");
    site.fetch("client", "0003 --distortion 0.1").succeeds();
    let wrong = wrong_bits(&site.sandbox.read("out"), &uniform(3, 4000));
    assert!((1..=3200).contains(&wrong), "{wrong}");

    site.host.requests();
    for (flags, lacking) in [
        ("--distortion 0.2", "no copies at a distortion of 0.2"),
        ("--psnr 30", "no pictures at a PSNR of 30 dB"),
        ("--decoys drawn", "no drawn decoys"),
        ("--guarantee average", "no `average` guarantee"),
        ("--as-planned", "no planned scheme"),
    ] {
        let ran = site.fetch("client", &format!("0004 {flags}")).fails(lacking);
        ran.fails("as exact copies, copies at a distortion of 0.1").fails("\"unsupported\"");
        assert_eq!(site.host.paths(), ["site/index.lwpir"]);
    }
    for (flags, words) in [("--max-download 10kB", "above the limit"), ("--max-file 1kB", "above")]
    {
        site.fetch("client", &format!("0004 {flags}")).fails(words);
        assert_eq!(site.host.paths(), ["site/index.lwpir"]);
    }
    std::fs::write(
        site.sandbox.path("prior"),
        String::from_iter((0..20).map(|n| format!("{n:04},1\n"))),
    )
    .unwrap();
    assert_eq!(site.check_fetch("client", "0004", "--prior prior")["decoys"], "group");
}

#[test]
fn a_folder_comes_with_its_bundle_or_unhidden() {
    let sandbox = Sandbox::new();
    (0..60).for_each(|n| sandbox.add(&format!("album{:02}/{n}", n / 3), &uniform(n, 100)));
    let site = Site::of(sandbox, "--bundle 1");
    let fetch = |rest| site.sandbox.run(&format!("fetch {} {rest} --json", site.address()));
    fetch("album04/ --leakage 1/8 -o one/").succeeds();
    assert_eq!(site.sandbox.entries("one/album04"), ["12", "13", "14"]);
    assert_eq!(site.host.paths().iter().filter(|path| path.contains("data")).count(), 2);

    fetch("/ --leakage 1/8 -o all/").fails("--leakage 1");
    fetch("/ --leakage 1 -o all/").succeeds();
    (0..60).for_each(|n| {
        assert!(site.sandbox.read(&format!("all/album{:02}/{n}", n / 3)) == uniform(n, 100))
    });
}

#[test]
fn what_was_sent_to_the_daemon_holds_on_the_site() {
    let site = Site::uniform(40, 500);
    let daemon = site.sandbox.serve("--groups");
    assert!(daemon.address.contains(&site.fingerprint));
    let from_daemon =
        |rest| site.sandbox.json(&format!("fetch {daemon} {rest} --state client -o out --force"));
    from_daemon("0001 --leakage 1/8");
    let set = site.sandbox.queries().remove(0);
    assert_eq!(site.set_of("0001", ""), set);

    // The narrow set was seen, so a wide one can no longer give its leakage.
    let wide = site.check_fetch("client", "0001", "--leakage 1/16 --accept-lost-decoys");
    assert_eq!(number(&wide["leakage"]), 0.1);

    let other = (0..40).map(|n| format!("{n:04}")).find(|name| !set.contains(name)).unwrap();
    site.sandbox
        .json(&format!("fetch {daemon} {other} --leakage 1/8 --decoys drawn --state drawn"));
    site.host.requests();
    site.fetch("drawn", &other).fails("was fetched with drawn decoys");
    assert_eq!(site.host.paths().len(), 2, "the index and the catalog");
    site.check_fetch("drawn", &other, "--leakage 1");
}

#[test]
fn a_download_goes_on_where_it_was_cut() {
    // One group, in two files.
    let site = Site::uniform(10, 900_000);
    site.host.play("data", Trick::Cut(3_000_000));
    site.check_fetch("cut", "0009", "");
    let ranges = || {
        let range = |head: &String| Some(head.split_once("range: bytes=")?.1.trim().to_owned());
        Vec::from_iter(site.host.requests().iter().filter_map(range))
    };
    assert_eq!(ranges(), ["3000000-", "6000000-"]);

    let stall = |client| {
        site.host.play("data", Trick::Stall(100_000));
        let mut child =
            site.sandbox.command(&site.line(client, "0009 --timeout 60")).spawn().unwrap();
        let folder = format!("{client}/client/partial");
        let has_all =
            |name: &String| site.sandbox.read(&format!("{folder}/{name}")).len() > 100_000;
        crate::support::eventually(|| site.sandbox.entries(&folder).iter().any(has_all));
        child.kill().and_then(|()| child.wait()).unwrap();
        site.host.play("", Trick::Honest);
    };
    stall("killed");
    site.check_fetch("killed", "0002", "");
    assert_eq!(ranges(), ["100000-"]);

    stall("no-ranges");
    site.host.play("", Trick::IgnoreRanges);
    site.check_fetch("no-ranges", "0009", "");

    stall("outdated");
    site.sandbox.add("0000", &uniform(99, 900_000));
    site.publish("");
    site.check_fetch("outdated", "0000", "");
}

#[test]
fn a_host_may_close_after_each_reply() {
    let site = Site::uniform(40, 100);
    site.host.play("", Trick::CloseAfterEachReply);
    site.check_fetch("client", "0000", "--leakage 1/32");
    assert_eq!(site.host.paths().len(), 6);
}
