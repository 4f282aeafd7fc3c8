//! A shard's queue of objects to compress, and its memory of those that would not compress.

use crate::objects::Id;
use crate::objects::object::Object;
use crate::stable_hash::stable_hash;

/// The table of fingerprints has one slot for each this many bytes of the shard's budget.
const BYTES_PER_FINGERPRINT: u64 = 2048;

pub struct CompressionState {
    /// The objects to compress in the next round. It may list one that is gone, or list one twice.
    pub queue: Vec<Id>,
    /// The fingerprints of objects that proved incompressible. A fingerprint outlasts its object's
    /// eviction, so that the shard does not try again when the object is next read in.
    incompressible: Vec<u64>,
}

impl CompressionState {
    pub fn new(budget: u64) -> Self {
        Self {
            queue: Vec::new(),
            incompressible: vec![0; (budget / BYTES_PER_FINGERPRINT).clamp(16, 1 << 20) as usize],
        }
    }

    /// The object's slot in the table, and the fingerprint of this version of the object.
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
