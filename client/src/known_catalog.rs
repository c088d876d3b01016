//! A catalog, with what the client has worked out from it.

use std::sync::{Arc, Mutex, PoisonError};

use lwpir_schemes::names::Names;
use lwpir_schemes::{Catalog, Scheme};

use crate::{Error, Goal};

pub(crate) struct KnownCatalog {
    names: Names,
    last_plan: Mutex<Option<(Goal, Arc<Scheme>)>>,
}

impl KnownCatalog {
    pub fn new(catalog: Catalog) -> Self {
        Self { names: Names::new(Arc::new(catalog)), last_plan: Mutex::new(None) }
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
}
