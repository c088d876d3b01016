//! Reading `--trace`, and telling the user what was found in it.

use anyhow::{Context, Result};
use lwpir_schemes::internal::sheet::InputFile;
use lwpir_schemes::{Listing, Trace};

use crate::output;

/// So few users, with so many requests each, are more likely proxies than people.
const MAX_PROXIES: usize = 10;
const MIN_REQUESTS_OF_A_PROXY: usize = 30;

pub fn read(inputs: &[InputFile], listing: &Listing) -> Result<Trace> {
    let trace = Trace::read_all(inputs, listing)
        .with_context(|| format!("cannot use {} as a trace", InputFile::names(inputs)))?;
    let requests = trace.requests();
    let users = trace.users().len();
    output::note(format_args!(
        "The trace has {requests} requests by {users} users. {} other lines are left out.",
        trace.left_out()
    ));
    if users <= MAX_PROXIES && requests >= MIN_REQUESTS_OF_A_PROXY * users {
        output::warn(format_args!(
            "the trace has few users, with many requests each; if they are proxies, have the server \
             log X-Forwarded-For"
        ));
    }
    Ok(trace)
}
