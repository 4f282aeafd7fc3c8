//! One cached object.

use std::sync::Arc;

use super::{Compression, Stamp};

/// What each object is charged for its bookkeeping, beside its key and its bytes.
pub const OVERHEAD_BYTES: u64 = 200;
/// The time at which an object expires once the policy has given it up.
pub const EVICTED: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// As the backend has it.
    Clean,
    /// To replace what the backend has.
    Dirty,
    /// To follow what the backend has.
    Appends,
    /// Never to reach the backend.
    CacheOnly,
}

#[derive(Clone)]
pub struct Object {
    pub key: Box<[u8]>,
    pub bytes: Arc<[u8]>,
    pub stamp: Stamp,
    pub expires_ms: u64,
    pub state: State,
    pub is_packed: bool,
    pub is_copied: bool,
    pub awaits_compression: bool,
    /// Since the compressor last came by.
    pub was_read: bool,
}

/// An object's bytes, to be used once the shard's lock is released.
pub struct Body {
    pub bytes: Arc<[u8]>,
    pub is_packed: bool,
    pub is_copied: bool,
}

impl Object {
    pub fn is_dirty(&self) -> bool {
        matches!(self.state, State::Dirty | State::Appends)
    }

    pub fn charge(&self) -> u64 {
        self.charge_with(&self.bytes)
    }

    pub fn charge_with(&self, bytes: &[u8]) -> u64 {
        OVERHEAD_BYTES + (self.key.len() + bytes.len()) as u64
    }

    pub fn body(&self) -> Body {
        Body {
            bytes: Arc::clone(&self.bytes),
            is_packed: self.is_packed,
            is_copied: self.is_copied,
        }
    }
}

impl Body {
    pub fn plain(&self, compression: Compression) -> Arc<[u8]> {
        if !self.is_packed {
            return Arc::clone(&self.bytes);
        }
        let plain = compression
            .codec()
            .and_then(|codec| (codec.unpack)(&self.bytes));
        plain.expect("what a codec has packed it can unpack").into()
    }
}
