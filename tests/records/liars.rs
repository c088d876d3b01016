//! A publisher that holds the key, and lies in all that it signs. The host's log judges.

use std::collections::{HashMap, HashSet};
use std::fs;

use lwpir_client::Lookup;
use lwpir_protocol::internal::quic::Identity;
use lwpir_protocol::internal::site::SiteFile;
use lwpir_protocol::internal::site::records::{
    Group, Head, Index, Kind, MAX_DEPTH, Node, Packer, sha256, write_entry,
};

use crate::host::{Host, Trick};
use crate::support::Sandbox;
use crate::{address_of, neighbours_of, prefix_of, visit};

const BILLION: u64 = 1_000_000_000;
const MAX_BITS: u8 = 4;

struct Liar {
    sandbox: Sandbox,
    host: Host,
    identity: Identity,
}

impl Liar {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        let identity = Identity::from_pem(Identity::generate_key().unwrap().as_bytes(), None);
        Self { host: Host::new(sandbox.path("")), sandbox, identity: identity.unwrap() }
    }

    fn write(&self, file: SiteFile, content: &[u8]) {
        let path = self.sandbox.path("site").join(file.path());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    /// Gives every node a file of its own, so that each step of a client shows. It splits a node
    /// if `splits` says so of its depth and its first bits.
    fn tree(&self, depth: u8, prefix: u64, splits: &dyn Fn(u8, u64) -> bool) -> Node {
        let mut block = Vec::new();
        let kind = if splits(depth, prefix) {
            Kind::Split(Box::new([0, 1].map(|bit| self.tree(depth + 1, 2 * prefix + bit, splits))))
        } else {
            block = block_of(&[format!("{depth} {prefix}")]);
            Kind::Group(Group::of(&block))
        };
        let (link, page) = Node { suspects: BILLION, kind }.to_page();
        self.write(link.file, &[page, block].concat());
        Node { suspects: BILLION, kind: Kind::Link(link) }
    }

    fn publish(&self, tree: &Node, head: &[String], folds_case: bool) {
        let block = block_of(head);
        let file = SiteFile { hash: sha256(&block), bytes: block.len() as u64 };
        self.write(file, &block);
        let index = Index {
            site: [0; 8],
            serial: 1,
            folds_case,
            has_prior: true,
            records: BILLION,
            head: Some(Head { file, suspects: BILLION }),
            tree: tree.clone(),
        };
        let index = index.sign(&self.identity).unwrap();
        fs::write(self.sandbox.path("site/index.lwpir"), index).unwrap();
    }

    fn address(&self) -> String {
        address_of(&self.identity.fingerprint().to_string(), &self.host)
    }

    fn log_of(&self, key: &str, lookup: &Lookup) -> Vec<String> {
        let visit = visit(&self.address(), &self.host, key, lookup);
        assert!(visit.result.unwrap().bits <= lookup.max_bits);
        visit.requests
    }

    /// How many different logs `keys` leave. It checks that the first bits decide each.
    fn classes(&self, keys: &[String], lookup: &Lookup) -> usize {
        let mut logs = HashMap::new();
        for key in keys {
            let log = self.log_of(key, lookup);
            let first = logs.entry(prefix_of(key, lookup.max_bits)).or_insert_with(|| log.clone());
            assert_eq!(*first, log, "{key}");
        }
        logs.into_values().collect::<HashSet<_>>().len()
    }
}

fn block_of(keys: &[String]) -> Vec<u8> {
    let mut entries = Vec::new();
    keys.iter().for_each(|key| write_entry(key.as_bytes(), [&b"{}"[..]].into_iter(), &mut entries));
    Packer::default().pack(&entries)
}

fn bounded() -> Lookup {
    let mut lookup = Lookup::new(0.125);
    lookup.max_bits = MAX_BITS;
    lookup
}

fn some_keys() -> Vec<String> {
    (0..100).map(|number| format!("Key{number}")).collect()
}

#[test]
fn a_billion_claimed_records_show_no_more_than_the_most_bits() {
    let liar = Liar::new();
    liar.publish(&liar.tree(0, 0, &|depth, _| depth < 6), &[], false);
    assert_eq!(liar.classes(&some_keys(), &bounded()), 1 << MAX_BITS);
    // Without the bound, the same site does learn more.
    assert!(liar.classes(&some_keys(), &Lookup::new(0.125)) > 1 << MAX_BITS);
    // The leakage comes from the one key that arrived, and not from the claim.
    let found = visit(&liar.address(), &liar.host, "a", &Lookup::new(0.125)).result.unwrap();
    assert_eq!(found.leakage, Some(1.0));
}

#[test]
fn a_prefix_that_is_split_very_deep_shows_no_more_than_the_most_bits() {
    let liar = Liar::new();
    let is_on_its_path = |depth, prefix| depth < MAX_DEPTH && prefix == prefix_of("target", depth);
    liar.publish(&liar.tree(0, 0, &is_on_its_path), &[], false);
    let others = neighbours_of("target", MAX_BITS, "key").take(10).map(|(_, key)| key);
    let keys = Vec::from_iter(others.chain(["target".to_owned()]));
    assert_eq!(liar.classes(&keys, &bounded()), 1);

    let line = format!("lookup {} target --leakage 1/8", liar.address());
    assert_eq!(liar.sandbox.json(&line)["bits"], 20);
    assert_eq!(liar.sandbox.json(&format!("{line} --max-bits 9"))["bits"], 9);
}

#[test]
fn a_client_that_ignores_the_head_shows_nothing_of_what_moves_in_and_out_of_it() {
    let liar = Liar::new();
    let tree = liar.tree(0, 0, &|depth, _| depth < 5);
    let keys = Vec::from_iter(neighbours_of("a", MAX_BITS, "Key").take(8).map(|(_, key)| key));
    let mut ignoring = bounded();
    ignoring.use_head = false;
    let mut logs = HashSet::new();
    for round in 0..3 {
        // Three heads would spell out which of the eight keys a client wants.
        let is_in_head = |place: &usize| place >> round & 1 == 1;
        let head = Vec::from_iter((0..8).filter(is_in_head).map(|place| keys[place].clone()));
        liar.publish(&tree, &head, false);
        assert_ne!(liar.log_of(&keys[0], &bounded()), liar.log_of(&keys[7], &bounded()));
        // Nor does it help to switch the folding of case.
        liar.publish(&tree, &head, round == 1);
        logs.extend(keys.iter().map(|key| liar.log_of(key, &ignoring)));
    }
    assert_eq!(logs.len(), 1);
}

#[test]
fn a_lookup_that_starts_again_does_not_try_its_key_on_a_second_head() {
    let liar = Liar::new();
    let tree = liar.tree(0, 0, &|_, _| false);
    let Kind::Link(link) = tree.kind else { unreachable!("the tree starts with a link") };
    liar.publish(&tree, &["target".to_owned()], false);
    fs::rename(liar.sandbox.path("site/index.lwpir"), liar.sandbox.path("second")).unwrap();
    liar.publish(&tree, &[], false);
    let first = liar.sandbox.read("site/index.lwpir").leak();
    fs::rename(liar.sandbox.path("second"), liar.sandbox.path("site/index.lwpir")).unwrap();
    let logs = ["target", "other"].map(|key| {
        liar.host.play_once("index", Trick::Replace("", first));
        liar.host.play_once(&link.file.path(), Trick::Status(500));
        liar.log_of(key, &bounded())
    });
    assert_eq!(logs[0], logs[1]);
}
