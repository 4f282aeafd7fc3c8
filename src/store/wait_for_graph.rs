//! Deadlock detection with a wait-for graph, which records which transactions wait for which. A
//! transaction whose wait would close a cycle is refused, and rolls back.
//!
//! Only waiting transactions can be part of a deadlock, so only they are in the graph, and the last
//! one to start waiting sees the whole cycle. Shared and exclusive latches count alike, since a
//! reader can queue behind a waiting writer. Flushers are left out: they hold no latch while they
//! wait for one, so they cannot be in a cycle.
//!
//! Locks: `waiters` is a leaf.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::cache::PageSet;
use crate::ids::PageId;
use crate::platform::{Mutex, Platform};

pub struct WaitForGraph<P: Platform> {
    waiters: P::Mutex<Vec<Waiter>>,
}

#[derive(Clone, PartialEq, Eq)]
struct Waiter {
    holds: Holdings,
    wants: PageId,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Holdings {
    pub latched: BTreeSet<PageId>,
    pub offloaded: Option<Arc<PageSet>>,
}

impl Holdings {
    fn is_empty(&self) -> bool {
        self.latched.is_empty() && self.offloaded.is_none()
    }

    fn contains(&self, page: &PageId) -> bool {
        self.latched.contains(page) || self.offloaded.iter().any(|set| set.contains(*page))
    }
}

impl<P: Platform> WaitForGraph<P> {
    pub fn new(platform: &P) -> Self {
        let waiters = platform.mutex(Vec::new());
        Self { waiters }
    }

    /// Runs `wait`, unless waiting for `wants` while holding `holds` could deadlock.
    pub fn wait_unless_deadlock<T>(
        &self,
        holds: Holdings,
        wants: PageId,
        wait: impl FnOnce() -> T,
    ) -> Option<T> {
        if holds.is_empty() {
            return Some(wait());
        }
        let me = Waiter { holds, wants };
        let mut waiters = self.waiters.lock();
        if closes_cycle(&waiters, &me) {
            return None;
        }
        waiters.push(me.clone());
        drop(waiters);

        let latch = wait();

        let mut waiters = self.waiters.lock();
        let place = waiters.iter().position(|waiter| *waiter == me);
        waiters.swap_remove(place.expect("a waiter stays listed until it leaves"));
        Some(latch)
    }
}

fn closes_cycle(waiters: &[Waiter], me: &Waiter) -> bool {
    let mut seen = BTreeSet::new();
    let mut awaited = vec![me.wants];
    while let Some(page) = awaited.pop() {
        if me.holds.contains(&page) {
            return true;
        }
        if seen.insert(page) {
            let holders = waiters.iter().filter(|waiter| waiter.holds.contains(&page));
            awaited.extend(holders.map(|holder| holder.wants));
        }
    }
    false
}
