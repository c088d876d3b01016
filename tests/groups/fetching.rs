//! Which set a fetch sends, and what arrives.

use crate::support::{Sandbox, number, uniform, wrong_bits};

#[test]
fn every_member_sends_the_same_set_from_any_machine() {
    let sandbox = Sandbox::with_uniform_files(80, 100);
    let server = sandbox.serve("--groups");
    let group = sandbox.set_sent("first", &server, "0007");
    assert!(group.len() == 10);
    assert!(group.contains("0007"));
    for name in &group {
        assert_eq!(sandbox.set_sent(name, &server, name), group);
        assert_eq!(sandbox.read(&format!("{name}/{name}")), sandbox.read(&format!("files/{name}")));
    }
    let fetched = sandbox.fetch_as("last", &server, "0007").json();
    assert_eq!((&fetched["decoys"], number(&fetched["leakage"])), (&"group".into(), 0.1));
    assert!(fetched["queried"] == true);
    assert!(fetched["exact"] == true);
}

#[test]
fn the_leakage_alone_picks_the_tier_and_tiers_nest() {
    let sandbox = Sandbox::with_uniform_files(80, 100);
    let server = sandbox.serve("--groups");
    let sent = |among: u32| {
        sandbox.set_sent(&format!("user{among}"), &server, &format!("0007 --leakage 1/{among}"))
    };
    let sets = [1, 2, 8, 9, 16, 32, 64].map(sent);
    assert_eq!(sets.each_ref().map(|set| set.len()), [1, 10, 10, 20, 20, 40, 80]);
    assert!(sets.is_sorted_by(|narrow, wide| narrow.is_subset(wide)));
}

#[test]
fn whichever_came_first_wins_until_it_is_forgotten() {
    let sandbox = Sandbox::with_uniform_files(80, 100);
    let server = sandbox.serve("--groups");
    let drawn = sandbox.set_sent("one", &server, "0007 --decoys drawn");
    assert_eq!(drawn.len(), 8);
    assert_eq!(sandbox.set_sent("one", &server, "0007 --decoys group"), drawn);

    let group = sandbox.set_sent("other", &server, "0007");
    for flags in ["--decoys drawn", "--guarantee average"] {
        assert_eq!(sandbox.set_sent("other", &server, &format!("0007 --keep 0 {flags}")), group);
    }
    sandbox.run("forget 0007 --state one.state").succeeds();
    assert_eq!(sandbox.set_sent("one", &server, "0007"), group);
}

#[test]
fn names_that_share_a_set_cost_one_query() {
    let sandbox = Sandbox::with_uniform_files(80, 100);
    let server = sandbox.serve("--groups");
    let group = sandbox.set_sent("first", &server, "0007");
    let names = Vec::from_iter(group.iter().take(3).cloned());
    assert_eq!(sandbox.set_sent("user", &server, &format!("{} --keep 0", names.join(" "))), group);
    assert_eq!(sandbox.entries("user"), names);
}

#[test]
fn groups_work_with_lossy_codecs_and_across_many_pieces() {
    let sandbox = Sandbox::new();
    let sizes = [0, 1, 3000, 70_000, (1 << 20) - 1, 0, (1 << 20) + 1, 5, 300_000, 9];
    let contents = sizes.map(|size| uniform(size as u64, size));
    contents.iter().enumerate().for_each(|(n, content)| sandbox.add(&n.to_string(), content));
    let server = sandbox.serve("--groups");
    let all = "0 1 2 3 4 5 6 7 8 9";
    for (user, distortion) in [("exact", 0.0), ("lossy", 0.11)] {
        sandbox.set_sent(user, &server, &format!("{all} --distortion {distortion}"));
        for (name, content) in contents.iter().enumerate() {
            let wrong = wrong_bits(&sandbox.read(&format!("{user}/{name}")), content);
            assert!(wrong as f64 <= distortion * 8.0 * content.len() as f64, "{name}");
        }
    }
}

#[test]
fn groups_work_with_a_huffman_coded_scheme() {
    let sandbox = Sandbox::with_uniform_files(20, 4000);
    let target = "--distortion 1/8 --leakage 1/8";
    sandbox.run(&format!("plan files --pool tables --guarantee each {target} -o plan")).succeeds();
    let server = sandbox.serve("--groups --scheme plan");
    let fetched = sandbox.fetch_as("user", &server, &format!("0007 {target}")).succeeds().json();
    assert!(fetched["decoys"] == "group");
    assert!(number(&fetched["answer_bytes"]) < 0.7 * 40_000.0);
    assert!(wrong_bits(&sandbox.read("user/0007"), &sandbox.read("files/0007")) <= 4000);
}

#[test]
fn what_the_files_have_in_common_is_not_sent_with_each_group() {
    let sandbox = Sandbox::new();
    let common = uniform(0, 2000);
    (1..=1000).for_each(|n| sandbox.add(&format!("{n}"), &[&*common, &uniform(n, 50)].concat()));
    let fetched = sandbox.fetch_as("user", sandbox.serve("--groups"), "7").succeeds().json();
    // Alone, a group would have to carry the 2,000 common bytes once.
    assert!((500.0..1000.0).contains(&number(&fetched["answer_bytes"])), "{fetched}");
    assert_eq!(sandbox.read("user/7"), sandbox.read("files/7"));
}

#[test]
fn a_file_that_no_set_can_hide_is_refused_alone_and_before_its_query() {
    let sandbox = Sandbox::with_uniform_files(41, 100);
    let rows = (0..41).map(|n| format!("{n:04},{}\n", if n == 7 { 1000 } else { 1 }));
    std::fs::write(sandbox.path("prior"), String::from_iter(rows)).unwrap();
    assert_eq!(sandbox.json("group files -o groups --prior prior")["refused"][0], "0007");
    let server = sandbox.serve("--groups-file groups");
    sandbox.fetch_as("user", &server, "0007").fails("gives a leakage of 1.0000");
    assert!(sandbox.take_queries().is_empty());
    assert!(!sandbox.set_sent("user", &server, "0008").contains("0007"));
}

#[test]
fn a_users_own_prior_judges_the_group() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    let rows = (0..10).map(|n| format!("{n:04},{}\n", if n == 7 { 3 } else { 1 }));
    std::fs::write(sandbox.path("prior"), String::from_iter(rows)).unwrap();
    let server = sandbox.serve("--groups");
    sandbox.fetch_as("user", &server, "0001 --decoys group --prior prior").fails("of 0.2500");
    assert!(sandbox.take_queries().is_empty());
}

#[test]
fn the_server_says_what_groups_would_give_and_what_they_lack() {
    let sandbox = Sandbox::new();
    (0..200).for_each(|n| sandbox.add(&n.to_string(), &vec![0; 1 << (n / 10)]));
    let log_of = |flags| {
        let mut serve = sandbox.command(&format!("serve files --listen 127.0.0.1:0 {flags}"));
        let log = std::fs::File::create(sandbox.path("log")).unwrap();
        drop(crate::support::Server::start(serve.stderr(log)));
        String::from_utf8(sandbox.read("log")).unwrap()
    };
    assert!(log_of("").contains("with --groups, the median fetch would cost 10 times"));
    let first = log_of("--groups");
    assert!(first.contains("made new groups"));
    assert!(first.contains("popular files stay exposed"));
    assert!(!log_of("--groups").contains("made new groups"));
}

#[cfg(feature = "media")]
#[test]
fn pictures_hide_among_pictures_in_a_folder_with_sidecars() {
    use lwpir_codecs::media::{Kind, quality, sample_picture};
    let sandbox = Sandbox::new();
    for n in 0..10 {
        sandbox.add(&format!("{n}.png"), &sample_picture(n, 48, 32).unwrap());
        sandbox.add(&format!("{n}.xmp"), b"a caption");
    }
    let server = sandbox.serve("--groups");
    for (way, files) in [("group", 10), ("drawn", 8)] {
        let set = sandbox.set_sent(way, &server, &format!("3.png --psnr 35 --decoys {way}"));
        assert!(set.len() == files);
        assert!(set.iter().all(|name| name.ends_with(".png")));
        let original = sandbox.read("files/3.png");
        let copy = sandbox.read(&format!("{way}/3.png"));
        assert!(quality(Kind::Image, &original, &copy).unwrap() >= 35.0);
        let set = sandbox.set_sent(way, &server, &format!("3.xmp --psnr 35 --decoys {way}"));
        assert!(set.len() == files);
        assert!(set.iter().all(|name| name.ends_with(".xmp")));
        assert_eq!(sandbox.read(&format!("{way}/3.xmp")), b"a caption");
        sandbox.fetch_as(way, &server, "4.xmp --distortion 0.1").succeeds();
    }
}
