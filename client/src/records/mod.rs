//! Looking records up by key, by the steps of `docs/records-format.md`.

mod call;
mod descent;
mod pages;

use std::fmt;

use call::Call;
use lwpir_protocol::internal::site::SiteFile;
use lwpir_protocol::internal::site::records::{MAX_DEPTH, check_key};
use pages::KeptPages;

use crate::transport::RecordSite;
use crate::unsupported::Unsupported;
use crate::{Address, Error, FormatError, Settings, SiteError, State};

/// How well a key is to be hidden, and what that may cost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lookup {
    /// The chance that the host guesses the key, if the publisher's counts are true.
    pub leakage: f64,
    /// The most bits of the key's hash that a request may depend on, whatever the site says. It is
    /// 20 by default, and at most 48.
    pub max_bits: u8,
    /// Whether to use the site's head, whose keys need no request. A lying publisher can learn
    /// more than `max_bits` by what it puts there. It is on by default.
    pub use_head: bool,
    /// The most that the records around one key may take, packed. It is 64 MiB by default.
    pub max_download: u64,
}

impl Lookup {
    /// A lookup at `leakage`, with every default.
    pub fn new(leakage: f64) -> Self {
        Self { leakage, max_bits: 20, use_head: true, max_download: 64 << 20 }
    }

    fn check(&self) -> Result<(), Error> {
        let Self { leakage, max_bits, .. } = *self;
        let cause = if !(leakage > 0.0 && leakage <= 1.0) {
            Unsupported::LookupLeakage(leakage)
        } else if max_bits > MAX_DEPTH {
            Unsupported::LookupBits { most: MAX_DEPTH.into(), asked: max_bits.into() }
        } else {
            return Ok(());
        };
        Err(cause.into())
    }
}

/// The result of a lookup.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Found {
    /// The key, as it was given.
    pub key: String,
    /// Each is the text of a JSON object. There are none if the key is absent.
    pub records: Vec<String>,
    /// The chance that the host guesses the key. It is `None` if the site has a head that was
    /// ignored. It can be above the one asked for: on a very small site, or for a key of the head.
    pub leakage: Option<f64>,
    /// How many bits of the key's hash the requests depended on.
    pub bits: u8,
    /// The TCP payload that was received. What several keys share is counted for one of them.
    pub wire_bytes: u64,
}

impl Found {
    fn absent(leakage: Option<f64>, bits: u8) -> Self {
        Self { key: String::new(), records: Vec::new(), leakage, bits, wire_bytes: 0 }
    }
}

/// Looks keys up on one site of records. It keeps the head and the pages that it has read.
///
/// ```no_run
/// use lwpir_client::{Lookup, RecordClient, Settings, State};
///
/// # async fn example(printed_address: &str) -> Result<(), Box<dyn std::error::Error>> {
/// let state = State::on_disk("lwpir-state");
/// let client = RecordClient::new(printed_address.parse()?, state, Settings::default())?;
/// let found = client.lookup("tangerine", &Lookup::new(1.0 / 8.0)).await?;
/// println!("{} records, for {} bits of the key's hash", found.records.len(), found.bits);
/// # Ok(())
/// # }
/// ```
pub struct RecordClient {
    site: RecordSite,
    state: State,
    pages: KeptPages,
}

impl RecordClient {
    /// It does not connect yet. Of `settings`, it uses those of the connection, and `keep_bytes`
    /// as the room for heads and pages.
    ///
    /// # Errors
    ///
    /// If `address` is not that of a site, or if the proxy or the roots cannot be used.
    pub fn new(address: Address, state: State, settings: Settings) -> Result<Self, Error> {
        let site = RecordSite::new(address, &settings)?;
        Ok(Self { site, pages: KeptPages::new(state.clone(), settings.keep_bytes), state })
    }

    /// The records of `key`. A key that is absent is no error, and makes the same requests.
    ///
    /// # Errors
    ///
    /// If the site cannot be reached or trusted, holds files, or passes a limit. Also, before any
    /// request, if the key is empty or longer than 1,024 bytes.
    pub async fn lookup(&self, key: &str, lookup: &Lookup) -> Result<Found, Error> {
        Ok(self.lookup_all(&[key], lookup).await?.remove(0))
    }

    /// As [`Self::lookup`] for each of `keys`, with the results in their order. The index is read
    /// once, the requests go in a random order, and keys of one group share theirs.
    ///
    /// # Errors
    ///
    /// If any of the lookups fails.
    pub async fn lookup_all(
        &self,
        keys: &[impl AsRef<str>],
        lookup: &Lookup,
    ) -> Result<Vec<Found>, Error> {
        lookup.check()?;
        let keys = Vec::from_iter(keys.iter().map(AsRef::as_ref));
        for key in &keys {
            check_key(key).map_err(|cause| Unsupported::LookupKey(cause.to_string()))?;
        }
        let found = Call::new(self, lookup).run(&keys).await;
        self.pages.trim().await;
        found
    }
}

impl fmt::Debug for RecordClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecordClient").field("state", &self.state).finish_non_exhaustive()
    }
}

/// For `map_err`: `file` has the hash that the publisher signed, and breaks the format.
fn invalid(file: &SiteFile) -> impl FnOnce(FormatError) -> Error {
    move |cause| SiteError::InvalidFile { path: file.path(), cause }.into()
}
