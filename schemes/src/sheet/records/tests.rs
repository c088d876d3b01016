use std::io::Write;

use flate2::write::GzEncoder;

use super::*;

fn read_with(file: &[u8], key_column: Option<&str>) -> Result<Vec<Record>, SheetError> {
    let mut records = Records::open(file, key_column, None, None)?;
    std::iter::from_fn(|| records.read().transpose()).collect()
}

fn json_of(file: impl AsRef<[u8]>) -> Vec<String> {
    read_with(file.as_ref(), None).unwrap().into_iter().map(|record| record.json).collect()
}

fn keys_of(file: &str, key_column: Option<&str>) -> Vec<String> {
    read_with(file.as_bytes(), key_column).unwrap().into_iter().map(|record| record.key).collect()
}

fn gzipped(text: &str) -> Vec<u8> {
    let mut file = GzEncoder::new(Vec::new(), Default::default());
    file.write_all(text.as_bytes()).unwrap();
    file.finish().unwrap()
}

#[test]
fn a_table_gives_the_same_records_however_it_was_saved() {
    let plain = "id,town\n007,Zürich\n1e3,\"Rome, NY\"\n";
    let expected = [r#"{"id":"007","town":"Zürich"}"#, r#"{"id":"1e3","town":"Rome, NY"}"#];
    for text in [
        plain,
        "\u{feff}id,town\r\n007,Zürich\r\n1e3,\"Rome, NY\"\r\n\u{1a}",
        "id,town\r007,Zürich\r1e3,\"Rome, NY\"",
        "id;town\n007;Zürich\n1e3;Rome, NY\n",
        "sep=|\nid|town\n007|Zürich\n1e3|Rome, NY\n",
        "id\ttown\t\n\n007\tZürich\t\n\t\t\n1e3\tRome, NY\t\n",
        "Towns: all,\n\nid, town\n007 , Zürich\n1e3, \"Rome, NY\"\n",
        ",id,town\n,007,Zürich\n,id,town\n,\"1e3\",\"Rome, NY\"\n",
    ] {
        assert_eq!(json_of(text), expected, "{text:?}");
    }
    assert_eq!(json_of(gzipped(plain)), expected);
    assert_eq!(json_of(Vec::from_iter(plain.encode_utf16().flat_map(u16::to_le_bytes))), expected);
    let marked = [0xfeff].into_iter().chain(plain.encode_utf16());
    assert_eq!(json_of(Vec::from_iter(marked.flat_map(u16::to_be_bytes))), expected);
}

#[test]
fn quotes_keep_spaces_line_breaks_and_quotes() {
    let file = "k,v\n\" a \",\"1\n\n\"\"2\"\"\"\n5\" disk,\"x\" y\n";
    assert_eq!(
        json_of(file),
        [r#"{"k":" a ","v":"1\n\n\"2\""}"#, r#"{"k":"5\" disk","v":"\"x\" y"}"#]
    );
    assert_eq!(read_with(file.as_bytes(), None).unwrap()[1].line, 5);
}

#[test]
fn pairs_are_told_from_tables_that_have_colons() {
    assert_eq!(json_of("AB:1\r\ncd: x, y:z\n")[1], r#"{"key":"cd","value":"x, y:z"}"#);
    assert_eq!(json_of("you 28\nnew york 7\n")[1], r#"{"key":"new york","value":"7"}"#);
    assert_eq!(json_of("word count\nyou 28\ni 7\n")[0], r#"{"word":"you","count":"28"}"#);
    assert_eq!(keys_of("time,what\n10:30,tea\n11:00,rest\n", None), ["10:30", "11:00"]);
    assert_eq!(keys_of("url\nhttp://a\nhttp://b\n", None), ["http://a", "http://b"]);
}

#[test]
fn a_line_of_json_stays_as_it_was_and_its_key_is_found_by_name() {
    let file = "{\"id\": 7, \"n\": 1.50}\n\n{\"n\": 12345678901234567890123, \"id\": \"007\"}\n";
    assert_eq!(json_of(file), Vec::from_iter(file.lines().filter(|line| !line.is_empty())));
    assert_eq!(keys_of(file, None), ["7", "007"]);
    assert_eq!(keys_of("a,Town\nx,Rome\n", Some("town")), ["Rome"]);
}

#[test]
fn a_bad_line_is_named() {
    let endless_quote = format!("a,b\nx,y\nz,\"w\n{}", "x,y\n".repeat(300_000));
    let long_line = format!("a:b\n{}", "x".repeat(2 << 20));
    let cut = gzipped("a:b\n");
    for (file, expected) in [
        (&b"a,b\nx,y\nx,y,z\n"[..], "line 3: it has 3 cells"),
        (b"a,b\nx,\"y\nz,w\n", "line 2: a quote is never closed"),
        (b"a,b\nx,\"y\nz,\"w\"\n", "line 2: a quote is never closed"),
        (endless_quote.as_bytes(), "line 3: a quote is never closed"),
        (long_line.as_bytes(), "line 2: it is longer than"),
        (b"a,a\nx,y\n", "line 1: two columns"),
        (b"x,1\ny,2\n", "line 1: it looks like a record"),
        (b"a,b\nx,y\ncaf\xe9,z\n", "line 3: it is not valid UTF-8"),
        (b"a:1\nb:2\nc\n", "line 3: it is not KEY:VALUE"),
        (b"{\"a\":1}\n{\"a\":\n", "line 2: it is no JSON object"),
        (b"{\"a\":1}\n{\"b\":1}\n", "line 2: it has no field \"a\""),
        (b"{\"a\":1.0}\n", "line 1: its \"a\" is neither"),
        (b"[{\"a\":1}]", "line 1: it starts a JSON array"),
        (b"# from: me\n{\"a\":1}\n{\"a\":2}", "line 1: it is no JSON object"),
        (b"PK\x03\x04", "workbook"),
        (b" \n", "it is empty"),
        (&cut[..cut.len() - 3], "it is cut off"),
    ] {
        let error = read_with(file, None).unwrap_err().to_string();
        assert!(error.contains(expected), "{error} lacks {expected}");
    }
    let error = read_with(b"a,b\nx,y\n", Some("c")).unwrap_err().to_string();
    assert_eq!(error, r#"line 1: no column is named "c"; there are ["a", "b"]"#);
}

#[test]
fn each_guess_leaves_a_note() {
    for (file, expected) in [
        ("Title\na,b\nx,y\n", "the text above line 2 was taken for a title"),
        ("Place,,Size\na,b,c\nx,y,z\n", "line 1 was taken for the header, but has a gap"),
        ("a,b\nx,y\nz\n", "line 3 has fewer cells than the header, as have 1 in all"),
        ("a.example\nb.example\n", "\"a.example\" on line 1 was taken for a header, and no key"),
    ] {
        let mut records = Records::open(file.as_bytes(), None, None, None).unwrap();
        while records.read().unwrap().is_some() {}
        assert_eq!(records.notes(), [expected]);
    }
}

#[test]
fn a_named_code_page_is_read() {
    let mut records = Records::open(&b"caf\xe9:1"[..], None, None, Some("latin1")).unwrap();
    assert_eq!(records.read().unwrap().unwrap().key, "café");
}

#[test]
fn a_prior_needs_no_header_and_its_counts_may_be_spelled_in_any_way() {
    for file in [
        "007,1250\nb,3\n",
        "007 1,250\nb 3\n",
        "007:1.25e3\nb:3\n",
        "rank;Word;Downloads\n1;007;1.250\n2;b;3\n",
        "word;n\n007;1 250,0\nb;3,000\n",
        "{\"n\":1250,\"word\":\"007\"}\n{\"n\":3,\"word\":\"b\"}\n",
    ] {
        let mut counts = Counts::open(file.as_bytes(), "word", None).unwrap();
        let first = counts.read().unwrap().unwrap();
        assert_eq!((&*first.key, first.count), ("007", 1250.0), "{file}");
        assert_eq!(counts.read(), Ok(Some(Count { key: "b".to_owned(), count: 3.0 })), "{file}");
        assert_eq!(counts.read(), Ok(None));
    }
    let mut counts = Counts::open(&b"3\tb\n4\tc\n"[..], "word", None).unwrap();
    assert_eq!(counts.read(), Ok(Some(Count { key: "b".to_owned(), count: 3.0 })));
}
