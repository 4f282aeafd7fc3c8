//! The commit protocol. It runs with all of the transaction's pages held.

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

/// Both return whether the flusher has work to do now.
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

    /// Commits with a few of the offloaded pages in memory at a time, and takes no frame.
    pub fn commit_in_parts(
        &self,
        offload: &Offload<'_, P>,
        still_held: &[PageId],
        changes: &mut [Changed<'_, P>],
    ) -> Result<bool> {
        self.log.stop_on_error(offload.check_for_lost_writes())?;
        // No checkpoint begins meanwhile, which would cut the parts off or miss the pages. And
        // no other commit in parts does, so the parts in the log need not say whose they are.
        let _changing = self.changing_files.lock();
        self.platform.mark("pool.committed-in-parts");
        let owned = offload.pages();
        let offloaded = || (owned.iter()).filter(|id| still_held.binary_search(id).is_err());

        // Parts that were left behind would pass for those of the next such commit.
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
        // Dirty before logged: a checkpoint that begins after this record must find its pages.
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
