//! The analysis pass of recovery: reads the log, and works out which files the store has and which
//! pages must be rebuilt. It writes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use crate::error::{Error, Result};
use crate::ids::{FileId, Lsn, PageId};
use crate::page::{FileEntry, Logging, NameMap};
use crate::platform::Platform;
use crate::wal::{Change, Master, Record, Scanner, Segments};

pub struct RedoPlan {
    /// The files as they are at the end of the log.
    pub names: NameMap,
    /// For each file that the checkpoint had: how many of its pages no truncation has dropped
    /// since. Those are on the disk. Every other page starts out blank.
    pub kept: BTreeMap<FileId, u64>,
    /// The pages that the log rebuilds, whatever their file holds.
    pub rebuilt: BTreeMap<PageId, Versions>,
    /// Where the last whole record ends.
    pub end: Lsn,
    pub changed_files: BTreeSet<FileId>,
    pub deleted: Vec<String>,
    pub records: u64,
    /// The pages of a commit in parts whose last record has not been read yet, each with the LSN of
    /// its part. If the log ends first, they were never committed.
    in_parts: Vec<(PageId, Lsn)>,
}

pub struct Versions {
    last_image: Lsn,
    newest: Lsn,
}

impl RedoPlan {
    pub fn read<P: Platform>(segments: &Segments<P>, master: &Master) -> Result<Self> {
        let mut plan = Self {
            names: master.names.clone(),
            kept: master.names.iter().map(|(id, f)| (id, f.pages)).collect(),
            rebuilt: BTreeMap::new(),
            changed_files: BTreeSet::new(),
            deleted: Vec::new(),
            records: 0,
            in_parts: Vec::new(),
            end: master.redo,
        };
        let mut scanner = Scanner::new(segments, master);
        while let Some((lsn, record)) = scanner.next()? {
            (plan.note(lsn, record)).map_err(|why| scanner.bad_record(&why.to_string()))?;
            plan.records += 1;
        }
        plan.end = scanner.finish()?;
        if !master.is_clean() {
            plan.empty_unlogged_files()?;
        }
        Ok(plan)
    }

    /// Reads the log again, and calls `apply` for each change that a rebuilt page needs, from the
    /// page's last full image on. It also passes the LSN that the page ends up with.
    pub fn replay<P: Platform>(
        &self,
        segments: &Segments<P>,
        master: &Master,
        mut apply: impl FnMut(Change, Lsn) -> Result<()>,
    ) -> Result<()> {
        let mut scanner = Scanner::new(segments, master);
        while let Some((lsn, record)) = scanner.next()? {
            let (Record::Commit(changes) | Record::Part(changes) | Record::LastPart(changes)) =
                record
            else {
                continue;
            };
            for change in changes {
                if let Some(versions) = self.rebuilt.get(&change.page)
                    && (versions.last_image..=versions.newest).contains(&lsn)
                {
                    apply(change, versions.newest)?;
                }
            }
        }
        scanner.require_end(self.end)
    }

    fn note(&mut self, lsn: Lsn, record: Record) -> Result<()> {
        match record {
            Record::Commit(changes) => self.note_changes(lsn, &changes)?,
            Record::Part(changes) if changes.iter().all(Change::is_image) => {
                self.in_parts
                    .extend(changes.iter().map(|change| (change.page, lsn)));
            }
            Record::Part(_) => return Err(Error::Invalid("a part holds a diff".into())),
            Record::LastPart(changes) => {
                for (page, last_image) in mem::take(&mut self.in_parts) {
                    self.rebuild(page, last_image, lsn)?;
                }
                self.note_changes(lsn, &changes)?;
            }
            Record::Create { name, is_logged } => {
                let logging = if is_logged {
                    Logging::Logged
                } else {
                    Logging::Unlogged
                };
                self.changed_files
                    .insert(self.names.create(FileEntry::new(&name, logging))?);
            }
            Record::Prioritize { file, priority } => self.names.get_mut(file)?.priority = priority,
            Record::Resize { file, pages } => {
                self.names.get_mut(file)?.pages = pages;
                self.changed_files.insert(file);
                self.forget_pages(file, pages);
            }
            Record::Delete { file } => {
                self.deleted.push(self.names.delete(file)?.disk_name(file));
                self.forget_pages(file, 0);
            }
        }
        Ok(())
    }

    fn note_changes(&mut self, lsn: Lsn, changes: &[Change]) -> Result<()> {
        for &Change { page, base, .. } in changes {
            let last_image = match self.rebuilt.get(&page) {
                _ if base == Lsn::ZERO => lsn,
                Some(versions) if versions.newest == base => versions.last_image,
                _ => return Err(Error::Invalid(format!("its diff for {page} has no base"))),
            };
            self.rebuild(page, last_image, lsn)?;
        }
        Ok(())
    }

    fn rebuild(&mut self, page: PageId, last_image: Lsn, newest: Lsn) -> Result<()> {
        if page.number >= self.names.get(page.file)?.pages {
            return Err(Error::NoSuchPage(page));
        }
        self.rebuilt.insert(page, Versions { last_image, newest });
        self.changed_files.insert(page.file);
        Ok(())
    }

    /// Empties the unlogged files. A crash leaves them with any mixture of old, new and torn pages,
    /// and the log cannot repair them.
    fn empty_unlogged_files(&mut self) -> Result<()> {
        let unlogged = self.names.iter().filter(|(_, entry)| !entry.is_logged());
        for file in unlogged.map(|(id, _)| id).collect::<Vec<_>>() {
            let entry = self.names.get_mut(file)?;
            (entry.pages, entry.logging) = (0, Logging::NeedsRebuild);
            self.forget_pages(file, 0);
        }
        Ok(())
    }

    fn forget_pages(&mut self, file: FileId, from: u64) {
        while let Some((&page, _)) = self.rebuilt.range(file.pages_from(from)).next() {
            self.rebuilt.remove(&page);
        }
        if let Some(kept) = self.kept.get_mut(&file) {
            *kept = from.min(*kept);
        }
    }
}
