//! The real planner and the real decision, over many updates, with no network and no disk.

mod history;
mod operator;
mod replay;
mod user;
mod year;

use lwpir_schemes::Catalog;
use lwpir_schemes::internal::Choice;

use super::Chooser;
use crate::known_catalog::KnownCatalog;
use crate::transport::Offer;
use crate::{Error, Settings, State};

/// What a daemon or a site offers on one day.
struct Served {
    known: KnownCatalog,
    is_site: bool,
    settings: Settings,
}

impl Served {
    fn new(catalog: Catalog, is_site: bool) -> Self {
        Self { known: KnownCatalog::new(catalog), is_site, settings: Settings::default() }
    }

    fn chooser<'a>(&'a self, state: &'a State) -> Chooser<'a> {
        let server = blake3::hash(b"server");
        Chooser { offer: self, server, state, settings: &self.settings, use_kept: true }
    }
}

impl Offer for Served {
    fn catalog(&self) -> &KnownCatalog {
        &self.known
    }

    fn check(&self, _: &Choice) -> Result<(), Error> {
        Ok(())
    }

    fn has_only_groups(&self) -> bool {
        self.is_site
    }
}
