//! The pages that one transaction holds, under strict two-phase locking with page latches as the
//! locks. The transaction keeps each page, latched or offloaded, until it ends. That makes
//! transactions serializable, and keeps uncommitted bytes from readers. The one exception is
//! `release`, for a page that was only read and that another held page protects.
//!
//! The buffer policy is no-steal: a flusher needs a page's latch to write it, so uncommitted bytes
//! never reach the page files, and the log needs no undo records.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Core;
use super::gate::Pass;
use super::held::{Access, Held, Undoable};
use super::offload::Offload;
use super::wait_for_graph::Holdings;
use crate::cache::{ConnectionId, Pin, PinError, PinRequest, SparePages};
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::page::Page;
use crate::platform::{Latch, Platform};

/// What a connection lends to its transactions.
pub struct ConnectionState {
    pub id: ConnectionId,
    pub spare: SparePages,
}

/// Fields drop in order: the latched pages are rolled back before other transactions can have the
/// offloaded ones.
pub struct LatchSet<'s, P: Platform> {
    pub core: &'s Core<P>,
    connection: Option<&'s mut ConnectionState>,
    held: BTreeMap<PageId, Held<'s, P>>,
    /// How many of the held pages are latched for writing.
    writable: u64,
    offload: Option<Offload<'s, P>>,
    /// Set if the store has rolled the transaction back. Every later call returns this error.
    abort_reason: Option<Error>,
    pass: Pass<'s, P>,
}

impl<'s, P: Platform> LatchSet<'s, P> {
    pub fn new(core: &'s Core<P>, connection: Option<&'s mut ConnectionState>) -> Result<Self> {
        Ok(Self {
            core,
            connection,
            held: BTreeMap::new(),
            writable: 0,
            offload: None,
            abort_reason: None,
            pass: core.gate.enter()?,
        })
    }

    pub fn check_alive(&self) -> Result<()> {
        self.abort_reason.clone().map_or(Ok(()), Err)
    }

    pub fn read(&mut self, id: PageId) -> Result<&Arc<[u8]>> {
        self.check_alive()?;
        if !self.held.contains_key(&id) {
            let pin = self.pin(id)?;
            let held = if pin.was_offloaded {
                self.latch_for_write(pin)?
            } else {
                let latch = &pin.frame.latch;
                let access = Access::Read(self.latch(id, latch.try_read(), || latch.read())?);
                Held { access, pin }
            };
            self.held.insert(id, held);
        }
        let page = self.held[&id].page();
        self.core.check_allocated(id, page)?;
        Ok(&page.data)
    }

    pub fn write(&mut self, id: PageId) -> Result<&mut [u8]> {
        self.check_alive()?;
        if !self.held.get(&id).is_some_and(Held::is_for_writing) {
            let held = match self.held.remove(&id) {
                None => self.pin(id).and_then(|pin| self.latch_for_write(pin))?,
                Some(held) => self.upgrade(held)?,
            };
            self.held.insert(id, held);
        }
        let Some(Access::Write(undoable)) = self.held.get_mut(&id).map(|h| &mut h.access) else {
            unreachable!("the latch was just taken for writing");
        };
        self.core.check_allocated(id, &undoable.page)?;
        Ok(undoable.page.data_mut())
    }

    pub fn release(&mut self, id: PageId) {
        if !self.held.get(&id).is_some_and(Held::is_for_writing) {
            self.held.remove(&id);
        }
    }

    /// Returns whether the caller should wake the flusher. After an error, dropping the set rolls
    /// the transaction back.
    pub fn commit(&mut self, growth: Lsn) -> Result<bool> {
        self.check_alive()?;
        // Offload the remaining changed pages too, if they are many. Otherwise they would all go
        // into the last log record, and building that takes several times their size in memory.
        if self.offload.is_some() && self.writable > self.core.options.active_pages() {
            self.offload()?;
        }
        let still_held: Vec<PageId> = match self.offload {
            Some(_) => self.held.keys().copied().collect(),
            None => Vec::new(),
        };
        let mut changes: Vec<_> = self.held.values_mut().filter_map(Held::changed).collect();
        let needs_flusher = match &self.offload {
            Some(offload) => (self.core).commit_in_parts(offload, &still_held, &mut changes)?,
            None => self.core.commit(&mut changes, growth)?,
        };
        for (&id, held) in &mut self.held {
            if let Access::Write(undoable) = &mut held.access
                && let Some(before) = undoable.before.take()
            {
                if Arc::strong_count(&before) > 1 {
                    self.core.read_cache.remove_quick_read(id);
                } else if let Some(connection) = &mut self.connection {
                    connection.spare.give_back(before);
                }
            }
        }
        Ok(needs_flusher)
    }

    pub fn roll_back(&mut self, why: Error) -> Error {
        self.held.clear();
        self.offload = None;
        self.abort_reason.get_or_insert(why).clone()
    }

    fn pin(&mut self, id: PageId) -> Result<Pin<'s, P>> {
        let (core, mut has_offloaded) = (self.core, false);
        loop {
            let request = PinRequest {
                thread: self.pass.thread,
                connection: self.connection.as_ref().map(|connection| connection.id),
                held_pages: self.held.len() as u64,
                changed_pages: if has_offloaded { 0 } else { self.writable },
            };
            match core.read_cache.pin(id, request, &core.write_cache) {
                Ok(pin) => return Ok(pin),
                Err(PinError::Owned) => {
                    self.latch(id, None, || core.read_cache.wait_for_owner(id))?
                }
                Err(PinError::Offload) => {
                    self.offload().map_err(|error| self.roll_back(error))?;
                    has_offloaded = true;
                }
                Err(PinError::Failed(error @ Error::OutOfMemory(_))) => {
                    core.platform.mark("cache.out-of-memory");
                    return Err(self.roll_back(error));
                }
                Err(PinError::Failed(error)) => return Err(error),
            }
        }
    }

    /// Frees memory: writes each changed page to a scratch file, and releases its latch and pin.
    /// The read cache records the transaction as the page's owner, which keeps others out. A page
    /// that another transaction has pinned stays latched.
    fn offload(&mut self) -> Result<()> {
        let (core, thread) = (self.core, self.pass.thread);
        core.log.check_running()?;
        let offload = (self.offload).get_or_insert_with(|| Offload::new(core, thread));
        let writable = self.held.iter().filter(|(_, held)| held.is_for_writing());
        for id in writable.map(|(&id, _)| id).collect::<Vec<_>>() {
            let held = &self.held[&id];
            let exists = core.check_allocated(id, held.page()).is_ok();
            if exists && core.read_cache.try_own(&held.pin, thread) {
                core.platform.mark("pool.offloaded");
                offload.write(id, held.page())?;
                self.held.remove(&id);
                self.writable -= 1;
            }
        }
        Ok(())
    }

    fn latch_for_write(&mut self, pin: Pin<'s, P>) -> Result<Held<'s, P>> {
        let (id, latch) = (pin.frame.id, &pin.frame.latch);
        let page = self.latch(id, latch.try_write(), || latch.write())?;
        let own_version = match (&mut self.offload, &mut self.connection) {
            (Some(offload), _) if pin.was_offloaded => offload.take_back(id)?.data,
            (_, Some(connection)) => connection.spare.copy_of(&page.data),
            (_, None) => page.data[..].into(),
        };
        self.writable += 1;
        let access = Access::Write(Undoable::new(page, own_version));
        Ok(Held { access, pin })
    }

    /// Upgrades a read latch to a write latch. Two readers that each kept their latch while waiting
    /// to upgrade would deadlock, so this releases the latch and then takes it for writing. If the
    /// page's LSN is unchanged, nobody wrote in between. Otherwise the transaction is rolled back.
    fn upgrade(&mut self, held: Held<'s, P>) -> Result<Held<'s, P>> {
        let (id, seen) = (held.pin.frame.id, held.page().lsn);
        drop(held.access);
        let held = self.latch_for_write(held.pin)?;
        if held.page().lsn != seen {
            self.core.platform.mark("transaction.upgrade-lost");
            return Err(self.roll_back(Error::Conflict(id)));
        }
        Ok(held)
    }

    /// Returns the latch that was `tried`, or else waits for it. If the wait-for graph shows that
    /// waiting could deadlock, this rolls the transaction back with [`Error::Conflict`].
    fn latch<G>(&mut self, id: PageId, tried: Option<G>, wait: impl Fn() -> G) -> Result<G> {
        let holdings = || Holdings {
            latched: self.held.keys().copied().collect(),
            offloaded: self.offload.as_ref().map(Offload::pages),
        };
        let wait_for_graph = &self.core.wait_for_graph;
        if let Some(latch) =
            tried.or_else(|| wait_for_graph.wait_unless_deadlock(holdings(), id, &wait))
        {
            return Ok(latch);
        }
        self.core.platform.mark("transaction.gave-way");
        let error = self.roll_back(Error::Conflict(id));
        // This transaction now holds nothing, so it can safely wait until the page is free. An
        // immediate retry could otherwise run into the same conflict.
        drop(wait());
        Err(error)
    }
}

impl<P: Platform> Core<P> {
    /// Fails if a latched page lies past the end of its file. Such a page is latched like any
    /// other, which prevents a phantom: nobody can allocate and write it while a transaction that
    /// saw it missing is open. Only a blank page can be past the end, so any other skips the
    /// lookup.
    fn check_allocated(&self, id: PageId, page: &Page) -> Result<()> {
        if page.lsn == Lsn::ZERO && id.number >= self.files.page_count(id.file)? {
            return Err(Error::NoSuchPage(id));
        }
        Ok(())
    }
}
