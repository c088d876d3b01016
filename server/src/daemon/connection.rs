//! One client's requests: check, respond, stream.

use std::sync::Arc;
use std::time::Instant;

use lwpir_planner::internal::groups::Scan;
use lwpir_protocol::internal::{Control, Query, Request, Resume, Set, Version, Welcome};
use lwpir_protocol::{Close, Refusal};
use lwpir_schemes::internal::{NeedsAsked, Response};
use quinn::{Connection, Incoming};
use tokio::time::timeout;

use super::admission::{Activity, Slot};
use super::observation::Recorder;
use super::reply::{Failure, OutgoingReply};
use super::{Shared, blocking};
use crate::answer::{Answer, CheckedQuery, CheckedSet};
use crate::error::Fault;
use crate::metrics::Count;
use crate::snapshot::Snapshot;

pub(super) async fn serve(shared: Arc<Shared>, incoming: Incoming, slot: Slot) {
    let handshake = timeout(shared.config.limits.idle, incoming.into_future());
    let connection = tokio::select! {
        result = handshake => result.ok().and_then(Result::ok),
        _ = slot.evicted() => None,
    };
    let Some(connection) = connection else { return };
    let mut session =
        Session { shared: &shared, slot: &slot, welcomed: None, recorder: Recorder::new() };
    let close = tokio::select! {
        close = session.serve_requests(&connection) => close,
        why = slot.evicted() => Some(why),
    };
    if let Some(close) = close {
        tracing::debug!(?close, "closing a connection");
        shared.metrics().add(Count::ClosedConnections, 1);
        connection.close(close.code(), b"");
    }
    if let Some(observer) = &shared.config.observer
        && let Some(observation) = session.recorder.finish(&connection)
    {
        // An observer that has left wants no more.
        let _ = observer.send(observation);
    }
}

struct Session<'a> {
    shared: &'a Arc<Shared>,
    slot: &'a Slot,
    /// The catalog that this client was told of. It stays valid for this connection, so a reload
    /// fails no fetch.
    welcomed: Option<Arc<Snapshot>>,
    recorder: Recorder,
}

impl Session<'_> {
    /// Serves one request at a time. Returns why the server must close, unless the client has.
    async fn serve_requests(&mut self, connection: &Connection) -> Option<Close> {
        let idle = self.shared.config.limits.idle;
        loop {
            let next_request = async {
                let (send, receive) = connection.accept_bi().await.ok()?;
                Some((send, self.shared.requests.read(receive).await))
            };
            let Ok(next) = timeout(idle, next_request).await else { return Some(Close::Idle) };
            let (send, request) = next?;
            let mut reply = OutgoingReply::new(send, connection, self.shared, self.slot);
            if let Err(Failure::SlowReader) = self.reply_to(request, &mut reply).await {
                return Some(Close::SlowReader);
            }
            // The server holds data until the client has it, so it counts until then.
            let has_data = reply.data_bytes > 0;
            if has_data && reply.delivered().await.is_err() {
                return Some(Close::SlowReader);
            }
            // Greetings and refusals earn no time, or they could hold a place for ever.
            if self.slot.end_answer() || has_data {
                self.slot.set(Activity::Idle(Instant::now()));
            }
        }
    }

    async fn reply_to(
        &mut self,
        request: Result<(Version, Request), Failure>,
        reply: &mut OutgoingReply<'_>,
    ) -> Result<(), Failure> {
        let mut result = match request {
            Ok((protocol, Request::Hello)) => self.welcome(protocol, reply).await,
            Ok((protocol, request @ (Request::Catalog | Request::Base | Request::Changes))) => {
                self.send_catalog(protocol, request, reply).await
            }
            Ok((protocol, Request::Query(query))) => self.answer(protocol, query, reply).await,
            Ok(_) => Err(Refusal::Malformed.into()),
            Err(failure) => Err(failure),
        };
        if let Err(Failure::Refused(refusal)) = result {
            tracing::debug!(?refusal, "refusing a request");
            self.shared.metrics().add(Count::RefusedRequests, 1);
            result = reply.control(Control::Refused(refusal)).await;
        }
        reply.finish();
        self.recorder.sent(reply.data_bytes);
        result
    }

    async fn welcome(
        &mut self,
        protocol: Version,
        reply: &mut OutgoingReply<'_>,
    ) -> Result<(), Failure> {
        let limits = &self.shared.config.limits;
        let snapshot = self.welcomed.insert(self.shared.current.get());
        if let Some(since) = snapshot.since_base.as_ref().filter(|_| protocol >= Version::Two) {
            reply.control(Control::Base(since.base_hash)).await?;
        }
        let catalog = snapshot.version(protocol);
        let max_files = limits.files;
        let welcome = Welcome { catalog, max_files, max_request_bytes: limits.request_bytes };
        reply.control(Control::Welcome(welcome)).await
    }

    async fn send_catalog(
        &mut self,
        protocol: Version,
        request: Request,
        reply: &mut OutgoingReply<'_>,
    ) -> Result<(), Failure> {
        let snapshot = self.welcomed.get_or_insert_with(|| self.shared.current.get());
        let packed = match (request, &snapshot.since_base) {
            (Request::Catalog, _) => &snapshot.packed(protocol).0,
            (Request::Base, Some(since)) => &since.base.0,
            (Request::Changes, Some(since)) => &since.changes,
            _ => return Err(Refusal::Malformed.into()),
        };
        reply.catalog(packed.clone()).await?;
        reply.control(Control::End).await
    }

    async fn answer(
        &mut self,
        protocol: Version,
        query: Query,
        reply: &mut OutgoingReply<'_>,
    ) -> Result<(), Failure> {
        let started = Instant::now();
        let resume = query.resume;
        let query = Arc::new(self.check(protocol, query)?);
        if !self.shared.admission.begin_answer(self.slot) {
            return Err(Refusal::Busy.into());
        }
        self.shared.metrics().add(Count::Queries, 1);
        if self.shared.config.observer.is_some() {
            self.recorder.saw(&query);
        }
        self.log(&query).await?;

        let mut answer = Answer::new(&self.shared.context, &query);
        if let Some(resume) = resume
            && !self.skip_to(resume, &mut answer, reply).await?
        {
            reply.control(Control::Restart).await?;
            answer = Answer::new(&self.shared.context, &query);
        }
        while let Some(bytes) = self.next_of(&mut answer, reply).await? {
            reply.answer(bytes).await?;
        }
        reply.control(Control::End).await?;
        self.shared.metrics().add(Count::Answers, 1);
        tracing::debug!(codec = %query.response.codec(), took = ?started.elapsed(), "answered");
        Ok(())
    }

    fn check(&self, protocol: Version, query: Query) -> Result<CheckedQuery, Refusal> {
        let known = self.welcomed.clone().into_iter().chain([self.shared.current.get()]);
        let mut known = known.filter(|snapshot| snapshot.version(protocol) == query.catalog);
        let snapshot = known.next().ok_or(Refusal::StaleCatalog)?;
        let catalog = &snapshot.catalog;
        let limit = self.shared.config.limits.files;
        let (set, file_count) = check_set(&query.set, &snapshot).ok_or(Refusal::Malformed)?;
        if file_count > limit as usize {
            return Err(Refusal::TooManyFiles { limit });
        }
        let codec = catalog.codecs.get(usize::from(query.codec));
        let codec = codec.filter(|codec| codec.names_no_files() == (file_count == 0));
        let response = codec.and_then(|codec| Response::new(codec.clone(), query.settings));
        Ok(CheckedQuery { set, response: response.ok_or(Refusal::Malformed)?, snapshot })
    }

    async fn log(&self, query: &Arc<CheckedQuery>) -> Result<(), Refusal> {
        let Some(log) = self.shared.query_log.clone() else { return Ok(()) };
        let query = Arc::clone(query);
        blocking(move || log.append(&query)).await.map_err(|error| {
            tracing::error!("{error}");
            Refusal::Storage
        })
    }

    /// Passes over what the client has, and sends the rest of the batch where that ends. Returns
    /// false, with nothing sent, if the answer starts otherwise.
    async fn skip_to(
        &self,
        resume: Resume,
        answer: &mut Answer,
        reply: &mut OutgoingReply<'_>,
    ) -> Result<bool, Failure> {
        let mut skipped = blake3::Hasher::new();
        while let Some(mut bytes) = self.next_of(answer, reply).await? {
            let to_skip = (resume.offset - skipped.count()).min(bytes.len() as u64);
            skipped.update(&bytes.split_to(to_skip as usize));
            if skipped.count() == resume.offset {
                let is_same = skipped.finalize() == resume.digest;
                if is_same {
                    reply.answer(bytes).await?;
                }
                return Ok(is_same);
            }
        }
        Ok(false)
    }

    async fn next_of(
        &self,
        answer: &mut Answer,
        reply: &mut OutgoingReply<'_>,
    ) -> Result<Option<bytes::Bytes>, Failure> {
        let refusal = match reply.while_working(answer.next()).await? {
            Ok(bytes) => return Ok(bytes),
            Err(Fault::Busy) => Refusal::Busy,
            Err(Fault::Storage(cause)) => {
                tracing::error!("cannot answer a query: {cause}");
                Refusal::Storage
            }
            // The client will ask again at once, and should then find the catalog up to date.
            Err(Fault::Changed) => {
                match reply.while_working(self.shared.reload(Scan::Automatic)).await? {
                    Ok(()) => Refusal::FileChanged,
                    Err(_) => Refusal::Storage,
                }
            }
        };
        Err(refusal.into())
    }
}

/// The set and how many files it has without their needs, unless it names what the catalog lacks.
fn check_set(set: &Set, snapshot: &Snapshot) -> Option<(CheckedSet, usize)> {
    let catalog = &snapshot.catalog;
    let files = match set {
        Set::All => snapshot.every_file(),
        Set::Listed(files) => files.below(catalog.files.len())?.into(),
        _ => {
            let (named, needs) = set.groups()?;
            let groups = catalog.groups.as_ref()?;
            let named = named.below(groups.count()).filter(|named| !named.is_empty())?;
            let file_count = named.iter().map(|&group| groups.files_of(group).len()).sum();
            let is_offered = needs == NeedsAsked::None || catalog.has_needs();
            return is_offered.then_some((CheckedSet::Groups { named, needs }, file_count));
        }
    };
    let file_count = files.len();
    Some((CheckedSet::Files(files), file_count))
}
