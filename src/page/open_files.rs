//! The page files of an open store, and which of them await a sync.
//!
//! Locks: `table` is a leaf, and is not held across I/O. Callers make one change of the files
//! (create, grow, truncate, delete) at a time.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use super::unsynced::Unsynced;
use super::{FileEntry, NameMap, Page, PageFile, PageLayout};
use crate::directory::Directory;
use crate::error::{Error, Result};
use crate::ids::{FileId, Lsn, PageId};
use crate::platform::{Mutex, OpenMode, Platform};

pub struct OpenFiles<P: Platform> {
    dir: Directory<P>,
    layout: PageLayout,
    table: P::Mutex<Table<P>>,
}

struct Table<P: Platform> {
    names: NameMap,
    handles: BTreeMap<FileId, Arc<PageFile<P>>>,
    unsynced: Unsynced,
}

struct Handle<P: Platform> {
    file: Arc<PageFile<P>>,
    pages: u64,
    is_logged: bool,
}

impl<P: Platform> Table<P> {
    fn handle(&self, id: FileId) -> Result<Handle<P>> {
        let file = self.handles.get(&id).ok_or(Error::NoSuchFile(id))?;
        let entry = self.names.get(id)?;
        Ok(Handle {
            file: Arc::clone(file),
            pages: entry.pages,
            is_logged: entry.is_logged(),
        })
    }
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
            unsynced: Unsynced::default(),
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
    /// will be once it is allocated. Nobody may write the page meanwhile.
    pub fn read(&self, id: PageId) -> Result<(Page, bool)> {
        let table = self.table.lock();
        let (handle, written) = (table.handle(id.file)?, table.unsynced.lsn_of(id));
        drop(table);
        let page = match written {
            _ if id.number >= handle.pages => self.layout.blank(),
            Some(lsn) => handle.file.read_unsynced(id.number, lsn)?,
            None => handle.file.read(id.number)?,
        };
        Ok((page, handle.is_logged))
    }

    pub fn write(&self, id: FileId, pages: &[(u64, &Page)]) -> Result<()> {
        let file = self.handle(id)?.file;
        for &(number, page) in pages {
            file.write(number, page)?;
        }
        let unsynced = &mut self.table.lock().unsynced;
        for &(number, page) in pages {
            unsynced.add(id, number..number + 1, page.lsn);
        }
        Ok(())
    }

    /// Whether a sync is due, to free the memory that tracks the unsynced pages.
    pub fn has_many_unsynced_pages(&self) -> bool {
        self.table.lock().unsynced.is_large()
    }

    /// Makes durable every write that has returned. Callers make one sync at a time, and none
    /// after one has failed.
    pub fn sync(&self) -> Result<()> {
        let mut table = self.table.lock();
        let ids = table.unsynced.begin_sync();
        let files: Vec<_> = ids
            .iter()
            .flat_map(|id| table.handles.get(id))
            .cloned()
            .collect();
        drop(table);
        files.iter().try_for_each(|file| file.sync())?;
        self.table.lock().unsynced.end_sync();
        Ok(())
    }

    pub fn create(&self, id: FileId, entry: FileEntry) -> Result<()> {
        let file = PageFile::open(&self.dir, self.layout, (id, &entry), OpenMode::Replace)?;
        self.dir.sync()?;
        let mut table = self.table.lock();
        table.names.create(entry)?;
        table.handles.insert(id, Arc::new(file));
        table.unsynced.add(id, 0..0, Lsn::ZERO);
        Ok(())
    }

    /// Writes the blank pages that would bring the file to `pages`. Its count stays as it is.
    pub fn write_blanks(&self, id: FileId, pages: u64) -> Result<()> {
        let handle = self.handle(id)?;
        handle.file.write_blanks(handle.pages..pages)
    }

    /// Sets the file's page count. To raise it, the caller must first write the new pages with
    /// [`Self::write_blanks`].
    pub fn set_page_count(&self, id: FileId, pages: u64) -> Result<()> {
        let mut table = self.table.lock();
        let old_count = mem::replace(&mut table.names.get_mut(id)?.pages, pages);
        table.unsynced.add(id, old_count..pages, Lsn::ZERO);
        Ok(())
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
        // Empty the file first. If its name is a symbolic link, removing the name alone would not
        // free the target's space.
        file.cut(0)?;
        self.dir.remove(&entry.disk_name(id))?;
        self.dir.sync()
    }

    fn handle(&self, id: FileId) -> Result<Handle<P>> {
        self.table.lock().handle(id)
    }
}
