//! CLFUS (Clocked Least Frequently Used by Size), after Apache Traffic Server.
//!
//! Once the cache is full, a new key first enters only the history. It is admitted if it is asked
//! for again while there, and its value (hits for its size) is at least that of all the residents
//! that it would displace. So keys that are seen only once never evict a resident.

mod history;
mod seen;

use num_bigint::BigUint;

use self::history::{Ghost, History};
use self::seen::Seen;
use super::ids::{QueueId, Slot};
use super::queues::{Key, List, Queues};
use super::rules::{Rules, VICTIM_EXISTS};
use super::{Access, Queue, Request};

const CACHED: QueueId = 0;

/// A fixed cost that is added to an entry's size when its value is computed.
const OVERHEAD: u64 = 256;

pub(super) struct Clfus<K> {
    /// Holds at most as many keys as `CACHED` does.
    history: History<K>,
    seen: Seen,
}

impl<K: Key> Rules<K> for Clfus<K> {
    fn layout(&self) -> Vec<List> {
        vec![List::resident("cached")]
    }

    fn hit(&mut self, q: &mut Queues<K>, slot: Slot) {
        q[slot].count = q[slot].count.saturating_add(1);
        q.move_to_head(CACHED, slot);
    }

    fn miss(&mut self, q: &mut Queues<K>, request: Request<K>, _: Option<Slot>) -> Access {
        // CLFUS keeps its ghosts in `history` and not in the shared queues, so the last argument is
        // always `None`.
        let ghost = self.history.take(&request.key);
        let hits = ghost.as_ref().map_or(1, Ghost::hits_plus_one);
        let admitted = if ghost.is_some() {
            self.contest(q, hits, request.size)
        } else if q.has_room_for(request.size) {
            true
        } else {
            let seen_before = self.seen.record(&request.key, q.len(CACHED));
            if !seen_before && self.history.len() >= q.len(CACHED) {
                return Access::Bypassed;
            }
            false
        };
        let access = if admitted {
            let slot = q.push_head(CACHED, request);
            q[slot].count = hits;
            Access::Admitted
        } else {
            self.history.push(Ghost::new(request.key, hits));
            Access::Bypassed
        };
        self.trim_history(q);
        access
    }

    fn reclaim(&mut self, q: &mut Queues<K>) {
        let victim = q.oldest_unpinned(CACHED).expect(VICTIM_EXISTS);
        self.retire(q, victim);
        self.trim_history(q);
    }

    fn own_ghosts(&self) -> Option<Queue> {
        Some(Queue {
            name: "history",
            len: self.history.len(),
            ghost: true,
        })
    }

    fn forget_own_ghost(&mut self, key: &K) {
        self.history.take(key);
    }
}

impl<K: Key> Clfus<K> {
    pub fn new() -> Self {
        Self {
            history: History::new(),
            seen: Seen::default(),
        }
    }

    /// Weighs a candidate against the oldest residents that would make room for it. If it wins
    /// they are evicted; if it loses they are requeued without their hits.
    fn contest(&mut self, q: &mut Queues<K>, hits: u32, size: u64) -> bool {
        let mut victims = Vec::new();
        let mut their_value = Value::zero();
        let mut needed = size;
        let mut wins = true;
        while wins && !q.has_room_for(needed) {
            let victim = q.oldest_unpinned(CACHED).expect(VICTIM_EXISTS);
            // Move the victim to the head, so that the next search finds another. That is also
            // where it belongs if the candidate loses.
            q.move_to_head(CACHED, victim);
            victims.push(victim);
            needed = needed.saturating_sub(q[victim].size());
            their_value.add(q[victim].count, q[victim].size());
            wins = !their_value.exceeds(hits, size);
            self.tick_history();
        }
        for victim in victims {
            if wins {
                self.retire(q, victim);
            } else {
                q[victim].count = 0;
            }
        }
        wins
    }

    fn retire(&mut self, q: &mut Queues<K>, victim: Slot) {
        let ghost = Ghost::new(q[victim].key().clone(), q[victim].count);
        self.history.push(ghost);
        q.evict(victim);
    }

    /// One step of the history's clock: drops the oldest key, or gives it a second chance, with its
    /// hits cleared, if it has more than one.
    fn tick_history(&mut self) {
        if let Some(oldest) = self.history.take_oldest()
            && oldest.hits() > 1
        {
            self.history.push(oldest.without_hits());
        }
    }

    fn trim_history(&mut self, q: &Queues<K>) {
        while self.history.len() > q.len(CACHED) {
            self.tick_history();
        }
    }
}

/// A sum of `hits / (size + OVERHEAD)`, as an exact fraction.
struct Value {
    numerator: BigUint,
    denominator: BigUint,
}

impl Value {
    fn zero() -> Self {
        Self {
            numerator: BigUint::ZERO,
            denominator: 1_u8.into(),
        }
    }

    fn add(&mut self, hits: u32, size: u64) {
        if hits > 0 {
            self.numerator = &self.numerator * (size + OVERHEAD) + &self.denominator * hits;
            self.denominator *= size + OVERHEAD;
        }
    }

    fn exceeds(&self, hits: u32, size: u64) -> bool {
        &self.numerator * (size + OVERHEAD) > &self.denominator * hits
    }
}
