//! Sorting the records and the prior by their keys' hashes, through a temporary file.
//!
//! The first bits of a hash name one of the *bins*. Each bin is small enough to sort in memory.

use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use lwpir_planner::internal::groups::records::Key;
use lwpir_protocol::internal::site::records::{
    KeyHash, MAX_BLOCK_BYTES, MAX_RECORD_BYTES, check_key, stored_form, write_entry,
};
use lwpir_schemes::internal::sheet::records::{Count, Counts, Record, Records};
use rayon::prelude::*;

use super::RecordPublishing;
use super::head::KeptHead;
use crate::Error;

pub(super) const BIN_BITS: u8 = 8;
const BINS: usize = 1 << BIN_BITS;
/// A bin is written to the file in chunks of about this size.
const CHUNK_BYTES: usize = 64 << 10;
/// No key counts as rarer than this share of the most wanted one.
const MIN_RELATIVE_WEIGHT: f32 = 1e-12;

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Records,
    Prior,
}

/// A record, or a count of the prior.
struct Item<'a> {
    hash: KeyHash,
    source: Source,
    key: &'a [u8],
    /// The record's JSON, or the count as an `f32`.
    content: &'a [u8],
}

impl<'a> Item<'a> {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.hash.0.to_le_bytes());
        out.push(u8::from(self.source == Source::Prior));
        out.extend((self.key.len() as u16).to_le_bytes());
        out.extend((self.content.len() as u32).to_le_bytes());
        out.extend_from_slice(self.key);
        out.extend_from_slice(self.content);
    }

    fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        let hash = KeyHash(u64::from_le_bytes(take(bytes)?));
        let source = if take(bytes)? == [1] { Source::Prior } else { Source::Records };
        let key_bytes = u16::from_le_bytes(take(bytes)?);
        let content_bytes = u32::from_le_bytes(take(bytes)?);
        let key = bytes.split_off(..usize::from(key_bytes))?;
        let content = bytes.split_off(..content_bytes as usize)?;
        Some(Self { hash, source, key, content })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

#[derive(Default)]
struct Bin {
    /// Where its earlier items are in the file.
    chunks: Vec<Range<u64>>,
    waiting: Vec<u8>,
    /// Boyer and Moore's vote, by bytes: the key that leads has at least `lead` bytes of records.
    leader: u64,
    lead: usize,
}

impl Bin {
    /// Counts a record, and returns a size that its key's records have reached for certain.
    fn vote(&mut self, hash: KeyHash, bytes: usize) -> usize {
        if self.leader == hash.0 {
            self.lead += bytes;
        } else if self.lead >= bytes {
            self.lead -= bytes;
            return bytes;
        } else {
            self.leader = hash.0;
            self.lead = bytes - self.lead;
        }
        self.lead
    }
}

pub(super) struct Sorter<'a> {
    publishing: &'a RecordPublishing,
    sorted: Sorted,
    file_bytes: u64,
}

/// What was read of the records.
pub(super) struct Input {
    pub key_column: String,
    pub records: u64,
    pub notes: Vec<String>,
}

impl<'a> Sorter<'a> {
    /// The file has no name, so nothing is left of it however the process ends.
    pub fn new(folder: &Path, publishing: &'a RecordPublishing) -> Result<Self, Error> {
        let made = lwpir_disk::make_private_folder(folder);
        let file =
            made.and_then(|()| tempfile::tempfile_in(folder)).map_err(cannot_sort(folder))?;
        let bins = std::iter::repeat_with(Bin::default).take(BINS).collect();
        let sorted = Sorted { folder: folder.to_owned(), file, bins };
        Ok(Self { publishing, sorted, file_bytes: 0 })
    }

    pub fn add_records(&mut self, input: &mut dyn Read) -> Result<Input, Error> {
        let RecordPublishing { key_column, format, encoding, fold_case, .. } = self.publishing;
        let mut reader = Records::open(input, key_column.as_deref(), *format, encoding.as_deref())
            .map_err(bad_records)?;
        let mut records = 0;
        while let Some(Record { line, key, json }) = reader.read().map_err(bad_records)? {
            check_key(&key).map_err(|cause| bad_records(format_args!("line {line}: {cause}")))?;
            if json.len() > MAX_RECORD_BYTES {
                return Err(bad_records(format_args!(
                    "line {line}: a record may have {MAX_RECORD_BYTES} bytes as JSON, and this one \
                     has {}",
                    json.len()
                )));
            }
            let hash = KeyHash::of(&key);
            if self.sorted.bins[bin_of(hash.0)].vote(hash, json.len()) > MAX_BLOCK_BYTES {
                return Err(bad_records(format_args!(
                    "line {line}: the records of {key:?} take more than the {MAX_BLOCK_BYTES} \
                     bytes that a group may have. Is the key in another column?"
                )));
            }
            let key = stored_form(&key, *fold_case);
            let content = json.as_bytes();
            self.add(&Item { hash, source: Source::Records, key: key.as_bytes(), content })?;
            records += 1;
        }
        if records == 0 {
            return Err(bad_records("there is a header, and no record below it"));
        }
        Ok(Input { key_column: reader.key_column().to_owned(), records, notes: reader.notes() })
    }

    pub fn add_prior(&mut self, input: &mut dyn Read, key_column: &str) -> Result<(), Error> {
        let RecordPublishing { encoding, fold_case, .. } = self.publishing;
        let mut reader = Counts::open(input, key_column, encoding.as_deref()).map_err(bad_prior)?;
        while let Some(Count { key, count }) = reader.read().map_err(bad_prior)? {
            // No record has such a key.
            if check_key(&key).is_err() {
                continue;
            }
            let hash = KeyHash::of(&key);
            let key = stored_form(&key, *fold_case);
            let content = &(count as f32).to_le_bytes();
            self.add(&Item { hash, source: Source::Prior, key: key.as_bytes(), content })?;
        }
        Ok(())
    }

    fn add(&mut self, item: &Item<'_>) -> Result<(), Error> {
        let bin = bin_of(item.hash.0);
        item.write(&mut self.sorted.bins[bin].waiting);
        if self.sorted.bins[bin].waiting.len() >= CHUNK_BYTES { self.flush(bin) } else { Ok(()) }
    }

    fn flush(&mut self, bin: usize) -> Result<(), Error> {
        let Sorted { folder, file, bins } = &mut self.sorted;
        let Bin { chunks, waiting, .. } = &mut bins[bin];
        file.write_all(waiting).map_err(cannot_sort(folder))?;
        let start = self.file_bytes;
        self.file_bytes += waiting.len() as u64;
        chunks.push(start..self.file_bytes);
        waiting.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<Sorted, Error> {
        (0..BINS).try_for_each(|bin| self.flush(bin))?;
        Ok(self.sorted)
    }
}

fn bin_of(hash: u64) -> usize {
    (hash >> (64 - BIN_BITS)) as usize
}

fn bad_records(cause: impl std::fmt::Display) -> Error {
    Error::Settings(format!("cannot read the records: {cause}"))
}

fn bad_prior(cause: impl std::fmt::Display) -> Error {
    Error::Settings(format!("cannot use the prior: {cause}"))
}

fn cannot_sort(folder: &Path) -> impl FnOnce(io::Error) -> Error {
    Error::at("sort the records in", folder)
}

pub(super) struct Sorted {
    folder: PathBuf,
    file: File,
    bins: Vec<Bin>,
}

/// All that the input says of one key.
pub(super) struct KeyItems<'a>(&'a [Item<'a>]);

impl KeyItems<'_> {
    pub fn key(&self) -> &[u8] {
        self.0[0].key
    }

    /// The records come before the counts, since they were read first.
    pub fn record_count(&self) -> usize {
        self.0.partition_point(|item| item.source == Source::Records)
    }

    pub fn write_entry(&self, out: &mut Vec<u8>) {
        let records = self.0[..self.record_count()].iter().map(|item| item.content);
        write_entry(self.key(), records, out);
    }

    fn weight(&self) -> f32 {
        let counts = self.0[self.record_count()..].iter();
        let counts = counts.filter_map(|item| item.content.try_into().ok());
        counts.map(f32::from_le_bytes).sum::<f32>().min(f32::MAX)
    }
}

/// What the planner needs of all keys.
#[derive(Default)]
pub(super) struct Survey {
    pub keys: Vec<Key>,
    pub had_head_to_keep: bool,
    /// The places in `keys` of the kept head's keys.
    pub places_of_head: Vec<usize>,
    pub prior_match: PriorMatch,
}

#[derive(Default)]
pub(super) struct PriorMatch {
    /// Keys with records and no count above 0.
    missing: usize,
    /// Keys with a count and no records, and one of them.
    unknown: usize,
    example: Option<String>,
}

impl Sorted {
    /// Visits the keys of `bins` in the order of their hashes, also those that only the prior has.
    pub fn visit(
        &self,
        bins: Range<usize>,
        mut visit: impl FnMut(KeyItems<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        for bin in &self.bins[bins] {
            let bytes = self.read(bin).map_err(cannot_sort(&self.folder))?;
            let mut rest = &bytes[..];
            let mut items = Vec::from_iter(std::iter::from_fn(|| Item::read(&mut rest)));
            // The sort is stable, so a key's records stay in the file's order.
            items.sort_by_key(|item| (item.hash, item.key));
            items.chunk_by(|a, b| a.key == b.key).map(KeyItems).try_for_each(&mut visit)?;
        }
        Ok(())
    }

    fn read(&self, bin: &Bin) -> io::Result<Vec<u8>> {
        let lengths = bin.chunks.iter().map(|chunk| (chunk.end - chunk.start) as usize);
        let mut bytes = vec![0; lengths.clone().sum()];
        let mut start = 0;
        for (chunk, length) in bin.chunks.iter().zip(lengths) {
            self.file.read_exact_at(&mut bytes[start..start + length], chunk.start)?;
            start += length;
        }
        Ok(bytes)
    }

    pub fn survey(&self, kept_head: Option<&KeptHead>) -> Result<Survey, Error> {
        let parts = (0..BINS).into_par_iter().map(|bin| self.survey_bin(bin, kept_head));
        let parts = parts.collect::<Result<Vec<_>, _>>()?;
        let mut all = Survey { had_head_to_keep: kept_head.is_some(), ..Survey::default() };
        all.keys.reserve_exact(parts.iter().map(|part| part.keys.len()).sum());
        for Survey { keys, places_of_head, prior_match, .. } in parts {
            all.places_of_head.extend(places_of_head.iter().map(|place| all.keys.len() + place));
            all.keys.extend(keys);
            all.prior_match.missing += prior_match.missing;
            all.prior_match.unknown += prior_match.unknown;
            all.prior_match.example = all.prior_match.example.or(prior_match.example);
        }
        fill_in_weights(&mut all.keys);
        Ok(all)
    }

    fn survey_bin(&self, bin: usize, kept_head: Option<&KeptHead>) -> Result<Survey, Error> {
        let mut survey = Survey::default();
        let mut entry = Vec::new();
        self.visit(bin..bin + 1, |items| {
            let matched = &mut survey.prior_match;
            if items.record_count() == 0 {
                matched.unknown += 1;
                matched.example.get_or_insert_with(|| String::from_utf8_lossy(items.key()).into());
                return Ok(());
            }
            let weight = items.weight();
            matched.missing += usize::from(weight <= 0.0);
            if kept_head.is_some_and(|head| head.contains(items.key())) {
                survey.places_of_head.push(survey.keys.len());
            }
            entry.clear();
            items.write_entry(&mut entry);
            let bytes = u32::try_from(entry.len()).unwrap_or(u32::MAX);
            survey.keys.push(Key { hash: items.0[0].hash.0, weight, bytes });
            Ok(())
        })?;
        survey.keys.shrink_to_fit();
        Ok(survey)
    }
}

/// A key with no count is taken to be wanted as seldom as the rarest that has one.
fn fill_in_weights(keys: &mut [Key]) {
    let weights = keys.iter().map(|key| key.weight).filter(|&weight| weight > 0.0);
    let least = weights.clone().reduce(f32::min).unwrap_or(1.0);
    let floor = least.max(MIN_RELATIVE_WEIGHT * weights.reduce(f32::max).unwrap_or(1.0));
    keys.iter_mut().for_each(|key| key.weight = key.weight.max(floor));
}

impl PriorMatch {
    /// It fails for a prior that says nothing of any of the `keys`.
    pub fn warnings(&self, keys: usize) -> Result<Vec<String>, Error> {
        let Self { missing, unknown, example } = self;
        let example = example.as_ref().map(|key| format!("{unknown} in all, such as {key:?}"));
        if *missing == keys {
            let others = example.map_or(String::new(), |keys| format!(". It has others, {keys}"));
            return Err(bad_prior(format_args!("it has no count for any record's key{others}")));
        }
        let unknown = example.map(|keys| format!("ignoring unknown keys in the prior, {keys}"));
        let missing = (*missing > 0).then(|| {
            format!(
                "the prior is missing a count for {missing} of the {keys} keys; each counts as the \
                 rarest that has one"
            )
        });
        Ok(missing.into_iter().chain(unknown).collect())
    }
}
