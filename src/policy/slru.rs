//! Multi-page LRU, after Elliptics: a row of LRU lists from cold to hot. A hit moves a key one
//! page up, and what overflows a page moves one page down.

use std::fmt;

use super::ids::{QueueId, Slot};
use super::queues::{Key, List, Queues};
use super::rules::{Rules, VICTIM_EXISTS};
use super::{Access, Request};

const COLDEST: QueueId = 0;

const PAGE_NAMES: [&str; 16] = [
    "page0", "page1", "page2", "page3", "page4", "page5", "page6", "page7", "page8", "page9",
    "page10", "page11", "page12", "page13", "page14", "page15",
];

/// The relative sizes of a multi-page LRU's pages, coldest first. The default is `1:1:1:1`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Proportions(Vec<u32>);

impl Proportions {
    /// `None` unless there are 1 to 16 shares, none of them 0.
    pub fn new(shares: &[u32]) -> Option<Self> {
        let valid = (1..=PAGE_NAMES.len()).contains(&shares.len()) && !shares.contains(&0);
        valid.then(|| Self(shares.to_vec()))
    }

    /// The shares, coldest first.
    pub fn shares(&self) -> &[u32] {
        &self.0
    }

    /// Each page's share of the capacity, rounded down. The coldest takes the remainder.
    fn limits(&self, capacity: u64) -> Vec<u64> {
        let total: u128 = self.0.iter().copied().map(u128::from).sum();
        let limit = |&share: &u32| (u128::from(capacity) * u128::from(share) / total) as u64;
        let mut limits: Vec<u64> = self.0.iter().map(limit).collect();
        limits[COLDEST] += capacity - limits.iter().sum::<u64>();
        limits
    }
}

impl Default for Proportions {
    fn default() -> Self {
        Self(vec![1; 4])
    }
}

impl fmt::Display for Proportions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shares: Vec<String> = self.0.iter().map(u32::to_string).collect();
        f.pad(&shares.join(":"))
    }
}

pub(super) struct Slru {
    proportions: Proportions,
    limits: Vec<u64>,
}

impl Slru {
    pub fn new(proportions: Proportions) -> Self {
        let limits = proportions.limits(0);
        Self {
            proportions,
            limits,
        }
    }

    /// Lets each page overflow into the next colder one, and the coldest out of the cache.
    fn settle<K: Key>(&mut self, q: &mut Queues<K>, requested: Slot) {
        if self.limits.iter().sum::<u64>() != q.capacity {
            self.limits = self.proportions.limits(q.capacity);
        }
        for page in (COLDEST + 1..self.limits.len()).rev() {
            while q.weight(page) > self.limits[page]
                && let Some(oldest) = q.tail(page)
            {
                q.move_to_head(page - 1, oldest);
            }
        }
        if q.weight(COLDEST) <= self.limits[COLDEST] {
            return;
        }
        q.pin(requested);
        while q.weight(COLDEST) > self.limits[COLDEST]
            && let Some(victim) = q.oldest_unpinned(COLDEST)
        {
            q.evict(victim);
        }
        // Pins or one large key can hold the coldest page above its limit.
        self.make_room(q, 0);
        q.unpin(requested);
    }
}

impl<K: Key> Rules<K> for Slru {
    fn layout(&self) -> Vec<List> {
        let names = &PAGE_NAMES[..self.limits.len()];
        names.iter().copied().map(List::resident).collect()
    }

    fn hit(&mut self, q: &mut Queues<K>, slot: Slot) {
        let hottest = self.limits.len() - 1;
        q.move_to_head((q[slot].queue() + 1).min(hottest), slot);
        self.settle(q, slot);
    }

    fn miss(&mut self, q: &mut Queues<K>, request: Request<K>, _: Option<Slot>) -> Access {
        let slot = q.push_head(COLDEST, request);
        self.settle(q, slot);
        Access::Admitted
    }

    fn reclaim(&mut self, q: &mut Queues<K>) {
        let victim = (COLDEST..self.limits.len()).find_map(|page| q.oldest_unpinned(page));
        q.evict(victim.expect(VICTIM_EXISTS));
    }
}
