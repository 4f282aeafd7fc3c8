//! CLFUS's history: the keys that were evicted or are candidates for admission, with their hits.
//!
//! The history has as many entries as the cache has residents, so an entry must be small. Entries
//! are therefore kept in a ring buffer and not in a linked list. Removing one from the middle
//! leaves a gap, which stays until the ring is full and is rebuilt.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::mem;
use std::num::NonZeroU32;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::policy::queues::Key;

pub struct Ghost<K> {
    key: K,
    /// Never zero, so that `Option<Ghost>` is no larger than a `Ghost`.
    hits_plus_one: NonZeroU32,
}

// An entry takes 12 bytes for the object cache's key, which has 8 bytes and is aligned to 4.
const _: () = assert!(size_of::<Option<Ghost<[u32; 2]>>>() == 12);

impl<K> Ghost<K> {
    pub fn new(key: K, hits: u32) -> Self {
        let hits_plus_one = NonZeroU32::MIN.saturating_add(hits);
        Self { key, hits_plus_one }
    }

    /// The key's hits, counting the request that has just found it in the history.
    pub fn hits_plus_one(&self) -> u32 {
        self.hits_plus_one.get()
    }

    pub fn hits(&self) -> u32 {
        self.hits_plus_one() - 1
    }

    pub fn without_hits(self) -> Self {
        Self::new(self.key, 0)
    }
}

/// An entry's sequence number in the ring, which wraps around. Unlike its position, it stays the
/// same when older entries leave.
type Ticket = u32;

pub struct History<K> {
    ring: Ring<K>,
    /// Finds an entry by the hash of its key. To save memory, the key itself is only in the ring.
    index: HashTable<Ticket>,
    hasher: RandomState,
}

struct Ring<K> {
    /// Oldest first.
    places: VecDeque<Option<Ghost<K>>>,
    first: Ticket,
}

impl<K> Ring<K> {
    fn position(&self, ticket: Ticket) -> usize {
        ticket.wrapping_sub(self.first) as usize
    }

    fn key(&self, ticket: Ticket) -> &K {
        let ghost = self.places[self.position(ticket)].as_ref();
        &ghost.expect("a gap is not in the index").key
    }
}

impl<K: Key> History<K> {
    pub fn new() -> Self {
        Self {
            ring: Ring {
                places: VecDeque::new(),
                first: 0,
            },
            index: HashTable::new(),
            hasher: RandomState::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// Adds a key that is not here, as the newest.
    pub fn push(&mut self, ghost: Ghost<K>) {
        // Rebuild before the hash table is full. Otherwise it would double its size just to clear
        // the tombstones of removed keys.
        let places = &self.ring.places;
        if places.len() == places.capacity() || self.index.len() == self.index.capacity() {
            self.rebuild();
        }
        self.ring.places.push_back(Some(ghost));
        self.add_to_index(self.ring.places.len() - 1);
    }

    pub fn take(&mut self, key: &K) -> Option<Ghost<K>> {
        let is_it = |&ticket: &Ticket| self.ring.key(ticket) == key;
        let found = self.index.find_entry(self.hasher.hash_one(key), is_it);
        let position = self.ring.position(found.ok()?.remove().0);
        self.ring.places[position].take()
    }

    pub fn take_oldest(&mut self) -> Option<Ghost<K>> {
        loop {
            let (place, ticket) = (self.ring.places.pop_front()?, self.ring.first);
            self.ring.first = ticket.wrapping_add(1);
            if let Some(ghost) = place {
                let hash = self.hasher.hash_one(&ghost.key);
                let found = self.index.find_entry(hash, |&other| other == ticket);
                found.expect("each key is in the index").remove();
                return Some(ghost);
            }
        }
    }

    fn add_to_index(&mut self, position: usize) {
        let position = Ticket::try_from(position).expect("fewer than 2^32 keys");
        let ticket = self.ring.first.wrapping_add(position);
        let hash = |&ticket: &Ticket| self.hasher.hash_one(self.ring.key(ticket));
        self.index.insert_unique(hash(&ticket), ticket, hash);
    }

    /// Closes the gaps, and leaves room for an eighth more keys. So the amortized cost of a push is
    /// that of moving at most eight keys.
    #[cold]
    fn rebuild(&mut self) {
        let (keys, room) = (self.len(), self.len() / 8 + 4);
        self.ring.places.retain(Option::is_some);
        self.ring.places.reserve_exact(room);
        // Free the old table first, so that two are never in memory at once.
        drop(mem::take(&mut self.index));
        self.index = HashTable::with_capacity(keys + room);
        (0..keys).for_each(|position| self.add_to_index(position));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tickets_wrap() {
        let mut history = History::new();
        history.ring.first = Ticket::MAX - 2;
        (0..6).for_each(|key| history.push(Ghost::new(key, 0)));
        assert!(history.take(&1).is_some() && history.take(&4).is_some());
        let rest = std::iter::from_fn(|| history.take_oldest());
        assert_eq!(Vec::from_iter(rest.map(|ghost| ghost.key)), [0, 2, 3, 5]);
    }

    #[test]
    fn keys_that_leave_from_the_middle_do_not_make_it_grow() {
        let mut history = History::new();
        (0..790).for_each(|key| history.push(Ghost::new(key, 0)));
        for key in 790..50_000 {
            history.take(&(key - 700)).unwrap();
            history.push(Ghost::new(key, 0));
        }
        assert!(history.ring.places.capacity() < 900);
        assert_eq!(history.index.num_buckets(), 1024);
    }

    #[test]
    fn tombstones_do_not_make_the_index_grow() {
        let mut history = History::new();
        (0..790).for_each(|key| history.push(Ghost::new(key, 0)));
        for key in 790..200_000 {
            history.take_oldest().unwrap();
            history.push(Ghost::new(key, 0));
            assert_eq!(history.index.num_buckets(), 1024);
        }
    }
}
