//! What can go wrong, said with the file and the place.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use crate::ids::{FileId, PageId};

/// The result of any call into the stack.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The disk refused a call. If it was a write or a sync, the store has stopped.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// What the operating system said.
        cause: Arc<io::Error>,
    },
    /// Stored bytes are not what was written.
    #[error("{0}")]
    Damaged(Damage),
    /// The store was written by a later release.
    #[error(
        "{} has format version {found}, newer than version {supported} that this build reads; \
         upgrade pageproof",
        path.display()
    )]
    #[non_exhaustive]
    NewerFormat {
        /// The file that says so.
        path: PathBuf,
        /// Its version.
        found: u16,
        /// The newest version that this build reads.
        supported: u16,
    },
    /// The directory is in use.
    #[error("{} is locked: the store is open in this process or another", .0.display())]
    Locked(PathBuf),
    /// The directory holds no store.
    #[error("there is no store in {}", .0.display())]
    NoStore(PathBuf),
    /// An option or argument is out of range. Nothing was changed.
    #[error("{0}")]
    Invalid(String),
    /// The file was deleted, or belongs to another store.
    #[error("there is no {0} in this store")]
    NoSuchFile(FileId),
    /// The page lies past the end of its file.
    #[error("{0} is not allocated")]
    NoSuchPage(PageId),
    /// The transaction gave way to another and was rolled back. Run it again.
    #[error("rolled back after a conflict on {0}; run the transaction again")]
    Conflict(PageId),
    /// Every page of the cache is in use and it may not grow. The transaction was rolled back.
    #[error("rolled back: all {0} pages of the read cache are in use; raise max_pages")]
    OutOfMemory(u64),
    /// The call could wait for a transaction that the calling thread itself has open.
    #[error("this thread has a transaction open on the store; commit or drop it first")]
    TransactionOpen,
    /// An earlier write or sync failed, so this change was not made.
    #[error("the store takes no more writes until it is reopened: {0}")]
    Stopped(Box<Error>),
    /// A write or sync failed during this change. Reopening the store shows whether it was made.
    #[error("the change may or may not be stored; reopen the store to find out: {0}")]
    Unknown(Box<Error>),
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path, cause: io::Error) -> Self {
        Self::Io {
            action,
            path: path.to_owned(),
            cause: Arc::new(cause),
        }
    }

    pub(crate) fn damaged(path: &Path, place: Place, problem: impl Into<String>) -> Self {
        Self::Damaged(Damage {
            path: path.to_owned(),
            place,
            problem: problem.into(),
        })
    }

    /// The error for a change that was already in the log when this one struck.
    pub(crate) fn into_unknown(self) -> Self {
        match self {
            Self::Stopped(cause) => Self::Unknown(cause),
            cause => Self::Unknown(Box::new(cause)),
        }
    }
}

/// For the tools to which damage is a finding, while any other error ends the work.
pub(crate) fn split_off_damage<T>(outcome: Result<T>) -> Result<Result<T, Damage>> {
    match outcome {
        Err(Error::Damaged(damage)) => Ok(Err(damage)),
        other => other.map(Ok),
    }
}

/// One damaged spot in a store.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// The damaged file.
    pub path: PathBuf,
    /// Where in it.
    pub place: Place,
    /// What is wrong there.
    pub problem: String,
}

/// A place in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// The file as a whole.
    File,
    /// A page, by number.
    Page(u64),
    /// A byte offset.
    Byte(u64),
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is damaged", self.path.display())?;
        match self.place {
            Place::File => {}
            Place::Page(number) => write!(f, " at page {number}")?,
            Place::Byte(offset) => write!(f, " at byte {offset}")?,
        }
        write!(f, ": {}", self.problem)
    }
}
