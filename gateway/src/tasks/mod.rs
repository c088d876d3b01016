//! Tasks: a wanted file with all that it needs, from one query.

mod answers;
mod held;
mod queries;

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use held::HeldTasks;
pub(crate) use held::{HeldTask, Tag};
use lwpir_client::{Catalog, Client, Download, Error, Fetch, Goal, Quote};
use queries::{Queries, Source};

use crate::journal::Journal;
use crate::rules::Named;
use crate::{Config, blocking, lock};

const TIME_BETWEEN_SWEEPS: Duration = Duration::from_secs(10);
const STEP_OF_A_WAIT: Duration = Duration::from_secs(1);

/// Whether the open tasks have a bearing on a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Company {
    /// The user would have caused this query for any member of the set.
    Alone,
    /// A member that is an open task's need would have caused none, so the server can rule it out.
    OpenTasks,
}

/// Why a task did not start.
#[derive(Clone, Debug)]
pub(crate) enum Failure {
    /// The server has not been reached since the gateway started.
    NoCatalog,
    /// Neither the catalog nor a saved set has the name. Nothing was sent.
    Unknown,
    /// The name was missing only once its set had been asked for.
    Removed,
    Busy,
    OverBudget {
        total: u64,
        limit: u64,
    },
    /// The client refused, or could not reach the server.
    BeforeQuery(Arc<Error>),
    /// The answer did not come, or cannot be used.
    AfterQuery(Arc<Error>),
}

impl Failure {
    fn before_asking(error: Error) -> Self {
        if error.kind() == "not_found" { Self::Unknown } else { error.into() }
    }

    fn after_asking(error: Error) -> Self {
        if error.kind() == "not_found" { Self::Removed } else { Self::AfterQuery(Arc::new(error)) }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::BeforeQuery(Arc::new(error))
    }
}

pub(crate) struct Tasks {
    client: Client,
    goal: Goal,
    journal: Arc<Journal>,
    held: Mutex<HeldTasks>,
    queries: Arc<Queries>,
}

impl Tasks {
    pub fn new(client: Client, config: &Config, journal: Arc<Journal>) -> Self {
        let queries = Arc::new(Queries::new(client.clone(), config, Arc::clone(&journal)));
        Self { client, goal: config.goal, journal, held: Mutex::default(), queries }
    }

    /// Sends the queries and forgets old tasks, for ever.
    pub async fn run(&self) {
        let sweep = async {
            loop {
                tokio::time::sleep(TIME_BETWEEN_SWEEPS).await;
                lock(&self.held).forget_old();
                self.queries.forget_old();
            }
        };
        tokio::join!(self.queries.run(), sweep);
    }

    /// What `name` is to the tasks, and the one to serve it from.
    pub fn find(&self, name: &str) -> (Named, Option<Arc<HeldTask>>) {
        lock(&self.held).find(name)
    }

    /// What a task for `name` would cost. It sends nothing.
    pub async fn quote(&self, name: &str) -> Result<Quote, Failure> {
        let catalog = self.catalog()?;
        let mut quote = self.client.quote_offline(&self.fetch(name, &catalog)).await?;
        quote.is_kept |= self.queries.has_answer(quote.query_id);
        Ok(quote)
    }

    /// Opens a task for `name`. It sends a query unless the whole set is here already.
    pub async fn start(&self, name: &str, company: Company) -> Result<Arc<HeldTask>, Failure> {
        let catalog = self.catalog()?;
        // This only saves time. While the set's answer is held, no other member would send a query.
        let repeated = lock(&self.held).just_started(name, &catalog);
        if let Some(task) = repeated.filter(|task| self.queries.renew_answer(task.query())) {
            self.journal.note_silent_task();
            return Ok(task);
        }
        let download = tokio::select! {
            download = self.download(name, company) => download?,
            never = self.stop_the_clocks(), if company == Company::OpenTasks => match never {},
        };
        let query = download.quote().query_id;
        let task = blocking(move || download.open()).await.map_err(Failure::after_asking);
        // A damaged answer fails for every member, so every member asks again. One that lacks the
        // wanted name must stay, or that member alone would.
        if let Err(Failure::AfterQuery(cause)) = &task {
            tracing::warn!(?name, cause = cause.to_string(), "an answer cannot be used");
            self.queries.forget_answer(query);
        }
        let task = Arc::new(HeldTask::new(task?, &catalog));
        lock(&self.held).add(Arc::clone(&task));
        Ok(task)
    }

    /// Keeps the open tasks open while a program waits for a query. pip asks for all that the user named
    /// before any of their needs. A host could otherwise stall one answer until the earlier tasks
    /// have closed, and would then see a query for each of their needs.
    async fn stop_the_clocks(&self) -> Infallible {
        loop {
            let _wait = lock(&self.held).start_wait();
            tokio::time::sleep(STEP_OF_A_WAIT).await;
        }
    }

    async fn download(&self, name: &str, company: Company) -> Result<Arc<Download>, Failure> {
        loop {
            let mut fetch = self.fetch(name, &*self.catalog()?);
            let quote = match self.client.quote_offline(&fetch).await {
                Ok(quote) => quote,
                Err(error) => {
                    // This fails alike, but saves the refusal, which bears on later figures.
                    let saved = self.client.download_offline(&fetch).await;
                    return Err(Failure::before_asking(saved.err().unwrap_or(error)));
                }
            };
            if let Some(download) = self.without_a_query(&fetch, &quote).await? {
                return Ok(download);
            }
            if company == Company::OpenTasks {
                fetch.already_held = lock(&self.held).open_names_beside(name);
            }
            match self.queries.source(fetch, quote)? {
                Source::Own(query) => return query.await,
                Source::Other(query) => match query.await {
                    // With drawn decoys, the client holds no answer for the next round to find.
                    Ok(download) if download.name() == name => return Ok(download),
                    // Its failure is this request's too, unless it was for lack of its own name.
                    Ok(_) | Err(Failure::Removed) => {}
                    Err(failure) => return Err(failure),
                },
                Source::Here => {}
            }
        }
    }

    async fn without_a_query(
        &self,
        fetch: &Fetch,
        quote: &Quote,
    ) -> Result<Option<Arc<Download>>, Error> {
        // The client would also use an answer that only some member's task is keeping alive.
        if !quote.is_kept && !self.queries.has_answer(quote.query_id) {
            return Ok(None);
        }
        let Some(download) = self.client.download_offline(fetch).await?.map(Arc::new) else {
            self.queries.forget_answer(quote.query_id);
            return Ok(None);
        };
        self.queries.hold_answer(&download);
        self.journal.note_silent_task();
        Ok(Some(download))
    }

    fn catalog(&self) -> Result<Arc<Catalog>, Failure> {
        self.client.last_catalog().ok_or(Failure::NoCatalog)
    }

    fn fetch(&self, name: &str, catalog: &Catalog) -> Fetch {
        let mut fetch = Fetch::new(name, self.goal);
        fetch.with_needs = catalog.has_needs();
        fetch
    }
}
