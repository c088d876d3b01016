//! Names as users type them, and limits that must be met before a query.

mod support;

use std::fs;
use std::process::Command;

use support::{Ran, Sandbox, number, uniform};

const COMPOSED: &str = "caf\u{e9}";
const DECOMPOSED: &str = "cafe\u{301}";

#[test]
fn a_name_finds_its_twin_and_keeps_its_set_when_the_server_flips_the_form() {
    for flags in ["", "--groups"] {
        let sandbox = Sandbox::with_uniform_files(199, 10);
        sandbox.add(DECOMPOSED, b"coffee");
        let fetch = |name| {
            let server = sandbox.serve(flags);
            let line = format!("fetch {server} {name} --leakage 1/8 --keep 0 -o -");
            assert_eq!(sandbox.run(&line).succeeds().stdout, b"coffee");
        };
        fetch(COMPOSED);
        let files = sandbox.path("files");
        fs::rename(files.join(DECOMPOSED), files.join(COMPOSED)).unwrap();
        fetch(DECOMPOSED);
        fetch(COMPOSED);
        let mut sets = sandbox.queries();
        sets.iter_mut().for_each(|set| set.retain(|name| !name.starts_with("caf")));
        assert!(sets.len() == 3, "{sets:?}");
        assert!(sets.iter().all(|set| *set == sets[0]), "{sets:?}");
    }
}

#[test]
fn of_two_twins_each_is_found_by_its_own_bytes() {
    let sandbox = Sandbox::new();
    [COMPOSED, DECOMPOSED].iter().for_each(|name| sandbox.add(name, name.as_bytes()));
    let server = sandbox.serve("");
    for name in [COMPOSED, DECOMPOSED] {
        let fetched = sandbox.run(&format!("fetch {server} {name} --leakage 1/2 -o -"));
        assert_eq!(fetched.succeeds().text(), name);
    }
    let both =
        sandbox.json(&format!("fetch {server} {COMPOSED} {DECOMPOSED} --leakage 1/2 -o out"));
    assert_eq!(both.as_array().unwrap().len(), 2);
}

#[test]
fn a_near_miss_suggests_the_name_and_list_takes_a_folder() {
    let sandbox = Sandbox::new();
    ["sub/one", "sub/two", "subway"].iter().for_each(|name| sandbox.add(name, b"x"));
    let server = sandbox.serve("");
    for (typed, meant) in
        [("./sub/one", "sub/one"), ("Sub/One", "sub/one"), ("sub/oen", "sub/one"), ("sub", "sub/")]
    {
        let ran = sandbox.run(&format!("fetch {server} {typed} --leakage 1/2 --json"));
        ran.fails(&format!("Did you mean {meant:?}?")).fails("\"kind\":\"not_found\"");
    }
    assert!(sandbox.queries().is_empty());
    for folder in ["sub", "sub/"] {
        assert_eq!(sandbox.json(&format!("list {server} {folder}")).as_array().unwrap().len(), 2);
    }
}

#[test]
fn max_total_bounds_the_sum_that_a_dry_run_shows() {
    let sandbox = Sandbox::with_uniform_files(3, 40_000);
    let line = "0000 0001 0002 --leakage 1 --max-download 50kB";
    let server = sandbox.serve("");
    let quoted = sandbox.json(&format!("fetch {server} {line} --dry-run"));
    assert!((120_000.0..120_100.0).contains(&number(&quoted[0]["total_bytes"])));
    sandbox.run(&format!("fetch {server} {line} --max-total 50kB")).fails("--max-total");
    assert!(sandbox.queries().is_empty());
    sandbox.run(&format!("fetch {server} {line} --max-total 121kB")).succeeds();
}

#[cfg(feature = "media")]
#[test]
fn the_limit_on_a_download_counts_a_pictures_answer_and_not_its_original() {
    let sandbox = Sandbox::new();
    sandbox.add("a.png", &lwpir_codecs::media::sample_picture(1, 128, 128).unwrap());
    assert!(sandbox.read("files/a.png").len() > 10_000);
    let server = sandbox.serve("");
    let line = format!("fetch {server} a.png --leakage 1 --psnr 30 --max-download");
    sandbox.run(&format!("{line} 10")).fails("--max-download");
    sandbox.run(&format!("{line} 10kB")).succeeds();
}

#[test]
fn a_file_and_a_folder_of_one_name_are_refused_before_any_query() {
    let sandbox = Sandbox::with_uniform_files(2, 10);
    let server = sandbox.serve("");
    sandbox.run(&format!("fetch {server} a a/b --leakage 1/2")).fails("fetch them apart");
    assert!(sandbox.queries().is_empty());
}

#[test]
fn more_names_than_open_files_all_arrive() {
    let sandbox = Sandbox::with_uniform_files(140, 10);
    let server = sandbox.serve("");
    let names = sandbox.entries("files").join(" ");
    let fetch = format!("fetch {server} {names} --leakage 1/2 --state state -o out");
    let mut limited = Command::new("sh");
    limited.args([
        "-c",
        &format!("ulimit -n 128; exec \"$0\" {fetch}"),
        env!("CARGO_BIN_EXE_lwpir"),
    ]);
    Ran::of(limited.current_dir(sandbox.path(""))).succeeds();
    assert_eq!(sandbox.entries("out"), sandbox.entries("files"));
}

#[test]
fn a_set_that_no_disk_can_hold_is_refused_before_its_query_whichever_is_wanted() {
    let sandbox = Sandbox::new();
    sandbox.add("small", b"x");
    let disk = rustix::fs::statvfs(sandbox.path("")).unwrap();
    let sparse = fs::File::create(sandbox.path("files/vast")).unwrap();
    // Several files, in case the disk is larger than any one file may be.
    let (bytes, most) = (disk.f_blocks * disk.f_frsize, 1 << 40);
    sparse.set_len(bytes.min(most)).unwrap();
    let links = 1 + bytes / most;
    for link in 0..links {
        fs::hard_link(sandbox.path("files/vast"), sandbox.path(format!("files/{link}"))).unwrap();
    }
    let server = sandbox.serve("");
    for name in ["small", "vast"] {
        let limits = "--max-download 100PB --max-file 100PB --json";
        let line = format!("fetch {server} {name} --leakage 1/{} {limits}", links + 2);
        sandbox.run(&line).fails("Make room").fails("\"kind\":\"no_room\"");
    }
    assert!(sandbox.queries().is_empty());
    assert!(sandbox.entries("state/client/partial").is_empty());
}

#[test]
fn forget_deletes_a_partial_answer() {
    use support::impostor::{Impostor, Trick};
    for flags in ["", "--groups"] {
        let sandbox = Sandbox::new();
        (0..10).for_each(|n| sandbox.add(&n.to_string(), &uniform(n, 10_000)));
        let server = sandbox.serve(flags);
        let impostor = Impostor::new(&server.address, Trick::Cut(50_000));
        sandbox.run(&format!("fetch {} 3 --leakage 1/8", impostor.address)).fails("cut off");
        assert_eq!(sandbox.entries("state/client/partial").len(), 1);
        sandbox.run("forget 3").succeeds();
        assert!(sandbox.entries("state/client/partial").is_empty());
    }
}
