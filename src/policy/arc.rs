//! ARC, the adaptive replacement cache (Megiddo and Modha, 2003). It divides the cache between keys
//! seen once and keys seen again, and a hit on a ghost of either kind enlarges that kind's share.
//!
//! The paper drops ghosts before it replaces a page. Dropping them afterwards gives the same
//! result, and still holds when keys have sizes or are removed.

use super::ids::{QueueId, Slot};
use super::queues::{Key, List, Queues};
use super::rules::{Rules, VICTIM_EXISTS};
use super::{Access, Request};

/// Keys seen once, and their ghosts.
const T1: QueueId = 0;
const B1: QueueId = 2;
/// Keys seen again, and their ghosts.
const T2: QueueId = 1;
const B2: QueueId = 3;

#[derive(Default)]
pub(super) struct AdaptiveReplacement {
    /// The weight that `T1` should have.
    p: f64,
}

impl AdaptiveReplacement {
    fn adapt<K: Key>(&mut self, q: &Queues<K>, hit_in: QueueId, size: u64) {
        let (b1, b2, size) = (q.weight(B1) as f64, q.weight(B2) as f64, size as f64);
        self.p = if hit_in == B1 {
            (self.p + (b2 / b1).max(1.0) * size).min(q.capacity as f64)
        } else {
            (self.p - (b1 / b2).max(1.0) * size).max(0.0)
        };
    }

    fn replace<K: Key>(&self, q: &mut Queues<K>, hit_in_b2: bool) {
        let t1 = q.weight(T1) as f64;
        let order = if t1 > self.p || (hit_in_b2 && t1 == self.p) {
            [T1, T2]
        } else {
            [T2, T1]
        };
        let victim = order.into_iter().find_map(|queue| q.oldest_unpinned(queue));
        let victim = victim.expect(VICTIM_EXISTS);
        q.evict_to(if q[victim].queue() == T1 { B1 } else { B2 }, victim);
    }
}

impl<K: Key> Rules<K> for AdaptiveReplacement {
    fn layout(&self) -> Vec<List> {
        let (resident, ghost) = (List::resident, List::ghost);
        vec![resident("t1"), resident("t2"), ghost("b1"), ghost("b2")]
    }

    fn hit(&mut self, q: &mut Queues<K>, slot: Slot) {
        q.move_to_head(T2, slot);
    }

    fn miss(&mut self, q: &mut Queues<K>, request: Request<K>, ghost: Option<Slot>) -> Access {
        let hit_in_b2 = ghost.is_some_and(|ghost| q[ghost].queue() == B2);
        if let Some(ghost) = ghost {
            self.adapt(q, q[ghost].queue(), request.size);
            q.forget(ghost);
        }
        while !q.has_room_for(request.size) {
            self.replace(q, hit_in_b2);
        }
        q.push_head(if ghost.is_some() { T2 } else { T1 }, request);
        trim_ghosts(q);
        Access::Admitted
    }

    fn reclaim(&mut self, q: &mut Queues<K>) {
        self.replace(q, false);
        trim_ghosts(q);
    }
}

/// Restores |T1| + |B1| <= c, and |T1| + |T2| + |B1| + |B2| <= 2c.
fn trim_ghosts<K: Key>(q: &mut Queues<K>) {
    q.trim(B1, q.capacity.saturating_sub(q.weight(T1)));
    let others = q.weight(T1) + q.weight(T2) + q.weight(B1);
    q.trim(B2, (2 * q.capacity).saturating_sub(others));
}
