use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Once;
use std::time::{Duration, SystemTime};

use crate::Site;
use crate::support::{Ran, Sandbox, number, uniform};

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let below = |path: PathBuf| match path.is_dir() {
        true => contents(&path),
        false => [(path.clone(), fs::read(path).unwrap())].into(),
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| below(entry.unwrap().path())).collect()
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o7777
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// Every file and folder below `folder`.
fn paths_below(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| [paths_below(&path), vec![path]].concat()).collect()
}

#[track_caller]
fn assert_anyone_can_read(folder: &Path) {
    for path in paths_below(folder).into_iter().chain([folder.to_owned()]) {
        assert_eq!(mode(&path), if path.is_dir() { 0o755 } else { 0o644 }, "{path:?}");
    }
}

fn publish_under_umask_077(sandbox: &Sandbox, site: &str) -> Ran {
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"umask 077 && exec "$0" publish files "$1" --state state"#]);
    Ran::of(shell.args([env!("CARGO_BIN_EXE_lwpir"), site]).current_dir(sandbox.path("")))
}

#[test]
fn a_web_server_can_read_a_site_whatever_the_umask() {
    let sandbox = Sandbox::with_uniform_files(20, 100);
    publish_under_umask_077(&sandbox, "www/site").succeeds();
    sandbox.add("0000", b"changed");
    publish_under_umask_077(&sandbox, "www/site").succeeds();
    assert_anyone_can_read(&sandbox.path("www"));
    assert_eq!(mode(&sandbox.path("state/server/key.pem")), 0o600);
}

#[test]
fn a_run_with_nothing_to_write_opens_the_sites_files_and_no_others() {
    let sandbox = Sandbox::with_uniform_files(20, 100);
    let root = sandbox.path("site");
    publish_under_umask_077(&sandbox, "site").succeeds();
    sandbox.add("0000", b"changed");
    publish_under_umask_077(&sandbox, "site").succeeds();
    let private = root.join("data/private");
    fs::write(&private, "mine").unwrap();
    for path in paths_below(&root) {
        set_mode(&path, if path.is_dir() { 0o700 } else { 0o600 });
    }
    set_mode(&root, 0o755);
    assert_eq!(sandbox.json("publish files site")["written_bytes"], 0);
    assert_eq!(mode(&private), 0o600);
    fs::remove_file(private).unwrap();
    assert_anyone_can_read(&root);

    // Who may enter the site's own folder is its owner's choice.
    set_mode(&root, 0o700);
    sandbox.run("publish files site").exits(0, "chmod a+rx");
    assert_eq!(mode(&root), 0o700);
}

#[test]
fn each_index_is_of_a_later_second_than_the_last() {
    let site = Site::uniform(20, 100);
    let index = site.sandbox.path("site/index.lwpir");
    // As if the next run came within the same second, however slow this machine is.
    let soon = SystemTime::now() + Duration::from_secs(300);
    fs::File::open(&index).unwrap().set_modified(soon).unwrap();
    let before = index.metadata().unwrap().mtime();
    site.sandbox.add("0000", b"changed");
    site.publish("");
    assert!(index.metadata().unwrap().mtime() > before);
}

/// Leaves the site as a checkout would, two hours later: its notes are older, and every file is new.
fn clone_two_hours_later(site: &Site) {
    let notes = site.sandbox.path("site/.lwpir-retired");
    for name in site.sandbox.entries("site/.lwpir-retired") {
        let earlier = name.parse::<u64>().unwrap() - 2 * 3_600_000;
        fs::rename(notes.join(name), notes.join(earlier.to_string())).unwrap();
    }
    for path in contents(&site.sandbox.path("site")).keys() {
        fs::File::open(path).unwrap().set_modified(SystemTime::now()).unwrap();
    }
}

#[test]
fn a_site_that_is_cloned_for_each_run_loses_its_old_files() {
    for are_notes_lost in [false, true] {
        let site = Site::uniform(100, 100);
        site.sandbox.add("0000", &uniform(999, 100));
        site.publish("--grace 1h");
        if are_notes_lost {
            fs::remove_dir_all(site.sandbox.path("site/.lwpir-retired")).unwrap();
            assert_eq!(site.publish("--grace 1h")["removed_files"], 0);
        }
        clone_two_hours_later(&site);
        assert_eq!(site.publish("--grace 3h")["removed_files"], 0);
        let last = site.publish("--grace 1h");
        let data: usize = contents(&site.sandbox.path("site/data")).values().map(Vec::len).sum();
        assert_eq!(last["site_bytes"], data);
        assert!(site.sandbox.entries("site/.lwpir-retired").is_empty());
        site.check_fetch("client", "0000", "");
    }
}

#[test]
fn a_second_run_encodes_and_writes_only_what_changed() {
    let site = Site::uniform(100, 1000);
    let first = &site.first;
    let before = contents(&site.sandbox.path("site"));
    assert_eq!([&first["files"], &first["groups"], &first["encoded_answers"]], [100, 10, 10]);
    assert_eq!(first["written_bytes"], before.values().map(Vec::len).sum::<usize>());
    let usual = mode(&site.sandbox.path("files/0000"));
    assert!(before.keys().all(|path| mode(path) == usual | 0o444));

    let again = site.publish("");
    assert_eq!([&again["written_bytes"], &again["encoded_answers"]], [0, 0]);
    fs::remove_dir_all(site.sandbox.path("state/server/sites")).unwrap();
    assert_eq!(site.publish("")["written_bytes"], 0);

    site.sandbox.add("0042", &uniform(999, 1000));
    let update = site.publish("");
    assert_eq!(update["encoded_answers"], 1);
    assert!((10_000.0..11_500.0).contains(&number(&update["written_bytes"])), "{update}");
    assert!(number(&update["serial"]) > number(&first["serial"]));
    let after = contents(&site.sandbox.path("site"));
    let changed = before.iter().filter(|(path, old)| after.get(*path) != Some(old));
    assert_eq!(
        Vec::from_iter(changed.map(|(path, _)| path)),
        [&site.sandbox.path("site/index.lwpir")]
    );
    site.check_fetch("client", "0042", "");
}

#[test]
fn old_files_go_after_their_grace_and_others_files_never() {
    let site = Site::uniform(100, 100);
    fs::write(site.sandbox.path("site/data/notes.txt"), "mine").unwrap();
    // The grace counts from when a file was last needed, however old it is.
    for path in contents(&site.sandbox.path("site")).keys() {
        fs::File::open(path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }
    site.set_of("0000", "");
    let old_group = site.sandbox.path(site.host.paths().pop().unwrap());
    site.sandbox.add("0000", &uniform(999, 100));
    assert_eq!(
        [&site.publish("")["removed_files"], &site.publish("--grace 1h")["removed_files"]],
        [0, 0]
    );
    assert!(old_group.exists());

    let last = site.publish("--grace 0");
    assert!(!old_group.exists());
    assert!(site.sandbox.path("site/data/notes.txt").exists());
    let data: usize = contents(&site.sandbox.path("site/data")).values().map(Vec::len).sum();
    assert_eq!(last["site_bytes"], data - "mine".len());
    site.check_fetch("client", "0000", "");
}

#[test]
fn a_missing_group_and_a_damaged_catalog_are_written_again() {
    let site = Site::uniform(20, 100);
    site.set_of("0000", "");
    let [_, catalog, group] = site.host.paths().try_into().unwrap();
    fs::write(site.sandbox.path(&group), "cut off").unwrap();
    site.publish("--grace 0");
    site.check_fetch("first", "0000", "");
    fs::write(site.sandbox.path(&catalog), uniform(0, site.sandbox.read(&catalog).len())).unwrap();
    site.publish("--grace 0");
    site.check_fetch("second", "0000", "");
}

#[test]
fn a_site_keeps_its_key_and_its_groups() {
    let site = Site::uniform(40, 100);
    let before = contents(&site.sandbox.path("site"));
    let publish = |flags| site.sandbox.run(&format!("publish files site --state new {flags}"));
    publish("").fails(&format!("another key, whose fingerprint is {}", site.fingerprint));
    publish("--key state/server/key.pem").fails("published with other groups");
    assert_eq!(contents(&site.sandbox.path("site")), before);

    let lock = fs::File::open(site.sandbox.path("site")).unwrap();
    lock.lock().unwrap();
    site.sandbox.run("publish files site").fails("another publisher");
}

#[test]
fn what_cannot_make_a_safe_site_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.run("publish files site").fails("has no files");
    sandbox.add("a", b"text");
    for (rest, words) in [
        ("files/site", "files/site is inside the collection"),
        ("files", "inside the collection"),
        (".", "is inside the site"),
        ("site --groups-file site/.groups", "site/.groups is inside the site"),
        ("site --psnr 30", "no files of that kind"),
        ("files/a", "inside the collection"),
    ] {
        sandbox.run(&format!("publish files {rest}")).fails(words);
    }
    assert!(sandbox.entries("site").is_empty());
    assert!(sandbox.entries("files") == ["a"]);
    fs::rename(sandbox.path("files"), sandbox.path("site/data")).unwrap();
    sandbox.run("publish site/data site").fails("inside the collection");
}

#[test]
fn empty_files_and_a_collection_of_one_are_published() {
    let sandbox = Sandbox::new();
    sandbox.add("empty", b"");
    let site = Site::of(sandbox, "--distortion 0.1");
    site.check_fetch("client", "empty", "--leakage 1");
    site.sandbox.run("publish files site").exits(0, "no longer offers polar-0.1");
}

#[test]
fn a_file_that_changes_after_the_scan_is_published_as_it_is_then() {
    let sandbox = Sandbox::with_uniform_files(400, 100);
    let once = Once::new();
    let mut config = lwpir_server::Config::new(&sandbox.path("files"), sandbox.path("state"));
    config.limits.encoders = 1;
    let change_all = |_, _| {
        once.call_once(|| (0..400).for_each(|n| sandbox.add(&format!("{n:04}"), &uniform(n, 99))));
    };
    let to = lwpir_server::Publishing::new(&sandbox.path("site"));
    assert!(lwpir_server::publish(&config, &to, &change_all).unwrap().encoded_answers > 40);
    let site = Site::of(sandbox, "");
    assert_eq!(site.first["written_bytes"], 0);
    site.check_fetch("client", "0399", "");
}

#[cfg(feature = "media")]
#[test]
fn pictures_come_at_their_level_beside_other_files() {
    let sandbox = Sandbox::with_uniform_files(10, 300);
    for number in 0..10u8 {
        let pixels = (0..64 * 64).map(|at: u32| (at % 64 + at / 64) as u8 + number);
        let picture = [b"P5 64 64 255\n".to_vec(), pixels.collect()].concat();
        sandbox.add(&format!("{number}.pgm"), &picture);
    }
    let site = Site::of(sandbox, "--psnr 30");
    let fetch = format!("fetch {} 3.pgm --leakage 1/8 --psnr 30 -o out.pgm", site.address());
    assert_eq!(site.sandbox.json(&fetch)["codec"], "wavelet-30dB");
    let pixels = |path| site.sandbox.read(path).into_iter().rev().take(64 * 64).map(f64::from);
    let squares: f64 =
        pixels("out.pgm").zip(pixels("files/3.pgm")).map(|(a, b)| (a - b).powi(2)).sum();
    assert!(squares / 4096.0 <= 255.0 * 255.0 / 1000.0);
    site.check_fetch("client", "0003", "");
}
