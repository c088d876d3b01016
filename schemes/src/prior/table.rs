//! A table with a name and a count on each row, or with a row for each request.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::Listing;
use crate::number::{DecimalMark, parse_with};
use crate::sheet::headers::{heads_counts, heads_users, heads_whole_numbers};
use crate::sheet::named::{MAX_COLUMNS, NamedRows, example_name};
use crate::sheet::{Expected, Row, SheetError, is_number};

/// What a table says.
pub(super) struct Counts {
    /// The file and the count of each row that names one.
    pub rows: Vec<(u32, f64)>,
    /// The names of the other rows.
    pub unknown: Vec<String>,
}

pub(super) fn read(table: &[u8], files: &Listing) -> Result<Counts, SheetError> {
    let table = NamedRows::read(table, files)?.ok_or_else(|| {
        let example = example_name(files);
        SheetError(format!(
            "no row has a file of the collection and a number; a row looks like: {example:?},120"
        ))
    })?;
    match (table.heading(heads_users), table.heading(heads_counts)) {
        (Some(users), None) => count_requests(&table, users.column),
        _ => read_counts(&table),
    }
}

fn count_requests(table: &NamedRows<'_>, user_column: usize) -> Result<Counts, SheetError> {
    let mut counts = BTreeMap::<u32, f64>::new();
    let mut unknown = Vec::new();
    for row in table.rows_below_header().iter().filter(|row| !row.cell(user_column).is_empty()) {
        match table.file_in(row)? {
            Some(file) => *counts.entry(file).or_default() += 1.0,
            None => unknown.push(row.cell(table.name_column).to_owned()),
        }
    }
    Ok(Counts { rows: counts.into_iter().collect(), unknown })
}

fn read_counts(table: &NamedRows<'_>) -> Result<Counts, SheetError> {
    let (headings, data) = table.grid.rows.split_at(start_of_data(table));
    let header = headings.last();
    let data = &*with_thousands_joined(table, header, data);
    let count_column = count_column(table, header, data)?;
    let mut files = Vec::new();
    let mut cells = Vec::new();
    let mut unknown = Vec::new();
    for row in data {
        let count = row.cell(count_column);
        match table.file_in(row)? {
            Some(file) => {
                files.push(file);
                cells.push((row, count));
            }
            None if is_number(count) => unknown.push(row.cell(table.name_column).to_owned()),
            None => {}
        }
    }
    let is_whole = header.is_some_and(|row| heads_whole_numbers(row.cell(count_column)));
    let expected = if is_whole { Expected::WholeNumbers } else { Expected::Anything };
    let counts = table.grid.numbers(&cells, expected)?;
    Ok(Counts { rows: files.into_iter().zip(counts).collect(), unknown })
}

/// Where commas part the cells, an unquoted `5,200` is two of them. If the header's last column is
/// one of whole numbers, they are put together again.
fn with_thousands_joined<'a>(
    table: &NamedRows<'_>,
    header: Option<&Row>,
    data: &'a [Row],
) -> Cow<'a, [Row]> {
    let last = header.map_or(0, |row| row.cells.len() - 1);
    let is_whole = header.is_some_and(|row| heads_whole_numbers(row.cell(last)));
    let mut data = Cow::from(data);
    if table.grid.separator == b',' && is_whole && last > table.name_column {
        for at in 0..data.len() {
            let parts = data[at].cells.get(last..).filter(|parts| parts.len() > 1);
            let joined = parts.map(|parts| parts.join(","));
            if let Some(count) =
                joined.filter(|count| parse_with(count, DecimalMark::Point).is_some())
            {
                data.to_mut()[at].cells.splice(last.., [count]);
            }
        }
    }
    data
}

/// The data starts at the first row that names a file and is no header, or above it, where other
/// rows of a name and a number adjoin.
fn start_of_data(table: &NamedRows<'_>) -> usize {
    let rows = &table.grid.rows;
    let first = rows.iter().position(|row| is_data(table, row)).unwrap_or(0);
    let has_number = |row: &&Row| table.beside_name(row).any(|(_, cell)| is_number(cell));
    first - rows[..first].iter().rev().take_while(has_number).count()
}

fn is_data(table: &NamedRows<'_>, row: &Row) -> bool {
    table.names_a_file(row)
        && row.cells.len() > 1
        && !table.beside_name(row).any(|(_, cell)| heads_counts(cell))
}

fn count_column(
    table: &NamedRows<'_>,
    header: Option<&Row>,
    data: &[Row],
) -> Result<usize, SheetError> {
    let mut columns = Vec::new();
    let mut last_to_add = None;
    for row in data.iter().filter(|row| table.names_a_file(row)) {
        for (column, cell) in table.beside_name(row).take(MAX_COLUMNS) {
            if is_number(cell) && !columns.contains(&column) {
                columns.push(column);
                last_to_add = Some(row);
            }
        }
    }
    let Some(row) = last_to_add.filter(|_| columns.len() > 1) else {
        return Ok(columns.pop().unwrap_or(usize::from(table.name_column == 0)));
    };
    // A number beyond the header is most likely the tail of one with a decimal comma.
    let header = header.filter(|row| columns.iter().all(|&at| at < row.cells.len()));
    let is_count = |&column: &usize| header.is_some_and(|row| heads_counts(row.cell(column)));
    columns.iter().copied().find(is_count).ok_or_else(|| {
        let cause = "there are several numbers beside the name; keep one, or head it \
                         \"count\". Where commas part the cells, quote a number that has one";
        SheetError::at(row, cause)
    })
}

#[cfg(test)]
mod tests {
    use crate::listing::tests::listing_of;
    use crate::{Listing, Prior, PriorMatch};

    fn files() -> Listing {
        listing_of(["café 1.png", "dir/b", "name"])
    }

    fn read(table: &[u8]) -> Result<(Vec<f64>, PriorMatch), String> {
        let (prior, matched) = Prior::from_table(table, &files()).map_err(|error| error.0)?;
        Ok((prior.shares(&files()), matched))
    }

    fn assert_shares(table: &[u8], expected: [f64; 3]) -> PriorMatch {
        let (shares, matched) = read(table).unwrap_or_else(|error| panic!("{error}: {table:?}"));
        let is_close = shares.iter().zip(expected).all(|(got, want)| (got - want).abs() < 1e-12);
        assert!(is_close, "{shares:?} from {:?}", String::from_utf8_lossy(table));
        matched
    }

    #[test]
    fn one_prior_in_many_forms() {
        let plain = "café 1.png,5\ndir/b,3\nname,2\n";
        let utf16 = |bytes: fn(u16) -> [u8; 2]| plain.encode_utf16().flat_map(bytes).collect();
        let mut tables: Vec<Vec<u8>> = [
            plain,
            "\u{feff}Downloads\r\n\r\nname;share\r\ncafé 1.png;0,5\r\n;\r\ndir/b;0,3\r\nname;0,2;",
            "café 1.png\t50 %\n.\\dir\\b\t30%\n./name\t20%\n",
            "café 1.png 0,5\ndir/b   0,3\nname 0,2\n",
            "      5 café 1.png\n      3 dir/b\n      2 name\n",
            ",name,count\n0,\"café 1.png\",\"5,000,000\"\n1,dir/b,3e6\n2,name,2000000\n",
        ]
        .map(Into::into)
        .to_vec();
        tables.push("cafe\u{301}\u{a0}1.png,5\ndir/b,3\nname,2\n".into());
        tables.push([b"stray \xff\n", plain.as_bytes()].concat());
        tables.push(b"caf\xe9 1.png,5\ndir/b,3\nname,2\n".to_vec());
        tables.push(b"caf\x8e 1.png,5\rdir/b,3\rname,2\r".to_vec());
        tables.push([vec![0xff, 0xfe], utf16(u16::to_le_bytes)].concat());
        tables.push(utf16(u16::to_be_bytes));
        for table in tables {
            assert_eq!(assert_shares(&table, [0.5, 0.3, 0.2]), PriorMatch::default());
        }
    }

    #[test]
    fn under_a_header_of_counts_a_mark_groups_thousands() {
        for table in [
            "file,count\ncafé 1.png,\"5,200\"\ndir/b,\"1,250\"\nname,900\n",
            "file,Downloads\ncafé 1.png,5,200\ndir/b,1,250\nname,900\n",
            "Page views\tfile\n5,200\tcafé 1.png\n1,250\tdir/b\n900\tname\n",
            "file;size;downloads\ncafé 1.png;1;5.200\ndir/b;2;1.250\nname;3;900\n",
            "file requests\ncafé 1.png 5,200\ndir/b 1,250\nname 900\n",
        ] {
            assert_shares(table.as_bytes(), [5200.0, 1250.0, 900.0].map(|count| count / 7350.0));
        }
        assert_shares(
            "file;count\ncafé 1.png;0,500\ndir/b;1,500\nname;2\n".as_bytes(),
            [0.125, 0.375, 0.5],
        );
        for header in ["weight", "share of downloads", "views (millions)"] {
            let error =
                read(format!("file;{header}\ndir/b;1,250\nname;900\n").as_bytes()).unwrap_err();
            assert!(error.starts_with("line 2: \"1,250\" may have a decimal mark"), "{error}");
        }
    }

    #[test]
    fn missing_files_count_as_the_rarest_and_unknown_names_are_ignored() {
        let matched = assert_shares(b"gone,90\ndir/b,4\nname,2\ndir/b,2\n", [0.2, 0.6, 0.2]);
        assert_eq!(matched, PriorMatch { missing: 1, unknown: vec!["gone".into()], repeated: 1 });
    }

    #[test]
    fn a_catalog_that_hid_the_names_at_first_does_not_flatten_the_prior() {
        let (prior, _) = Prior::from_table(b"dir/b,6\nname,2\n", &listing_of(["name"])).unwrap();
        let shares = prior.matched_to(&files()).unwrap().shares(&files());
        assert!((shares[1] - 0.6).abs() < 1e-12, "{shares:?}");
    }

    #[test]
    fn ambiguous_and_faulty_tables_name_the_cause() {
        for (table, cause) in [
            ("dir/b;1,234\nname;567\n", "line 1: \"1,234\" may have a decimal mark or a thousands"),
            ("file,share\ndir/b,0,5\nname,0,5\n", "line 2: there are several numbers"),
            ("dir/b,n/a\nname,3\n", "line 1: \"n/a\" is not a number"),
            ("dir/b,12x\nname,3\n", "line 1: \"12x\" is not a number"),
            ("dir/b,1\nname,-3\n", "line 2: \"-3\" is not a number from 0 up"),
            ("dir/b,1\nname,\n", "line 2: \"\" is not a number"),
            ("dir/b,0\n", "every file of the collection has zero"),
            ("other,1\n", "no row has a file of the collection"),
            ("", "no row has a file of the collection"),
            ("PK\x03\x04", "it is a spreadsheet workbook"),
        ] {
            let error = read(table.as_bytes()).unwrap_err();
            assert!(error.starts_with(cause), "{table:?} gave: {error}");
        }
    }
}
