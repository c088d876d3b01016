//! How a client reaches a server. A transport does two things: it gets the catalog, and it gets the
//! answer for a set. It is never told which file is wanted.
//!
//! Another transport is one module that implements these traits, and an arm in [`for_address`].

mod addresses;
mod catalogs;
mod daemon;
mod site;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use lwpir_schemes::internal::Choice;
pub(crate) use site::{RecordSession, RecordSite};
pub use site::{RedirectHost, RedirectHostError, SiteError};

use crate::known_catalog::KnownCatalog;
use crate::receiver::{Receiver, Report};
use crate::{Address, Error, Settings, State};

/// The transport for `address`. It does not connect yet.
pub(crate) fn for_address(
    address: Address,
    settings: &Settings,
) -> Result<Box<dyn Transport>, Error> {
    match (address.is_site(), &settings.proxy) {
        (true, _) => Ok(Box::new(site::Site::new(address, settings)?)),
        (false, None) => Ok(Box::new(daemon::Daemon::new(address, settings)?)),
        (false, Some(_)) => Err(Error::Proxy(
            "a daemon is reached over UDP, which a proxy does not carry. A proxy needs a site's \
             address, which starts with lwpir+https://"
                .to_owned(),
        )),
    }
}

/// A way to reach one server.
pub(crate) trait Transport: Send + Sync {
    /// Names the server in the client's state: by its key, if the address pins one.
    fn server_id(&self) -> blake3::Hash;

    /// Starts a session that nothing links to any other. It reports the retries that it makes itself.
    fn connect<'a>(
        &'a self,
        report: Report<'a>,
    ) -> BoxFuture<'a, Result<Box<dyn Session + 'a>, Error>>;
}

/// One visit to a server, for at most one query.
pub(crate) trait Session: Send {
    /// Gets the current catalog, from `state` if it is cached there.
    fn catalog<'a>(&'a mut self, state: &'a State) -> BoxFuture<'a, Result<Arc<dyn Offer>, Error>>;

    /// Sends `choice`, which was made on this session's catalog, and hands its answer to `receiver`.
    fn answer<'a>(
        &'a mut self,
        choice: &'a Choice,
        receiver: &'a mut Receiver<'_>,
    ) -> BoxFuture<'a, Result<(), Error>>;

    /// Ends the session in the same way whatever happened, and returns the bytes that it received.
    fn close<'a>(self: Box<Self>) -> BoxFuture<'a, u64>
    where
        Self: 'a;
}

/// What a server said that it can answer.
pub(crate) trait Offer: Send + Sync {
    fn catalog(&self) -> &KnownCatalog;

    /// Refuses a choice that the server would refuse, before it is sent.
    fn check(&self, choice: &Choice) -> Result<(), Error>;

    /// Whether it has answers for whole groups alone, and not for any set of files.
    fn has_only_groups(&self) -> bool {
        false
    }
}
