//! The read cache. It pins pages for transactions, and decides when a transaction must first wait
//! or offload pages of its own.
//!
//! Locks: the only lock taken under `state` is a slot of the quick-read table. On a miss, a thread
//! reserves the page's slot and releases `state` before it reads the file, so it blocks only the
//! threads that want the same page.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::pool::{ConnectionId, Pool, PoolConfig};
use super::residents::{ReadCounts, Residents, Slot};
use super::{Frame, Hit, PageSet, QuickReadTable, WriteCache};
use crate::error::{Error, Result};
use crate::ids::{FileId, PageId};
use crate::page::NameMap;
use crate::platform::{Condvar, Mutex, Platform};
use crate::policy::{PagePolicy, Queue};

pub struct ReadCache<P: Platform> {
    platform: P,
    state: P::Mutex<State<P>>,
    load_ended: P::Condvar,
    offload_ended: P::Condvar,
}

struct State<P: Platform> {
    residents: Residents<P>,
    /// The pages that open transactions have offloaded and so still own, by thread.
    offloaded: BTreeMap<u64, Arc<PageSet>>,
    /// The offloaded pages of a commit that failed while it was copying them to their files, and
    /// the error. The files hold only part of that commit, so nobody may read these pages.
    unreadable: Option<(Arc<PageSet>, Error)>,
}

impl<P: Platform> State<P> {
    fn owner_of(&self, id: PageId) -> Option<u64> {
        let mut sets = self.offloaded.iter();
        sets.find_map(|(&thread, pages)| pages.contains(id).then_some(thread))
    }
}

/// What the cache needs to know about the transaction that asks for a page.
#[derive(Clone, Copy)]
pub struct PinRequest {
    pub thread: u64,
    pub connection: Option<ConnectionId>,
    pub held_pages: u64,
    /// How many of the held pages the transaction could offload.
    pub changed_pages: u64,
}

pub enum PinError {
    /// Another transaction has offloaded the page.
    Owned,
    /// The transaction must offload its changed pages, and then ask again.
    Offload,
    Failed(Error),
}

/// Keeps a frame from being evicted.
pub struct Pin<'a, P: Platform> {
    cache: &'a ReadCache<P>,
    pub frame: Arc<Frame<P>>,
    /// Whether the pinning transaction has offloaded this page earlier. If so, its version is in
    /// the scratch file and not in the frame.
    pub was_offloaded: bool,
}

impl<P: Platform> Drop for Pin<'_, P> {
    fn drop(&mut self) {
        self.cache.state.lock().residents.unpin([self.frame.id]);
    }
}

impl<P: Platform> ReadCache<P> {
    pub fn new(platform: &P, policy: PagePolicy, config: PoolConfig, names: &NameMap) -> Self {
        let mut residents = Residents::new(platform, policy, config);
        let prioritized = names.iter().filter(|(_, file)| file.priority > 0);
        (residents.priorities).extend(prioritized.map(|(id, file)| (id, file.priority)));
        Self {
            platform: platform.clone(),
            state: platform.mutex(State {
                residents,
                offloaded: BTreeMap::new(),
                unreadable: None,
            }),
            load_ended: platform.condvar(),
            offload_ended: platform.condvar(),
        }
    }

    pub fn pin(
        &self,
        id: PageId,
        request: PinRequest,
        below: &WriteCache<P>,
    ) -> Result<Pin<'_, P>, PinError> {
        let mut state = self.state.lock();
        let cached = loop {
            match state.residents.slots.get(&id) {
                Some(Slot::Ready(frame)) => break Some(Arc::clone(frame)),
                Some(Slot::Loading) => self.platform.mark("cache.waited-for-load"),
                None => break None,
            }
            state = self.load_ended.wait(state);
        };
        let was_offloaded = Self::admit(&mut state, id, request)?;
        let frame = if let Some(frame) = cached {
            state.residents.counts.hits += 1;
            frame
        } else {
            state.residents.counts.misses += 1;
            state.residents.slots.insert(id, Slot::Loading);
            drop(state);

            let loaded = below.load(id);

            state = self.state.lock();
            if let Ok(frame) = &loaded {
                (state.residents.slots).insert(id, Slot::Ready(Arc::clone(frame)));
            } else {
                state.residents.unpin([id]);
                state.residents.forget(id);
            }
            self.load_ended.notify_all();
            loaded.map_err(PinError::Failed)?
        };
        if let Some(connection) = request.connection {
            state.residents.keep(connection, id);
        }
        Ok(Pin {
            cache: self,
            frame,
            was_offloaded,
        })
    }

    /// Pins the page, unless another transaction has offloaded it or the pool's zones forbid it.
    /// Returns whether the requesting transaction has offloaded the page itself.
    fn admit(state: &mut State<P>, id: PageId, request: PinRequest) -> Result<bool, PinError> {
        if let Some((_, cause)) = state
            .unreadable
            .as_ref()
            .filter(|(set, _)| set.contains(id))
        {
            return Err(PinError::Failed(cause.clone()));
        }
        let owner = state.owner_of(id);
        if owner.is_some_and(|owner| owner != request.thread) {
            return Err(PinError::Owned);
        }
        let residents = &mut state.residents;
        let (pool, pinned) = (&residents.pool, residents.pinned_pages());
        if pool.must_offload(pinned, request.changed_pages) {
            return Err(PinError::Offload);
        }
        let is_red =
            request.held_pages >= pool.config.max_active_pages && residents.is_in_red_zone();
        let admitted = if is_red && residents.pins_of(id) == 0 {
            Err(Error::OutOfMemory(pool.red_zone()))
        } else {
            residents.admit(id)
        };
        match admitted {
            Ok(()) => Ok(owner.is_some()),
            Err(_) if request.changed_pages > 0 => Err(PinError::Offload),
            Err(error) => Err(PinError::Failed(error)),
        }
    }

    /// Makes `thread` the page's owner until [`Self::end_offload`], so that other transactions stay
    /// out even after the latch is released. Returns false if another transaction has already
    /// pinned the page, since that one would get the latch as soon as it is free.
    pub fn try_own(&self, pin: &Pin<'_, P>, thread: u64) -> bool {
        let (state, id) = (&mut *self.state.lock(), pin.frame.id);
        state.residents.unpin_from_connections(id);
        let is_alone = state.residents.pins_of(id) == 1;
        if is_alone {
            Arc::make_mut(state.offloaded.entry(thread).or_default()).insert(id);
            state.residents.counts.offloads += 1;
        }
        is_alone
    }

    pub fn owned_by(&self, thread: u64) -> Arc<PageSet> {
        let state = self.state.lock();
        state.offloaded.get(&thread).cloned().unwrap_or_default()
    }

    pub fn wait_for_owner(&self, id: PageId) {
        let mut state = self.state.lock();
        while state.owner_of(id).is_some() {
            self.platform.mark("pool.waited-for-offloaded");
            state = self.offload_ended.wait(state);
        }
    }

    pub fn end_offload(&self, thread: u64) {
        self.state.lock().offloaded.remove(&thread);
        self.offload_ended.notify_all();
    }

    /// Makes every later pin of these pages fail with `cause`. One set is enough: the failure has
    /// stopped the store, so no other commit can follow.
    pub fn make_unreadable(&self, pages: Arc<PageSet>, cause: Error) {
        self.state.lock().unreadable = Some((pages, cause));
    }

    /// Forgets pages that no longer exist. No transaction may hold them.
    pub fn discard(&self, pages: RangeInclusive<PageId>) {
        let residents = &mut self.state.lock().residents;
        let gone = residents.slots.keys().filter(|id| pages.contains(id));
        let mut gone: Vec<PageId> = gone.copied().collect();
        // The hash map's order differs from run to run. Sort, because a model checker can replay a
        // schedule only if the quick-read table's locks are taken in the same order each time.
        gone.sort_unstable();
        gone.into_iter().for_each(|id| residents.forget(id));
    }

    /// Forgets a page whose file is about to get a newer version.
    pub fn forget(&self, id: PageId) {
        self.state.lock().residents.forget(id);
    }

    /// Puts the page in the quick-read table. The caller must hold the page's pin and latch.
    pub fn add_quick_read(&self, id: PageId, data: Arc<[u8]>) {
        self.state.lock().residents.add_quick_read(id, data);
    }

    pub fn remove_quick_read(&self, id: PageId) {
        self.state.lock().residents.remove_quick_read(id);
    }

    pub fn note_hits(&self, hits: &[Hit]) {
        self.state.lock().residents.note_hits(hits);
    }

    pub fn set_priority(&self, file: FileId, priority: u8) {
        self.state
            .lock()
            .residents
            .priorities
            .insert(file, priority);
    }

    pub fn connect(&self, cache_pages: u64) -> Result<(ConnectionId, Arc<QuickReadTable<P>>)> {
        let residents = &mut self.state.lock().residents;
        Ok((
            residents.pool.connect(cache_pages)?,
            residents.quick_reads(),
        ))
    }

    pub fn resize_connection_cache(&self, id: ConnectionId, pages: u64) -> Result<()> {
        let residents = &mut self.state.lock().residents;
        let released = residents.pool.resize_cache(id, pages);
        released.map(|released| residents.unpin(released))
    }

    /// Unpins the pages that `take_pages` takes from a connection.
    pub fn release(&self, take_pages: impl FnOnce(&mut Pool) -> Vec<PageId>) {
        let residents = &mut self.state.lock().residents;
        let released = take_pages(&mut residents.pool);
        residents.unpin(released);
    }

    pub fn stats(&self) -> (ReadCounts, Vec<Queue>) {
        self.state.lock().residents.stats()
    }
}
