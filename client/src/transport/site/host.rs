//! The requests of one session. Every client sends the same headers, and none of them comes from
//! an earlier reply: there is no cookie and no validator, and no redirect is remembered.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use hyper::body::Incoming;
use hyper::header::{ACCEPT_ENCODING, HOST, LOCATION, RANGE, USER_AGENT};
use hyper::{Request, Response};
use rand::RngExt;

use super::busy::{self, Backoff, Decision, Refused};
use super::connection::Connection;
use super::redirect::{Location, Origin, invalid_redirect};
use super::reply::{HttpReply, header};
use super::{Site, SiteError, error};
use crate::proxy::Tunnels;
use crate::receiver::Report;
use crate::{Error, Event, Settings, system_rng};

const MAX_REDIRECTS: usize = 5;

/// The bytes of a file that are asked for. There is at least one.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Part {
    pub start: u64,
    /// `None` is the file's end.
    pub end: Option<u64>,
}

impl Part {
    const ALL: Self = Self { start: 0, end: None };
}

pub(super) struct Host<'a> {
    site: &'a Site,
    report: Report<'a>,
    tunnels: Tunnels,
    connection: Option<Connection>,
    received: Arc<AtomicU64>,
    /// How long the session has waited for a busy host.
    waited: Duration,
    /// The part of that which [`Self::excuse_wait`] has given out.
    excused: Duration,
}

impl<'a> Host<'a> {
    pub fn new(site: &'a Site, report: Report<'a>) -> Result<Self, Error> {
        Ok(Self {
            site,
            report,
            tunnels: Tunnels::new()?,
            connection: None,
            received: Arc::default(),
            waited: Duration::ZERO,
            excused: Duration::ZERO,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.site.settings
    }

    /// Asks for `part` of the file at `path` in the site. The reply may start before it.
    pub async fn get(&mut self, path: &str, part: Part) -> Result<HttpReply, Error> {
        if part != Part::ALL {
            match self.get_when_served(path, part).await {
                Ok(reply) if reply.position <= part.start => return Ok(reply),
                Err(error) if !may_be_due_to_a_range(&error) => return Err(error),
                // Otherwise every later run would ask for the same range, and fail too.
                _ => self.hang_up().await,
            }
        }
        let reply = self.get_when_served(path, Part::ALL).await?;
        match reply.position {
            0 => Ok(reply),
            _ => Err(Error::Protocol("it sent a range that was not asked for".to_owned())),
        }
    }

    /// The wait for a busy host since the last call, which is not to count as a slow download.
    /// A session is excused one outage, or else a host could hold it up at every file.
    pub fn excuse_wait(&mut self) -> Duration {
        let excusable = self.waited.min(self.site.settings.max_outage);
        excusable - std::mem::replace(&mut self.excused, excusable)
    }

    /// Ends the connection, so that the rest of a reply need not be read.
    pub async fn hang_up(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.close().await;
        }
    }

    /// Returns the TCP payload that the session received.
    pub async fn close(mut self) -> u64 {
        self.hang_up().await;
        self.received.load(Ordering::Relaxed)
    }

    /// Repeats the request for as long as the host is busy, and the settings allow.
    async fn get_when_served(&mut self, path: &str, part: Part) -> Result<HttpReply, Error> {
        let site = self.site;
        let mut backoff = Backoff::new(&site.settings);
        loop {
            let response = self.follow_redirects(path, part).await?;
            let status = response.status().as_u16();
            if matches!(status, 200 | 206) {
                site.last_served.note();
                return Ok(HttpReply::new(response, part.start, site.settings.timeout));
            }
            let refusal = SiteError::Status { status, path: path.into() }.into();
            if !error::is_busy(status) {
                return Err(refusal);
            }
            let refused = Refused {
                at: Instant::now(),
                retry_after: busy::retry_after(response.headers()),
                last_served: site.last_served.time(),
            };
            self.hang_up().await;
            let pause = match backoff.after(refused, system_rng()?.random()) {
                Decision::Wait(pause) => pause,
                Decision::OutOfTime => return Err(refusal),
                Decision::AsksTooMuch(wait) => {
                    return Err(SiteError::RetryLater { status, wait }.into());
                }
            };
            (self.report)(Event::Retrying(&refusal));
            tokio::time::sleep(pause).await;
            self.waited += pause;
        }
    }

    async fn follow_redirects(
        &mut self,
        path: &str,
        part: Part,
    ) -> Result<Response<Incoming>, Error> {
        let Site { address, settings, .. } = self.site;
        let mut location = Location::in_site(address, path);
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(&location, part).await?;
            match (response.status().as_u16(), header(response.headers(), LOCATION)) {
                (301..=303 | 307 | 308, Some(next)) => {
                    location = location.follow(next, address, &settings.redirect_hosts)?;
                }
                _ => return Ok(response),
            }
            self.hang_up().await;
        }
        Err(Error::Protocol("it keeps redirecting".to_owned()))
    }

    async fn send(&mut self, to: &Location, part: Part) -> Result<Response<Incoming>, Error> {
        let mut request = Request::get(&to.target)
            .header(HOST, to.host.short_authority())
            .header(USER_AGENT, "lwpir")
            .header(ACCEPT_ENCODING, "identity");
        if part != Part::ALL {
            let last = part.end.map_or(String::new(), |end| (end - 1).to_string());
            request = request.header(RANGE, format!("bytes={}-{last}", part.start));
        }
        let request = request.body(String::new()).map_err(|_| invalid_redirect())?;
        let limit = self.site.settings.timeout;
        if let Some(used) = &mut self.connection
            && used.origin == Origin::of(&to.host)
        {
            match used.send(request.clone(), limit).await {
                // A host may close a connection after any reply.
                Err(Error::CutOff) => {}
                result => return result,
            }
        }
        self.hang_up().await;
        let route = self.site.route_to(&to.host)?;
        let new = Connection::open(route, &mut self.tunnels, &self.received).await?;
        self.connection.insert(new).send(request, limit).await
    }
}

/// Hosts refuse a range with all kinds of status, and some hang up.
fn may_be_due_to_a_range(error: &Error) -> bool {
    match error {
        Error::Site(SiteError::Status { status, .. }) => !error::is_busy(*status),
        other => matches!(other, Error::CutOff),
    }
}
