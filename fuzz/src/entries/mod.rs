//! An entry point for each parser. Each is a module with two functions: `seeds` gives valid inputs,
//! and `run` returns whether it accepted an input, and panics if it found a fault.

mod codecs;
mod files;
mod needs;
mod network;
mod records;
mod samples;
mod sites;

pub use codecs::{answer, media, polar, table, wavelet};
pub use files::{codec_file, groups_file, history, prior, query_table, saved_sets, scheme_file};
pub use needs::{needs_list, site_contents};
pub use network::{address, catalog, frames, request};
pub use records::{records_block, records_file, records_index, records_page};
pub use sites::{catalog_changes, proxy, site_index};
