//! The quick-read table: committed pages that a connection can read with no pin and no latch, under
//! the lock of one slot. It is direct-mapped: each page has one possible slot, and displaces the
//! page that was there.
//!
//! An entry is always the newest committed version of a page in the read cache. A reader adds a
//! page only while it holds the page's pin and latch. The entry is removed when the page is evicted
//! or dropped, and a commit that changed the page removes it before releasing any latch.
//!
//! Locks: each slot's lock is a leaf.

use std::sync::Arc;

use crate::ids::PageId;
use crate::platform::{Mutex, Platform};
use crate::policy;

const MAX_SLOTS: u64 = 1 << 20;
/// 2⁶⁴ divided by the golden ratio (Fibonacci hashing). It puts the first pages of different files
/// in slots that are far apart.
const FILE_STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct QuickReadTable<P: Platform>(Box<[Slot<P>]>);

/// A page that was read from the table, and its slot in the replacement policy.
pub type Hit = (PageId, policy::Slot);

type Entry = Option<(Hit, Arc<[u8]>)>;

/// Aligned to a CPU cache line, to avoid false sharing between readers of neighbouring pages.
#[repr(align(64))]
struct Slot<P: Platform>(P::Mutex<Entry>);

impl<P: Platform> QuickReadTable<P> {
    pub fn new(platform: &P, cache_pages: u64) -> Self {
        let slots = 0..cache_pages.next_power_of_two().min(MAX_SLOTS);
        Self(slots.map(|_| Slot(platform.mutex(None))).collect())
    }

    /// Calls `look` on the page's bytes. If the page is not in the table, returns `look` unused, so
    /// that the caller can use it on the slow path.
    pub fn read<T, F: FnOnce(&[u8]) -> T>(&self, id: PageId, look: F) -> Result<(T, Hit), F> {
        match &*self.slot(id).lock() {
            Some((hit, data)) if hit.0 == id => Ok((look(data), *hit)),
            _ => Err(look),
        }
    }

    pub fn put(&self, hit: Hit, data: Arc<[u8]>) {
        *self.slot(hit.0).lock() = Some((hit, data));
    }

    pub fn remove(&self, id: PageId) {
        self.slot(id).lock().take_if(|(hit, _)| hit.0 == id);
    }

    fn slot(&self, id: PageId) -> &P::Mutex<Entry> {
        let start = u64::from(id.file.0).wrapping_mul(FILE_STRIDE) >> 32;
        &self.0[start.wrapping_add(id.number) as usize & (self.0.len() - 1)].0
    }
}
