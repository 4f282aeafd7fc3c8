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
    /// Never zero, so that a gap needs no tag.
    hits_if_asked: NonZeroU32,
}

// With a key of 8 bytes that is aligned to 4, as the object cache's is.
const _: () = assert!(size_of::<Option<Ghost<[u32; 2]>>>() == 12);

impl<K> Ghost<K> {
    pub fn new(key: K, hits: u32) -> Self {
        let hits_if_asked = NonZeroU32::MIN.saturating_add(hits);
        Self { key, hits_if_asked }
    }

    /// Its hits, with the request that would bring it back.
    pub fn hits_if_asked(&self) -> u32 {
        self.hits_if_asked.get()
    }

    pub fn has_several_hits(&self) -> bool {
        self.hits_if_asked() - 1 > 1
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
    pub fn with_room_for(keys: usize) -> Self {
        assert!(keys <= Ticket::MAX as usize, "fewer than 2^32 keys");
        Self {
            ring: Ring {
                places: VecDeque::with_capacity(keys),
                first: 0,
            },
            index: HashTable::with_capacity(keys),
            hasher: RandomState::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// Adds a key that is not here, as the newest.
    pub fn push(&mut self, ghost: Ghost<K>) {
        // The index has gaps of its own, and left to itself would double to be rid of them.
        let places = &self.ring.places;
        if places.len() == places.capacity() || self.index.len() == self.index.capacity() {
            self.close_gaps();
        }
        let ticket = self.ring.first.wrapping_add(self.ring.places.len() as u32);
        let rehash = |&ticket: &Ticket| self.hasher.hash_one(self.ring.key(ticket));
        (self.index).insert_unique(self.hasher.hash_one(&ghost.key), ticket, rehash);
        self.ring.places.push_back(Some(ghost));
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

    /// Leaves room for an eighth more, so each push pays for moving at most eight keys.
    #[cold]
    fn close_gaps(&mut self) {
        let roomier = Self::with_room_for(self.len() + self.len() / 8 + 4);
        let ghosts = mem::replace(self, roomier).ring.places;
        ghosts
            .into_iter()
            .flatten()
            .for_each(|kept| self.push(kept));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tickets_wrap() {
        let mut history = History::with_room_for(100);
        history.ring.first = Ticket::MAX - 2;
        (0..6).for_each(|key| history.push(Ghost::new(key, 0)));
        assert!(history.take(&1).is_some() && history.take(&4).is_some());
        let rest = std::iter::from_fn(|| history.take_oldest());
        assert_eq!(Vec::from_iter(rest.map(|ghost| ghost.key)), [0, 2, 3, 5]);
    }

    #[test]
    fn keys_that_leave_from_the_middle_do_not_make_it_grow() {
        let mut history = History::with_room_for(0);
        (0..790).for_each(|key| history.push(Ghost::new(key, 0)));
        for key in 790..50_000 {
            history.take(&(key - 700)).unwrap();
            history.push(Ghost::new(key, 0));
        }
        assert!(history.ring.places.capacity() < 900);
        assert_eq!(history.index.num_buckets(), 1024);
    }
}
