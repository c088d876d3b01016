//! The answer cache.

use std::fs;
use std::path::PathBuf;

use crate::helpers::content_of;
use crate::support::Sandbox;

const FILES: [(&str, usize); 4] = [("a", 20_000), ("b", 20_000), ("c", 20_000), ("d", 20_000)];
const LOSSY: &str = "a --leakage 1/4 --distortion 0.1";

fn entries(sandbox: &Sandbox) -> Vec<PathBuf> {
    let folder = fs::read_dir(sandbox.path("state/server/cache/entries")).unwrap();
    folder.map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn prepare_warms_the_cache_and_can_run_again() {
    let sandbox = Sandbox::with(&FILES);
    let prepare = || {
        let printed = sandbox.json("prepare files --distortion 0.1");
        ["new_pieces", "cached_pieces"].map(|field| printed[field].as_u64().unwrap())
    };
    assert_eq!([prepare(), prepare()], [[4, 0], [0, 4]]);
    let server = sandbox.operate("");
    sandbox.publish("b", &content_of("other", 20_000));
    assert_eq!(prepare(), [1, 3]);
    sandbox.fetch(&server, LOSSY);
    assert_eq!((server.metric("cache_hits_total"), server.metric("cache_misses_total")), (4, 0));
}

#[test]
fn damaged_entries_are_rebuilt_and_so_is_a_deleted_cache() {
    let sandbox = Sandbox::with(&FILES);
    let server = sandbox.operate("");
    let first = sandbox.fetch(&server, LOSSY);
    for (index, path) in entries(&sandbox).iter().enumerate() {
        let mut entry = fs::read(path).unwrap();
        match index % 2 {
            0 => *entry.last_mut().unwrap() ^= 1,
            _ => entry.truncate(index),
        }
        fs::write(path, entry).unwrap();
    }
    let misses_after_a_fetch = || {
        assert!(sandbox.fetch(&server, LOSSY) == first);
        server.metric("cache_misses_total")
    };
    assert_eq!([misses_after_a_fetch(), misses_after_a_fetch()], [8, 8]);
    assert!(sandbox.log().contains("damaged"));
    fs::remove_dir_all(sandbox.path("state/server/cache")).unwrap();
    assert_eq!([misses_after_a_fetch(), misses_after_a_fetch()], [12, 12]);
}

#[test]
fn the_cache_keeps_its_budget() {
    let sandbox = Sandbox::with(&FILES);
    let server = sandbox.operate("--cache-size 64KiB");
    for distortion in [0.01, 0.02, 0.05, 0.1] {
        sandbox.fetch(&server, &format!("a --leakage 1/4 --distortion {distortion}"));
        let used: u64 = entries(&sandbox).iter().map(|path| path.metadata().unwrap().len()).sum();
        assert!((1..=64 << 10).contains(&used), "{used}");
    }
}
