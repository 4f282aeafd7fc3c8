//! CLFUS's filter for keys that were seen before. Each bucket of a hash table keeps a 16-bit tag of
//! the last key that hashed to it.

use std::hash::Hash;
use std::mem;

use fixedbitset::FixedBitSet;

use crate::stable_hash::stable_hash;

#[derive(Default)]
pub struct Seen {
    tags: Vec<u16>,
    /// Which buckets hold a tag. It is a separate bit set because `Option<u16>` would double the
    /// size of `tags`.
    used: FixedBitSet,
}

impl Seen {
    /// Records the key's tag, and tells whether it was there already.
    pub fn record(&mut self, key: &impl Hash, residents: usize) -> bool {
        let buckets = (2 * residents).next_power_of_two();
        if self.tags.len() < buckets {
            (self.tags, self.used) = (vec![0; buckets], FixedBitSet::with_capacity(buckets));
        }
        let hash = stable_hash(0, key);
        let (bucket, tag) = (hash as usize % self.tags.len(), (hash >> 48) as u16);
        let was_used = self.used.put(bucket);
        mem::replace(&mut self.tags[bucket], tag) == tag && was_used
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_bucket_does_not_hold_the_tag_zero() {
        let key = (0_u64..).find(|key| stable_hash(0, key) >> 48 == 0);
        let mut seen = Seen::default();
        assert!(!seen.record(&key.unwrap(), 4));
        assert!(seen.record(&key.unwrap(), 4));
    }
}
