//! Transactions as their users see them.

use std::fmt;

use super::latch_set::{ConnectionState, LatchSet};
use super::{Core, ReadPages, WritePages};
use crate::error::{Error, Result};
use crate::ids::{FileId, Lsn, PageId};
use crate::platform::{Platform, Real};

/// A transaction that reads and writes. Dropping it rolls it back.
///
/// Each page that it touches is its own until it ends. Those that it reads stay in memory; those
/// that it changes are offloaded when the cache runs short. It waits for pages that others hold;
/// where that could deadlock, it is rolled back with [`Error::Conflict`]. After that or
/// [`Error::OutOfMemory`], every further call gives the same error.
#[must_use = "a transaction that is dropped is rolled back"]
pub struct Transaction<'s, P: Platform = Real> {
    latches: LatchSet<'s, P>,
    /// The LSN of the last growth of a file that this transaction relies on. A durable commit syncs
    /// the log up to here even if it has changed no page.
    growth: Lsn,
}

impl<'s, P: Platform> Transaction<'s, P> {
    pub(super) fn begin(
        core: &'s Core<P>,
        connection: Option<&'s mut ConnectionState>,
    ) -> Result<Self> {
        let latches = LatchSet::new(core, connection)?;
        core.make_room()?;
        let growth = Lsn::ZERO;
        Ok(Self { latches, growth })
    }

    /// The page's bytes. A page that was never written is all zeros.
    pub fn read(&mut self, page: PageId) -> Result<&[u8]> {
        Ok(self.latches.read(page)?)
    }

    /// The page's bytes, to be changed in place.
    pub fn write(&mut self, page: PageId) -> Result<&mut [u8]> {
        self.latches.write(page)
    }

    /// Adds a blank page to the end of the file.
    ///
    /// Others see the new page count at once, and a rollback leaves it. It is durable no later
    /// than the commit.
    pub fn allocate(&mut self, file: FileId) -> Result<PageId> {
        self.grow(file, |count| count + 1)
            .map(|count| file.page(count))
    }

    /// Allocates blank pages, as [`Self::allocate`] does, until `page` exists.
    pub fn allocate_through(&mut self, page: PageId) -> Result<()> {
        self.grow(page.file, |_| page.number.saturating_add(1))
            .map(drop)
    }

    /// Makes all of the changes, or none. [`Error::Unknown`] means that
    /// the disk failed meanwhile, and only reopening the store tells which.
    pub fn commit(mut self) -> Result<()> {
        let core = self.latches.core;
        let needs_flusher = self.latches.commit(self.growth)?;
        drop(self);
        if needs_flusher && core.options.background {
            core.alarm.ring();
        }
        Ok(())
    }

    /// Undoes all of the changes, as dropping the transaction does.
    pub fn rollback(self) {}

    fn grow(&mut self, file: FileId, wanted: impl FnOnce(u64) -> u64) -> Result<u64> {
        self.latches.check_alive()?;
        let (old_count, growth) = self.latches.core.grow(file, wanted)?;
        self.growth = growth;
        Ok(old_count)
    }
}

pub(super) fn transact<P: Platform, T>(
    core: &Core<P>,
    mut connection: Option<&mut ConnectionState>,
    mut work: impl FnMut(&mut Transaction<'_, P>) -> Result<T>,
) -> Result<T> {
    loop {
        let mut tx = Transaction::begin(core, connection.as_deref_mut())?;
        match work(&mut tx).and_then(|value| tx.commit().map(|()| value)) {
            Err(Error::Conflict(_)) => {}
            outcome => return outcome,
        }
    }
}

impl<P: Platform> ReadPages for Transaction<'_, P> {
    fn read(&mut self, page: PageId) -> Result<&[u8]> {
        self.read(page)
    }

    fn release(&mut self, page: PageId) {
        self.latches.release(page);
    }

    fn page_count(&self, file: FileId) -> Result<u64> {
        self.latches.core.files.page_count(file)
    }

    fn data_size(&self) -> usize {
        self.latches.core.files.layout().data_size()
    }

    fn damaged(&self, page: PageId, problem: &str) -> Error {
        self.latches.core.files.damaged(page, problem)
    }
}

impl<P: Platform> WritePages for Transaction<'_, P> {
    fn write(&mut self, page: PageId) -> Result<&mut [u8]> {
        self.write(page)
    }

    fn allocate_through(&mut self, page: PageId) -> Result<()> {
        self.allocate_through(page)
    }

    fn abandon(&mut self, why: Error) -> Error {
        self.latches.roll_back(why)
    }

    fn mark(&self, name: &'static str) {
        self.latches.core.platform.mark(name);
    }
}

impl<P: Platform> fmt::Debug for Transaction<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

/// A transaction that only reads. It holds its pages, and may meet a conflict, as a
/// [`Transaction`] does.
#[must_use]
pub struct ReadTransaction<'s, P: Platform = Real> {
    latches: LatchSet<'s, P>,
}

impl<'s, P: Platform> ReadTransaction<'s, P> {
    pub(super) fn begin(
        core: &'s Core<P>,
        connection: Option<&'s mut ConnectionState>,
    ) -> Result<Self> {
        LatchSet::new(core, connection).map(|latches| Self { latches })
    }

    /// The page's bytes. A page that was never written is all zeros.
    pub fn read(&mut self, page: PageId) -> Result<&[u8]> {
        Ok(self.latches.read(page)?)
    }
}

impl<P: Platform> ReadPages for ReadTransaction<'_, P> {
    fn read(&mut self, page: PageId) -> Result<&[u8]> {
        self.read(page)
    }

    fn release(&mut self, page: PageId) {
        self.latches.release(page);
    }

    fn page_count(&self, file: FileId) -> Result<u64> {
        self.latches.core.files.page_count(file)
    }

    fn data_size(&self) -> usize {
        self.latches.core.files.layout().data_size()
    }

    fn damaged(&self, page: PageId, problem: &str) -> Error {
        self.latches.core.files.damaged(page, problem)
    }
}

impl<P: Platform> fmt::Debug for ReadTransaction<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadTransaction").finish_non_exhaustive()
    }
}
