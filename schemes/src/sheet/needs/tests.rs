use std::io::Write;

use super::*;
use crate::listing::tests::listing_of;

const PLAIN: &str = "café 1.html,dir/b.css\ncafé 1.html,file\ndir/b.css,file\n";
/// What [`PLAIN`] says.
const ROWS: [[u32; 2]; 3] = [[0, 1], [0, 2], [1, 2]];

fn read(table: impl Into<Vec<u8>>) -> Result<NeedsTable, String> {
    let files = listing_of(["café 1.html", "dir/b.css", "file"]);
    NeedsTable::read(&InputFile::new("", table.into()), &files).map_err(|error| error.0)
}

fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn one_table_in_many_forms() {
    let texts = [
        PLAIN,
        "file,needs\ncafé 1.html,dir/b.css\ncafé 1.html,file\ndir/b.css,file\nfile,\n",
        "\u{feff}Our site\r\n\r\na;b\r\ncafé 1.html;dir/b.css\r\n;\r\ncafé 1.html;file\r\ndir/b.css;file;",
        "# by hand\n./café 1.html\t.\\dir\\b.css\n/café 1.html\tfile\n# more\ndir/b.css\tfile\nfile\n",
        "café 1.html dir/b.css\ncafé 1.html   file\ndir/b.css file\ncafé 1.html\n",
        "\"cafe\u{301} 1.html\", \"dir/b.css\", file\ndir/b.css, file\n",
        ",page,asset,note\n0,café 1.html,dir/b.css,x\n1,café 1.html,file,\n2,dir/b.css,file,y\n",
        "| a | b |\n|---|---|\n| café 1.html | dir/b.css |\n| café 1.html | file |\n| dir/b.css | file |",
        "dependency,package\ndir/b.css,café 1.html\nfile,café 1.html\nfile,dir/b.css\n",
        "file,Required by\ndir/b.css,café 1.html\nfile,café 1.html\nfile,dir/b.css\n",
    ];
    let mut tables = Vec::from(texts.map(Vec::from));
    tables.push(b"caf\xe9 1.html,dir/b.css\rcaf\xe9 1.html,file\rdir/b.css,file\r".to_vec());
    tables.push(format!("\u{feff}{PLAIN}").encode_utf16().flat_map(u16::to_le_bytes).collect());
    tables.push(PLAIN.encode_utf16().flat_map(u16::to_be_bytes).collect());
    tables.push(gzipped(PLAIN));
    for table in tables {
        let expected = NeedsTable { rows: ROWS.into(), ..NeedsTable::default() };
        assert_eq!(read(&*table), Ok(expected), "{:?}", String::from_utf8_lossy(&table));
    }
}

#[test]
fn files_may_need_nothing() {
    for table in ["file\n", "name,needs\ndir/b.css,\nfile,\n"] {
        assert_eq!(read(table), Ok(NeedsTable::default()), "{table:?}");
    }
}

#[test]
fn unknown_names_are_counted_wherever_they_stand() {
    let table = read(format!("file,needs\nx.html,y.css\n{PLAIN}file,y.css\nz,\n")).unwrap();
    assert_eq!(table.rows, ROWS);
    assert_eq!(table.unknown_rows, 3);
    assert_eq!(table.unknown_examples, ["x.html", "y.css", "z"]);
}

#[test]
fn rows_beyond_the_sample_are_read() {
    let table = read("a.html,b.css\n".repeat(10_001) + PLAIN).unwrap();
    assert_eq!(table.rows, ROWS);
    assert_eq!(table.unknown_rows, 10_001);

    let table = read("dir/b.css,file\n".repeat(10_001) + "café 1.html,dir/b.css,file\n").unwrap();
    assert_eq!(table.rows[10_001..], ROWS[..2]);
}

#[test]
fn faulty_tables_name_the_cause() {
    for (table, cause) in [
        (&b""[..], "no row has two files"),
        (b"file,needs\n", "no row has two files"),
        (b"dir/b.css,120\nfile,7\n", "no row has two files"),
        (b"site/dir/b.css,site/file\n", "no row has two files"),
        (b"dir/b.css,file\n,file\n", "line 2: it has a need but no file"),
        (b"dir/b.css,file\nfile,\"dir/b.css\ndir/b.css,file\n", "line 2: a quote is not closed"),
        (b"PK\x03\x04", "it is a spreadsheet workbook"),
        (b"\x28\xb5\x2f\xfd", "it is compressed with zstd"),
        (&gzipped(PLAIN)[..20], "its gzip data is damaged"),
        (&gzipped(&"file,".repeat(60_000)), "line 1 is longer than"),
    ] {
        let error = read(table).unwrap_err();
        assert!(error.starts_with(cause), "{table:?} gave: {error}");
    }
}
