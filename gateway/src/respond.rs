//! One request, from its head to its reply. `rules` decides, and this does as it says.

use std::sync::Arc;

use hyper::StatusCode;
use hyper::http::request::Parts;
use lwpir_client::Catalog;

use crate::files::Purpose;
use crate::gateway::Shared;
use crate::pages::{self, Problem};
use crate::path::{self, Target, Wanted};
use crate::reply::{self, Reply};
use crate::request;
use crate::rules::{self, Asker, Decision, Named, Refusal};
use crate::tasks::{Company, Failure, HeldTask};

/// A browser asks for this by itself, with every page that names no icon.
const USUAL_ICON: &str = "/favicon.ico";

pub(crate) async fn respond(shared: &Shared, head: &Parts) -> Reply {
    let asker = match rules::admit(request::facts(head, &shared.hosts)) {
        Ok(asker) => asker,
        Err(stranger) => {
            shared.journal.note_stranger(stranger);
            return pages::to_stranger(stranger);
        }
    };
    let request = Admitted { shared, head, asker };
    request.answer().await.unwrap_or_else(|problem| problem.reply(shared, asker))
}

struct Admitted<'a> {
    shared: &'a Shared,
    head: &'a Parts,
    asker: Asker,
}

impl Admitted<'_> {
    async fn answer(&self) -> Result<Reply, Problem> {
        match Target::of(self.head.uri.path()).ok_or(Problem::BadPath)? {
            Target::Own(page) => match rules::decide(self.asker, Named::OwnPage) {
                Decision::Refuse(refusal) => Err(self.refuse(refusal)),
                _ => pages::own(self.shared, &page, &self.head.uri).await,
            },
            Target::Collection(wanted) => self.file(&wanted).await,
        }
    }

    async fn file(&self, wanted: &Wanted) -> Result<Reply, Problem> {
        let (named, holder) = self.shared.tasks.find(&wanted.name);
        match (rules::decide(self.asker, named), holder) {
            (Decision::ServeFromTask, Some(task)) => self.serve(&task, &wanted.name).await,
            (Decision::StartTask, _) => self.start(wanted, Company::Alone).await,
            (Decision::StartTaskBesideOthers, _) => self.start(wanted, Company::OpenTasks).await,
            // A listing is the gateway's own page, to which the Back button must lead too.
            (Decision::Refuse(Refusal::NotTheUser), _) => {
                self.folder(wanted).ok_or_else(|| self.refuse(Refusal::NotTheUser))
            }
            (Decision::Refuse(refusal), _) => Err(self.refuse(refusal)),
            (Decision::ServeFromTask | Decision::ShowOwnPage, _) => {
                unreachable!("the rules give these only for a held file and for an own page")
            }
        }
    }

    async fn start(&self, wanted: &Wanted, company: Company) -> Result<Reply, Problem> {
        // Even a name that the catalog lacks goes to the client, which knows if a saved set has it.
        match self.shared.tasks.start(&wanted.name, company).await {
            Ok(task) => self.serve(&task, task.name()).await,
            Err(Failure::Unknown) => {
                self.folder(wanted).ok_or_else(|| Problem::NotFound(wanted.name.clone()))
            }
            // No redirect follows from here. A server could put a folder in one member's place, and
            // watch for the query for its index.
            Err(failure @ (Failure::Removed | Failure::AfterQuery(_))) => {
                Err(Problem::of(&wanted.name, failure))
            }
            // pip does not show the text of a refusal, so its user must find that elsewhere.
            Err(failure) => {
                let problem = Problem::of(&wanted.name, failure);
                let cause = problem.cause(self.shared);
                self.shared.journal.note_unsent_task(self.head.uri.path(), &cause);
                Err(problem)
            }
        }
    }

    async fn serve(&self, task: &Arc<HeldTask>, name: &str) -> Result<Reply, Problem> {
        let purpose = match path::parameter(&self.head.uri, pages::SAVE) {
            Some(_) => Purpose::Save,
            None if self.asker.navigates() => Purpose::Show,
            None => Purpose::Load,
        };
        let served = self.shared.files.serve(task, name, purpose, self.head).await;
        served.map_err(|cause| Problem::Unreadable(cause.to_string()))
    }

    /// The listing or the redirect, if the path is a folder's and names no file. It sends nothing.
    fn folder(&self, wanted: &Wanted) -> Option<Reply> {
        let catalog = self.shared.catalog.current()?;
        if catalog.files.find(&wanted.name).is_some() {
            return None;
        }
        if let Some(folder) = wanted.folder() {
            let exists = folder.is_empty() || has_folder(&catalog, folder);
            let page = exists.then(|| pages::folder(self.shared, &catalog, folder, 1))?;
            return Some(pages::html(StatusCode::OK, page));
        }
        let folder = format!("{}/", wanted.name);
        let query = self.head.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        let exists = folder == path::OWN_FOLDER || has_folder(&catalog, &folder);
        exists.then(|| reply::redirect(&format!("{}{query}", path::path_of(&folder))))
    }

    fn refuse(&self, refusal: Refusal) -> Problem {
        let path = self.head.uri.path();
        if path != USUAL_ICON {
            self.shared.journal.note_refusal(path, refusal);
        }
        Problem::Refused { refusal, target: Target::of(path) }
    }
}

fn has_folder(catalog: &Catalog, folder: &str) -> bool {
    !catalog.files.below(folder).is_empty()
}
