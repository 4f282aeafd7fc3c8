//! Where objects are kept for good.

use crate::Result;

/// When an object was written, and as which version.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// Milliseconds since 1970.
    pub timestamp: u64,
    /// What its writer gave as [`Flags::version`](super::Flags::version).
    pub version: u64,
}

/// What is known of an object without its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lookup {
    /// How many bytes the backend has.
    pub size: u64,
    /// Where it has them, in its own terms. `None` if only the cache has the object.
    pub location: Option<u64>,
    /// The cached object's, if there is one.
    pub stamp: Stamp,
}

impl Lookup {
    /// A backend's answer.
    pub fn stored(size: u64, location: u64, stamp: Stamp) -> Self {
        let location = Some(location);
        Self {
            size,
            location,
            stamp,
        }
    }
}

/// The storage behind an [`ObjectCache`](super::ObjectCache), which makes one call at a time for
/// each key. A change is atomic, and durable on return. One that fails may have been made.
pub trait Backend: Send + Sync {
    /// The object, if there is one.
    fn read(&self, key: &[u8]) -> Result<Option<(Vec<u8>, Stamp)>>;

    /// Makes the object its first `keep` bytes and then `bytes`. An append that is sent again
    /// after a failure names the same `keep`, and so is not applied twice.
    fn write(&self, key: &[u8], keep: u64, bytes: &[u8], stamp: Stamp) -> Result<()>;

    /// Removes the object, if there is one.
    fn remove(&self, key: &[u8]) -> Result<()>;

    /// What is known of the object, if there is one.
    fn lookup(&self, key: &[u8]) -> Result<Option<Lookup>>;

    /// Refuses an object that it could never store, before the cache acknowledges it.
    fn check_limits(&self, _key: &[u8], _size: u64) -> Result<()> {
        Ok(())
    }
}
