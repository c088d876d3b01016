//! Keeping an answer that the site has already, though this build would compress it otherwise.
//!
//! Clients take a group's version from the hashes of its answer's files. So without this, a newer
//! zstd would rewrite the whole site, and make every client download its kept groups again.

use lwpir_protocol::internal::site::{Answers, SiteFile};
use lwpir_schemes::Catalog;
use lwpir_schemes::internal::AnswerDigest;

use super::site::Site;
use crate::Error;

/// An answer ends in a digest. That of an exact one covers the files' bytes, and not their coding.
#[derive(Default, PartialEq, Eq)]
pub(super) struct Ending(Vec<u8>);

impl Ending {
    pub fn add(&mut self, bytes: &[u8]) {
        self.0.extend(&bytes[bytes.len().saturating_sub(digest_bytes())..]);
        self.0.drain(..self.0.len().saturating_sub(digest_bytes()));
    }

    /// That of the answer in `files`, or `None` if it is missing or damaged.
    pub fn in_site(files: &[SiteFile], site: &Site) -> Result<Option<Self>, Error> {
        // The digest can straddle the last two files.
        let is_straddled = files.last().is_some_and(|last| last.bytes < digest_bytes() as u64);
        let mut ending = Self::default();
        for file in &files[files.len().saturating_sub(1 + usize::from(is_straddled))..] {
            match site.read(&file.path(), file.bytes + 1)? {
                Some(content) if SiteFile::of(&content) == *file => ending.add(&content),
                _ => return Ok(None),
            }
        }
        Ok(Some(ending))
    }
}

fn digest_bytes() -> usize {
    AnswerDigest::default().finish().len()
}

/// The files among the `exact` answers of the `old` catalog that could serve for `group` of the `new`
/// one: they are for the same names and sizes, and were made with the same dictionary.
pub(super) fn candidate<'a>(
    old: &Catalog,
    exact: &'a Answers,
    new: &Catalog,
    group: u32,
) -> Option<&'a [SiteFile]> {
    let before = old.groups.as_ref()?;
    let now = new.groups.as_ref()?;
    let files = now.files_of(group);
    let old_group = before.set_of(0, old.files.find(new.files.name(files[0]))?);
    let is_alike = entries(old, before.files_of(old_group)).eq(entries(new, files))
        && before.published().dictionary == now.published().dictionary;
    is_alike.then(|| exact.files_of(old_group))
}

fn entries<'a>(catalog: &'a Catalog, files: &[u32]) -> impl Iterator<Item = (&'a str, u64)> {
    files.iter().map(|&file| (catalog.files.name(file), catalog.files.size(file)))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use lwpir_codecs::internal::piece;

    use crate::answer::AnswerContext;
    use crate::cache::{Hashed, Key};
    use crate::{Config, Publishing, publish};

    #[test]
    fn an_answer_that_was_compressed_otherwise_stays_until_its_files_change() {
        let [files, state, site] = [(); 3].map(|()| tempfile::tempdir().unwrap());
        let config = Config::new(files.path(), state.path());
        let source = b"text that compresses well ".repeat(100);
        fs::write(files.path().join("a"), &source).unwrap();
        // The cache stands in for another zstd, which found nothing to compress.
        let key = Key::of_group_piece(&blake3::hash(&source), &blake3::hash(b""));
        AnswerContext::open(&config).unwrap().encoder.keep(key, &Hashed::new(piece::raw(&source)));
        let publish_without_memory = || {
            let published = publish(&config, &Publishing::new(site.path()), &|_, _| {}).unwrap();
            for folder in ["cache", "sites"] {
                fs::remove_dir_all(config.server_state().join(folder)).unwrap();
            }
            published
        };
        let first = publish_without_memory();
        assert!(first.site_bytes > source.len() as u64);

        let second = publish_without_memory();
        assert_eq!((second.written_bytes, second.serial), (0, first.serial));

        fs::write(files.path().join("a"), source.to_ascii_uppercase()).unwrap();
        assert!(publish_without_memory().site_bytes < source.len() as u64);
    }
}
