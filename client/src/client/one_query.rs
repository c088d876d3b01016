//! Getting one answer, over as many sessions as that takes.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::Client;
use super::attempts::Attempts;
use super::call::Call;
use crate::answer::Answer;
use crate::choose::{Chooser, Prepared};
use crate::receiver::{Budget, Receiver, Report};
use crate::state::Spool;
use crate::transport::{Offer, Session};
use crate::{Error, Event, Fetch, Settings};

/// A refusal closes its connection at a multiple of this, so that the time does not tell the server
/// whether it removed a decoy or the wanted file. A query that followed renames waits likewise.
const TIME_STEP: Duration = Duration::from_millis(250);

/// A whole answer, and what it was asked with.
pub(super) struct Received {
    pub offer: Arc<dyn Offer>,
    pub query: Prepared,
    pub answer: Answer,
}

/// What a session that succeeded leaves. The spool has the whole answer, unless a kept copy serves.
struct Asked {
    offer: Arc<dyn Offer>,
    query: Prepared,
    spool: Spool,
}

impl Client {
    /// The catalog, over a session that does nothing else.
    pub(super) async fn offer(&self) -> Result<Arc<dyn Offer>, Error> {
        let call = Call::default();
        let mut attempts = Attempts::new(&self.server.settings, &call, &|_| {});
        loop {
            let mut session = attempts.connect(&*self.server.transport).await?;
            let offer = self.offer_of(&mut *session).await;
            attempts.close(session).await;
            match offer {
                Ok(offer) => return Ok(offer),
                Err(error) => attempts.pause_after(error).await?,
            }
        }
    }

    /// The answer for `fetch`: from the server, or from the groups that the client has kept.
    pub(super) async fn receive(
        &self,
        fetch: &Fetch,
        call: &Call,
        report: Report<'_>,
    ) -> Result<Received, Error> {
        let mut attempts = Attempts::new(&self.server.settings, call, report);
        loop {
            let mut session = attempts.connect(&*self.server.transport).await?;
            let result = self.ask(&mut *session, fetch, &mut attempts).await;
            // The session ends before its result is looked at, and so ends alike whatever happened.
            attempts.close(session).await;
            let Asked { offer, query, spool } = match result {
                Ok(asked) => asked,
                Err(error) => {
                    attempts.pause_after(error).await?;
                    continue;
                }
            };
            let answer = match Answer::complete(&query, spool, attempts.wire_bytes).await? {
                Ok(answer) => answer,
                Err(spool) => {
                    attempts.spool = Some(spool);
                    attempts.must_ask = true;
                    continue;
                }
            };
            attempts.spending.set(answer.downloaded_bytes());
            return Ok(Received { offer, query, answer });
        }
    }

    /// All that one session does. From the choice on, nothing reads which file is wanted.
    async fn ask(
        &self,
        session: &mut dyn Session,
        fetch: &Fetch,
        attempts: &mut Attempts<'_>,
    ) -> Result<Asked, Error> {
        let offer = self.offer_of(session).await?;
        let choosing = attempts.call.choosing.lock().await;
        let started = Instant::now();
        let own = fetch.clone();
        let use_kept = !attempts.must_ask;
        let query = self.choose(&offer, move |all| Chooser { use_kept, ..all }.send(&own)).await;
        if query.as_ref().map_or(true, |query| query.took_uneven_time) {
            let steps = started.elapsed().div_duration_f64(TIME_STEP).ceil();
            tokio::time::sleep_until(started + TIME_STEP.mul_f64(steps)).await;
        }
        // Only now may the next query choose, or else it would show how long this one took.
        drop(choosing);
        let query = query?;
        let mut spool = match attempts.spool.take().filter(|spool| spool.id() == query.spool_id) {
            Some(earlier) => earlier,
            None => Spool::open(&self.state, query.spool_id, &fetch.name)?,
        };
        if query.quote.is_kept {
            return Ok(Asked { offer, query, spool });
        }

        let Settings { max_download, max_total, .. } = self.server.settings;
        let mut receiver = Receiver {
            spool: &mut spool,
            retries: &mut attempts.retries,
            report: attempts.report,
            possible_bytes: query.possible_bytes(),
            budget: Budget { max_download, max_total },
            spending: &attempts.spending,
            may_restart: false,
        };
        (attempts.report)(Event::Sending(&query.quote));
        match session.answer(&query.choice, &mut receiver).await {
            Ok(()) => Ok(Asked { offer, query, spool }),
            Err(error) => {
                attempts.spool = Some(spool);
                Err(error)
            }
        }
    }

    async fn offer_of(&self, session: &mut dyn Session) -> Result<Arc<dyn Offer>, Error> {
        let offer = session.catalog(&self.state).await?;
        let mut last = self.server.last_offer.lock().expect("no code panics under this lock");
        *last = Some(Arc::clone(&offer));
        Ok(offer)
    }
}
