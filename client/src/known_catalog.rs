//! A catalog, with what the client has worked out from it.

use std::sync::{Arc, Mutex, PoisonError};

use lwpir_codecs::media::Kind;
use lwpir_schemes::internal::drawn::bundles;
use lwpir_schemes::internal::names::Names;
use lwpir_schemes::{Catalog, Scheme};

use crate::{Error, Goal};

pub(crate) struct KnownCatalog {
    names: Names,
    last_plan: Mutex<Option<(Goal, Arc<Scheme>)>>,
    last_bundled: Mutex<Option<Bundled>>,
}

struct Bundled {
    depth: u32,
    kind: Option<Kind>,
    members: Arc<KnownCatalog>,
}

impl KnownCatalog {
    pub fn new(catalog: Catalog) -> Self {
        let names = Names::new(Arc::new(catalog));
        Self { names, last_plan: Mutex::new(None), last_bundled: Mutex::new(None) }
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        self.names.catalog()
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    pub fn scheme_for(&self, goal: Goal) -> Result<Arc<Scheme>, Error> {
        let mut last_plan = self.last_plan.lock().unwrap_or_else(PoisonError::into_inner);
        let plan = match last_plan.take().filter(|(planned_for, _)| *planned_for == goal) {
            Some(plan) => plan,
            None => (goal, Arc::new(goal.scheme(self.catalog())?)),
        };
        Ok(Arc::clone(&last_plan.insert(plan).1))
    }

    /// This catalog with each bundle of `depth` as one file, for a query about `kind`.
    pub fn bundled(&self, depth: u32, kind: Option<Kind>) -> Arc<Self> {
        let mut last = self.last_bundled.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|last| last.depth != depth || last.kind != kind);
        let bundled = last.get_or_insert_with(|| {
            let members = Self::new(bundles::catalog(self.catalog(), depth, kind));
            Bundled { depth, kind, members: Arc::new(members) }
        });
        Arc::clone(&bundled.members)
    }
}
