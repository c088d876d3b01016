//! Keeping the heads and pages that were read, in memory and in the client's state.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{State, blocking};

const MAX_BYTES_IN_MEMORY: usize = 64 << 20;

pub(super) struct KeptPages {
    state: State,
    room_on_disk: u64,
    in_memory: Mutex<InMemory>,
    has_grown: AtomicBool,
}

#[derive(Default)]
struct InMemory {
    pages: HashMap<blake3::Hash, Arc<[u8]>>,
    bytes: usize,
}

impl KeptPages {
    pub fn new(state: State, room_on_disk: u64) -> Self {
        Self { state, room_on_disk, in_memory: Mutex::default(), has_grown: AtomicBool::new(false) }
    }

    /// What was kept as `id`. It may have been damaged since.
    pub async fn get(&self, id: blake3::Hash, bytes: u64) -> Option<Arc<[u8]>> {
        if let Some(page) = self.in_memory().pages.get(&id) {
            return Some(Arc::clone(page));
        }
        let state = self.state.clone();
        blocking(move || state.kept_page(&id, bytes)).await.map(Arc::from)
    }

    pub async fn put(&self, id: blake3::Hash, page: Arc<[u8]>) {
        self.remember(id, Arc::clone(&page));
        if page.len() as u64 <= self.room_on_disk {
            self.has_grown.store(true, Ordering::Relaxed);
            let state = self.state.clone();
            blocking(move || state.keep_page(&id, &page)).await;
        }
    }

    /// Brings the pages on disk back within their room.
    pub async fn trim(&self) {
        if self.has_grown.swap(false, Ordering::Relaxed) {
            let state = self.state.clone();
            let room = self.room_on_disk;
            blocking(move || state.trim_pages(room)).await;
        }
    }

    fn remember(&self, id: blake3::Hash, page: Arc<[u8]>) {
        let mut memory = self.in_memory();
        if memory.bytes > MAX_BYTES_IN_MEMORY {
            *memory = InMemory::default();
        }
        memory.bytes += page.len();
        memory.pages.insert(id, page);
    }

    fn in_memory(&self) -> MutexGuard<'_, InMemory> {
        self.in_memory.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
