//! The shelf: committed pages that a connection can read with no pin, no latch and no lock but
//! that of one slot. A page has one slot, and displaces whichever was there.
//!
//! What is on it is the newest committed version of a page in the read cache, since a page is put
//! there only under its pin and latch, and is taken off when it is evicted or dropped, and before
//! a commit that changed it releases any page.
//!
//! Locks: each slot is a leaf.

use std::sync::Arc;

use crate::ids::PageId;
use crate::platform::{Mutex, Platform};
use crate::policy;

const MAX_SLOTS: u64 = 1 << 20;
/// 2⁶⁴ over the golden ratio: files start far from each other.
const FILE_STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct QuickReadTable<P: Platform>(Box<[Slot<P>]>);

/// A page that was read from the shelf, and where its policy had it.
pub type Hit = (PageId, policy::Slot);

type Entry = Option<(Hit, Arc<[u8]>)>;

/// A cache line to itself, so that readers of neighbouring pages do not disturb each other.
#[repr(align(64))]
struct Slot<P: Platform>(P::Mutex<Entry>);

impl<P: Platform> QuickReadTable<P> {
    pub fn new(platform: &P, cache_pages: u64) -> Self {
        let slots = 0..cache_pages.next_power_of_two().min(MAX_SLOTS);
        Self(slots.map(|_| Slot(platform.mutex(None))).collect())
    }

    /// Hands `look` back if the page is not there.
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
