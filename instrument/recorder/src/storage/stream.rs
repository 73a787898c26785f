//! One sequence of records in the rank's file. Only its latest chunk is mapped, which bounds memory.

use critpath_trace::native::{Polls, Record, Sink};

use super::file::Chunk;
use super::status;
use super::store::{Request, Store};
use crate::system::stack::aside;

/// Chunks grow with their stream, between these sizes.
const FIRST_CHUNK: usize = 2 << 10;
const LARGEST_CHUNK: usize = 1 << 20;

/// Once the recording has stopped, it leaves the file as it is. So no record can refer to a
/// definition that was lost, and a forked child cannot write to its parent's file.
pub struct Stream {
    store: &'static Store,
    number: u32,
    chunk: Option<Chunk>,
    reserved: usize,
    is_in_handler: bool,
}

impl Stream {
    pub fn new(store: &'static Store, number: u32) -> Self {
        Self {
            store,
            number,
            chunk: None,
            reserved: 0,
            is_in_handler: false,
        }
    }

    /// It drops a record rather than wait for the file.
    pub fn for_signal_handler(store: &'static Store, number: u32) -> Self {
        Self {
            is_in_handler: true,
            ..Self::new(store, number)
        }
    }

    #[inline]
    fn open_chunk(&mut self) -> Option<&mut Chunk> {
        self.chunk.as_mut().filter(|_| status::can_write())
    }

    /// Leaves a trace of a call in case it never returns.
    #[inline]
    pub fn show_call(&mut self, site: u32, entry: u64) {
        if let Some(chunk) = self.open_chunk() {
            chunk.show_call(u64::from(site) + 1, entry);
        }
    }

    #[inline]
    pub fn show_no_call(&mut self) {
        if let Some(chunk) = self.open_chunk() {
            chunk.show_call(0, 0);
        }
    }

    #[inline]
    pub fn show_polls(&mut self, polls: &Polls) {
        if let Some(chunk) = self.open_chunk() {
            chunk.show_polls(polls);
        }
    }

    /// For the streams that hold nothing but records.
    pub fn write(&mut self, record: &Record) {
        let mut bytes = Vec::with_capacity(64);
        record.encode(&mut bytes);
        self.append_bytes(&bytes);
    }

    pub fn close(&mut self) {
        if let Some(chunk) = self.chunk.take().filter(|_| status::can_write()) {
            // SAFETY: a stream gets all its chunks from its store, which has one file.
            aside(|| unsafe { self.store.file().close_chunk(chunk) });
        }
    }

    #[cold]
    fn grow(&mut self, least: usize) -> Option<&mut Chunk> {
        let request = Request {
            stream: self.number,
            least,
            wanted: (self.reserved / 8).clamp(FIRST_CHUNK, LARGEST_CHUNK),
        };
        let mut chunk = if self.is_in_handler {
            self.store.try_add_chunk(&request)?
        } else {
            aside(|| self.store.add_chunk(&request))?
        };
        self.reserved += chunk.room();
        if let Some(full) = self.chunk.take() {
            chunk.follow(full);
        }
        Some(self.chunk.insert(chunk))
    }
}

impl Sink for Stream {
    #[inline]
    fn append(&mut self, most: usize, write: impl FnOnce(&mut [u8]) -> usize) {
        if !status::can_write() {
            return;
        }
        let chunk = match &mut self.chunk {
            Some(chunk) if chunk.room() >= most => Some(chunk),
            _ => self.grow(most),
        };
        if let Some(chunk) = chunk {
            chunk.append(write);
        }
    }
}
