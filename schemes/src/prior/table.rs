//! Finding the names in a saved table, and the counts or the users beside them.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use unicode_normalization::UnicodeNormalization;

use crate::Listing;
use crate::names::composed;
use crate::number::{DecimalMark, parse_with};
use crate::sheet::{Expected, Grid, Row, Sheet, SheetError, is_number, legacy_spellings};
use crate::trace::Requests;

const COUNT_HEADERS: [&str; 10] =
    ["count", "share", "weight", "prior", "probab", "popular", "freq", "download", "hits", "views"];
/// Under a header with one of these words, `1,250` is a whole number.
const WHOLE_NUMBER_WORDS: [&str; 7] =
    ["count", "download", "hits", "views", "visits", "request", "fetches"];
/// Unless it also has one of these, as "share of downloads" and "views (millions)" do.
const FRACTION_WORDS: [&str; 10] =
    ["share", "weight", "%", "percent", " per ", "rate", "mean", "average", "thousand", "illion"];
/// A header is one of these, less its spaces and marks. "Users" and "visitors" would head counts.
const USER_HEADERS: [&str; 16] = [
    "user",
    "userid",
    "username",
    "client",
    "clientid",
    "clientip",
    "visitor",
    "visitorid",
    "session",
    "sessionid",
    "ip",
    "ipaddress",
    "address",
    "remoteaddr",
    "host",
    "who",
];
/// Bounds the work on a table with very long rows.
const MAX_COLUMNS: usize = 32;

type Counts = Vec<(u32, f64)>;

/// The count of each row that names a file, and the names of the rows that do not.
pub(super) fn read(table: &[u8], files: &Listing) -> Result<(Counts, Vec<String>), SheetError> {
    let sheet = Sheet::new(table)?;
    let names = Names { files, is_legacy: sheet.is_legacy };
    let reading = Reading::best(&sheet, &names).ok_or_else(|| {
        let example = example_name(files);
        SheetError(format!(
            "no row has a file of the collection and a number; a row looks like: {example:?},120"
        ))
    })?;
    let Some(user_column) =
        reading.headed_user_column(&names).filter(|_| !reading.has_count_header(&names))
    else {
        return reading.counts(&names);
    };
    let (mut counts, mut unknown) = (BTreeMap::<u32, f64>::new(), Vec::new());
    for row in
        reading.rows_below_header(&names).iter().filter(|row| !row.cell(user_column).is_empty())
    {
        match names.only(row, reading.name_column)? {
            Some(file) => *counts.entry(file).or_default() += 1.0,
            None => unknown.push(row.cell(reading.name_column).to_owned()),
        }
    }
    Ok((counts.into_iter().collect(), unknown))
}

/// Adds the rows of a table of users and names to `requests`.
pub(crate) fn read_requests(
    table: &[u8],
    files: &Listing,
    requests: &mut Requests,
) -> Result<(), SheetError> {
    let sheet = Sheet::new(table)?;
    let names = Names { files, is_legacy: sheet.is_legacy };
    let reading = Reading::best(&sheet, &names).ok_or_else(|| {
        SheetError(format!(
            "it is no access log in the Common or Combined Log Format, and no row has a user and a \
             file of the collection; a row looks like: ada,{:?}",
            example_name(files)
        ))
    })?;
    let user_column = reading.user_column(&names)?;
    for row in reading.rows_below_header(&names) {
        match (names.only(row, reading.name_column)?, row.cell(user_column)) {
            (Some(_), "") => return Err(SheetError::at(row, "this row has no user")),
            (Some(file), user) => requests.add(composed(user).as_bytes(), file),
            (None, _) => requests.left_out += 1,
        }
    }
    Ok(())
}

/// Systems differ in their slashes, spaces and accents, where people see one name.
pub(crate) fn find_name(files: &Listing, name: &str) -> Option<u32> {
    files.find(name).or_else(|| {
        let path = name.replace('\\', "/").replace('\u{a0}', " ");
        let path = path.trim_start_matches("./").trim_start_matches('/');
        let spellings: [String; 2] = [path.nfc().collect(), path.nfd().collect()];
        spellings.iter().find_map(|spelling| files.find(spelling))
    })
}

fn example_name(files: &Listing) -> &str {
    files.iter().next().map_or("name", |(name, _)| name)
}

/// Where spaces part the cells, a name may have several cells, before its count or after it.
fn with_spaces_in_names(grid: Grid) -> Vec<Grid> {
    if grid.separator != b' ' || grid.rows.iter().all(|row| row.cells.len() <= 2) {
        return vec![grid];
    }
    let joined = |split_at: fn(usize) -> usize| {
        let rows = grid.rows.iter().map(|row| {
            let (left, right) = row.cells.split_at(split_at(row.cells.len()));
            Row { line: row.line, cells: vec![left.join(" "), right.join(" ")], written_cells: 2 }
        });
        Grid { separator: b' ', rows: rows.collect() }
    };
    let (name_first, count_first) = (joined(|cells| cells - 1), joined(|_| 1));
    vec![name_first, count_first, grid]
}

struct Names<'a> {
    files: &'a Listing,
    is_legacy: bool,
}

impl Names<'_> {
    /// The distinct files that `cell` may name. Only a legacy code page can make them several.
    fn candidates(&self, cell: &str) -> Vec<u32> {
        let find = |name: &str| find_name(self.files, name);
        if !self.is_legacy || cell.is_ascii() {
            return find(cell).into_iter().collect();
        }
        let mut found: Vec<_> = legacy_spellings(cell).filter_map(|name| find(&name)).collect();
        found.sort_unstable();
        found.dedup();
        found
    }

    fn only(&self, row: &Row, column: usize) -> Result<Option<u32>, SheetError> {
        let cause =
            "this name means different files in different code pages; save the table as UTF-8";
        match self.candidates(row.cell(column))[..] {
            [_, _, ..] => Err(SheetError::at(row, cause)),
            ref found => Ok(found.first().copied()),
        }
    }
}

/// A grid, with the column that names the most files.
struct Reading {
    grid: Grid,
    name_column: usize,
    matches: usize,
}

impl Reading {
    fn best(sheet: &Sheet, names: &Names<'_>) -> Option<Self> {
        let readings =
            sheet.grids().flat_map(with_spaces_in_names).map(|grid| Self::of(grid, names));
        readings.min_by_key(|reading| Reverse(reading.matches)).filter(|best| best.matches > 0)
    }

    fn of(grid: Grid, names: &Names<'_>) -> Self {
        let mut matches = [0; MAX_COLUMNS];
        for row in grid.rows.iter().filter(|row| row.cells.len() > 1) {
            for (matches, cell) in matches.iter_mut().zip(&row.cells) {
                *matches += usize::from(!names.candidates(cell).is_empty());
            }
        }
        let name_column = (0..MAX_COLUMNS).min_by_key(|&at| Reverse(matches[at])).unwrap_or(0);
        Self { grid, name_column, matches: matches[name_column] }
    }

    fn counts(&self, names: &Names<'_>) -> Result<(Counts, Vec<String>), SheetError> {
        let (headings, data) = self.split_headings(names);
        let header = headings.last();
        let data = &*self.with_thousands_joined(header, data);
        let count_column = self.count_column(header, data, names)?;
        let (mut files, mut cells, mut unknown) = (Vec::new(), Vec::new(), Vec::new());
        for row in data {
            let (name, count) = (row.cell(self.name_column), row.cell(count_column));
            match names.only(row, self.name_column)? {
                Some(file) => {
                    files.push(file);
                    cells.push((row, count));
                }
                None if is_number(count) => unknown.push(name.to_owned()),
                None => {}
            }
        }
        let is_whole = header.is_some_and(|row| heads_whole_numbers(row.cell(count_column)));
        let expected = if is_whole { Expected::WholeNumbers } else { Expected::Anything };
        Ok((files.into_iter().zip(self.grid.numbers(&cells, expected)?).collect(), unknown))
    }

    /// Where commas part the cells, an unquoted `5,200` is two of them. If the header's last column
    /// is one of whole numbers, they are put together again.
    fn with_thousands_joined<'a>(&self, header: Option<&Row>, data: &'a [Row]) -> Cow<'a, [Row]> {
        let last = header.map_or(0, |row| row.cells.len() - 1);
        let is_whole = header.is_some_and(|row| heads_whole_numbers(row.cell(last)));
        let mut data = Cow::from(data);
        if self.grid.separator == b',' && is_whole && last > self.name_column {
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

    /// The data starts at the first row that names a file and is no header, or above it, where
    /// other rows of a name and a number adjoin.
    fn split_headings(&self, names: &Names<'_>) -> (&[Row], &[Row]) {
        let rows = &self.grid.rows;
        let is_data = |row: &Row| {
            self.names_a_file(row, names)
                && row.cells.len() > 1
                && !self.beside_name(row).any(|(_, cell)| heads_counts(cell))
        };
        let first = rows.iter().position(is_data).unwrap_or(0);
        let has_number = |row: &&Row| self.beside_name(row).any(|(_, cell)| is_number(cell));
        rows.split_at(first - rows[..first].iter().rev().take_while(has_number).count())
    }

    fn count_column(
        &self,
        header: Option<&Row>,
        data: &[Row],
        names: &Names<'_>,
    ) -> Result<usize, SheetError> {
        let mut columns = Vec::new();
        let mut last_to_add = None;
        for row in data.iter().filter(|row| self.names_a_file(row, names)) {
            for (column, cell) in self.beside_name(row).take(MAX_COLUMNS) {
                if is_number(cell) && !columns.contains(&column) {
                    columns.push(column);
                    last_to_add = Some(row);
                }
            }
        }
        let (Some(row), 2..) = (last_to_add, columns.len()) else {
            return Ok(columns.pop().unwrap_or(usize::from(self.name_column == 0)));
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

    /// The rows before the first that names a file, and the rest.
    fn split_at_first_file(&self, names: &Names<'_>) -> (&[Row], &[Row]) {
        // A file may be called "name".
        let is_data = |row: &Row| {
            let is_header = ["name", "file", "path"].contains(&row.cell(self.name_column))
                && self.beside_name(row).any(|(_, cell)| heads_users(cell));
            !is_header && self.names_a_file(row, names)
        };
        self.grid.rows.split_at(self.grid.rows.iter().position(is_data).unwrap_or(0))
    }

    fn rows_below_header(&self, names: &Names<'_>) -> &[Row] {
        self.split_at_first_file(names).1
    }

    /// The first heading that `heads` accepts, with its row and its column.
    fn heading(&self, names: &Names<'_>, heads: fn(&str) -> bool) -> Option<(&Row, usize)> {
        let column = |row| self.beside_name(row).find(|(_, cell)| heads(cell)).map(|(at, _)| at);
        let mut headers =
            self.split_at_first_file(names).0.iter().filter(|row| row.cells.len() > 1);
        headers.find_map(|row| Some((row, column(row)?)))
    }

    fn headed_user_column(&self, names: &Names<'_>) -> Option<usize> {
        self.heading(names, heads_users).map(|(_, column)| column)
    }

    fn has_count_header(&self, names: &Names<'_>) -> bool {
        self.heading(names, heads_counts).is_some()
    }

    fn user_column(&self, names: &Names<'_>) -> Result<usize, SheetError> {
        if let Some(column) = self.headed_user_column(names) {
            return Ok(column);
        } else if let Some((row, _)) = self.heading(names, heads_counts) {
            let cause = "this is a table of counts, which says nothing of users; it can be a prior";
            return Err(SheetError::at(row, cause));
        }
        let first = &self.rows_below_header(names)[0];
        match Vec::from_iter(self.beside_name(first))[..] {
            [(column, _)] => Ok(column),
            [] => Err(SheetError::at(first, "this row has no user")),
            _ => Err(SheetError::at(
                first,
                "there are several columns beside the name; head one \"user\"",
            )),
        }
    }

    fn names_a_file(&self, row: &Row, names: &Names<'_>) -> bool {
        !names.candidates(row.cell(self.name_column)).is_empty()
    }

    fn beside_name<'a>(&self, row: &'a Row) -> impl Iterator<Item = (usize, &'a str)> + use<'a> {
        let name_column = self.name_column;
        row.cells.iter().map(String::as_str).enumerate().filter(move |(at, _)| *at != name_column)
    }
}

fn heads_users(title: &str) -> bool {
    USER_HEADERS.contains(&&*title.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase())
}

fn heads_counts(title: &str) -> bool {
    has_any(title, &COUNT_HEADERS)
}

fn heads_whole_numbers(title: &str) -> bool {
    has_any(title, &WHOLE_NUMBER_WORDS) && !has_any(title, &FRACTION_WORDS)
}

fn has_any(title: &str, words: &[&str]) -> bool {
    let title = title.to_lowercase();
    words.iter().any(|word| title.contains(word))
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
