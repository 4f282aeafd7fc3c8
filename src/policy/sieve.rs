//! SIEVE (Zhang et al., 2024): like CLOCK, but a key that the hand spares stays where it is.

use super::ids::{QueueId, Slot};
use super::queues::{Key, List, Queues};
use super::rules::{Rules, VICTIM_EXISTS};

const QUEUE: QueueId = 0;

#[derive(Default)]
pub(super) struct Sieve {
    /// Moves toward the head. `None` starts again from the tail.
    hand: Option<Slot>,
}

impl<K: Key> Rules<K> for Sieve {
    fn layout(&self) -> Vec<List> {
        vec![List::resident("queue")]
    }

    fn hit(&mut self, q: &mut Queues<K>, slot: Slot) {
        q[slot].count = 1;
    }

    fn reclaim(&mut self, q: &mut Queues<K>) {
        loop {
            let slot = self.hand.or(q.tail(QUEUE)).expect(VICTIM_EXISTS);
            self.hand = q[slot].newer();
            if q[slot].count == 0 && !q[slot].is_pinned() {
                return q.evict(slot);
            }
            q[slot].count = 0;
        }
    }

    fn removing(&mut self, q: &Queues<K>, slot: Slot) {
        if self.hand == Some(slot) {
            self.hand = q[slot].newer();
        }
    }
}
