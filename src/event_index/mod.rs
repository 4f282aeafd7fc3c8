//! A map from keys to event times that can also find the earliest event. It is made of Cartesian
//! trees: each is a search tree on the keys and a heap on their times, with only two links a node.
//!
//! A textbook Cartesian tree degenerates into a list when keys and times rise together. So here the
//! search order is that of a hash of the key, and a second hash breaks ties in time. The tree then
//! has the shape of a random treap. No operation is recursive.
//!
//! One tall tree would miss the processor's cache at nearly every step. So the range of the hash is
//! cut into equal parts, each with a small tree, and a tournament among their roots gives the
//! earliest. A search takes expected O(1) steps and a change amortized O(log n).
//!
//! Because the order is a hash, the processor cannot predict whether a search goes left or right.
//! So a step indexes an array of two links instead of branching.

mod forest;
mod hashes;

use std::fmt;
use std::hash::Hash;

pub(crate) use forest::Forest;
use hashes::Kept;
pub(crate) use hashes::Recomputed;

/// Up to 2³² - 1 keys, each with a value and the time of its next event.
///
/// ```
/// use pageproof::event_index::EventIndex;
///
/// let mut deadlines = EventIndex::new();
/// deadlines.insert("flush", 30, ());
/// deadlines.insert("sync", 10, ());
/// deadlines.reschedule(&"sync", 40);
/// assert_eq!(deadlines.earliest(), Some((&"flush", 30)));
/// ```
pub struct EventIndex<K, V = ()>(Forest<K, V, Kept>);

impl<K, V> EventIndex<K, V> {
    /// An empty index.
    pub fn new() -> Self {
        Self(Forest::new())
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The key with the lowest time. Among equals the choice is arbitrary, but the same each run.
    pub fn earliest(&self) -> Option<(&K, u64)> {
        self.0.earliest()
    }

    /// Every entry whose time is no later than `now`, in no particular order.
    pub fn due(&self, now: u64) -> impl Iterator<Item = (&K, &V)> {
        self.0.due(now)
    }
}

impl<K: Hash + Ord, V> EventIndex<K, V> {
    /// Sets the key's time and value, and returns the value that it had.
    pub fn insert(&mut self, key: K, time: u64, value: V) -> Option<V> {
        self.0.insert(key, time, value)
    }

    /// The key's time and value.
    pub fn find(&self, key: &K) -> Option<(u64, &V)> {
        self.0.find(key)
    }

    /// The key's time and value, to change the value in place.
    pub fn find_mut(&mut self, key: &K) -> Option<(u64, &mut V)> {
        self.0.find_mut(key)
    }

    /// Takes the key out, and returns its value.
    pub fn erase(&mut self, key: &K) -> Option<V> {
        self.0.erase(key)
    }

    /// Moves the key's event to `time`, earlier or later. Returns false if the key is absent.
    pub fn reschedule(&mut self, key: &K, time: u64) -> bool {
        self.0.reschedule(key, time)
    }
}

impl<K, V> Default for EventIndex<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: fmt::Debug, V> fmt::Debug for EventIndex<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventIndex")
            .field("len", &self.len())
            .field("earliest", &self.earliest())
            .finish_non_exhaustive()
    }
}
