//! The read cache: which frames are in memory, and how many users each has.
//!
//! Locks: `state` is a leaf. A miss reserves its slot, lets go of the lock and then reads, so it
//! holds up only those who want the same page.

use std::ops::RangeInclusive;
use std::sync::Arc;

use foldhash::HashMap;

use super::{Frame, WriteCache};
use crate::error::{Error, Result};
use crate::ids::PageId;
use crate::platform::{Condvar, Mutex, Platform};
use crate::policy::{Access, PagePolicy, Policy, Queue, Request};

#[derive(Clone, Copy, Debug)]
pub struct ReadCacheSize {
    pub pages: u64,
    /// How many pages are added when all are pinned.
    pub step: u64,
    pub max_pages: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ReadCounts {
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
    pub pins: u64,
    pub resident: u64,
    pub capacity: u64,
}

pub struct ReadCache<P: Platform> {
    platform: P,
    state: P::Mutex<State<P>>,
    load_ended: P::Condvar,
}

struct State<P: Platform> {
    slots: HashMap<PageId, Slot<P>>,
    policy: Box<dyn Policy<PageId>>,
    size: ReadCacheSize,
    counts: ReadCounts,
}

enum Slot<P: Platform> {
    Loading,
    Ready(Arc<Frame<P>>),
}

/// Keeps a frame from being evicted.
pub struct Pin<'a, P: Platform> {
    cache: &'a ReadCache<P>,
    pub frame: Arc<Frame<P>>,
}

impl<P: Platform> Drop for Pin<'_, P> {
    fn drop(&mut self) {
        let mut state = self.cache.state.lock();
        let was_pinned = state.policy.unpin(&self.frame.id);
        assert!(was_pinned, "{} was evicted while pinned", self.frame.id);
        state.counts.pins -= 1;
    }
}

impl<P: Platform> ReadCache<P> {
    pub fn new(platform: &P, policy: PagePolicy, size: ReadCacheSize) -> Self {
        Self {
            platform: platform.clone(),
            state: platform.mutex(State {
                slots: HashMap::default(),
                policy: policy.build(size.pages),
                size,
                counts: ReadCounts::default(),
            }),
            load_ended: platform.condvar(),
        }
    }

    pub fn pin(&self, id: PageId, below: &WriteCache<P>) -> Result<Pin<'_, P>> {
        let mut state = self.state.lock();
        while let Some(Slot::Loading) = state.slots.get(&id) {
            self.platform.mark("cache.waited-for-load");
            state = self.load_ended.wait(state);
        }
        self.admit(&mut state, id)?;
        if let Some(Slot::Ready(frame)) = state.slots.get(&id) {
            let frame = Arc::clone(frame);
            state.counts.hits += 1;
            return Ok(Pin { cache: self, frame });
        }
        state.counts.misses += 1;
        state.slots.insert(id, Slot::Loading);
        drop(state);

        let loaded = below.load(id);

        let mut state = self.state.lock();
        if let Ok(frame) = &loaded {
            state.slots.insert(id, Slot::Ready(Arc::clone(frame)));
        } else {
            state.slots.remove(&id);
            state.policy.remove(&id);
            state.counts.pins -= 1;
        }
        drop(state);
        self.load_ended.notify_all();
        loaded.map(|frame| Pin { cache: self, frame })
    }

    /// Tells the policy of the access, makes room if it is a miss, and pins the page.
    fn admit(&self, state: &mut State<P>, id: PageId) -> Result<()> {
        let mut evicted = Vec::new();
        while state.policy.access(Request::new(id), &mut evicted) == Access::AllPinned {
            self.grow(state)?;
        }
        for victim in evicted {
            self.platform.mark("cache.evicted");
            state.slots.remove(&victim);
            state.counts.evictions += 1;
        }
        state.policy.pin(&id);
        state.counts.pins += 1;
        Ok(())
    }

    fn grow(&self, state: &mut State<P>) -> Result<()> {
        let size = &mut state.size;
        let grown = size.max_pages.min(size.pages + size.step);
        if grown == size.pages {
            self.platform.mark("cache.out-of-memory");
            return Err(Error::OutOfMemory(size.pages));
        }
        self.platform.mark("cache.grew");
        log::warn!(
            "all {} pages of the read cache are in use; it grows to {grown}",
            size.pages
        );
        size.pages = grown;
        state.policy.grow(grown);
        Ok(())
    }

    /// Forgets pages that no longer exist. Nobody may have them pinned.
    pub fn discard(&self, pages: RangeInclusive<PageId>) {
        let state = &mut *self.state.lock();
        for (id, _) in state.slots.extract_if(|id, _| pages.contains(id)) {
            state.policy.remove(&id);
        }
    }

    pub fn stats(&self) -> (ReadCounts, Vec<Queue>) {
        let state = self.state.lock();
        let counts = ReadCounts {
            resident: state.slots.len() as u64,
            capacity: state.size.pages,
            ..state.counts
        };
        (counts, state.policy.queues())
    }
}
