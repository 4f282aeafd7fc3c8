//! What only pinned entries need, kept apart so that the others do not pay for it.
//!
//! The search for a victim passes a pinned entry only once. If the entry is then unpinned, it is
//! older than any that the search has yet to reach, and is found here.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::ids::{QueueId, Slot};

/// A queue, and a number that rises from its tail toward its head.
type Place = (QueueId, u64);

#[derive(Default)]
pub(super) struct Pins {
    /// An entry holds its first pin itself.
    extra: HashMap<Slot, u32>,
    passed: HashMap<Slot, Place>,
    /// Those that were passed and have since been unpinned.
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

    /// A passed entry has lost its last pin.
    pub fn release(&mut self, slot: Slot) {
        self.released.insert(self.passed[&slot], slot);
    }

    /// A released entry is pinned again.
    pub fn repin(&mut self, slot: Slot) {
        self.released.remove(&self.passed[&slot]);
    }

    /// A passed entry leaves its place.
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
