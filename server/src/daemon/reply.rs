//! Writing a reply to a client that may be slow.

use std::time::Duration;

use bytes::Bytes;
use lwpir_protocol::Refusal;
use lwpir_protocol::internal::{Control, Frame};
use quinn::{Connection, SendStream};
use tokio::time::{Instant, timeout, timeout_at};

use super::Shared;
use super::admission::{Activity, Slot};
use super::window::{NARROW_BYTES, WIDE_BYTES, Window};
use crate::metrics::Count;

/// A client hears at least this often from a server that is working for it.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// A narrow window gets copies of this length, and a wide one slices of that.
const COPY_BYTES: usize = 32 << 10;
const SLICE_BYTES: usize = 1 << 20;

/// Why a reply ended early.
#[derive(Debug)]
pub(super) enum Failure {
    Refused(Refusal),
    SlowReader,
    ClientGone,
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

pub(super) struct OutgoingReply<'a> {
    stream: SendStream,
    connection: &'a Connection,
    shared: &'a Shared,
    slot: &'a Slot,
    window: Window<'a>,
    /// How much longer the reader may keep the server waiting. Reading earns it back.
    wait_left: Duration,
    last_write: Instant,
    pub data_bytes: u64,
}

impl<'a> OutgoingReply<'a> {
    pub fn new(
        stream: SendStream,
        connection: &'a Connection,
        shared: &'a Shared,
        slot: &'a Slot,
    ) -> Self {
        connection.set_send_window(NARROW_BYTES as u64);
        let wait_left = shared.config.limits.idle;
        let last_write = Instant::now();
        Self {
            stream,
            connection,
            shared,
            slot,
            window: Window::narrow(&shared.windows),
            wait_left,
            last_write,
            data_bytes: 0,
        }
    }

    /// Every connection shares a catalog's bytes, so a wide window costs nothing here.
    pub async fn catalog(&mut self, packed: Bytes) -> Result<(), Failure> {
        self.connection.set_send_window(WIDE_BYTES as u64);
        self.data(Frame::data_header(packed.len()), packed).await
    }

    /// Sends the next bytes of an answer.
    pub async fn answer(&mut self, mut bytes: Bytes) -> Result<(), Failure> {
        let mut header = Frame::data_header(bytes.len());
        let is_large = bytes.len() > NARROW_BYTES;
        while !bytes.is_empty() {
            self.resize_window();
            // The window outlasts its connection by some round trips. A narrow one gets copies,
            // because a slice would keep the whole piece.
            let next = match self.window.bytes() == NARROW_BYTES && is_large {
                true => Bytes::copy_from_slice(&bytes.split_to(bytes.len().min(COPY_BYTES))),
                false => bytes.split_to(bytes.len().min(SLICE_BYTES)),
            };
            self.data(std::mem::take(&mut header), next).await?;
            self.window.release_spare();
        }
        Ok(())
    }

    /// A client earns a wide window by acknowledging a narrow one. It then stays ahead of what
    /// congestion control would send, which can double in a round trip.
    fn resize_window(&mut self) {
        if self.data_bytes >= 2 * NARROW_BYTES as u64 {
            let in_flight = self.connection.stats().path.cwnd.min(self.data_bytes);
            self.window.resize(usize::try_from(2 * in_flight).unwrap_or(usize::MAX));
            self.connection.set_send_window(self.window.bytes() as u64);
        }
    }

    async fn data(&mut self, header: Bytes, bytes: Bytes) -> Result<(), Failure> {
        self.data_bytes += bytes.len() as u64;
        self.shared.metrics().add(Count::SentBytes, bytes.len() as u64);
        self.write(&mut [header, bytes]).await
    }

    pub async fn control(&mut self, message: Control) -> Result<(), Failure> {
        self.write(&mut [Frame::control(&message)]).await
    }

    /// Waits for `work`, and tells the client meanwhile that the server is alive.
    pub async fn while_working<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Failure> {
        let mut work = std::pin::pin!(work);
        loop {
            if self.last_write.elapsed() >= HEARTBEAT {
                self.control(Control::Working).await?;
            }
            if let Ok(result) = timeout_at(self.last_write + HEARTBEAT, &mut work).await {
                return Ok(result);
            }
        }
    }

    pub fn finish(&mut self) {
        // It fails only if the client has stopped the stream, and then there is nothing to end.
        let _ = self.stream.finish();
    }

    /// Waits until the client has all of a finished reply.
    pub async fn delivered(&mut self) -> Result<(), Failure> {
        self.note_waiting();
        // Time for a whole window at the least rate would let a stalled client keep it for hours.
        let allowed = self.wait_left + self.time_for(self.data_bytes.min(WIDE_BYTES as u64));
        timeout(allowed, self.stream.stopped()).await.map(drop).map_err(|_| Failure::SlowReader)
    }

    async fn write(&mut self, mut chunks: &mut [Bytes]) -> Result<(), Failure> {
        while !chunks.is_empty() {
            self.note_waiting();
            let started = Instant::now();
            let written = timeout(self.wait_left, self.stream.write_chunks(chunks))
                .await
                .map_err(|_| Failure::SlowReader)?
                .map_err(|_| Failure::ClientGone)?;
            chunks = &mut chunks[written.chunks..];
            self.last_write = Instant::now();
            let left = self.wait_left.saturating_sub(self.last_write - started);
            self.wait_left =
                self.shared.config.limits.idle.min(left + self.time_for(written.bytes as u64));
        }
        if self.data_bytes > 0 {
            self.slot.set(Activity::Served);
        }
        Ok(())
    }

    /// A full server gives the place of a reader that has fallen behind to a newcomer.
    fn note_waiting(&self) {
        if self.data_bytes > 0 {
            let behind = self.shared.config.limits.idle - self.wait_left;
            self.slot.set(Activity::Reading((Instant::now() - behind).into_std()));
        }
    }

    fn time_for(&self, bytes: u64) -> Duration {
        Duration::from_secs_f64(
            bytes as f64 / self.shared.config.limits.min_read_rate.max(1) as f64,
        )
    }
}
