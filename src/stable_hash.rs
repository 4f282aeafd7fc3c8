//! A hash that is the same in every run and on every machine, for where behaviour depends on it.

use std::hash::{Hash, Hasher};

/// Hashes `key`. For an integer this is SplitMix64's first output from the state `seed ^ key`.
pub(crate) fn stable_hash(seed: u64, key: &impl Hash) -> u64 {
    let mut hasher = SplitMix(seed);
    key.hash(&mut hasher);
    hasher.finish()
}

/// Hashes the length and then the bytes. The result may be stored on disk, which is not true of a
/// slice's `Hash`, since Rust may change that.
pub(crate) fn hash_bytes(seed: u64, bytes: &[u8]) -> u64 {
    let mut hasher = SplitMix(seed);
    hasher.write_usize(bytes.len());
    hasher.write(bytes);
    hasher.finish()
}

struct SplitMix(u64);

impl Hasher for SplitMix {
    fn write_u64(&mut self, word: u64) {
        let mut z = (self.0 ^ word).wrapping_add(0x9e37_79b9_7f4a_7c15);
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        self.0 = z ^ (z >> 31);
    }

    // The default methods would feed in native-endian bytes.
    fn write_u16(&mut self, word: u16) {
        self.write_u64(word.into());
    }

    fn write_u32(&mut self, word: u32) {
        self.write_u64(word.into());
    }

    fn write_u128(&mut self, word: u128) {
        self.write(&word.to_le_bytes());
    }

    fn write_usize(&mut self, word: usize) {
        self.write_u64(word as u64);
    }

    fn write(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks();
        words
            .iter()
            .for_each(|&word| self.write_u64(u64::from_le_bytes(word)));
        if !rest.is_empty() {
            self.write_u64(
                rest.iter()
                    .rfold(0, |word, &byte| word << 8 | u64::from(byte)),
            );
        }
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
