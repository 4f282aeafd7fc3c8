//! A write-back cache of values of any size, in front of a [`Backend`].
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let dir = tempfile::tempdir()?;
//! use std::sync::Arc;
//! use pageproof::objects::{Flags, ObjectOptions, StoreBackend};
//!
//! let mut store = Arc::new(pageproof::Store::open(&dir)?);
//! let backend = StoreBackend::open(&mut store, "objects")?;
//! let cache = ObjectOptions::new().open(Arc::new(backend))?;
//!
//! cache.write(b"motd", &b"hello"[..], Flags::CACHE)?;
//! cache.append(b"motd", b", world", Flags::CACHE)?;
//! assert_eq!(*cache.read(b"motd", Flags::CACHE)?.unwrap(), *b"hello, world");
//! cache.close()?;
//! # Ok(()) }
//! ```
//!
//! A key's *turn* is a lock on that key. The rules:
//!
//! 1. Whatever changes a key's value or asks the backend about it does so in the key's turn. Only
//!    a hit takes none.
//! 2. A dirty object leaves the cache only in its turn. Any other may go at any time.
//! 3. A thread has one turn at a time, and holds a shard's lock only to look or to note.
//!
//! `docs/objects.md` gives each case, and what a crash may lose.

// First, so that rustdoc lists the settings of `ObjectOptions` before `open`, which `cache` adds.
mod options;

mod backend;
mod cache;
mod compression;
mod flags;
mod id;
mod key_lock;
mod maintenance;
mod object;
mod shard;
mod store_backend;

use std::sync::Arc;
use std::time::Duration;

pub use backend::{Backend, Lookup, Stamp};
pub use cache::ObjectCache;
pub use compression::Compression;
pub use flags::Flags;
pub use options::{ObjectOptions, ObjectPolicy};
pub use shard::ObjectStats;
pub use store_backend::StoreBackend;

use self::id::Id;
use crate::alarm::Alarm;
use crate::platform::Platform;

/// What a cache's users and its threads share.
struct Core<P: Platform> {
    platform: P,
    options: ObjectOptions,
    backend: Arc<dyn Backend>,
    shards: Box<[LockedShard<P>]>,
    seed: u64,
    alarm: Alarm<P>,
}

/// Apart in memory, so that threads in different shards share no cache line.
#[repr(align(128))]
struct LockedShard<P: Platform> {
    state: P::Mutex<shard::Shard>,
    key_unlocked: P::Condvar,
}

impl<P: Platform> Core<P> {
    fn id_of(&self, key: &[u8]) -> Id {
        Id::of(key, self.seed)
    }

    fn shard_of(&self, id: Id) -> &LockedShard<P> {
        &self.shards[(((id.bits() >> 32) * self.shards.len() as u64) >> 32) as usize]
    }

    /// The time on the cache's clock, in milliseconds, once `delay` has passed.
    fn millis_after(&self, delay: Duration) -> u64 {
        let time = self.platform.now().saturating_add(delay);
        time.as_millis().try_into().unwrap_or(u64::MAX)
    }
}
