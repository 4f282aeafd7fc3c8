//! A store that is not open, read as its next opening would find it. Nothing is written.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use super::open::Directories;
use super::redo_plan::RedoPlan;
use super::{Options, ReadPages};
use crate::error::{Error, Result};
use crate::ids::{FileId, PageId};
use crate::page::{Page, PageFile};
use crate::platform::{OpenMode, Platform, Real};
use crate::wal::{Master, Segments};

/// How many pages an inspection caches: enough for the upper levels of a few B+trees.
const RECENT_PAGES: usize = 256;

/// A store that is locked but not open. See [`Options::inspect`].
pub struct Inspection<P: Platform = Real> {
    dirs: Directories<P>,
    master: Master,
    pub(super) plan: RedoPlan,
    files: BTreeMap<FileId, PageFile<P>>,
    /// The pages that recovery would rebuild, once any page has been asked for.
    replayed: Option<BTreeMap<PageId, Page>>,
    recent: BTreeMap<PageId, Page>,
}

impl Options {
    /// Locks a store that is not open, to read its pages without changing anything. After a
    /// crash they read as recovery would leave them, and those in the log are held in memory.
    pub fn inspect(&self, dir: impl AsRef<Path>) -> Result<Inspection> {
        self.inspect_on(Real, dir)
    }

    /// Like [`Self::inspect`], on another platform.
    pub fn inspect_on<P: Platform>(
        &self,
        platform: P,
        dir: impl AsRef<Path>,
    ) -> Result<Inspection<P>> {
        Inspection::open(&platform, dir.as_ref(), self)
    }
}

impl<P: Platform> Inspection<P> {
    fn open(platform: &P, dir: &Path, options: &Options) -> Result<Self> {
        let dirs = Directories::existing(platform, dir, options)?;
        let master = dirs.existing_master()?;
        Self::of(dirs, master)
    }

    pub(super) fn of(dirs: Directories<P>, master: Master) -> Result<Self> {
        let segments = Segments::new(dirs.log.clone(), master.layout.store);
        Ok(Self {
            plan: RedoPlan::read(&segments, &master)?,
            dirs,
            master,
            files: BTreeMap::new(),
            replayed: None,
            recent: BTreeMap::new(),
        })
    }

    /// The name and id of every file, oldest first.
    pub fn files(&self) -> Vec<(String, FileId)> {
        self.plan.names.list()
    }

    pub(super) fn open_file(&self, id: FileId) -> Result<PageFile<P>> {
        let file = (id, self.plan.names.get(id)?);
        PageFile::open(&self.dirs.store, self.master.layout, file, OpenMode::Read)
    }

    fn replay(&self) -> Result<BTreeMap<PageId, Page>> {
        let (layout, mut pages) = (self.master.layout, BTreeMap::new());
        let segments = Segments::new(self.dirs.log.clone(), layout.store);
        self.plan.replay(&segments, &self.master, |change, _| {
            let base = pages.remove(&change.page).filter(|_| !change.is_image());
            let page = pages
                .entry(change.page)
                .or_insert(base.unwrap_or_else(|| layout.blank()));
            change.diff.apply(page.data_mut());
            Ok(())
        })?;
        Ok(pages)
    }

    fn load(&mut self, id: PageId) -> Result<Page> {
        if id.number >= self.page_count(id.file)? {
            return Err(Error::NoSuchPage(id));
        }
        if self.replayed.is_none() {
            self.replayed = Some(self.replay()?);
        }
        if let Some(page) = self.replayed.as_ref().and_then(|pages| pages.get(&id)) {
            return Ok(page.clone());
        }
        if (self.plan.kept.get(&id.file)).is_none_or(|&kept| id.number >= kept) {
            return Ok(self.master.layout.blank());
        }
        if !self.files.contains_key(&id.file) {
            self.files.insert(id.file, self.open_file(id.file)?);
        }
        self.files[&id.file].read(id.number)
    }
}

impl<P: Platform> ReadPages for Inspection<P> {
    fn read(&mut self, page: PageId) -> Result<&[u8]> {
        if !self.recent.contains_key(&page) {
            if self.recent.len() == RECENT_PAGES {
                self.recent.clear();
            }
            let loaded = self.load(page)?;
            self.recent.insert(page, loaded);
        }
        Ok(&self.recent[&page].data)
    }

    fn release(&mut self, _: PageId) {}

    fn page_count(&self, file: FileId) -> Result<u64> {
        self.plan.names.page_count(file)
    }

    fn data_size(&self) -> usize {
        self.master.layout.data_size()
    }

    fn damaged(&self, page: PageId, problem: &str) -> Error {
        (self.plan.names).damaged(self.dirs.store.path(), page, problem)
    }
}

impl<P: Platform> fmt::Debug for Inspection<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspection")
            .field("dir", &self.dirs.store.path())
            .finish_non_exhaustive()
    }
}
