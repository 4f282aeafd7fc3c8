//! The pages that one transaction holds. It keeps every latch until it ends, which is what makes
//! transactions serializable, and why an uncommitted byte never reaches a reader or a file.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Core;
use super::gate::Pass;
use crate::cache::{Frame, Pin, ReadLatch, WriteLatch};
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::page::{Page, PageDiff};
use crate::platform::{Latch, Platform};

pub struct LatchSet<'s, P: Platform> {
    pub core: &'s Core<P>,
    held: BTreeMap<PageId, Held<'s, P>>,
    /// Why the transaction was rolled back under its user's feet.
    doom: Option<Error>,
    // Last, so that it is dropped after the pages.
    _pass: Pass<'s, P>,
}

/// Fields drop in order: the latch is released before the pin.
struct Held<'s, P: Platform> {
    access: Access<P>,
    pin: Pin<'s, P>,
}

enum Access<P: Platform> {
    Read(ReadLatch<P>),
    Write(Undoable<P>),
}

impl<P: Platform> Access<P> {
    fn page(&self) -> &Page {
        match self {
            Self::Read(page) => page,
            Self::Write(undoable) => &undoable.page,
        }
    }
}

/// A write latch that puts the old bytes back before it is released.
struct Undoable<P: Platform> {
    page: WriteLatch<P>,
    before: Option<Box<[u8]>>,
}

impl<P: Platform> Drop for Undoable<P> {
    fn drop(&mut self) {
        if let Some(before) = self.before.take() {
            self.page.data = before;
        }
    }
}

/// A latched page that differs from what it was.
pub struct Changed<'a, P: Platform> {
    pub frame: &'a Arc<Frame<P>>,
    pub page: &'a mut Page,
    pub diff: PageDiff,
}

impl<'s, P: Platform> LatchSet<'s, P> {
    pub fn new(core: &'s Core<P>) -> Result<Self> {
        Ok(Self {
            core,
            held: BTreeMap::new(),
            doom: None,
            _pass: core.gate.enter()?,
        })
    }

    pub fn check_alive(&self) -> Result<()> {
        self.doom.clone().map_or(Ok(()), Err)
    }

    pub fn read(&mut self, id: PageId) -> Result<&[u8]> {
        self.check_alive()?;
        if !self.held.contains_key(&id) {
            let pin = self.pin(id)?;
            let latch = &pin.frame.latch;
            let access = Access::Read(self.latch(id, latch.try_read(), || latch.read())?);
            self.held.insert(id, Held { access, pin });
        }
        let page = self.held[&id].access.page();
        self.check_allocated(id, page)?;
        Ok(&page.data)
    }

    pub fn write(&mut self, id: PageId) -> Result<&mut [u8]> {
        self.check_alive()?;
        let held = match self.held.remove(&id) {
            None => self.pin(id).and_then(|pin| self.latch_for_write(pin))?,
            Some(held) => self.upgrade(held)?,
        };
        let allocated = self.check_allocated(id, held.access.page());
        match &mut self.held.entry(id).or_insert(held).access {
            Access::Write(undoable) => allocated.map(|()| &mut *undoable.page.data),
            Access::Read(_) => unreachable!("the latch was just taken for writing"),
        }
    }

    /// The changed pages. From here on it is the caller who must revert them.
    pub fn take_changes(&mut self) -> Vec<Changed<'_, P>> {
        let mut changes = Vec::new();
        for Held { access, pin } in self.held.values_mut() {
            if let Access::Write(Undoable { page, before }) = access
                && let Some(before) = before.take()
            {
                let (frame, diff) = (&pin.frame, PageDiff::between(&before, &page.data));
                changes.push(Changed { frame, page, diff });
            }
        }
        changes.retain(|changed| !changed.diff.is_empty());
        changes
    }

    fn pin(&mut self, id: PageId) -> Result<Pin<'s, P>> {
        match self.core.read_cache.pin(id, &self.core.write_cache) {
            Err(error @ Error::OutOfMemory(_)) => Err(self.roll_back(error)),
            pinned => pinned,
        }
    }

    fn latch_for_write(&mut self, pin: Pin<'s, P>) -> Result<Held<'s, P>> {
        let latch = &pin.frame.latch;
        let page = self.latch(pin.frame.id, latch.try_write(), || latch.write())?;
        let before = Some(page.data.clone());
        let access = Access::Write(Undoable { page, before });
        Ok(Held { access, pin })
    }

    /// Two readers who upgraded in place would deadlock. So let go and latch again: if the page
    /// is unchanged, it is as if the latch had been held all along.
    fn upgrade(&mut self, held: Held<'s, P>) -> Result<Held<'s, P>> {
        let Access::Read(page) = &held.access else {
            return Ok(held);
        };
        let (id, seen) = (held.pin.frame.id, page.lsn);
        drop(held.access);
        let held = self.latch_for_write(held.pin)?;
        if held.access.page().lsn != seen {
            self.core.platform.mark("transaction.upgrade-lost");
            return Err(self.roll_back(Error::Conflict(id)));
        }
        Ok(held)
    }

    fn latch<G>(&mut self, id: PageId, tried: Option<G>, wait: impl Fn() -> G) -> Result<G> {
        let holds = || self.held.keys().copied().collect();
        if let Some(latch) = tried.or_else(|| self.core.waits.unless_cyclic(holds(), id, &wait)) {
            return Ok(latch);
        }
        self.core.platform.mark("transaction.gave-way");
        let error = self.roll_back(Error::Conflict(id));
        // Let the other finish, or a prompt retry could get in its way again.
        drop(wait());
        Err(error)
    }

    /// A page past the end is latched like any other, so that nobody can write it behind the back
    /// of a transaction that saw it missing. Only a blank page can be past the end.
    fn check_allocated(&self, id: PageId, page: &Page) -> Result<()> {
        if page.lsn == Lsn::ZERO && id.number >= self.core.files.page_count(id.file)? {
            return Err(Error::NoSuchPage(id));
        }
        Ok(())
    }

    fn roll_back(&mut self, why: Error) -> Error {
        self.held.clear();
        self.doom.insert(why).clone()
    }
}
