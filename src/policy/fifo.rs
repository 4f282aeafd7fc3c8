//! First in, first out.

use super::ids::{QueueId, Slot};
use super::queues::{Key, List, Queues};
use super::rules::{Rules, VICTIM_EXISTS};

const FIFO: QueueId = 0;

pub(super) struct Fifo;

impl<K: Key> Rules<K> for Fifo {
    fn layout(&self) -> Vec<List> {
        vec![List::resident("fifo")]
    }

    fn hit(&mut self, _: &mut Queues<K>, _: Slot) {}

    fn reclaim(&mut self, q: &mut Queues<K>) {
        let victim = q.oldest_unpinned(FIFO).expect(VICTIM_EXISTS);
        q.evict(victim);
    }
}
