//! The file system, promising no more than POSIX does: a write is durable once its file is
//! synced, and a name once its directory is.

use std::ffi::OsString;
use std::io;
use std::path::Path;

/// How to open a file. Symbolic links are followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OpenMode {
    /// An existing file, for reading.
    Read,
    /// An existing file, for reading and writing.
    Update,
    /// An empty file, for reading and writing: made if it is missing, emptied if it is not.
    Replace,
}

/// Directories and the names in them.
pub trait Disk: Send + Sync {
    /// An open file.
    type File: File;
    /// A held directory lock, released on drop and when the process dies.
    type Lock: Send + Sync;

    /// Makes a directory inside an existing one.
    #[track_caller]
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    /// Locks a directory, or fails with [`io::ErrorKind::WouldBlock`] if another holds it.
    #[track_caller]
    fn lock_dir(&self, path: &Path) -> io::Result<Self::Lock>;
    /// The names in a directory, sorted.
    #[track_caller]
    fn list(&self, path: &Path) -> io::Result<Vec<OsString>>;
    /// Makes a directory's names durable.
    #[track_caller]
    fn sync_dir(&self, path: &Path) -> io::Result<()>;
    /// Opens a file.
    #[track_caller]
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Self::File>;
    /// Renames a file atomically, replacing any at `to`.
    #[track_caller]
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Removes a file's name.
    #[track_caller]
    fn remove(&self, path: &Path) -> io::Result<()>;
}

/// An open file, which threads may share.
pub trait File: Send + Sync + 'static {
    /// The size in bytes.
    #[track_caller]
    fn size(&self) -> io::Result<u64>;
    /// Cuts the file, or extends it with zeros.
    #[track_caller]
    fn set_size(&self, size: u64) -> io::Result<()>;
    /// Fills `buffer`, or fails with [`io::ErrorKind::UnexpectedEof`].
    #[track_caller]
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    /// Writes all of `bytes`. After an error, any part of them may have been written.
    #[track_caller]
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Makes the contents and size durable. After an error, what was written since the last sync
    /// may be lost for good, even though a later sync succeeds. Reads show it until the kernel
    /// evicts it, and then show the old bytes with no error. That may be at any moment: before
    /// this call has returned, or in the next process.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
}
