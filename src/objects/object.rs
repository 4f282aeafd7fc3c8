//! One cached object.

use std::sync::Arc;

use super::{Compression, Stamp};
use crate::policy::Slot;

/// The expiry time given to a dirty object that the policy has evicted. It makes the object due at
/// once, to be written back and erased.
pub const EVICTED: u64 = 0;

/// The bytes that an object is charged beyond its own. `benches/bookkeeping.rs` measures them.
pub const BOOKKEEPING: u64 = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The same as the backend's copy.
    Clean,
    /// A whole object, which is to replace the backend's copy.
    Dirty,
    /// Only appended bytes, which are to be added to the end of the backend's copy.
    Appends,
    /// Written with `CACHE_ONLY`, and never sent to the backend.
    CacheOnly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// To be compressed in the next round.
    Queued,
    /// Queued, but read since the last round, so the next round leaves it uncompressed.
    InUse,
    Compressed,
}

#[derive(Clone)]
pub struct Object {
    pub key: Box<[u8]>,
    pub bytes: Arc<[u8]>,
    pub stamp: Stamp,
    pub expires_ms: u64,
    /// Its place in the policy, once it is stored.
    pub slot: Option<Slot>,
    pub state: State,
    pub form: Form,
    pub is_copied: bool,
}

/// An object's bytes, to be used once the shard's lock is released.
pub struct Body {
    pub bytes: Arc<[u8]>,
    pub is_compressed: bool,
    pub is_copied: bool,
}

impl Object {
    pub fn is_dirty(&self) -> bool {
        matches!(self.state, State::Dirty | State::Appends)
    }

    pub fn is_queued(&self) -> bool {
        matches!(self.form, Form::Queued | Form::InUse)
    }

    pub fn charge(&self) -> u64 {
        BOOKKEEPING + (self.key.len() + self.bytes.len()) as u64
    }

    pub fn body(&self) -> Body {
        Body {
            bytes: Arc::clone(&self.bytes),
            is_compressed: self.form == Form::Compressed,
            is_copied: self.is_copied,
        }
    }
}

impl Body {
    pub fn plain(&self, compression: Compression) -> Arc<[u8]> {
        if !self.is_compressed {
            return Arc::clone(&self.bytes);
        }
        let plain = compression
            .codec()
            .and_then(|codec| (codec.decompress)(&self.bytes));
        plain.expect("what a codec has packed it can unpack").into()
    }
}
