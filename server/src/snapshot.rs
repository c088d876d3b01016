use std::sync::{Arc, OnceLock};

use lwpir_codecs::media::Decibels;
use lwpir_codecs::{Codec, pool};
use lwpir_protocol::{CatalogVersion, PackedCatalog};
use lwpir_schemes::Catalog;

use crate::collection::Collection;
use crate::{Config, Error, Measure, Survey};

/// One version of the catalog. It depends on the names, the sizes and the settings alone, so
/// replicas publish the same one.
pub(crate) struct Snapshot {
    pub catalog: Catalog,
    pub version: CatalogVersion,
    pub packed: PackedCatalog,
    pub measure: Measure,
    every_file: OnceLock<Arc<[u32]>>,
}

impl Snapshot {
    /// Scans the collection. It blocks.
    pub fn take(collection: &Collection, config: &Config) -> Result<Self, Error> {
        let Survey { files, measure, .. } = collection.survey(config.measure)?;
        let mut codecs = match &config.scheme {
            Some(scheme) => scheme.codecs().to_vec(),
            None => pool::best(files.mean_file_bits()),
        };
        if !codecs.contains(&Codec::Exact) {
            codecs.push(Codec::Exact);
        }
        if let Some(kind) = measure.kind() {
            codecs.extend(Decibels::ladder().map(|level| Codec::for_media(kind, level)));
        }
        let catalog = Catalog::new(files, codecs, config.scheme.clone());
        let (packed, version) = PackedCatalog::new(&catalog);
        Ok(Self { catalog, version, packed, measure, every_file: OnceLock::new() })
    }

    /// The set of all files. A query for it takes a few bytes, so all its answers share one list.
    pub fn every_file(&self) -> Arc<[u32]> {
        Arc::clone(self.every_file.get_or_init(|| (0..self.catalog.files.len()).collect()))
    }

    /// Refuses a scheme that these files cannot serve, and warns of one planned for others.
    pub fn check_scheme_fits(&self) -> Result<(), Error> {
        let Some(scheme) = &self.catalog.scheme else { return Ok(()) };
        let (planned, files) = (scheme.files(), u64::from(self.catalog.files.len()));
        let mut naming_files =
            scheme.classes().iter().filter(|class| !scheme.codec_of(class).names_no_files());
        if let Some(class) = naming_files.find(|class| class.files > files) {
            return Err(Error::Settings(format!(
                "the scheme hides a file among {}, but the collection has only {files}; \
                 plan again for this collection",
                class.files
            )));
        }
        if planned != files {
            tracing::warn!("the scheme was planned for {planned} files, and there are {files}");
        }
        Ok(())
    }
}
