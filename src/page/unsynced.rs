//! What was written to the page files and is not known to be durable. No locks, no I/O.
//!
//! When the kernel fails to write a page back, it treats the page as clean and may evict it. A read
//! then gets the file's older version, whose checksum is right, and that can happen before any sync
//! has reported the failure. Only the LSN shows that the page is stale, so the store remembers the
//! LSN of each write until a sync has succeeded.

use std::collections::BTreeSet;
use std::mem;
use std::ops::Range;

use rangemap::RangeMap;

use crate::ids::{FileId, Lsn, PageId};

/// With more runs of pages than this, the flusher syncs the files so that they can be forgotten.
/// This many take under a megabyte of memory.
const MAX_RUNS: usize = 10_000;

/// Neighbouring pages with one LSN take one entry, so a large transaction takes few.
#[derive(Default)]
pub struct Unsynced {
    files: BTreeSet<FileId>,
    lsns: RangeMap<PageId, Lsn>,
    /// The writes that the running sync covers. If it fails, they stay here until the store is
    /// reopened.
    lsns_in_sync: RangeMap<PageId, Lsn>,
}

impl Unsynced {
    /// Records a write. Call it only after the write has returned: otherwise a sync could start
    /// before the write, and still count it as durable.
    pub fn add(&mut self, file: FileId, pages: Range<u64>, lsn: Lsn) {
        self.files.insert(file);
        if !pages.is_empty() {
            (self.lsns).insert(file.page(pages.start)..file.page(pages.end), lsn);
        }
    }

    /// The LSN that the page was last written with, unless it has been synced since.
    pub fn lsn_of(&self, page: PageId) -> Option<Lsn> {
        let lsn = self.lsns.get(&page).or(self.lsns_in_sync.get(&page));
        lsn.copied()
    }

    pub fn is_large(&self) -> bool {
        self.lsns.len() > MAX_RUNS
    }

    /// Returns the files to sync.
    pub fn begin_sync(&mut self) -> BTreeSet<FileId> {
        self.lsns_in_sync = mem::take(&mut self.lsns);
        mem::take(&mut self.files)
    }

    /// Call this once every file from [`Self::begin_sync`] has been synced successfully.
    pub fn end_sync(&mut self) {
        self.lsns_in_sync.clear();
    }
}
