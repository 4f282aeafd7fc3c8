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
        self.with_names(|names| Ok(names.get(id)?.pages))
    }

    /// A page past the end reads as the blank that it will be once it is allocated.
    pub fn read(&self, id: PageId) -> Result<Page> {
        let (file, pages) = self.handle(id.file)?;
        if id.number < pages {
            file.read(id.number)
        } else {
            Ok(self.layout.blank())
        }
    }

    pub fn write(&self, id: FileId, pages: &[(u64, &Page)]) -> Result<()> {
        let (file, _) = self.handle(id)?;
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

    pub fn create(&self, id: FileId, name: &str) -> Result<()> {
        let entry = FileEntry {
            name: name.to_owned(),
            pages: 0,
        };
        let file = PageFile::open(&self.dir, self.layout, (id, &entry), OpenMode::Replace)?;
        self.dir.sync()?;
        let mut table = self.table.lock();
        table.names.create(name)?;
        table.handles.insert(id, Arc::new(file));
        table.unsynced.insert(id);
        Ok(())
    }

    /// Writes the blank pages that would bring the file to `pages`. Its count stays as it is.
    pub fn write_blanks(&self, id: FileId, pages: u64) -> Result<()> {
        let (file, count) = self.handle(id)?;
        file.write_blanks(count..pages)
    }

    pub fn set_page_count(&self, id: FileId, pages: u64) -> Result<()> {
        let mut table = self.table.lock();
        table.unsynced.insert(id);
        table.names.resize(id, pages)
    }

    /// The pages are gone for readers even if this fails.
    pub fn truncate(&self, id: FileId, pages: u64) -> Result<()> {
        self.set_page_count(id, pages)?;
        self.handle(id)?.0.cut(pages)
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

    fn handle(&self, id: FileId) -> Result<(Arc<PageFile<P>>, u64)> {
        let table = self.table.lock();
        let file = table.handles.get(&id).ok_or(Error::NoSuchFile(id))?;
        Ok((Arc::clone(file), table.names.get(id)?.pages))
    }
}
