//! S3-FIFO (Yang et al., 2023), with the parameters and the warm-up of libCacheSim: a small queue
//! sheds keys that are used once, and a two-bit clock keeps the rest.

use super::ids::{QueueId, Slot};
use super::queues::{Key, List, Queues};
use super::rules::{Rules, VICTIM_EXISTS};
use super::{Access, Request};

const SMALL: QueueId = 0;
const MAIN: QueueId = 1;
const GHOST: QueueId = 2;

const HITS_TO_PROMOTE: u32 = 2;
const COUNTER_LIMIT: u32 = 3;

#[derive(Default)]
pub(super) struct S3Fifo {
    has_evicted: bool,
}

impl<K: Key> Rules<K> for S3Fifo {
    fn layout(&self) -> Vec<List> {
        vec![
            List::resident("small"),
            List::resident("main"),
            List::ghost("ghost"),
        ]
    }

    fn hit(&mut self, q: &mut Queues<K>, slot: Slot) {
        q[slot].count = (q[slot].count + 1).min(COUNTER_LIMIT);
    }

    fn miss(&mut self, q: &mut Queues<K>, request: Request<K>, ghost: Option<Slot>) -> Access {
        if let Some(ghost) = ghost {
            q.forget(ghost);
        }
        self.make_room(q, request.size);
        let warming_up = !self.has_evicted && q.weight(SMALL) + request.size > small_share(q);
        q.push_head(
            if ghost.is_some() || warming_up {
                MAIN
            } else {
                SMALL
            },
            request,
        );
        Access::Admitted
    }

    fn reclaim(&mut self, q: &mut Queues<K>) {
        self.has_evicted = true;
        let main_is_over = q.weight(MAIN) > q.capacity - small_share(q);
        let evicted = (main_is_over && evict_main(q)) || evict_small(q) || evict_main(q);
        assert!(evicted, "{VICTIM_EXISTS}");
    }
}

fn small_share<K>(q: &Queues<K>) -> u64 {
    q.capacity / 10
}

fn evict_small<K: Key>(q: &mut Queues<K>) -> bool {
    while let Some(oldest) = q.oldest_unpinned(SMALL) {
        if q[oldest].count < HITS_TO_PROMOTE {
            q.evict_to(GHOST, oldest);
            q.trim(GHOST, q.capacity * 9 / 10);
            return true;
        }
        q[oldest].count = 0;
        q.move_to_head(MAIN, oldest);
    }
    false
}

fn evict_main<K: Key>(q: &mut Queues<K>) -> bool {
    while let Some(oldest) = q.oldest_unpinned(MAIN) {
        if q[oldest].count == 0 {
            q.evict(oldest);
            return true;
        }
        q[oldest].count -= 1;
        q.move_to_head(MAIN, oldest);
    }
    false
}
