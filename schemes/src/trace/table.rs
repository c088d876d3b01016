//! A table with a user and a name on each row.

use super::requests::{Extent, Requests};
use crate::Listing;
use crate::names::composed;
use crate::sheet::SheetError;
use crate::sheet::headers::{heads_counts, heads_users};
use crate::sheet::named::{NamedRows, example_name};

pub(super) fn read(
    table: &[u8],
    files: &Listing,
    requests: &mut Requests,
) -> Result<(), SheetError> {
    let table = NamedRows::read(table, files)?.ok_or_else(|| {
        SheetError(format!(
            "it is no access log, and no row has a user and a file of the collection; a row looks \
             like: ada,{:?}",
            example_name(files)
        ))
    })?;
    let user_column = user_column(&table)?;
    for row in table.rows_below_header() {
        match (table.file_in(row)?, row.cell(user_column)) {
            (Some(_), "") => return Err(SheetError::at(row, "this row has no user")),
            (Some(file), user) => requests.add(composed(user).as_bytes(), file, Extent::Whole),
            (None, _) => requests.left_out += 1,
        }
    }
    Ok(())
}

fn user_column(table: &NamedRows<'_>) -> Result<usize, SheetError> {
    if let Some(heading) = table.heading(heads_users) {
        return Ok(heading.column);
    }
    if let Some(heading) = table.heading(heads_counts) {
        let cause = "this is a table of counts, which says nothing of users; it can be a prior";
        return Err(SheetError::at(heading.row, cause));
    }
    let first = &table.rows_below_header()[0];
    match Vec::from_iter(table.beside_name(first))[..] {
        [(column, _)] => Ok(column),
        [] => Err(SheetError::at(first, "this row has no user")),
        _ => {
            let cause = "there are several columns beside the name; head one \"user\"";
            Err(SheetError::at(first, cause))
        }
    }
}
