//! Finds out which files are pictures or signals, from their first bytes.
//!
//! The result depends only on the files, not on what an earlier scan read, so replicas agree.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use lwpir_codecs::media::Kind;
use lwpir_schemes::Listing;

use super::source::version_of;
use super::{Measure, Scan, Source, side_by_side};
use crate::error::Fault;

/// Up to this many files, each one is read.
const MAX_FILES_READ_IN_FULL: usize = 2048;
/// In a larger collection, this many files of each extension are read first.
const SAMPLE_FILES: usize = 64;
/// Bounds the time of a start. Files that are still undecided after so many reads have no kind.
const MAX_LOCAL_READS: usize = 65_536;
const MAX_REMOTE_READS: usize = 8192;
/// A collection's measure is judged from this many of its files, evenly spread.
const MAX_FILES_FOR_MEASURE: u32 = 512;
/// After so many failed reads the storage is taken to be down, and a scan reads no more.
const MAX_FAILED_READS: usize = 64;

/// The kinds of the files that have been read, by [`Scan::identity`].
pub(super) type KnownKinds = HashMap<u64, Option<Kind>>;

/// Each file's kind, and the measure that fits the whole collection. It reads no file that is in
/// `known`, and leaves there the files of this scan that have been read.
pub(super) fn detect(
    source: &dyn Source,
    scan: &mut Scan,
    known: &mut KnownKinds,
) -> (Vec<Option<Kind>>, Measure) {
    let file_count = scan.listing.len();
    let still_known = |file| Some((file, *known.get(&scan.identity(file))?));
    let read = (0..file_count).filter_map(still_known).collect();
    let mut reader = Reader { source, scan, read, failures: AtomicUsize::new(0) };

    let step = file_count.div_ceil(MAX_FILES_FOR_MEASURE).max(1);
    let spread: Vec<u32> = (0..file_count).step_by(step as usize).collect();
    reader.read(&spread);
    let measure = match reader.common_kind(&spread) {
        Some(Some(Kind::Image)) => Measure::Image,
        Some(Some(Kind::Signal)) => Measure::Signal,
        _ => Measure::Bits,
    };

    let mut kinds = vec![None; file_count as usize];
    let mut own = spread;
    if kinds.len() <= MAX_FILES_READ_IN_FULL {
        own = (0..file_count).collect();
    } else {
        own.extend(reader.decide_by_extension(&mut kinds));
    }
    reader.read(&own);
    for file in own {
        kinds[file as usize] = reader.read.get(&file).copied().flatten();
    }
    *known = reader.read.iter().map(|(&file, &kind)| (reader.scan.identity(file), kind)).collect();
    (kinds, measure)
}

struct Reader<'a> {
    source: &'a dyn Source,
    scan: &'a mut Scan,
    /// A file that is empty, or could not be read, is not in here, and has no say in any sample.
    read: HashMap<u32, Option<Kind>>,
    failures: AtomicUsize,
}

impl Reader<'_> {
    /// Fills in the kinds of the extensions whose samples agree. Returns the files whose own first
    /// bytes are to decide.
    fn decide_by_extension(&mut self, kinds: &mut [Option<Kind>]) -> Vec<u32> {
        let max_reads = if self.source.is_remote() { MAX_REMOTE_READS } else { MAX_LOCAL_READS };
        let mut extensions = Vec::new();
        let mut own = Vec::new();
        for mut files in by_extension(&self.scan.listing) {
            let sample_size = files.len().min(SAMPLE_FILES);
            if own.len() + sample_size > max_reads / 2 {
                break;
            }
            // Sampling by a hash of the name keeps a sample the same while other files come and go.
            files
                .sort_by_cached_key(|&file| version_of(0, self.scan.listing.name(file).as_bytes()));
            own.extend(&files[..sample_size]);
            extensions.push((files, sample_size));
        }
        self.read(&own);
        // The smallest go first, so that one huge mixed extension does not use up all the reads.
        for (files, sample_size) in extensions.iter().rev() {
            let (sample, rest) = files.split_at(*sample_size);
            match self.common_kind(sample) {
                Some(kind) => rest.iter().for_each(|&file| kinds[file as usize] = kind),
                None => own.extend(rest.iter().take(max_reads - own.len())),
            }
        }
        own
    }

    /// The kind that all of `files` have, or `None` if they differ or none was read.
    fn common_kind(&self, files: &[u32]) -> Option<Option<Kind>> {
        let mut kinds = files.iter().filter_map(|file| self.read.get(file).copied());
        kinds.next().filter(|&first| kinds.all(|kind| kind == first))
    }

    fn read(&mut self, files: &[u32]) {
        let listing = &self.scan.listing;
        let is_unread = |file: &u32| listing.size(*file) > 0 && !self.read.contains_key(file);
        let mut unread: Vec<u32> = files.iter().copied().filter(is_unread).collect();
        unread.sort_unstable();
        unread.dedup();
        let results = side_by_side(self.source.is_remote(), &unread, |&file| {
            if self.failures.load(Ordering::Relaxed) >= MAX_FAILED_READS {
                return Err(Fault::Storage("too many other reads have failed".to_owned()));
            }
            let name = listing.name(file);
            let size = listing.size(file);
            let start = self.source.read_start(name, size, size.min(Kind::HEAD_BYTES as u64));
            if let Err(Fault::Storage(_)) = start {
                self.failures.fetch_add(1, Ordering::Relaxed);
            }
            start.map(|start| Kind::detect(&start))
        });
        for (file, result) in unread.into_iter().zip(results) {
            match result {
                Ok(kind) => drop(self.read.insert(file, kind)),
                Err(Fault::Storage(cause)) => {
                    let statement = format_args!("is listed, but could not be read: {cause}");
                    self.scan.notices.add(listing.name(file), statement);
                }
                // It is changing just now, and the next scan will read it.
                Err(_) => {}
            }
        }
    }
}

/// The files that are not empty, for each extension, with the commonest extension first.
fn by_extension(listing: &Listing) -> Vec<Vec<u32>> {
    let mut extensions = HashMap::<&str, Vec<u32>>::new();
    for (file, (name, _)) in (0..).zip(listing.iter()).filter(|(_, (_, size))| *size > 0) {
        let extension = name.rsplit_once('.').map(|(_, end)| end).filter(|end| !end.contains('/'));
        extensions.entry(extension.unwrap_or("")).or_default().push(file);
    }
    let mut extensions: Vec<_> = extensions.into_values().collect();
    extensions.sort_unstable_by_key(|files| (Reverse(files.len()), files[0]));
    extensions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;
    use crate::collection::OpenFile;

    /// Files whose names say what they hold. It counts its reads.
    #[derive(Default)]
    struct Named(AtomicUsize);

    fn kind_in(name: &str) -> Option<Kind> {
        [("picture", Kind::Image), ("sound", Kind::Signal)]
            .into_iter()
            .find_map(|(word, kind)| name.contains(word).then_some(kind))
    }

    impl Source for Named {
        fn open_version(&self, name: &str, size: u64, _: u64) -> Result<Box<dyn OpenFile>, Fault> {
            self.open(name, size)
        }

        fn scan(&self) -> Result<Scan, Error> {
            unreachable!("the tests make their own scans")
        }

        fn open(&self, _: &str, _: u64) -> Result<Box<dyn OpenFile>, Fault> {
            unreachable!("only first bytes are read")
        }

        fn read_start(&self, name: &str, _: u64, _: u64) -> Result<Vec<u8>, Fault> {
            self.0.fetch_add(1, Ordering::Relaxed);
            Ok(match kind_in(name) {
                Some(Kind::Image) => b"\x89PNG\r\n\x1a\n".to_vec(),
                Some(Kind::Signal) => b"\x93NUMPY".to_vec(),
                None => b"text".to_vec(),
            })
        }

        fn is_remote(&self) -> bool {
            true
        }
    }

    fn scan_of(names: impl IntoIterator<Item = String>) -> Scan {
        let mut names: Vec<_> = names.into_iter().collect();
        names.sort();
        let mut scan = Scan::default();
        names.iter().for_each(|name| scan.push(name, 100, 0));
        scan
    }

    /// The number of reads, the number of files with a wrong kind, and the measure.
    fn run(scan: &mut Scan, known: &mut KnownKinds) -> (usize, usize, Measure) {
        let source = Named::default();
        let (kinds, measure) = detect(&source, scan, known);
        let wrong = scan.listing.iter().zip(kinds).filter(|((name, _), k)| kind_in(name) != *k);
        (source.0.into_inner(), wrong.count(), measure)
    }

    #[test]
    fn each_file_has_its_own_kind_and_only_a_changed_one_is_read_again() {
        let mut known = KnownKinds::new();
        let mut scan = scan_of(["README", "picture.txt", "sound", "x.png"].map(String::from));
        assert_eq!(run(&mut scan, &mut known), (4, 0, Measure::Bits));
        assert_eq!(run(&mut scan, &mut known), (0, 0, Measure::Bits));
        scan.versions[1] += 1;
        assert_eq!(run(&mut scan, &mut known), (1, 0, Measure::Bits));
        let mut scan = scan_of(["picture.txt", "picture2"].map(String::from));
        assert_eq!(run(&mut scan, &mut known), (2, 0, Measure::Image));
        assert_eq!(known.len(), 2);
    }

    #[test]
    fn an_extension_decides_only_where_its_sample_agrees() {
        let pictures = (0..20_000).map(|index| format!("picture{index}.png"));
        let mixed = (0..300).map(|index| format!("{}{index}.dat", ["sound", "text"][index % 2]));
        let mut scan = scan_of(pictures.chain(mixed).chain(["README".to_owned()]));
        let mut known = KnownKinds::new();
        let (reads, wrong, measure) = run(&mut scan, &mut known);
        assert!(reads <= 512 + SAMPLE_FILES + 300 + 1, "{reads}");
        assert_eq!((wrong, measure), (0, Measure::Bits));
        assert_eq!(run(&mut scan, &mut known), (0, 0, Measure::Bits));
    }

    #[test]
    fn reads_are_bounded_whatever_the_names() {
        let all_differ = |index: usize| format!("picture.{index}");
        let all_mixed = |index: usize| format!("{index}{}", ["picture", "text"][index % 2]);
        for name in [all_differ, all_mixed] {
            let (reads, ..) = run(&mut scan_of((0..20_000).map(name)), &mut KnownKinds::new());
            assert!(reads <= 512 + MAX_REMOTE_READS, "{reads}");
        }
    }
}
