//! The hash that identifies a key within a shard.

use crate::stable_hash::hash_bytes;

/// A key's hash. If two keys collide, only one of them can be cached at a time.
///
/// Aligned to 4, so that a ghost in the history of CLFUS takes 12 bytes and not 16.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(Rust, packed(4))]
pub struct Id(u64);

impl Id {
    pub fn of(key: &[u8], seed: u64) -> Self {
        Self(hash_bytes(seed, key))
    }

    pub fn bits(self) -> u64 {
        self.0
    }
}
