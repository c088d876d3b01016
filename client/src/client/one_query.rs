//! Getting one answer, over as many sessions as that takes.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::Client;
use super::several::Call;
use crate::answer::Answer;
use crate::choose::{Intent, Prepared};
use crate::receiver::{Budget, Receiver, Report, Spending};
use crate::retry::{Pause, Retries};
use crate::state::Spool;
use crate::transport::{Offer, Session};
use crate::{Error, Event, Fetch, blocking};

/// A refusal closes its connection at a multiple of this, so that the time does not tell the server
/// whether it removed a decoy or the wanted file. A query that followed renames waits likewise.
const TIME_STEP: Duration = Duration::from_millis(250);

/// A whole answer, and what it was asked with.
pub(super) struct Received {
    pub offer: Arc<dyn Offer>,
    pub query: Prepared,
    pub answer: Answer,
}

/// What the sessions for one answer share.
struct Attempts<'a> {
    retries: Retries,
    report: Report<'a>,
    /// What has arrived so far, for the next session to go on from.
    spool: Option<Spool>,
    wire_bytes: u64,
    call: &'a Call,
    spending: Spending<'a>,
    /// A kept copy has turned out to be damaged or gone.
    must_ask: bool,
}

impl Client {
    /// The catalog, over a session that does nothing else.
    pub(super) async fn offer(&self) -> Result<Arc<dyn Offer>, Error> {
        let call = Call::default();
        let mut attempts = self.attempts(&call, &|_| {});
        loop {
            let result = async {
                let mut session = self.connect(&attempts).await?;
                let offer = self.offer_of(&mut *session).await;
                attempts.close(session).await;
                offer
            };
            match result.await {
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
        let mut attempts = self.attempts(call, report);
        attempts.retries.has_reached_server = call.has_reached_server;
        loop {
            let result = async {
                let mut session = self.connect(&attempts).await?;
                let result = self.ask(&mut *session, fetch, &mut attempts).await;
                attempts.close(session).await;
                result
            };
            let (offer, query, mut spool) = match result.await {
                Ok(received) => received,
                Err(error) => {
                    attempts.pause_after(error).await?;
                    continue;
                }
            };
            if let Some(kept) = query.kept.clone().filter(|_| query.quote.is_kept) {
                let is_whole;
                (is_whole, spool) = blocking(move || (kept.copy_to(&mut spool), spool)).await;
                if !is_whole? {
                    attempts.must_ask = true;
                    continue;
                }
            }
            let answer = Answer::new(&query, spool, attempts.wire_bytes);
            attempts.spending.set(answer.downloaded_bytes());
            return Ok(Received { offer, query, answer });
        }
    }

    async fn connect(&self, attempts: &Attempts<'_>) -> Result<Box<dyn Session + '_>, Error> {
        match self.server.transport.connect().await {
            // A name that could be looked up before fails now because the network is down.
            Err(Error::Io { .. }) if attempts.retries.has_reached_server => {
                Err(Error::Unreachable(self.server.address.authority()))
            }
            result => result,
        }
    }

    /// All that one session does. From the choice on, nothing reads which file is wanted.
    async fn ask(
        &self,
        session: &mut dyn Session,
        fetch: &Fetch,
        attempts: &mut Attempts<'_>,
    ) -> Result<(Arc<dyn Offer>, Prepared, Spool), Error> {
        let offer = self.offer_of(session).await?;
        let choosing = attempts.call.choosing.lock().await;
        let started = Instant::now();
        let query = self.prepare(fetch, &offer, Intent::Send).await;
        if query.as_ref().map_or(true, |query| query.took_uneven_time) {
            let steps = started.elapsed().div_duration_f64(TIME_STEP).ceil();
            tokio::time::sleep_until(started + TIME_STEP.mul_f64(steps)).await;
        }
        drop(choosing);
        let mut query = query?;
        query.quote.is_kept &= !attempts.must_ask;
        let mut spool = match attempts.spool.take().filter(|spool| spool.id() == query.spool_id) {
            Some(earlier) => earlier,
            None => Spool::open(&self.state, query.spool_id, &fetch.name)?,
        };
        if query.quote.is_kept {
            return Ok((offer, query, spool));
        }

        let settings = &self.server.settings;
        let (max_download, max_total) = (settings.max_download, settings.max_total);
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
            Ok(()) => Ok((offer, query, spool)),
            Err(error) => {
                attempts.spool = Some(spool);
                Err(error)
            }
        }
    }

    async fn offer_of(&self, session: &mut dyn Session) -> Result<Arc<dyn Offer>, Error> {
        let offer = session.catalog(&self.state).await?;
        let mut last = self.server.last_catalog.lock().expect("no code panics under this lock");
        *last = Some(Arc::clone(offer.catalog().catalog()));
        Ok(offer)
    }

    fn attempts<'a>(&self, call: &'a Call, report: Report<'a>) -> Attempts<'a> {
        let retries = Retries::new(&self.server.settings);
        Attempts {
            retries,
            report,
            spool: None,
            wire_bytes: 0,
            call,
            spending: Spending::new(&call.spent),
            must_ask: false,
        }
    }
}

impl Attempts<'_> {
    async fn close(&mut self, session: Box<dyn Session + '_>) {
        self.wire_bytes += session.close().await;
        self.retries.has_reached_server |= self.wire_bytes > 0;
    }

    /// Waits before the next attempt, or gives `error` back if there is to be none.
    async fn pause_after(&mut self, error: Error) -> Result<(), Error> {
        let pause = self.retries.pause_after(&error);
        match (&mut self.spool, &pause) {
            // Hashing may take long, so it is done while no server is waiting.
            (Some(spool), Pause::For(_)) => spool.resume().await.map(drop)?,
            // If the disk fails too, the first error is still the one to report.
            (Some(spool), _) => spool.flush().await.unwrap_or(()),
            (None, _) => {}
        }
        let pause = match pause {
            Pause::For(pause) => pause,
            Pause::GiveUp => return Err(error),
            Pause::Lost(outage) => return Err(Error::Outage(outage)),
        };
        (self.report)(Event::Retrying(&error));
        tokio::time::sleep(pause).await;
        Ok(())
    }
}
