//! What [`Options::list_log`] finds: a store's checkpoint and log, for someone debugging a
//! recovery. Positions are bytes of log, and files go by the number in their name on disk.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::Options;
use super::open::Directories;
use super::redo_plan::RedoPlan;
use crate::error::{Damage, Result, split_off_damage};
use crate::platform::{Platform, Real};
use crate::wal::{self, Master, SalvagedRecord, Segments};

/// A store's checkpoint and log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogListing {
    /// What the master record says, unless it is damaged.
    pub checkpoint: Option<Checkpoint>,
    /// Every record that has a whole header, whether or not recovery would get to it.
    pub records: Vec<Record>,
    /// The part of the log that recovery would replay, or the damage that stops it.
    /// Page files are not read; [`Options::check_integrity`] does that.
    pub replay: Result<Range<u64>, Damage>,
}

/// The master record.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Checkpoint {
    /// Bytes in a page.
    pub page_size: usize,
    /// The part of the log that its files hold. Empty after a clean close.
    pub live: Range<u64>,
    /// Where replay starts.
    pub redo: u64,
    /// The files as they were at that point.
    pub files: Vec<File>,
}

/// A file of pages, as of the checkpoint.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct File {
    /// Its number.
    pub id: u32,
    /// Its name.
    pub name: String,
    /// How many pages it had.
    pub pages: u64,
}

/// One record of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// The log file in which it starts.
    pub path: PathBuf,
    /// Where in that file.
    pub offset: u64,
    /// The part of the log that it takes. The end is its LSN.
    pub span: Range<u64>,
    /// The record's durable LSN: how much of the log was durable when it was written.
    pub mark: u64,
    /// What it says.
    pub action: Action,
}

/// What a record says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// A transaction changed these pages.
    Commit(Vec<PageChange>),
    /// A file of this name was made, with the next unused number.
    Create(String),
    /// Some pages of a transaction that is too large for one record.
    Part(Vec<PageChange>),
    /// The rest of such a transaction, which commits it.
    LastPart(Vec<PageChange>),
    /// As `Create`, for an unlogged file.
    CreateUnlogged(String),
    /// The file of this number got this priority.
    Prioritize(u32, u8),
    /// A file grew or was truncated.
    #[non_exhaustive]
    Resize {
        /// The file's number.
        file: u32,
        /// Its new page count.
        pages: u64,
    },
    /// The file of this number was deleted.
    Delete(u32),
    /// The record's body is torn or damaged.
    Broken,
}

/// A change of one page.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageChange {
    /// The file's number.
    pub file: u32,
    /// The page's number.
    pub page: u64,
    /// The LSN of the version that is changed, or `None` for a full image.
    pub base: Option<u64>,
    /// The stretches of the page's data that are logged. An image leaves out zeros.
    pub bytes: Vec<Range<usize>>,
}

impl Options {
    /// Reads the checkpoint and the log of a store that is not open, changing nothing. Damage
    /// does not end the listing. All of the log is held in memory.
    #[doc(hidden)]
    pub fn list_log(&self, dir: impl AsRef<Path>) -> Result<LogListing> {
        self.list_log_on(Real, dir)
    }

    /// Like [`Self::list_log`], on another platform.
    #[doc(hidden)]
    pub fn list_log_on<P: Platform>(
        &self,
        platform: P,
        dir: impl AsRef<Path>,
    ) -> Result<LogListing> {
        list(&platform, dir.as_ref(), self)
    }
}

fn list<P: Platform>(platform: &P, dir: &Path, options: &Options) -> Result<LogListing> {
    let dirs = Directories::existing(platform, dir, options)?;
    let master = split_off_damage(dirs.existing_master())?;
    let replay = match &master {
        Ok(master) => {
            let segments = Segments::new(dirs.log.clone(), master.layout.store);
            split_off_damage(RedoPlan::read(&segments, master))?
                .map(|plan| master.redo.0..plan.end.0)
        }
        Err(damage) => Err(damage.clone()),
    };
    let master = master.ok();
    let records = wal::salvage(&dirs.log, master.as_ref().map(|m| m.layout.store))?;
    Ok(LogListing {
        checkpoint: master.as_ref().map(checkpoint),
        records: records.into_iter().map(record).collect(),
        replay,
    })
}

fn checkpoint(master: &Master) -> Checkpoint {
    let files = master.names.iter().map(|(id, entry)| File {
        id: id.0,
        name: entry.name.clone(),
        pages: entry.pages,
    });
    Checkpoint {
        page_size: master.layout.page_size,
        live: master.live.start.0..master.live.end.0,
        redo: master.redo.0,
        files: files.collect(),
    }
}

fn record(found: SalvagedRecord) -> Record {
    let action = match found.record {
        Some(wal::Record::Commit(changes)) => Action::Commit(changes.iter().map(change).collect()),
        Some(wal::Record::Part(changes)) => Action::Part(changes.iter().map(change).collect()),
        Some(wal::Record::LastPart(changes)) => {
            Action::LastPart(changes.iter().map(change).collect())
        }
        Some(wal::Record::Create { name, is_logged }) if is_logged => Action::Create(name),
        Some(wal::Record::Create { name, .. }) => Action::CreateUnlogged(name),
        Some(wal::Record::Prioritize { file, priority }) => Action::Prioritize(file.0, priority),
        Some(wal::Record::Resize { file, pages }) => Action::Resize {
            file: file.0,
            pages,
        },
        Some(wal::Record::Delete { file }) => Action::Delete(file.0),
        None => Action::Broken,
    };
    Record {
        path: found.path,
        offset: found.offset,
        span: found.start.0..found.lsn.0,
        mark: found.durable_lsn.0,
        action,
    }
}

fn change(change: &wal::Change) -> PageChange {
    PageChange {
        file: change.page.file.0,
        page: change.page.number,
        base: (!change.is_image()).then_some(change.base.0),
        bytes: change.diff.ranges().collect(),
    }
}
