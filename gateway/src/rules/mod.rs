//! Which requests may cause a query. These are all the rules, and they read nothing but their facts.
//!
//! They come in two steps. [`admit`] is never told the name, so that its refusals cannot depend on
//! it. [`decide`] then says what becomes of the name.

#[cfg(test)]
mod tests;

/// What the head of a request says of its sender.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts<'a> {
    /// Its `Host` is this gateway's own address.
    pub has_own_host: bool,
    /// It is a `GET` or a `HEAD`.
    pub only_reads: bool,
    /// It has a browser's `User-Agent`, or an `Origin`.
    pub looks_like_browser: bool,
    pub has_range: bool,
    /// `Sec-Fetch-Site`, which every current browser sends, and no page can change.
    pub site: Option<&'a [u8]>,
    /// `Sec-Fetch-Mode`.
    pub mode: Option<&'a [u8]>,
    /// `Sec-Fetch-Dest`.
    pub destination: Option<&'a [u8]>,
    /// `Sec-Fetch-User` says that the user clicked or typed.
    pub is_by_user: bool,
    /// `Sec-Purpose`, or an older header, says that it is a prefetch or a prerender.
    pub is_ahead_of_time: bool,
}

/// Who asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Asker {
    /// pip, curl or the like, which give no sign of what their user typed.
    Program,
    /// A program that asks for a range, and so goes on with a file.
    ResumingProgram,
    /// The user opens a page in a browser.
    User,
    /// A browser opens a page with no sign of the user, as for a refresh or a script.
    UnaskedNavigation,
    /// A page loads a picture, a style or the like.
    Page,
    /// A page loads a frame, an object or a service worker.
    Embedding,
    /// A browser guesses what the user will open next.
    Prefetch,
}

impl Asker {
    /// Whether a browser will show the reply as a page of its own.
    pub fn navigates(self) -> bool {
        matches!(self, Self::User | Self::UnaskedNavigation)
    }
}

/// A refusal that comes before the name is looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stranger {
    OtherHost,
    OtherSite,
    OldBrowser,
    Writer,
}

pub(crate) fn admit(facts: Facts<'_>) -> Result<Asker, Stranger> {
    // Any site can point its own name at 127.0.0.1, and is then the same origin as the gateway.
    if !facts.has_own_host {
        return Err(Stranger::OtherHost);
    }
    let asker = match facts.site {
        Some(b"same-origin" | b"none") => browser(facts),
        // Another port of this machine is `same-site`. From any difference between two replies,
        // even in time, another site would learn which task is open.
        Some(_) => return Err(Stranger::OtherSite),
        // Taken for a program, it would let every page and every site start queries.
        None if facts.looks_like_browser => return Err(Stranger::OldBrowser),
        None if facts.has_range => Asker::ResumingProgram,
        None => Asker::Program,
    };
    if facts.only_reads { Ok(asker) } else { Err(Stranger::Writer) }
}

fn browser(facts: Facts<'_>) -> Asker {
    // A prerender has all the other marks of the user's own navigation.
    if facts.is_ahead_of_time {
        return Asker::Prefetch;
    }
    // No page can cause `none`, which stands for the address bar or a bookmark.
    let is_the_user_s = facts.is_by_user || matches!(facts.site, Some(b"none"));
    match (facts.mode, facts.destination) {
        // The destination of a download is `empty`.
        (Some(b"navigate"), Some(b"document" | b"empty")) if is_the_user_s => Asker::User,
        (Some(b"navigate"), Some(b"document" | b"empty")) => Asker::UnaskedNavigation,
        // A frame can bear the mark of a click too.
        (Some(b"navigate"), _) => Asker::Embedding,
        (_, Some(b"document" | b"iframe" | b"frame" | b"fencedframe" | b"embed" | b"object")) => {
            Asker::Embedding
        }
        // It would outlive its page, and could read the gateway's own pages.
        (_, Some(b"serviceworker")) => Asker::Embedding,
        _ => Asker::Page,
    }
}

/// What a path names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Named {
    /// One of the gateway's own pages.
    OwnPage,
    /// A need of a task that is open.
    NeedOfOpenTask,
    /// The wanted file of a task that is open.
    OpenTask,
    /// A file of a task that has closed, and whose answer is still there.
    FileOfClosedTask,
    /// Any other name, whether or not the collection has it.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    ShowOwnPage,
    /// Serve it from the task that has it. This sends no packet.
    ServeFromTask,
    /// It is what the user wants. It is asked for by its own set, unless that set is here already.
    StartTask,
    /// As [`Self::StartTask`], but an open task may have led to it.
    StartTaskBesideOthers,
    Refuse(Refusal),
}

/// Why a browser's request is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    NotANeed,
    NotTheUser,
    Embedded,
    Prefetch,
    OwnPage,
}

pub(crate) fn decide(asker: Asker, named: Named) -> Decision {
    use Asker::{Embedding, Page, Prefetch, Program, ResumingProgram, UnaskedNavigation, User};
    use Decision::{Refuse, ServeFromTask, ShowOwnPage, StartTask, StartTaskBesideOthers};

    match (asker, named) {
        // Even a need: a browser would show a prefetched copy without asking again, and the user's
        // click would then send no query where a click on another member would.
        (Prefetch, _) => Refuse(Refusal::Prefetch),
        (Embedding, _) => Refuse(Refusal::Embedded),

        // They tell what the user has read, so no page may load them.
        (Page, Named::OwnPage) => Refuse(Refusal::OwnPage),
        (_, Named::OwnPage) => ShowOwnPage,

        // Even a need: silence would show that the user wants a member that has come already.
        (User, _) => StartTask,
        // A publisher could give each page a picture of its own that is not among its needs.
        (Page, Named::Other) => Refuse(Refusal::NotANeed),
        (UnaskedNavigation, Named::Other) => Refuse(Refusal::NotTheUser),
        // A refusal would send no packet either, so a paused film may go on after its task closed.
        (Page | UnaskedNavigation, _) => ServeFromTask,

        (Program | ResumingProgram, Named::NeedOfOpenTask) => ServeFromTask,
        (ResumingProgram, Named::OpenTask) => ServeFromTask,
        // The wanted file itself starts its task anew, so that a program that polls sees updates.
        (Program | ResumingProgram, _) => StartTaskBesideOthers,
    }
}
