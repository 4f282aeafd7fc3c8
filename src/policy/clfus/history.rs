//! The keys that were resident, or hope to be, with their hits.
//!
//! There is one for each resident, so they are kept small: in a ring, without links. A key that
//! leaves from the middle leaves a gap, until the ring is full and is built again.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::mem;
use std::num::NonZeroU32;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::policy::queues::Key;

pub struct Ghost<K> {
    key: K,
    /// Its hits plus one. That is never zero, so a gap needs no tag.
    hits_plus_one: NonZeroU32,
}

// With a key of 8 bytes that is aligned to 4, as the object cache's is.
const _: () = assert!(size_of::<Option<Ghost<[u32; 2]>>>() == 12);

impl<K> Ghost<K> {
    pub fn new(key: K, hits: u32) -> Self {
        let hits_plus_one = NonZeroU32::MIN.saturating_add(hits);
        Self { key, hits_plus_one }
    }

    /// Its hits, with the request that would bring it back.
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

/// Counts the arrivals in the ring, and wraps.
type Ticket = u32;

pub struct History<K> {
    ring: Ring<K>,
    /// By the hash of the key, which only the ring holds.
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
        // Left to itself, the index would double to be rid of its tombstones.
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

    /// Closes the gaps, and leaves room for an eighth more. So a push pays for at most eight keys.
    #[cold]
    fn rebuild(&mut self) {
        let (keys, room) = (self.len(), self.len() / 8 + 4);
        self.ring.places.retain(Option::is_some);
        self.ring.places.reserve_exact(room);
        // Freed first, so that there are never two.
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
