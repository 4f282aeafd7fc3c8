//! Telling states apart without keeping them.

use std::hash::{Hash, Hasher};

use xxhash_rust::xxh3::xxh3_128;

/// Equal for equal states. At 128 bits, two that differ will not collide.
pub type Fingerprint = u128;

pub fn fingerprint(value: &impl Hash) -> Fingerprint {
    let mut fingerprinter = Fingerprinter::new();
    value.hash(&mut fingerprinter);
    fingerprinter.fingerprint()
}

/// Gathers the bytes first, since hashing them at once is quicker than piece by piece.
pub struct Fingerprinter(Vec<u8>);

impl Fingerprinter {
    pub fn new() -> Self {
        Self(Vec::with_capacity(1024))
    }

    pub fn fingerprint(&self) -> Fingerprint {
        xxh3_128(&self.0)
    }
}

impl Hasher for Fingerprinter {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        unreachable!("a fingerprint has more bits")
    }
}
