//! One state of the collection, as clients get to see it.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use lwpir_codecs::internal::CodecDetails;
use lwpir_codecs::media::{Decibels, Kind};
use lwpir_codecs::{Codec, pool};
use lwpir_planner::internal::groups::Scan;
use lwpir_protocol::internal::{CatalogVersion, PackedCatalog, Version};
use lwpir_schemes::internal::groups::Groups;
use lwpir_schemes::internal::{Contents, Layout, Needer, Needs};
use lwpir_schemes::{Catalog, Listing};

use crate::answer::AnswerContext;
use crate::daemon::SinceBase;
use crate::encoder::GroupCompressor;
use crate::groups::{Publication, Versions};
use crate::{Config, Error, Measure, Survey};

/// One version of the catalog. It depends on the files, the settings and the groups file alone, so
/// replicas on one bucket publish the same one.
pub(crate) struct Snapshot {
    pub catalog: Catalog,
    pub measure: Measure,
    /// Those that the groups' versions follow from, if there are groups.
    pub versions: Option<Versions>,
    /// Since when members of groups have been missing, whose loss has not lasted yet.
    pub missing_since: Option<SystemTime>,
    /// The daemon sets it, if the catalog of protocol 2 differs little from an earlier one.
    pub since_base: Option<SinceBase>,
    /// What comes with each group, if the collection has needs.
    layout: Option<Layout>,
    /// The catalog for each of [`Version::ALL`].
    packed: [(PackedCatalog, CatalogVersion); 2],
    every_file: OnceLock<Arc<[u32]>>,
    compressor: OnceLock<GroupCompressor>,
}

impl Snapshot {
    /// Scans the collection at the operator's request, and extends its groups. It blocks.
    pub fn take(context: &AnswerContext, config: &Config) -> Result<Self, Error> {
        Self::take_for(Scan::Requested, context, config)
    }

    /// As [`Self::take`], for any `scan`.
    pub fn take_for(scan: Scan, context: &AnswerContext, config: &Config) -> Result<Self, Error> {
        let survey = context.collection.survey(config.measure)?;
        let Publication { mut groups, versions, missing_since, needs } = match &context.groups_file
        {
            Some(file) => file.publish(&context.collection, &survey, scan)?,
            None => Publication::default(),
        };
        let Survey { files, measure, kinds, .. } = survey;
        let mut layout = None;
        if let (Some(groups), Some(needs), Some(versions)) = (&mut groups, needs, &versions) {
            layout = Some(add_needs(groups, needs, &files, versions)?);
        }
        let mut codecs = match &config.scheme {
            Some(scheme) => scheme.codecs().to_vec(),
            None => pool::best(files.mean_file_bits()),
        };
        if !codecs.contains(&Codec::Exact) {
            codecs.push(Codec::Exact);
        }
        let levels = |kind| Decibels::ladder().map(move |level| Codec::for_media(kind, level));

        // Protocol 1 cannot say which files are pictures, so it offers levels for all or for none.
        codecs.extend(measure.kind().into_iter().flat_map(levels));
        let (codecs, later): (_, Vec<_>) = codecs.into_iter().partition(Codec::is_in_protocol_1);
        let scheme = config.scheme.clone().filter(|_| later.is_empty());
        let mut catalog = Catalog::new(files, codecs, scheme);
        let for_version_1 = PackedCatalog::new(&catalog, Version::One);

        // More codecs go at the end, so that a position means the same codec in both versions.
        let is_offered =
            |kind: &Kind| measure.kind() == Some(*kind) || kinds.contains(&Some(*kind));
        let best = |kind| Decibels::ladder().map(move |level| Codec::best_for_media(kind, level));
        let offered = [Kind::Image, Kind::Signal].into_iter().filter(is_offered);
        for codec in offered.flat_map(|kind| levels(kind).chain(best(kind))).chain(later) {
            if !catalog.codecs.contains(&codec) {
                catalog.codecs.push(codec);
            }
        }
        catalog.scheme = config.scheme.clone();
        catalog.kinds = kinds;
        catalog.groups = groups;
        let packed = [for_version_1, PackedCatalog::new(&catalog, Version::Two)];
        Ok(Self {
            catalog,
            measure,
            versions,
            missing_since,
            since_base: None,
            layout,
            packed,
            every_file: OnceLock::new(),
            compressor: OnceLock::new(),
        })
    }

    pub fn packed(&self, protocol: Version) -> &PackedCatalog {
        &self.packed[protocol as usize - 1].0
    }

    pub fn version(&self, protocol: Version) -> CatalogVersion {
        self.packed[protocol as usize - 1].1
    }

    /// The set of all files. A query for it takes a few bytes, so all its answers share one list.
    pub fn every_file(&self) -> Arc<[u32]> {
        Arc::clone(self.every_file.get_or_init(|| (0..self.catalog.files.len()).collect()))
    }

    /// Call it only for a query that has been found to name groups.
    pub fn groups(&self) -> &Groups {
        self.catalog.groups.as_ref().expect("the query was checked against these groups")
    }

    /// What an answer holds for `needer`, if that needs anything.
    pub fn needs_of(&self, needer: Needer) -> Option<Contents> {
        self.layout.as_ref()?.contents(needer, &self.catalog.files, self.groups())
    }

    /// As [`Self::groups`]. The first call blocks.
    pub fn compressor(&self) -> &GroupCompressor {
        self.compressor.get_or_init(|| GroupCompressor::new(&self.groups().published().dictionary))
    }

    /// Refuses a scheme that these files cannot serve, and warns of one planned for others.
    pub fn check_scheme_fits(&self) -> Result<(), Error> {
        let Some(scheme) = &self.catalog.scheme else { return Ok(()) };
        let planned = scheme.files();
        let files = u64::from(self.catalog.files.len());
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

/// Arranges `needs` for `groups`, and makes those say so.
fn add_needs(
    groups: &mut Groups,
    needs: Needs,
    files: &Listing,
    versions: &Versions,
) -> Result<Layout, Error> {
    let layout = Layout::new(needs, files, groups);
    let summaries = layout.summaries(files, groups, versions.all());
    let summaries = summaries.map_err(|cause| Error::Settings(cause.to_string()))?;
    groups.set_needs(summaries, files).expect("they were made for these groups");
    Ok(layout)
}

#[cfg(all(test, feature = "media"))]
mod tests {
    use super::*;

    #[test]
    fn protocol_1_offers_av1_alone_and_positions_agree() {
        let folder = tempfile::tempdir().unwrap();
        let files = folder.path().join("files");
        std::fs::create_dir(&files).unwrap();
        std::fs::write(files.join("a.png"), b"\x89PNG\r\n\x1a\n").unwrap();
        let config = Config::new(&files, folder.path().join("state"));
        let snapshot = Snapshot::take(&AnswerContext::open(&config).unwrap(), &config).unwrap();
        let [old, new] = Version::ALL.map(|protocol| {
            snapshot.packed(protocol).unpack(protocol, 1 << 20).unwrap().catalog.codecs
        });
        let level = Decibels::at_least(35.0).unwrap();
        assert!(old.contains(&Codec::Image(level)));
        assert!(old.iter().all(Codec::is_in_protocol_1));
        assert!(new.starts_with(&old));
        assert!(new[old.len()..].contains(&Codec::Wavelet(level)));
    }
}
