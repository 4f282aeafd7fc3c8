//! The commit protocol. It runs with all of the transaction's latches held.

use super::latch_set::Changed;
use super::{Commit, Core};
use crate::error::{Error, Result};
use crate::ids::Lsn;
use crate::page::PageDiff;
use crate::platform::Platform;
use crate::wal::{Change, Record};

impl<P: Platform> Core<P> {
    /// Returns whether the flusher has work to do now.
    pub fn commit(&self, mut changes: Vec<Changed<'_, P>>, growth: Lsn) -> Result<bool> {
        if changes.is_empty() {
            if self.options.commit == Commit::Durable {
                self.log.sync_to(growth).map_err(Error::into_unknown)?;
            }
            return Ok(false);
        }
        let outcome = self.log_changes(&mut changes);
        if outcome.is_err() {
            for changed in &mut changes {
                changed.diff.revert(&mut changed.page.data);
            }
        }
        outcome
    }

    fn log_changes(&self, changes: &mut [Changed<'_, P>]) -> Result<bool> {
        // Dirty before logged: a checkpoint that begins after this record must find its pages.
        let is_crowded = self.write_cache.add(changes.iter().map(|c| c.frame));
        let appended = self.log.append(|redo| record(changes, redo))?;

        let is_over_buffer = appended.unsynced_bytes > self.options.log_buffer;
        if self.options.commit == Commit::Durable || is_over_buffer {
            self.log
                .sync_to(appended.lsn)
                .map_err(Error::into_unknown)?;
        }
        for changed in changes {
            changed.page.lsn = appended.lsn;
        }
        Ok(is_crowded || self.is_checkpoint_due(appended.replay_bytes))
    }
}

/// A page's first change after the redo point is a full image, since a crash may tear the version
/// in the file. Later changes are diffs.
fn record<P: Platform>(changes: &[Changed<'_, P>], redo: Lsn) -> Record {
    let change = |Changed { frame, page, diff }: &Changed<'_, P>| {
        let (base, diff) = if page.lsn <= redo {
            (Lsn::ZERO, PageDiff::image(&page.data))
        } else {
            (page.lsn, diff.clone())
        };
        let page = frame.id;
        Change { page, base, diff }
    };
    Record::Commit(changes.iter().map(change).collect())
}
