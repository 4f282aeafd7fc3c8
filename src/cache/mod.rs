//! The read cache, the write cache and the flusher.
//!
//! A *frame* is a page in memory. A *pin* keeps its frame in the read cache and says nothing of
//! its contents. A *latch* guards the contents. The rules:
//!
//! 1. A transaction pins a frame before it latches it, and releases the latch before the pin.
//! 2. A changed frame enters the write cache before its latch is released. Both caches then share
//!    it; nothing is copied.
//! 3. A frame leaves the write cache only after its page is written, and under its latch.
//! 4. On a miss, the read cache looks in the write cache before it reads the file.
//! 5. A transaction that runs short of memory *offloads* its changed pages to a scratch file. No
//!    other transaction may pin such a page until its owner ends.
//!
//! So the newest committed version of a page is always in one frame or in the file.

mod page_set;
mod pool;
mod quick_read_table;
mod read_cache;
mod residents;
mod ring;
mod spare;
mod write_cache;

pub use page_set::PageSet;
pub use pool::{ConnectionId, PoolConfig};
pub use quick_read_table::{Hit, QuickReadTable};
pub use read_cache::{Pin, PinError, PinRequest, ReadCache};
pub use ring::RingConfig;
pub use spare::SparePages;
pub use write_cache::WriteCache;

use crate::ids::PageId;
use crate::page::Page;
use crate::platform::{Latch, Platform};

pub struct Frame<P: Platform> {
    pub id: PageId,
    pub is_logged: bool,
    pub latch: P::Latch<Page>,
}

pub type ReadLatch<P> = <<P as Platform>::Latch<Page> as Latch<Page>>::Read;
pub type WriteLatch<P> = <<P as Platform>::Latch<Page> as Latch<Page>>::Write;
