//! The work that goes over many keys: writing back what is due, and compression.

use std::time::Duration;

use super::key_lock::KeyLock;
use super::object::EVICTED;
use super::{Core, Id, LockedShard};
use crate::Result;
use crate::platform::{Mutex, Platform};

/// An object that does not get below this share of its size is incompressible.
const WORTHWHILE_PERCENT: usize = 90;

impl<P: Platform> Core<P> {
    pub fn lifecheck(&self) -> Result<()> {
        let now_ms = self.millis_after(Duration::ZERO);
        self.in_each_shard(|shard| self.write_back_and_expire(shard, now_ms, now_ms))
    }

    pub fn sync(&self) -> Result<()> {
        self.in_each_shard(|shard| self.write_back_and_expire(shard, u64::MAX, EVICTED))
    }

    /// Writes back and erases the dirty objects that the policy has evicted from this key's shard.
    pub fn make_room_for(&self, id: Id) -> Result<()> {
        self.platform.mark("objects.evicted-dirty");
        self.write_back_and_expire(self.shard_of(id), EVICTED, EVICTED)
    }

    /// Runs `work` on every shard, even after it fails on one, so that an object that cannot be
    /// written blocks no other. Returns the first error.
    fn in_each_shard(&self, work: impl Fn(&LockedShard<P>) -> Result<()>) -> Result<()> {
        let outcomes: Vec<_> = self.shards.iter().map(work).collect();
        outcomes.into_iter().collect()
    }

    /// Lists the objects that are due, writes back the dirty ones, and erases the expired ones. The
    /// shard's lock is released between these steps, and other threads may change any listed key,
    /// so each step checks the object again.
    fn write_back_and_expire(
        &self,
        shard: &LockedShard<P>,
        due_ms: u64,
        expired_ms: u64,
    ) -> Result<()> {
        let due = shard.state.lock().due(due_ms);
        if due.is_empty() {
            return Ok(());
        }

        let mut outcome = Ok(());
        for &(id, _) in due.iter().filter(|(_, is_dirty)| *is_dirty) {
            match KeyLock::acquire(self, id).write_back() {
                Ok(true) => self.platform.mark("objects.written-back"),
                Ok(false) => self.platform.mark("objects.gone-before-sync"),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }

        let mut shard = shard.state.lock();
        for (id, _) in due {
            if shard.erase_if_expired(id, expired_ms) {
                self.platform.mark("objects.expired");
            } else if shard.get(id).is_some_and(|object| object.is_dirty()) {
                self.platform.mark("objects.dirty-at-erase");
            }
        }
        outcome
    }

    /// One round of compression. It takes no key lock, and holds no shard's lock while the codec
    /// runs.
    pub fn compress(&self) {
        let Some(codec) = self.options.compression.codec() else {
            return;
        };
        for shard in &self.shards {
            let queue = shard.state.lock().take_compression_queue();
            for id in queue {
                let Some(plain) = shard.state.lock().begin_compression(id) else {
                    continue;
                };
                let is_worthwhile = |compressed: &Vec<u8>| {
                    compressed.len() * 100 < plain.len() * WORTHWHILE_PERCENT
                };
                let compressed = (codec.compress)(&plain)
                    .filter(is_worthwhile)
                    .map(Into::into);
                let was_current = shard.state.lock().end_compression(id, &plain, compressed);
                self.platform.mark(if was_current {
                    "objects.compressed"
                } else {
                    "objects.compression-outdated"
                });
            }
        }
    }
}
