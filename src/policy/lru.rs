//! Least recently used.

use super::ids::{QueueId, Slot};
use super::queues::{Key, List, Queues};
use super::rules::{Rules, VICTIM_EXISTS};

const LRU: QueueId = 0;

pub(super) struct Lru;

impl<K: Key> Rules<K> for Lru {
    fn layout(&self) -> Vec<List> {
        vec![List::resident("lru")]
    }

    fn hit(&mut self, q: &mut Queues<K>, slot: Slot) {
        q.move_to_head(LRU, slot);
    }

    fn reclaim(&mut self, q: &mut Queues<K>) {
        let victim = q.oldest_unpinned(LRU).expect(VICTIM_EXISTS);
        q.evict(victim);
    }
}
