use super::*;

/// Saved sets of version 1: `a2`, fetched as `a1`, beside the bundle `b/`, at a leakage of 1/2.
fn version_1() -> Vec<u8> {
    let members = b"\x01\x02\x02\x02a1\x02a2\x01\x02a1\x00\x01\x02b/\x00\x00\x02";
    let body = [&members[..], &0.5f64.to_le_bytes()].concat();
    let mut file = [&b"LWPIRset\x01\x00"[..], &(body.len() as u64).to_le_bytes(), &body].concat();
    file.extend(&blake3::hash(&file).as_bytes()[..16]);
    file
}

/// Each set's wanted names, members and leakage.
fn shown(path: &Path) -> Result<String, TableError> {
    let sets = open(path)?.saved_sets()?;
    let sets = sets
        .iter()
        .map(|set| (Vec::from_iter(set.wanted()), Vec::from_iter(set.members()), set.leakage()));
    Ok(format!("{:?}", Vec::from_iter(sets)))
}

const SHOWN: &str = r#"[(["a1"], ["a2", "b/"], 0.5)]"#;

#[test]
fn version_1_is_migrated_to_the_rows_of_version_2() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sets");
    fs::write(&path, version_1()).unwrap();
    assert_eq!(shown(&path).unwrap(), SHOWN);
    assert_eq!(shown(&path).unwrap(), SHOWN);

    let database = Database::new(&path, Some(connect(&path).unwrap()));
    let keys = database.keys("").unwrap();
    let rows = Vec::from_iter(keys.iter().map(|key| (&**key, database.get(key).unwrap().unwrap())));
    let fetched = [&b"\x01\x00"[..], &0.5f64.to_le_bytes()].concat();
    let expected: [(&str, &[u8]); 6] = [
        ("fetched/a1", &fetched),
        ("member/a1", b"\x01\x00"),
        ("member/a2", b"\x01\x00"),
        ("member/b/", b"\x01\x00"),
        ("next", b"\x01"),
        ("set/0", b"\x02\x02\x02a1\x02a2\x00\x01\x02b/\x00\x02\x00"),
    ];
    assert_eq!(rows, expected.map(|(key, value)| (key, value.to_vec())));
}

#[test]
fn a_file_of_version_2_opens() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sets");
    fs::write(&path, include_bytes!("fixtures/sets-v2")).unwrap();
    assert_eq!(shown(&path).unwrap(), SHOWN);

    Connection::open(&path).unwrap().pragma_update(None, "user_version", 3).unwrap();
    let refusal = shown(&path).unwrap_err();
    assert!(matches!(refusal, TableError::Damaged(FormatError::UnknownVersion(3))));
}

#[test]
fn damage_is_refused_or_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sets");
    let whole = include_bytes!("fixtures/sets-v2");
    let mut refused = 0;
    let used = (0..whole.len()).filter(|&at| whole[at] != 0);
    for at in used {
        let mut damaged = whole.to_vec();
        damaged[at] ^= 0x10;
        fs::write(&path, damaged).unwrap();
        match shown(&path) {
            Ok(sets) => assert_eq!(sets, SHOWN, "byte {at}"),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 100, "{refused}");
    for length in [0, 10, 100, whole.len() / 2] {
        fs::write(&path, &whole[..length]).unwrap();
        assert!(matches!(shown(&path), Err(TableError::Damaged(_))), "{length}");
        assert_eq!(fs::read(&path).unwrap(), whole[..length]);
    }
}

#[test]
fn only_committed_changes_last_and_a_forgotten_name_is_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sets");
    assert_eq!(shown(&path).unwrap(), "[]");
    assert!(!path.exists());
    open(&path).unwrap().note_unhidden("lost").unwrap();
    assert_eq!(shown(&path).unwrap(), "[]");

    let mut memory = open(&path).unwrap();
    memory.note_unhidden("private").unwrap();
    memory.commit().unwrap();
    assert_eq!(shown(&path).unwrap(), r#"[(["private"], ["private"], 1.0)]"#);
    memory.forget("private").unwrap();
    memory.commit().unwrap();
    for file in fs::read_dir(folder.path()).unwrap() {
        let bytes = fs::read(file.unwrap().path()).unwrap();
        assert!(!bytes.windows(7).any(|part| part == b"private"));
    }
}
