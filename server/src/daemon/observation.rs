use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::{Connection, ConnectionError};

use crate::answer::CheckedQuery;

/// All that a server can see of one fetch. The lab guesses the wanted file from it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Observation {
    /// The query's files, as indices in the catalog, in the order sent.
    pub files: Vec<u32>,
    /// The query's codec.
    pub codec: String,
    /// From the handshake to the query.
    pub time_to_query: Duration,
    /// From the query to the close.
    pub time_to_close: Duration,
    /// The bytes of the answer that the client took, or let the server buffer.
    pub answer_bytes: u64,
    /// All UDP payload from the client.
    pub received_bytes: u64,
    /// All datagrams from the client.
    pub received_datagrams: u64,
    /// The client's closing code, or `None` if the connection ended in another way.
    pub close_code: Option<u64>,
}

/// Collects an [`Observation`] while a connection lasts.
pub(super) struct Recorder {
    connected: Instant,
    query: Option<(Instant, Arc<CheckedQuery>)>,
    answer_bytes: u64,
}

impl Recorder {
    pub fn new() -> Self {
        Self { connected: Instant::now(), query: None, answer_bytes: 0 }
    }

    pub fn saw(&mut self, query: &Arc<CheckedQuery>) {
        (self.query, self.answer_bytes) = (Some((Instant::now(), Arc::clone(query))), 0);
    }

    pub fn sent(&mut self, bytes: u64) {
        self.answer_bytes += bytes;
    }

    pub fn finish(self, connection: &Connection) -> Option<Observation> {
        let (asked, query) = self.query?;
        let received = connection.stats().udp_rx;
        Some(Observation {
            files: query.files().to_vec(),
            codec: query.response.codec().name(),
            time_to_query: asked - self.connected,
            time_to_close: asked.elapsed(),
            answer_bytes: self.answer_bytes,
            received_bytes: received.bytes,
            received_datagrams: received.datagrams,
            close_code: match connection.close_reason() {
                Some(ConnectionError::ApplicationClosed(close)) => Some(close.error_code.into()),
                _ => None,
            },
        })
    }
}
