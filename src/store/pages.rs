//! The traits through which a structure of many pages, such as a B+tree, uses a transaction. They
//! hide the kind of transaction and its platform.

use crate::error::{Error, Result};
use crate::ids::{FileId, PageId};

/// Pages to read: a transaction of either kind, or an [`Inspection`](crate::Inspection).
pub trait ReadPages {
    /// The page's bytes. A page that was never written is all zeros.
    fn read(&mut self, page: PageId) -> Result<&[u8]>;

    /// Lets go of a page that was only read, so that a long read need not fit the cache. The
    /// transaction stays serializable if it holds another page that every writer of those bytes
    /// must take.
    fn release(&mut self, page: PageId);

    /// How many pages the file has.
    fn page_count(&self, file: FileId) -> Result<u64>;

    /// How many bytes a page has.
    fn data_size(&self) -> usize;

    /// The error for a page whose checksum is right, but whose bytes make no sense.
    fn damaged(&self, page: PageId, problem: &str) -> Error;
}

/// Pages to change: a [`Transaction`](crate::Transaction).
pub trait WritePages: ReadPages {
    /// The page's bytes, to be changed in place.
    fn write(&mut self, page: PageId) -> Result<&mut [u8]>;

    /// Allocates blank pages until `page` exists.
    fn allocate_through(&mut self, page: PageId) -> Result<()>;

    /// Rolls back, for a change that is half made and cannot go on. Every further call, the
    /// commit too, gives the error that is returned.
    fn abandon(&mut self, why: Error) -> Error;

    /// Records a coverage mark, as [`Platform::mark`](crate::platform::Platform::mark) does.
    fn mark(&self, name: &'static str);
}
