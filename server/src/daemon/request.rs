//! Reading a request from a client that may be hostile.

use lwpir_protocol::Refusal;
use lwpir_protocol::internal::{Request, Version};
use quinn::RecvStream;
use tokio::sync::Semaphore;

use super::reply::Failure;

/// Every connection may hold this much of a request: about 4,000 files.
const FREE_BYTES: usize = 16 << 10;
/// All longer requests together may hold this much, or one of the longest allowed.
const SHARED_KIB: u32 = 16 << 10;

pub(super) struct RequestReader {
    limit: u32,
    shared_kib: Semaphore,
}

impl RequestReader {
    pub fn new(limit: u32) -> Self {
        Self { limit, shared_kib: Semaphore::new(SHARED_KIB.max(limit.div_ceil(1024)) as usize) }
    }

    /// Each chunk is copied. Keeping it, as `read_to_end` does, would keep its whole packet, and a
    /// request that came a byte at a time would take a thousand times its length.
    pub async fn read(&self, mut stream: RecvStream) -> Result<(Version, Request), Failure> {
        let mut request = Vec::new();
        let mut permit = None;
        let limit = self.limit;
        while let Some(chunk) =
            stream.read_chunk(usize::MAX, true).await.map_err(|_| Failure::ClientGone)?
        {
            let length = request.len() + chunk.bytes.len();
            if length > limit as usize {
                return Err(Refusal::RequestTooLarge { limit }.into());
            }
            if length > FREE_BYTES && permit.is_none() {
                let room = self.shared_kib.try_acquire_many(limit.div_ceil(1024));
                permit = Some(room.map_err(|_| Refusal::Busy)?);
            }
            request.extend_from_slice(&chunk.bytes);
        }
        Ok(Request::decode(&request)?)
    }
}
