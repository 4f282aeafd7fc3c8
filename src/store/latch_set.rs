//! The pages that one transaction holds. Each stays its own until it ends, latched or offloaded,
//! which is what makes transactions serializable, and why an uncommitted byte never reaches a
//! reader or a file.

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

/// Fields drop in order: latched pages are put right before offloaded ones are given up.
pub struct LatchSet<'s, P: Platform> {
    pub core: &'s Core<P>,
    connection: Option<&'s mut ConnectionState>,
    held: BTreeMap<PageId, Held<'s, P>>,
    /// How many of them are latched for writing.
    writable: u64,
    offload: Option<Offload<'s, P>>,
    /// Why the transaction was rolled back under its user's feet.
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

    /// Returns whether the flusher has work to do now. After an error, dropping rolls back.
    pub fn commit(&mut self, growth: Lsn) -> Result<bool> {
        self.check_alive()?;
        // Or the last part would take the memory of all of them several times over.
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

    /// Trades the latch and frame of each changed page for a bit and a place in a scratch file.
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

    /// Two readers who upgraded in place would deadlock. So let go and latch again: if the page
    /// is unchanged, it is as if the latch had been held all along.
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
        // Let the other finish, or a prompt retry could get in its way again.
        drop(wait());
        Err(error)
    }
}

impl<P: Platform> Core<P> {
    /// A page past the end is latched like any other, so that nobody can write it behind the back
    /// of a transaction that saw it missing. Only a blank page can be past the end.
    fn check_allocated(&self, id: PageId, page: &Page) -> Result<()> {
        if page.lsn == Lsn::ZERO && id.number >= self.files.page_count(id.file)? {
            return Err(Error::NoSuchPage(id));
        }
        Ok(())
    }
}
