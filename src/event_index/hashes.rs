//! The two hashes of a key that place it in a tree, and whether a node keeps them.

use std::hash::Hash;
use std::num::NonZeroU32;

use crate::stable_hash::stable_hash;

const ORDER_SEED: u64 = 0x243f_6a88_85a3_08d3;
const TIE_SEED: u64 = 0xb7e1_5162_8aed_2a6a;

/// The hash by which the trees are ordered for searching.
pub fn order_of(key: &impl Hash) -> NonZeroU32 {
    NonZeroU32::MIN | (stable_hash(ORDER_SEED, key) >> 32) as u32
}

/// The hash that breaks the tie between two keys with the same time.
fn tie_of(key: &impl Hash) -> u32 {
    (stable_hash(TIE_SEED, key) >> 32) as u32
}

pub trait Hashes<K> {
    fn of(key: &K) -> Self
    where
        K: Hash;

    fn order(&self, key: &K) -> NonZeroU32;

    fn tie(&self, key: &K) -> u32;
}

/// Stores both hashes in the node, which suits a key of any size.
pub struct Kept {
    /// Never zero, so that a vacant place in the arena needs no tag.
    order: NonZeroU32,
    tie: u32,
}

impl<K> Hashes<K> for Kept {
    fn of(key: &K) -> Self
    where
        K: Hash,
    {
        Self {
            order: order_of(key),
            tie: tie_of(key),
        }
    }

    fn order(&self, _: &K) -> NonZeroU32 {
        self.order
    }

    fn tie(&self, _: &K) -> u32 {
        self.tie
    }
}

/// Computes the hashes each time, which saves 8 bytes a node. It suits a key of one word, which is
/// quick to hash.
pub struct Recomputed;

impl<K: Hash> Hashes<K> for Recomputed {
    fn of(_: &K) -> Self {
        Self
    }

    fn order(&self, key: &K) -> NonZeroU32 {
        order_of(key)
    }

    fn tie(&self, key: &K) -> u32 {
        tie_of(key)
    }
}
