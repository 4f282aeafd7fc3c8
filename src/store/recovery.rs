//! Recovery: read the whole log into a plan, then rebuild what it touched.
//!
//! Nothing is written until the log and the files' sizes have passed. After that it writes only
//! the log's own bytes again, and pages that a later recovery would rebuild without reading them.
//! So it can be interrupted at any point, any number of times.

use std::collections::{BTreeMap, BTreeSet};

use crate::directory::Directory;
use crate::error::{Error, Result};
use crate::ids::{FileId, Lsn, PageId};
use crate::page::{NameMap, PageFile};
use crate::platform::{OpenMode, Platform};
use crate::wal::{Change, Master, Record, Scanner, Segments};

type Handles<P> = BTreeMap<FileId, PageFile<P>>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Recovered {
    pub after_crash: bool,
    pub records: u64,
    pub pages: u64,
}

pub struct Plan {
    /// The files as they are at the end of the log.
    pub names: NameMap,
    /// For each file that the checkpoint had: how many of its pages no truncation has dropped
    /// since. Those are on the disk. Every other page starts out blank.
    pub kept: BTreeMap<FileId, u64>,
    /// The pages that the log rebuilds, whatever their file holds.
    pub rebuilt: BTreeMap<PageId, Versions>,
    /// Where the last whole record ends.
    pub end: Lsn,
    changed_files: BTreeSet<FileId>,
    deleted: Vec<String>,
    records: u64,
}

pub struct Versions {
    last_image: Lsn,
    newest: Lsn,
}

impl Plan {
    pub fn read<P: Platform>(segments: &Segments<P>, master: &Master) -> Result<Self> {
        let mut plan = Self {
            names: master.names.clone(),
            kept: master.names.iter().map(|(id, f)| (id, f.pages)).collect(),
            rebuilt: BTreeMap::new(),
            changed_files: BTreeSet::new(),
            deleted: Vec::new(),
            records: 0,
            end: master.redo,
        };
        let mut scanner = Scanner::new(segments, master);
        while let Some((lsn, record)) = scanner.next()? {
            (plan.note(lsn, record)).map_err(|why| scanner.bad_record(&why.to_string()))?;
            plan.records += 1;
        }
        plan.end = scanner.finish()?;
        Ok(plan)
    }

    /// Returns the page files, durably up to date with the log.
    pub fn carry_out<P: Platform>(
        &mut self,
        platform: &P,
        dir: &Directory<P>,
        segments: &Segments<P>,
        master: &Master,
    ) -> Result<(Handles<P>, Recovered)> {
        let mut files = Handles::new();
        for (id, entry) in self.names.iter() {
            if let Some(&kept) = self.kept.get(&id) {
                let file = PageFile::open(dir, master.layout, (id, entry), OpenMode::Update)?;
                file.require_pages(kept)?;
                // What a failed growth left past the end may be what fills the disk.
                if !master.is_clean() && file.is_longer_than(entry.pages)? {
                    self.changed_files.insert(id);
                }
                files.insert(id, file);
            }
        }
        if self.records > 0 || !self.changed_files.is_empty() {
            platform.mark("recovery.replayed");
            Scanner::rewrite(segments, master, self.end)?;
            self.restore_files(dir, master, &mut files)?;
            self.restore_pages(segments, master, &files)?;
            for file in self.changed_files.iter().flat_map(|id| files.get(id)) {
                file.sync()?;
            }
            dir.sync()?;
        }
        let recovered = Recovered {
            after_crash: !master.is_clean(),
            records: self.records,
            pages: self.rebuilt.len() as u64,
        };
        Ok((files, recovered))
    }

    fn restore_files<P: Platform>(
        &self,
        dir: &Directory<P>,
        master: &Master,
        files: &mut Handles<P>,
    ) -> Result<()> {
        for name in &self.deleted {
            dir.remove(name)?;
        }
        for (id, entry) in self.names.iter() {
            if !self.changed_files.contains(&id) {
                continue;
            }
            let file = match files.remove(&id) {
                Some(file) => file,
                None => PageFile::open(dir, master.layout, (id, entry), OpenMode::Replace)?,
            };
            file.write_blanks(self.kept.get(&id).copied().unwrap_or(0)..entry.pages)?;
            file.cut(entry.pages)?;
            files.insert(id, file);
        }
        Ok(())
    }

    /// Each page starts from its full image, never from the file: there it may be torn, or whole
    /// in the kernel's cache alone.
    fn restore_pages<P: Platform>(
        &self,
        segments: &Segments<P>,
        master: &Master,
        files: &Handles<P>,
    ) -> Result<()> {
        let mut scanner = Scanner::new(segments, master);
        while let Some((lsn, record)) = scanner.next()? {
            let Record::Commit(changes) = record else {
                continue;
            };
            for Change {
                page: id,
                base,
                diff,
            } in changes
            {
                if self.rebuilt.get(&id).is_none_or(|v| lsn < v.last_image) {
                    continue;
                }
                let file = &files[&id.file];
                let mut page = match base {
                    Lsn::ZERO => master.layout.blank(),
                    _ => file.read(id.number)?,
                };
                diff.apply(&mut page.data);
                page.lsn = lsn;
                file.write(id.number, &page)?;
            }
        }
        Ok(())
    }

    fn note(&mut self, lsn: Lsn, record: Record) -> Result<()> {
        match record {
            Record::Commit(changes) => {
                for change in changes {
                    self.note_change(lsn, &change)?;
                }
            }
            Record::Create { name } => {
                self.changed_files.insert(self.names.create(&name)?);
            }
            Record::Resize { file, pages } => {
                self.names.resize(file, pages)?;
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

    fn note_change(&mut self, lsn: Lsn, &Change { page, base, .. }: &Change) -> Result<()> {
        if page.number >= self.names.get(page.file)?.pages {
            return Err(Error::NoSuchPage(page));
        }
        let last_image = match self.rebuilt.get(&page) {
            _ if base == Lsn::ZERO => lsn,
            Some(versions) if versions.newest == base => versions.last_image,
            _ => return Err(Error::Invalid(format!("its diff for {page} has no base"))),
        };
        let newest = lsn;
        self.rebuilt.insert(page, Versions { last_image, newest });
        self.changed_files.insert(page.file);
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
