//! CLFUS (Clocked Least Frequently Used by Size), after Apache Traffic Server.
//!
//! Once the cache is full, a key must be asked for while it is in the history, and then be worth
//! as much as all that it would displace. Keys that are seen only once change no resident.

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

/// What an entry is taken to cost beyond its size, when it is valued.
const OVERHEAD: u64 = 256;

pub(super) struct Clfus<K> {
    /// It is full when it is as long as `CACHED`.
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
        // The layout has no ghosts, so none is ever handed in.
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
            // At the head it is out of the search's way, and in place should the candidate lose.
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
