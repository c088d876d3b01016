//! Finding a rectangle of probabilities in a sheet: a row for each file, which sums to 1.
//!
//! Titles, headers, labels and notes are left out. A row that is left out by mistake would give a
//! plan for one file fewer, so whatever resembles a row of probabilities is read as one, and a
//! fault in it is reported by its line.

use std::cmp::Reverse;
use std::ops::Range;

use super::{Expected, Grid, Row, Sheet, SheetError, is_number, number_in};

/// Lets a row of rounded figures, such as three times 0.33, pass.
pub const SUM_SLACK: f64 = 0.010_001;
/// Bounds the work on a sheet with many rows of which one is very long.
const MAX_CELLS: usize = 1_000_000;

/// Reads the rows of probabilities. An empty cell is a zero.
///
/// # Errors
///
/// If the file is not text or has no numbers; or, naming the line, if a cell is not a number or a
/// row has the wrong length or sum.
pub fn probabilities(file: &[u8]) -> Result<Vec<Vec<f64>>, SheetError> {
    let no_numbers = || SheetError("it has no rows of numbers".to_owned());
    let grid =
        Sheet::new(file)?.grids().min_by_key(|grid| Reverse(fit(grid))).ok_or_else(no_numbers)?;
    let mut rows: Vec<&Row> = grid.rows.iter().filter(|row| !is_comment(row)).collect();
    rows.pop_if(|row| is_total(row));
    let rows = without_headings(&rows).ok_or_else(no_numbers)?;
    // ",0,1" may be the probabilities 0, 0 and 1, or a header that numbers two queries from zero.
    let may_be_header =
        rows.len() > 1 && rows[0].cells[1..] == ["0", "1"] && !is_number(rows[0].cell(0));
    if may_be_header && rows[0].cell(0).is_empty() && is_text_column(&rows[1..], 0) {
        return read(&grid, &rows[1..]);
    }
    read(&grid, rows).or_else(|error| match may_be_header && is_numbering_column(&rows[1..], 0) {
        true => read_columns(&grid, &rows[1..], 1..3).map_err(|_| error),
        false => Err(error),
    })
}

/// How well a separator suits the text. A wrong one cuts numbers in two, or leaves them joined.
fn fit(grid: &Grid) -> isize {
    grid.rows.iter().map(fit_of_row).sum()
}

fn fit_of_row(row: &Row) -> isize {
    let numbers = row.cells.iter().filter(|cell| is_number(cell)).count() as isize;
    let texts = row.cells[1..].iter().filter(|cell| is_text(cell)).count() as isize;
    (2 * numbers - texts).max(0)
}

/// "#1,0.5,0.5" is no comment, but a row with a label. A Markdown fence counts as one.
fn is_comment(row: &Row) -> bool {
    row.cell(0).starts_with("```")
        || row.cell(0).strip_prefix('#').is_some_and(|rest| {
            rest.is_empty()
                || rest.starts_with(' ')
                || !row.cells.iter().any(|cell| is_probability(cell))
        })
}

/// Whether the row holds the sums of the columns, and is no file that happens to have that name.
fn is_total(row: &Row) -> bool {
    let label = row.cell(0).trim_end_matches(':').to_lowercase();
    ["total", "totals", "sum"].contains(&&*label)
        && row.cells.iter().filter_map(|cell| number_in(cell)).sum::<f64>() > 1.0 + SUM_SLACK
}

/// The rows from the first that may hold probabilities. None if no row has a number.
fn without_headings<'a>(rows: &'a [&'a Row]) -> Option<&'a [&'a Row]> {
    let last = rows.iter().rfind(|row| row.cells.iter().any(|cell| resembles_number(cell)))?;
    // With no probabilities at all, the last row of numbers shows what is wrong.
    let start = rows.iter().position(|row| row.line == last.line || !is_heading(row, last))?;
    Some(&rows[start..])
}

/// `last` is the last row that has a number.
fn is_heading(row: &Row, last: &Row) -> bool {
    let figures = row.cells.iter().filter(|cell| resembles_number(cell)).count();
    let texts = row.cells[1..].iter().filter(|cell| is_text(cell)).count();
    // A title such as "Example 1" has a figure too, but not the form of the rows below.
    let is_title = is_text(row.cell(0))
        && row.written_cells != last.written_cells
        && (figures <= texts || !is_text(last.cell(0)));
    let is_faulty = |cell: &String| resembles_number(cell) && !is_number(cell);
    let has_data =
        figures > 1 || row.cells.iter().any(|cell| is_probability(cell) || is_faulty(cell));
    !has_data || is_title || numbers_the_queries(row)
}

/// Whether the row's numbers are 1, 2, … or 0, 1, 2, …
fn numbers_the_queries(row: &Row) -> bool {
    let numbers: Vec<f64> = row.cells.iter().filter_map(|cell| number_in(cell)).collect();
    counts_up(&numbers) && numbers.last() > Some(&1.0)
}

fn counts_up(numbers: &[f64]) -> bool {
    matches!(numbers, [0.0 | 1.0, _, ..]) && numbers.array_windows().all(|[a, b]| a + 1.0 == *b)
}

/// Leaves out the columns of words at either end. If the rest is faulty, one more column may go: of
/// the files' numbers, or of the rows' sums.
fn read(grid: &Grid, rows: &[&Row]) -> Result<Vec<Vec<f64>>, SheetError> {
    let mut end = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    if rows.len().saturating_mul(end) > MAX_CELLS {
        return Err(SheetError(format!("it has more than {MAX_CELLS} cells")));
    }
    while end > 1 && is_text_column(rows, end - 1) {
        end -= 1;
    }
    let after_labels =
        |from: usize| (from..end).find(|&at| !is_text_column(rows, at)).unwrap_or(from);
    let start = after_labels(0);
    let plain = read_columns(grid, rows, start..end);
    if plain.is_ok() || start + 1 == end {
        return plain;
    }
    let without_first = || read_columns(grid, rows, after_labels(start + 1)..end);
    let has_sums = rows.iter().all(|row| number_in(row.cell(end - 1)) == Some(1.0));
    match (is_numbering_column(rows, start), is_identifier_column(rows, start)) {
        (true, true) => without_first(),
        // Such a column may be probabilities after all, so their fault is the one to name.
        (true, false) | (false, true) => without_first().or(plain),
        (false, false) => plain,
    }
    .or_else(|error| match has_sums || is_identifier_column(rows, end - 1) {
        true => read_columns(grid, rows, start..end - 1).map_err(|_| error),
        false => Err(error),
    })
}

fn read_columns(
    grid: &Grid,
    rows: &[&Row],
    columns: Range<usize>,
) -> Result<Vec<Vec<f64>>, SheetError> {
    let is_short = |row: &&&Row| row.written_cells < columns.end;
    if let (Some(short), Some(long)) =
        (rows.iter().find(is_short), rows.iter().find(|row| !is_short(row)))
    {
        // The odd one out is blamed, or else the later one.
        let short_count = rows.iter().filter(is_short).count();
        let blames_long = (2 * short_count, long.line) > (rows.len(), short.line);
        let (odd, usual) = if blames_long { (long, short) } else { (short, long) };
        let cells = odd.written_cells;
        let line = usual.line;
        let expected = usual.written_cells;
        return Err(SheetError::at(
            odd,
            format_args!("the number of cells is {cells}, but in line {line} it is {expected}"),
        ));
    }
    let cells = rows.iter().flat_map(|&row| {
        columns
            .clone()
            .map(move |at| (row, Some(row.cell(at)).filter(|cell| !cell.is_empty()).unwrap_or("0")))
    });
    let numbers = grid.numbers(&cells.collect::<Vec<_>>(), Expected::Probabilities)?;
    rows.iter()
        .zip(numbers.chunks(columns.len()))
        .map(|(row, chances)| checked(row, chances))
        .collect()
}

fn checked(row: &Row, chances: &[f64]) -> Result<Vec<f64>, SheetError> {
    let sum: f64 = chances.iter().sum();
    if (sum - 1.0).abs() <= SUM_SLACK {
        return Ok(chances.to_vec());
    }
    // Rounded, so that 0.1 and 0.2 make 0.3.
    let sum = (sum * 1e9).round() / 1e9;
    let cause = format_args!(
        "the probabilities sum to {sum}, not 1; the table needs a row for each file and a \
             column for each query"
    );
    Err(SheetError::at(row, cause))
}

/// Whether a column has more words than probabilities. Leaving out a column of probabilities by
/// mistake does no harm, for the rows then fail to sum to 1.
fn is_text_column(rows: &[&Row], column: usize) -> bool {
    let count =
        |is_kind: fn(&str) -> bool| rows.iter().filter(|row| is_kind(row.cell(column))).count();
    count(is_text) > count(is_probability)
}

fn is_numbering_column(rows: &[&Row], column: usize) -> bool {
    let numbers: Option<Vec<f64>> = rows.iter().map(|row| number_in(row.cell(column))).collect();
    numbers.is_some_and(|numbers| counts_up(&numbers))
}

/// Whether a column has only whole numbers, of which some are too large for probabilities.
fn is_identifier_column(rows: &[&Row], column: usize) -> bool {
    let cells = || rows.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty());
    cells().all(|cell| cell.bytes().all(|byte| byte.is_ascii_digit()))
        && !cells().all(is_probability)
}

fn is_probability(cell: &str) -> bool {
    number_in(cell).is_some_and(|number| number <= 1.0)
}

fn is_text(cell: &str) -> bool {
    !cell.is_empty() && !resembles_number(cell)
}

/// Whether a cell is a number or was meant to be one, as `O.5`, `0..5`, `-1` and `#DIV/0!` were.
fn resembles_number(cell: &str) -> bool {
    let is_of_number = |c: char| c.is_ascii_digit() || "Ool.,%/+-−".contains(c);
    // A date has the same characters.
    let is_date = ['-', '/', '.']
        .iter()
        .any(|&mark| cell.split(mark).filter(|part| !part.is_empty()).count() == 3);
    let is_mistyped =
        cell.chars().all(is_of_number) && cell.contains(|c: char| c.is_ascii_digit()) && !is_date;
    let is_failed_formula =
        ["#DIV/0!", "#N/A", "#NUM!", "#REF!", "#VALUE!", "NaN", "nan"].contains(&cell);
    is_number(cell) || is_mistyped || is_failed_formula
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_reads(text: &str, expected: &[&[f64]]) {
        let rows =
            probabilities(text.as_bytes()).unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(rows, expected, "{text:?}");
    }

    #[test]
    fn one_table_in_many_forms() {
        for text in [
            "0.25,0,0.75\n0,0.25,0.75\n",
            "Example 2\r\n\r\nfile;q1;q2;q3\r\nA;0,25;0;0,75\r\n;;;\r\nB;0;0,25;0,75;\r\n",
            "Example 2\n1/4   0   3/4\n# second file\n0 1/4 3/4",
            "File 1 1/4 0 3/4\nFile 2 0 1/4 3/4",
            "Example 1\n1/4 0 3/4\n0 1/4 3/4",
            "\u{feff}q1\tq2\tq3\r25%\t0\t75%\r0\t25%\t75%\r",
            "0.25,0,0.75,first\n0,0.25,0.75,second\n",
            "0.25,0,0.75,a note\n0,0.25,0.75\n",
            "0,25 0 0,75\n0 0,25 0,75\n",
            "sep=,\n\"0,25\",0,\"0,75\"\n0,\"0,25\",\"0,75\"\n",
            "Exported,2024-01-31,,\nfile,1,2,3\n#1,0.25,0,0.75\n#2,0,0.25,0.75\n",
            ",0,1,2\n0,0.25,0,0.75\n1,0,0.25,0.75\n",
            "0.25,0,0.75,1\n0,0.25,0.75,2\n",
            "1040,0.25,0,0.75\n17,0,0.25,0.75\n",
            "a,0.25,0,0.75,1\nb,0,0.25,0.75,1\nTotal,0.25,0.25,1.5,2\n",
            "```csv\n０．２５,0,0.75\n0,0.25,0.75\n```\n",
            "1,first,0.25,0,0.75\n2,second,0,0.25,0.75\n",
            "| file | a | b | c |\n|---|---|---|---|\n| x | 0.25 | | 0.75 |\n| y | | 0.25 | 0.75 |\n",
        ] {
            assert_reads(text, &[&[0.25, 0.0, 0.75], &[0.0, 0.25, 0.75]]);
        }
    }

    #[test]
    fn an_empty_cell_is_a_zero_wherever_it_stands() {
        let front = [0.0, 0.5, 0.5];
        let middle = [0.5, 0.0, 0.5];
        let back = [0.5, 0.5, 0.0];
        assert_reads(",0.5,0.5\n0.5,,0.5\n0.5,0.5,\n", &[&front, &middle, &back]);
        assert_reads("first,0.5,,0.5\nsecond,,0.5,0.5\n", &[&middle, &front]);
        assert_reads("file;a;b;c\nfirst;0,5;0,5;\nsecond;;0,5;0,5\n", &[&back, &front]);
        for text in ["1,\n,1\n", "1.000\t\n\t1.000\n", ",0,1\nA,1,\nB,,1\n", ",0,1\n0,1,0\n1,0,1\n"]
        {
            assert_reads(text, &[&[1.0, 0.0], &[0.0, 1.0]]);
        }
        assert_reads(
            ",0,1\n0,1,0\n1,0,0\n",
            &[&[0.0, 0.0, 1.0], &[0.0, 1.0, 0.0], &[1.0, 0.0, 0.0]],
        );
    }

    #[test]
    fn a_fault_in_the_first_row_does_not_make_it_a_header() {
        for (first, cause) in [
            ("first,0.5,O.5,0", "\"O.5\" is not a number"),
            ("first,O.5,O.5,", "\"O.5\" is not a number"),
            ("first,0.5,half,0", "\"half\" is not a number"),
            ("first,0.5,0.5,x", "\"x\" is not a number"),
            ("first,-1,2,", "\"-1\" is not a number from 0 up"),
            ("first,#DIV/0!,#DIV/0!,#DIV/0!", "\"#DIV/0!\" is not a number"),
            ("first,0.5,0.5", "the number of cells is 3, but in line"),
            ("first,0.5,0,5,0", "the number of cells is 5, but in line"),
            ("first,0.5,,", "the probabilities sum to 0.5, not 1"),
            ("first,50,25,25", "the probabilities sum to 100, not 1"),
        ] {
            for (above, line) in [("", 1), ("Chances\nfile,q1,q2,q3\n", 3)] {
                let text = format!("{above}{first}\nsecond,0,0.5,0.5\nthird,0.5,0,0.5\n");
                let error = probabilities(text.as_bytes()).unwrap_err().0;
                assert!(error.starts_with(&format!("line {line}: {cause}")), "{text:?}: {error}");
            }
        }
    }

    #[test]
    fn faults_are_named_by_line() {
        for (text, cause) in [
            ("1,0\n\n0,1,1\n", "line 3: the number of cells is 3"),
            ("1;0\n0;x\n0;1\n", "line 2: \"x\" is not a number"),
            ("O.5,0.5\n0.5,0.5\n", "line 1: \"O.5\" is not a number"),
            ("x,0.5\n0.5,0.5\n", "line 1: \"x\" is not a number"),
            ("0,5;0,5\n0.5;0.5\n", "line 2: \"0.5\" has another decimal mark"),
            ("a,1,0\nb,,\nc,0,1\n", "line 2: the probabilities sum to 0,"),
            ("first,0.25,0,0.75\nsec\0ond,0,0.25,0.75\n", "it is not a text table"),
            (&("1\n".repeat(2000) + &"x,".repeat(2000)), "it has more than 1000000 cells"),
            ("hello\n", "it has no rows of numbers"),
        ] {
            let error = probabilities(text.as_bytes()).unwrap_err().0;
            assert!(error.starts_with(cause), "{text:?}: {error}");
        }
    }
}
