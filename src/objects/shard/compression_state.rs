//! A shard's queue of objects to compress, and its memory of those that would not compress.

use crate::objects::Id;
use crate::objects::object::Object;
use crate::stable_hash::stable_hash;

/// The table of marks has a place for about this much of the budget.
const BYTES_PER_FINGERPRINT: u64 = 2048;

pub struct CompressionState {
    /// May name an object that is gone, or name one twice.
    pub queue: Vec<Id>,
    /// The fingerprints of incompressible objects, which outlast their stay in the cache.
    incompressible: Vec<u64>,
}

impl CompressionState {
    pub fn new(budget: u64) -> Self {
        Self {
            queue: Vec::new(),
            incompressible: vec![0; (budget / BYTES_PER_FINGERPRINT).clamp(16, 1 << 20) as usize],
        }
    }

    pub fn fingerprint_slot(&mut self, id: Id, object: &Object) -> (&mut u64, u64) {
        let written = (
            object.stamp.timestamp,
            object.stamp.version,
            object.bytes.len(),
        );
        let place = id.bits() as usize % self.incompressible.len();
        (
            &mut self.incompressible[place],
            stable_hash(id.bits(), &written),
        )
    }
}
