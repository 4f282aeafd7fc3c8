//! CLFUS (Clocked Least Frequently Used by Size), after Apache Traffic Server.
//!
//! Once the cache is full, a key must be asked for while it is in the history, and then be worth
//! as much as all that it would displace. Keys that are seen only once change no resident.

use num_bigint::BigUint;

use super::queues::{Key, List, QueueId, Queues, Slot};
use super::rules::{Rules, VICTIM_EXISTS};
use super::{Access, Request};
use crate::stable_hash::stable_hash;

const CACHED: QueueId = 0;
/// Keys that were resident, or hope to be. It is full when it is as long as `CACHED`.
const HISTORY: QueueId = 1;

/// What an entry is taken to cost beyond its size, when it is valued.
const OVERHEAD: u64 = 256;

#[derive(Default)]
pub(super) struct Clfus {
    seen: Vec<Option<u16>>,
}

impl Clfus {
    /// Records the key's tag in the seen hash, and tells whether it was there already.
    fn seen_before(&mut self, key: &impl Key, residents: usize) -> bool {
        let buckets = (2 * residents).next_power_of_two();
        if self.seen.len() < buckets {
            self.seen = vec![None; buckets];
        }
        let hash = stable_hash(0, key);
        let (bucket, tag) = (hash as usize % self.seen.len(), (hash >> 48) as u16);
        self.seen[bucket].replace(tag) == Some(tag)
    }
}

impl<K: Key> Rules<K> for Clfus {
    fn layout(&self) -> Vec<List> {
        vec![List::resident("cached"), List::ghost("history")]
    }

    fn hit(&mut self, q: &mut Queues<K>, slot: Slot) {
        q[slot].count = q[slot].count.saturating_add(1);
        q.move_to_head(CACHED, slot);
    }

    fn miss(&mut self, q: &mut Queues<K>, request: Request<K>, ghost: Option<Slot>) -> Access {
        let hits = ghost.map_or(0, |ghost| q[ghost].count).saturating_add(1);
        let admitted = if let Some(ghost) = ghost {
            q.forget(ghost);
            contest(q, hits, request.size)
        } else if q.has_room_for(request.size) {
            true
        } else {
            let seen = self.seen_before(&request.key, q.len(CACHED));
            if !seen && q.len(HISTORY) >= q.len(CACHED) {
                return Access::Bypassed;
            }
            false
        };
        // A history entry's size is never read, and must not add up without bound.
        let slot = if admitted {
            q.push_head(CACHED, request)
        } else {
            q.push_head(HISTORY, request.with_size(0))
        };
        q[slot].count = hits;
        trim_history(q);
        if admitted {
            Access::Admitted
        } else {
            Access::Bypassed
        }
    }

    fn reclaim(&mut self, q: &mut Queues<K>) {
        let victim = q.oldest_unpinned(CACHED).expect(VICTIM_EXISTS);
        retire(q, victim);
        trim_history(q);
    }
}

/// Weighs a candidate against the oldest residents that would make room for it. If it wins they
/// are evicted; if it loses they are requeued without their hits.
fn contest<K: Key>(q: &mut Queues<K>, hits: u32, size: u64) -> bool {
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
        tick_history(q);
    }
    for victim in victims {
        if wins {
            retire(q, victim);
        } else {
            q[victim].count = 0;
        }
    }
    wins
}

fn retire<K: Key>(q: &mut Queues<K>, victim: Slot) {
    q.resize(victim, 0);
    q.evict_to(HISTORY, victim);
}

fn tick_history<K: Key>(q: &mut Queues<K>) {
    let Some(oldest) = q.tail(HISTORY) else {
        return;
    };
    if q[oldest].count <= 1 {
        q.forget(oldest);
    } else {
        q[oldest].count = 0;
        q.move_to_head(HISTORY, oldest);
    }
}

fn trim_history<K: Key>(q: &mut Queues<K>) {
    while q.len(HISTORY) > q.len(CACHED) {
        tick_history(q);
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
