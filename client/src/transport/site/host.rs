//! The requests of one session. Every client sends the same headers, and none of them comes from
//! an earlier reply: there is no cookie and no validator.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::{Body, Incoming};
use hyper::header::{ACCEPT_ENCODING, HOST, LOCATION, RANGE, USER_AGENT};
use hyper::{Request, Response, Uri};
use tokio::time::timeout;

use super::connection::{Connection, lost};
use super::{Site, SiteError};
use crate::proxy::Tunnels;
use crate::retry::MinimumRate;
use crate::{Address, Error};

const MAX_REDIRECTS: usize = 3;

pub(super) struct Host<'a> {
    site: &'a Site,
    tunnels: Option<Tunnels>,
    connection: Option<Connection>,
    received: Arc<AtomicU64>,
}

/// A file as it arrives.
pub(super) struct Reply {
    /// It starts at the offset that was asked for. Otherwise it is the whole file.
    pub is_rest: bool,
    body: Incoming,
    timeout: Duration,
}

impl<'a> Host<'a> {
    pub fn new(site: &'a Site) -> Result<Self, Error> {
        let tunnels = site.proxy.as_ref().map(Tunnels::new).transpose()?;
        Ok(Self { site, tunnels, connection: None, received: Arc::default() })
    }

    /// The whole file at `path` in the site, or `None` if it is longer than `limit`.
    pub async fn read(&mut self, path: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        let (mut content, mut rate) = (Vec::new(), MinimumRate::new(&self.site.settings));
        let mut reply = self.get(path, 0).await?;
        while let Some(data) = reply.next().await? {
            if (content.len() + data.len()) as u64 > limit {
                return Ok(None);
            }
            content.extend_from_slice(&data);
            rate.check(content.len() as u64)?;
        }
        Ok(Some(content))
    }

    /// Asks for the file at `path` in the site, from `offset` on.
    pub async fn get(&mut self, path: &str, offset: u64) -> Result<Reply, Error> {
        let (address, timeout) = (&self.site.address, self.site.settings.timeout);
        let mut target = format!("{}/{path}", address.path());
        for _ in 0..=MAX_REDIRECTS {
            let (head, body) = self.send(&target, offset).await?.into_parts();
            let location = head.headers.get(LOCATION).and_then(|value| value.to_str().ok());
            match (head.status.as_u16(), location) {
                (status @ (200 | 206), _) => {
                    return Ok(Reply { is_rest: status == 206, body, timeout });
                }
                (301..=303 | 307 | 308, Some(location)) => {
                    target = on_the_same_host(location, &target, address)?;
                    self.hang_up().await;
                }
                (status, _) => return Err(SiteError::Status { status, path: path.into() }.into()),
            }
        }
        Err(Error::Protocol("it keeps redirecting".to_owned()))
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

    async fn send(&mut self, target: &str, offset: u64) -> Result<Response<Incoming>, Error> {
        let mut request = Request::get(target)
            .header(HOST, self.site.address.short_authority())
            .header(USER_AGENT, "lwpir")
            .header(ACCEPT_ENCODING, "identity");
        if offset > 0 {
            request = request.header(RANGE, format!("bytes={offset}-"));
        }
        let request = request.body(String::new()).map_err(|_| invalid_redirect())?;
        let limit = self.site.settings.timeout;
        // A host may close a connection after any reply.
        if let Some(used) = &mut self.connection {
            match used.send(request.clone(), limit).await {
                Err(Error::CutOff) => self.hang_up().await,
                result => return result,
            }
        }
        let new = Connection::open(self.site, self.tunnels.as_ref(), &self.received).await?;
        self.connection.insert(new).send(request, limit).await
    }
}

impl Reply {
    /// The next bytes, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        let frame = std::future::poll_fn(|context| Pin::new(&mut self.body).poll_frame(context));
        let frame = timeout(self.timeout, frame).await.map_err(|_| Error::Silent(self.timeout))?;
        Ok(frame.transpose().map_err(lost)?.map(|frame| frame.into_data().unwrap_or_default()))
    }
}

/// The target to which a reply for `from` redirects, if it has the scheme, host and port of `address`.
fn on_the_same_host(location: &str, from: &str, address: &Address) -> Result<String, Error> {
    let scheme = if address.has_tls() { "https" } else { "http" };
    let own = format!("{scheme}://{}", address.authority());
    let whole = match location {
        _ if location.starts_with("//") => format!("{scheme}:{location}"),
        _ if location.starts_with('/') => format!("{own}{location}"),
        _ if location.split(['/', '?']).next().is_some_and(|start| start.contains(':')) => {
            location.to_owned()
        }
        _ => format!("{own}{}{location}", &from[..from.rfind('/').map_or(0, |slash| slash + 1)]),
    };
    let uri: Uri = whole.parse().map_err(|_| invalid_redirect())?;
    let (scheme, usual_port) = match uri.scheme_str() {
        Some("https") => ("https", 443),
        Some("http") => ("http", 80),
        _ => return Err(invalid_redirect()),
    };
    let host = uri.host().filter(|host| host.len() <= 255).ok_or_else(invalid_redirect)?;
    let origin = format!("{scheme}://{host}:{}", uri.port_u16().unwrap_or(usual_port));
    match uri.path_and_query() {
        Some(target) if origin.eq_ignore_ascii_case(&own) => Ok(target.to_string()),
        _ => Err(SiteError::Redirect(origin).into()),
    }
}

fn invalid_redirect() -> Error {
    Error::Protocol("it redirects to something that is no web address".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_is_followed_on_the_same_scheme_host_and_port_alone() {
        let address = format!("lwpir+https://{}@a.example/s", "ab".repeat(32)).parse().unwrap();
        let follow = |location| on_the_same_host(location, "/s/old", &address);
        for (location, target) in [
            ("/new?x=http://b", "/new?x=http://b"),
            ("new", "/s/new"),
            ("//A.example/new", "/new"),
            ("https://a.example:443/new", "/new"),
        ] {
            assert_eq!(follow(location).unwrap(), target);
        }
        for (location, named) in [
            ("//b.example/s", "https://b.example:443"),
            ("https://a.example@b.example/", "https://b.example:443"),
            ("http://a.example/s", "http://a.example:80"),
            ("https://a.example:444/s", "https://a.example:444"),
            ("file:///etc/passwd", "no web address"),
        ] {
            assert!(follow(location).unwrap_err().to_string().contains(named), "{location}");
        }
    }
}
