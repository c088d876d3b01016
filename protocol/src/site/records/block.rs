//! A block: the records of a group, or of the head.

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};
use lwpir_schemes::FormatError;
use serde_json::{Map, Value};

use super::fields::{Fields, at_most, damaged, write_number, write_string};
use super::{MAX_BLOCK_BYTES, MAX_KEY_BYTES, MAX_RECORD_BYTES};

/// Folding can lengthen a key.
const MAX_STORED_KEY_BYTES: usize = 2 * MAX_KEY_BYTES;

/// Appends a key's entry to an unpacked block.
pub fn write_entry<'a>(
    stored_key: &[u8],
    records: impl ExactSizeIterator<Item = &'a [u8]>,
    out: &mut Vec<u8>,
) {
    write_string(stored_key, out);
    write_number(records.len() as u64, out);
    records.for_each(|record| write_string(record, out));
}

/// Packs one block after another. To set zlib up takes longer than to pack a small block.
pub struct Packer(Compress);

impl Default for Packer {
    fn default() -> Self {
        Self(Compress::new(Compression::default(), true))
    }
}

impl Packer {
    /// The block that holds `entries`, which [`write_entry`] wrote.
    pub fn pack(&mut self, entries: &[u8]) -> Vec<u8> {
        self.0.reset();
        let mut block = Vec::new();
        loop {
            block.reserve(entries.len() / 2 + 64);
            let rest = &entries[self.0.total_in() as usize..];
            let status = self.0.compress_vec(rest, &mut block, FlushCompress::Finish);
            if status.expect("zlib can pack any bytes") == Status::StreamEnd {
                return block;
            }
        }
    }
}

/// A block that has been unpacked, and checked to its end.
#[derive(Debug)]
pub struct Block(Vec<u8>);

/// A key of a [`Block`], with its records.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    /// The stored form.
    pub key: &'a str,
    records: &'a [u8],
}

impl Block {
    /// It checks every record, so that a bad one fails all who ask for the block, and not only
    /// those who want its key.
    pub fn unpack(packed: &[u8]) -> Result<Self, FormatError> {
        let entries = inflate(packed)?;
        let mut fields = Fields(&entries);
        while !fields.0.is_empty() {
            if !read_entry(&mut fields)?.records().all(is_json_object) {
                return Err(damaged("a record is no JSON object"));
            }
        }
        Ok(Self(entries))
    }

    /// Its length, unpacked.
    pub fn bytes(&self) -> u64 {
        self.0.len() as u64
    }

    /// In the order in which they are stored.
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let mut fields = Fields(&self.0);
        std::iter::from_fn(move || read_entry(&mut fields).ok())
    }
}

impl<'a> Entry<'a> {
    /// Each is a JSON object.
    pub fn records(self) -> impl Iterator<Item = &'a str> {
        let mut fields = Fields(self.records);
        std::iter::from_fn(move || fields.text("a record", MAX_RECORD_BYTES).ok())
    }
}

fn read_entry<'a>(fields: &mut Fields<'a>) -> Result<Entry<'a>, FormatError> {
    let key = fields.text("a key", MAX_STORED_KEY_BYTES)?;
    let count = fields.number()?;
    let start = fields.0;
    for _ in 0..count {
        fields.text("a record", MAX_RECORD_BYTES)?;
    }
    Ok(Entry { key, records: &start[..start.len() - fields.0.len()] })
}

/// A laxer test would pass endless nesting and numbers, on which the caller's own parser could
/// then fail for one key alone.
fn is_json_object(text: &str) -> bool {
    serde_json::from_str::<Map<String, Value>>(text).is_ok()
}

fn inflate(packed: &[u8]) -> Result<Vec<u8>, FormatError> {
    let mut zlib = Decompress::new(true);
    let mut entries = Vec::new();
    loop {
        // The room doubles, up to one byte past the limit.
        let room = entries.len().max(4 * packed.len()).max(64);
        entries.reserve_exact(room.min(MAX_BLOCK_BYTES + 1 - entries.len()));
        let before = (zlib.total_in(), zlib.total_out());
        let rest = &packed[zlib.total_in() as usize..];
        let status = zlib.decompress_vec(rest, &mut entries, FlushDecompress::None);
        at_most(entries.len() as u64, "an unpacked block", MAX_BLOCK_BYTES)?;
        match status {
            Ok(Status::StreamEnd) => break,
            Ok(_) if (zlib.total_in(), zlib.total_out()) != before => {}
            _ => return Err(damaged("a block is no whole zlib stream")),
        }
    }
    Fields(&packed[zlib.total_in() as usize..]).end()?;
    Ok(entries)
}
