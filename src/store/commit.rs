//! The commit protocol. It runs with all of the transaction's pages held.
//!
//! Most transactions commit with one log record. One that has offloaded pages *commits in parts*:
//! it logs those pages a few to a record, and a last record commits them all.

use std::mem;

use super::held::Changed;
use super::offload::Offload;
use super::{Commit, Core};
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::page::PageDiff;
use crate::platform::{Mutex, Platform};
use crate::wal::{Change, Record};

/// How much of a commit in parts may wait in memory for the log's sync.
const MAX_UNSYNCED_PART_BYTES: u64 = 1 << 20;

/// Both ways of committing return whether the caller should wake the flusher.
impl<P: Platform> Core<P> {
    pub fn commit(&self, changes: &mut [Changed<'_, P>], growth: Lsn) -> Result<bool> {
        let is_durable = self.options.commit == Commit::Durable;
        if changes.is_empty() {
            if is_durable {
                self.log.sync_to(growth).map_err(Error::into_unknown)?;
            }
            return Ok(false);
        }
        let (lsn, needs_flusher) = self.log_changes(changes, Record::Commit, is_durable)?;
        stamp(changes, lsn);
        Ok(needs_flusher)
    }

    /// Commits a transaction that has offloaded pages. It reads only a few of them into memory at a
    /// time, and needs no frame from the cache.
    pub fn commit_in_parts(
        &self,
        offload: &Offload<'_, P>,
        still_held: &[PageId],
        changes: &mut [Changed<'_, P>],
    ) -> Result<bool> {
        self.log.stop_on_error(offload.check_for_lost_writes())?;
        // This lock keeps a checkpoint from beginning. Its redo point could fall among the parts,
        // or it could miss the offloaded pages, which are not in the write cache. The lock also
        // keeps out other commits in parts, so a part in the log needs no transaction id.
        let _changing = self.changing_files.lock();
        self.platform.mark("pool.committed-in-parts");
        let owned = offload.pages();
        let offloaded = || (owned.iter()).filter(|id| still_held.binary_search(id).is_err());

        // Any error here must stop the store. Otherwise recovery would take the parts already
        // logged as belonging to the next commit in parts.
        self.log
            .stop_on_error(self.log_parts(offload, offloaded()))?;
        let (lsn, needs_flusher) = self.log_changes(changes, Record::LastPart, true)?;

        let written = offloaded().try_for_each(|id| {
            let mut page = offload.read(id)?;
            page.lsn = lsn;
            self.read_cache.forget(id);
            self.write_cache.overwrite(id, &page)
        });
        if let Err(cause) = self.log.stop_on_error(written) {
            // The files hold some of the commit, which nobody may see until it is recovered.
            let stopped = Error::Stopped(Box::new(cause.clone()));
            self.read_cache.make_unreadable(owned, stopped);
            return Err(cause.into_unknown());
        }
        stamp(changes, lsn);
        Ok(needs_flusher)
    }

    fn log_parts(&self, offload: &Offload<'_, P>, ids: impl Iterator<Item = PageId>) -> Result<()> {
        let mut ids = ids.filter(|id| self.files.is_logged(id.file)).peekable();
        let mut part = Vec::new();
        while let Some(page) = ids.next() {
            let (base, diff) = (Lsn::ZERO, PageDiff::image(&offload.read(page)?.data));
            part.push(Change { page, base, diff });
            if part.len() as u64 == self.options.active_pages() || ids.peek().is_none() {
                let appended = self.log.append(|_| Record::Part(mem::take(&mut part)))?;
                if appended.unsynced_bytes > MAX_UNSYNCED_PART_BYTES {
                    self.log.sync_to(appended.lsn)?;
                }
            }
        }
        Ok(())
    }

    fn log_changes(
        &self,
        changes: &mut [Changed<'_, P>],
        kind: fn(Vec<Change>) -> Record,
        must_sync: bool,
    ) -> Result<(Lsn, bool)> {
        // Add the pages to the write cache before logging them. A checkpoint that begins after this
        // record will drop it from the log, so it must find the pages there and flush them.
        let is_nearly_full = self.write_cache.add(changes.iter().map(|c| c.frame));
        let appended = self.log.append(|redo| kind(to_redo(changes, redo)))?;

        if must_sync || appended.unsynced_bytes > self.options.log_buffer {
            self.log
                .sync_to(appended.lsn)
                .map_err(Error::into_unknown)?;
        }
        let needs_flusher = is_nearly_full || self.is_checkpoint_due(appended.replay_bytes);
        Ok((appended.lsn, needs_flusher))
    }
}

fn stamp<P: Platform>(changes: &mut [Changed<'_, P>], lsn: Lsn) {
    for changed in changes {
        changed.page.lsn = lsn;
    }
}

/// A page's first change after the redo point is a full image, since a crash may tear the version
/// in the file. Later changes are diffs.
fn to_redo<P: Platform>(changes: &mut [Changed<'_, P>], redo: Lsn) -> Vec<Change> {
    let change = |Changed { frame, page, diff }: &mut Changed<'_, P>| {
        let (base, diff) = if page.lsn <= redo {
            (Lsn::ZERO, PageDiff::image(&page.data))
        } else {
            (page.lsn, mem::take(diff))
        };
        let page = frame.id;
        Change { page, base, diff }
    };
    let logged = changes.iter_mut().filter(|c| c.frame.is_logged);
    logged.map(change).collect()
}
