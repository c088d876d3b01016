//! Opens the collection and the answer cache that a [`Location`] stands for.

use std::path::Path;

use crate::cache::{DiskStore, Store};
use crate::collection::{Collection, Folder};
use crate::{Config, Error, Location, Measure, Survey};

/// Opens a collection alone. It makes nothing, on disk or in the bucket.
pub(crate) fn open_collection(location: &Location) -> Result<Collection, Error> {
    match location {
        Location::Folder(root) => Ok(Collection::new(Folder::new(root))),
        #[cfg(feature = "s3")]
        Location::Bucket(url) => Ok(Collection::new(crate::bucket::Bucket::open(url)?)),
        #[cfg(not(feature = "s3"))]
        Location::Bucket(_) => Err(Error::lacks_feature("s3")),
    }
}

/// Opens a server's collection, and the store for its answer cache.
pub(crate) fn open(config: &Config) -> Result<(Collection, Box<dyn Store>), Error> {
    config.check_nothing_private_is_served()?;
    let budget = config.limits.cache_bytes;
    #[cfg(feature = "s3")]
    if let Location::Bucket(url) = &config.collection {
        let bucket = crate::bucket::Bucket::open(url)?;
        let store = bucket.cache(budget);
        return Ok((Collection::new(bucket), Box::new(store)));
    }
    let collection = open_collection(&config.collection)?;
    let folder = config.server_state().join("cache");
    let store =
        DiskStore::open(&folder, budget).map_err(Error::at("open the answer cache in", &folder))?;
    Ok((collection, Box::new(store)))
}

/// Lists `folder` as a server would, and reads the first bytes of its files to find their measure.
///
/// # Errors
///
/// If the folder cannot be listed.
pub fn survey(folder: &Path) -> Result<Survey, Error> {
    survey_location(&Location::Folder(folder.to_owned()), None)
}

/// Like [`survey`], for a bucket too, and with the measure that a server would be given. It makes
/// no cache and no key. It blocks; for a bucket, call it on a blocking thread of a tokio runtime.
pub fn survey_location(location: &Location, measure: Option<Measure>) -> Result<Survey, Error> {
    open_collection(location)?.survey(measure)
}
