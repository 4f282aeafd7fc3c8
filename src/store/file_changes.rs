//! Creating, growing, truncating and deleting files. Each is one log record, and whatever
//! destroys data or leaves a name behind happens only once that record is durable.

use super::Core;
use crate::error::{Error, Result};
use crate::ids::{FileId, Lsn};
use crate::page::MAX_FILE_PAGES;
use crate::platform::{Mutex, Platform};
use crate::wal::Record;

impl<P: Platform> Core<P> {
    pub fn open_file(&self, name: &str) -> Result<FileId> {
        let _changing = self.changing_files.lock();
        if let Some(file) = self.files.with_names(|names| names.find(name)) {
            return Ok(file);
        }
        let file = self.files.with_names(|names| names.next_id(name))?;
        self.log_durably(Record::Create { name: name.into() })?;
        let made = self.files.create(file, name);
        self.log.stop_on_error(made).map_err(Error::into_unknown)?;
        Ok(file)
    }

    /// Grows the file to `wanted(count)` pages, if that is more. Returns the old count, and an
    /// LSN at which the new one is durable.
    pub fn grow(&self, file: FileId, wanted: impl FnOnce(u64) -> u64) -> Result<(u64, Lsn)> {
        let mut last_growth = self.changing_files.lock();
        let count = self.files.page_count(file)?;
        let pages = wanted(count);
        if pages > MAX_FILE_PAGES {
            return Err(Error::Invalid(format!(
                "a file holds at most {MAX_FILE_PAGES} pages"
            )));
        }
        if pages > count {
            self.log.check_running()?;
            // Blanks first: a growth that the disk has no room for must not be replayed.
            self.log
                .stop_on_error(self.files.write_blanks(file, pages))?;
            *last_growth = self.log.append(|_| Record::Resize { file, pages })?.lsn;
            self.files.set_page_count(file, pages)?;
        }
        Ok((count, *last_growth))
    }

    pub fn truncate(&self, file: FileId, pages: u64) -> Result<()> {
        let _alone = self.gate.close()?;
        self.make_room_in_log()?;
        let _changing = self.changing_files.lock();
        let pages = pages.min(self.files.page_count(file)?);
        self.log_durably(Record::Resize { file, pages })?;
        self.discard(file, pages);
        self.leave_failure_to_recovery(self.files.truncate(file, pages));
        Ok(())
    }

    pub fn delete_file(&self, file: FileId) -> Result<()> {
        let _alone = self.gate.close()?;
        self.make_room_in_log()?;
        let _changing = self.changing_files.lock();
        self.files.page_count(file)?;
        self.log_durably(Record::Delete { file })?;
        self.discard(file, 0);
        self.leave_failure_to_recovery(self.files.delete(file));
        Ok(())
    }

    fn log_durably(&self, record: Record) -> Result<()> {
        let lsn = self.log.append(|_| record)?.lsn;
        self.log.sync_to(lsn).map_err(Error::into_unknown)
    }

    /// The change is durable and readers see it, so it has succeeded even if the space could not
    /// be freed. The store stops all the same, and its next writer hears why.
    fn leave_failure_to_recovery(&self, freed: Result<()>) {
        if let Err(error) = self.log.stop_on_error(freed) {
            log::error!("the store has stopped: {error}");
        }
    }

    fn discard(&self, file: FileId, from: u64) {
        self.write_cache.discard(file.pages_from(from));
        self.read_cache.discard(file.pages_from(from));
    }
}
