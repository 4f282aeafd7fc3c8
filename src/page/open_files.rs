//! The page files of an open store, and which of them await a sync.
//!
//! Locks: `table` is a leaf, and is not held across I/O. Callers make one change of the files
//! (create, grow, truncate, delete) at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use super::{FileEntry, NameMap, Page, PageFile, PageLayout};
use crate::directory::Directory;
use crate::error::{Error, Result};
use crate::ids::{FileId, PageId};
use crate::platform::{Mutex, OpenMode, Platform};

pub struct OpenFiles<P: Platform> {
    dir: Directory<P>,
    layout: PageLayout,
    table: P::Mutex<Table<P>>,
}

struct Table<P: Platform> {
    names: NameMap,
    handles: BTreeMap<FileId, Arc<PageFile<P>>>,
    /// A file enters after its write has ended, so that a sync that finds it here covers it.
    unsynced: BTreeSet<FileId>,
}

struct Handle<P: Platform> {
    file: Arc<PageFile<P>>,
    pages: u64,
    is_logged: bool,
}

impl<P: Platform> OpenFiles<P> {
    pub fn new(
        platform: &P,
        dir: Directory<P>,
        layout: PageLayout,
        names: NameMap,
        handles: BTreeMap<FileId, PageFile<P>>,
    ) -> Self {
        let table = platform.mutex(Table {
            names,
            handles: (handles.into_iter().map(|(id, file)| (id, Arc::new(file)))).collect(),
            unsynced: BTreeSet::new(),
        });
        Self { dir, layout, table }
    }

    pub fn layout(&self) -> PageLayout {
        self.layout
    }

    pub fn with_names<R>(&self, look: impl FnOnce(&NameMap) -> R) -> R {
        look(&self.table.lock().names)
    }

    pub fn page_count(&self, id: FileId) -> Result<u64> {
        self.with_names(|names| names.page_count(id))
    }

    pub fn is_logged(&self, id: FileId) -> bool {
        self.with_names(|names| names.get(id).is_ok_and(FileEntry::is_logged))
    }

    pub fn change_entry(&self, id: FileId, change: impl FnOnce(&mut FileEntry)) -> Result<()> {
        self.table.lock().names.get_mut(id).map(change)
    }

    pub fn damaged(&self, page: PageId, problem: &str) -> Error {
        self.with_names(|names| names.damaged(self.dir.path(), page, problem))
    }

    pub fn scratch_for(&self, id: FileId) -> Result<PageFile<P>> {
        PageFile::scratch(&self.dir, self.layout, id)
    }

    /// The page, and whether its file is logged. A page past the end reads as the blank that it
    /// will be once it is allocated.
    pub fn read(&self, id: PageId) -> Result<(Page, bool)> {
        let Handle {
            file,
            pages,
            is_logged,
        } = self.handle(id.file)?;
        if id.number < pages {
            Ok((file.read(id.number)?, is_logged))
        } else {
            Ok((self.layout.blank(), is_logged))
        }
    }

    pub fn write(&self, id: FileId, pages: &[(u64, &Page)]) -> Result<()> {
        let file = self.handle(id)?.file;
        for &(number, page) in pages {
            file.write(number, page)?;
        }
        self.table.lock().unsynced.insert(id);
        Ok(())
    }

    /// Makes durable every write that has returned.
    pub fn sync(&self) -> Result<()> {
        let mut table = self.table.lock();
        let ids = mem::take(&mut table.unsynced);
        let files: Vec<_> = ids
            .iter()
            .flat_map(|id| table.handles.get(id))
            .cloned()
            .collect();
        drop(table);
        files.iter().try_for_each(|file| file.sync())
    }

    pub fn create(&self, id: FileId, entry: FileEntry) -> Result<()> {
        let file = PageFile::open(&self.dir, self.layout, (id, &entry), OpenMode::Replace)?;
        self.dir.sync()?;
        let mut table = self.table.lock();
        table.names.create(entry)?;
        table.handles.insert(id, Arc::new(file));
        table.unsynced.insert(id);
        Ok(())
    }

    /// Writes the blank pages that would bring the file to `pages`. Its count stays as it is.
    pub fn write_blanks(&self, id: FileId, pages: u64) -> Result<()> {
        let handle = self.handle(id)?;
        handle.file.write_blanks(handle.pages..pages)
    }

    pub fn set_page_count(&self, id: FileId, pages: u64) -> Result<()> {
        let mut table = self.table.lock();
        table.unsynced.insert(id);
        table.names.get_mut(id).map(|entry| entry.pages = pages)
    }

    /// The pages are gone for readers even if this fails.
    pub fn truncate(&self, id: FileId, pages: u64) -> Result<()> {
        self.set_page_count(id, pages)?;
        self.handle(id)?.file.cut(pages)
    }

    /// The file is gone for readers even if this fails.
    pub fn delete(&self, id: FileId) -> Result<()> {
        let mut table = self.table.lock();
        let entry = table.names.delete(id)?;
        let file = table.handles.remove(&id).ok_or(Error::NoSuchFile(id))?;
        drop(table);
        // Removing a symbolic link alone would leave its target's space in use.
        file.cut(0)?;
        self.dir.remove(&entry.disk_name(id))?;
        self.dir.sync()
    }

    fn handle(&self, id: FileId) -> Result<Handle<P>> {
        let table = self.table.lock();
        let file = table.handles.get(&id).ok_or(Error::NoSuchFile(id))?;
        let entry = table.names.get(id)?;
        Ok(Handle {
            file: Arc::clone(file),
            pages: entry.pages,
            is_logged: entry.is_logged(),
        })
    }
}
