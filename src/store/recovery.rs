//! Recovery: make the log durable, read all of it into a [`RedoPlan`], then rebuild the pages that
//! it changed. There is no undo pass, because the store is no-steal: uncommitted changes never
//! reach the page files.
//!
//! Recovery changes nothing until it has checked the whole log and the sizes of the files. After
//! that it writes only pages that a later recovery would rebuild without reading them. So it can be
//! interrupted at any point, any number of times.

use std::collections::BTreeMap;

use super::redo_plan::RedoPlan;
use crate::directory::Directory;
use crate::error::Result;
use crate::ids::FileId;
use crate::page::{PageFile, SCRATCH_NAME};
use crate::platform::{OpenMode, Platform};
use crate::wal::{Master, Segments};

type Handles<P> = BTreeMap<FileId, PageFile<P>>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Recovered {
    pub after_crash: bool,
    pub records: u64,
    pub pages: u64,
}

impl RedoPlan {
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
                // A failed growth can leave blank pages past the file's end. Cut them off, since
                // they may be what has filled the disk.
                if !master.is_clean() && file.is_longer_than(entry.pages)? {
                    self.changed_files.insert(id);
                }
                files.insert(id, file);
            }
        }
        if self.records > 0 || !self.changed_files.is_empty() {
            platform.mark("recovery.replayed");
            // Unlogged files are emptied next. The master record that was read may be only in the
            // kernel's cache, while the disk has an older one, from a clean close, that still
            // counts their pages. So make the newer one durable first.
            if self.names.iter().any(|(_, file)| !file.is_logged()) {
                master.publish(dir)?;
            }
            self.restore_files(dir, master, &mut files)?;
            self.restore_pages(segments, master, &files)?;
            for file in self.changed_files.iter().flat_map(|id| files.get(id)) {
                file.sync()?;
            }
            dir.sync()?;
        }
        if !master.is_clean() {
            dir.remove(SCRATCH_NAME)?;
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

    /// Rebuilds each page from its last full image in the log, never from the version in the file.
    /// That version may be torn, or may look whole only because the kernel still caches it.
    fn restore_pages<P: Platform>(
        &self,
        segments: &Segments<P>,
        master: &Master,
        files: &Handles<P>,
    ) -> Result<()> {
        self.replay(segments, master, |change, lsn| {
            let (file, number) = (&files[&change.page.file], change.page.number);
            let mut page = if change.is_image() {
                master.layout.blank()
            } else {
                file.read(number)?
            };
            change.diff.apply(page.data_mut());
            page.lsn = lsn;
            file.write(number, &page)
        })
    }
}
