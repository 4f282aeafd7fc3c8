//! The bookkeeping for pinned entries. It is kept out of `Entry`, so that unpinned entries stay
//! small.
//!
//! The search for a victim moves from a queue's tail to its head, and never goes back to a pinned
//! entry that it has passed. If such an entry is later unpinned, it is older than any that the
//! search has yet to reach, so the search looks here first.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::ids::{QueueId, Slot};

/// A queue, and a number that rises from its tail toward its head.
type Place = (QueueId, u64);

#[derive(Default)]
pub(super) struct Pins {
    /// Each entry's pins beyond the first, which is a flag in the entry itself.
    extra: HashMap<Slot, u32>,
    passed: HashMap<Slot, Place>,
    /// The entries that the search has passed and that have since been unpinned, oldest first.
    released: BTreeMap<Place, Slot>,
    passes: u64,
}

impl Pins {
    pub fn extra(&self, slot: Slot) -> u32 {
        self.extra.get(&slot).copied().unwrap_or(0)
    }

    pub fn add_extra(&mut self, slot: Slot) {
        *self.extra.entry(slot).or_default() += 1;
    }

    /// Returns false if the entry has only its first pin.
    pub fn take_extra(&mut self, slot: Slot) -> bool {
        match self.extra.get_mut(&slot) {
            None => return false,
            Some(1) => self.clear_extra(slot),
            Some(pins) => *pins -= 1,
        }
        true
    }

    pub fn clear_extra(&mut self, slot: Slot) {
        self.extra.remove(&slot);
    }

    pub fn pass(&mut self, queue: QueueId, slot: Slot) {
        self.passes += 1;
        self.passed.insert(slot, (queue, self.passes));
    }

    /// Call this when a passed entry loses its last pin, which makes it a possible victim.
    pub fn release(&mut self, slot: Slot) {
        self.released.insert(self.passed[&slot], slot);
    }

    /// Call this when a released entry is pinned again.
    pub fn repin(&mut self, slot: Slot) {
        self.released.remove(&self.passed[&slot]);
    }

    /// Call this when a passed entry is moved or removed.
    #[cold]
    pub fn forget_passed(&mut self, slot: Slot) {
        if let Some(place) = self.passed.remove(&slot) {
            self.released.remove(&place);
        }
    }

    #[inline]
    pub fn oldest_released(&self, queue: QueueId) -> Option<Slot> {
        if self.released.is_empty() {
            return None;
        }
        let mut released = self.released.range((queue, 0)..(queue + 1, 0));
        released.next().map(|(_, &slot)| slot)
    }
}
