//! The backend that ships: each object is a record in a cluster, found through a unique index.

use std::fmt;
use std::sync::Arc;

use super::{Backend, Lookup, Stamp};
use crate::codec::{Fields, Put};
use crate::error::check_range;
use crate::platform::{Platform, Real};
use crate::records::{
    Cluster, Index, IndexOptions, Key, MAX_RECORD_BYTES, RecordId, max_key_bytes,
};
use crate::{Error, ReadPages, Result, Store};

const INDEX: &str = "objects-by-key";
/// The version of a record's layout. A record holds the key's length, the key, this version, the
/// stamp, and the object's bytes.
const RECORD_VERSION: u8 = 1;
const MAX_PREFIX_BYTES: usize = 1 + u8::MAX as usize + 1 + 16;

type Stored = (Vec<u8>, Stamp);

/// Keeps objects durably in a [`Store`], whatever its [`Commit`](crate::Commit).
///
/// A key has at most 255 bytes, and fewer with pages under 2 KiB. An append or a lookup reads
/// the whole object.
pub struct StoreBackend<P: Platform = Real> {
    store: Arc<Store<P>>,
    cluster: Cluster,
    by_key: Index,
}

impl<P: Platform> StoreBackend<P> {
    /// Opens or makes the cluster `name`. To make it, `store` must not have been cloned yet.
    pub fn open(store: &mut Arc<Store<P>>, name: &str) -> Result<Self> {
        let mut cluster = Cluster::open(store, name)?;
        let by_key = match (cluster.index(INDEX), Arc::get_mut(store)) {
            (Some(index), _) => index.clone(),
            (None, Some(store)) => {
                let options = IndexOptions::tree(Key::Counted { offset: 0 }).unique();
                cluster.add_index(store, INDEX, options)?
            }
            (None, None) => {
                return Err(Error::Invalid(format!(
                    "make the backend {name:?} before the store is shared"
                )));
            }
        };
        let store = Arc::clone(store);
        Ok(Self {
            store,
            cluster,
            by_key,
        })
    }

    fn id_of(&self, tx: &mut dyn ReadPages, key: &[u8]) -> Result<Option<RecordId>> {
        self.check_limits(key, 0)?;
        Ok(self.by_key.get(tx, key)?.pop())
    }

    fn load(&self, tx: &mut dyn ReadPages, id: RecordId, key: &[u8]) -> Result<Stored> {
        let mut record = self.cluster.read(tx, id)?.unwrap_or_default();
        let mut fields = Fields(record.get(1 + key.len()..).unwrap_or_default());
        let (Some(RECORD_VERSION), Some(timestamp), Some(version)) =
            (fields.u8(), fields.u64(), fields.u64())
        else {
            let name = self.cluster.name();
            return Err(Error::Invalid(format!(
                "{id} of {name:?} is not an object that this build reads"
            )));
        };
        record.drain(..record.len() - fields.0.len());
        Ok((record, Stamp { timestamp, version }))
    }

    fn find(&self, key: &[u8]) -> Result<Option<(RecordId, Stored)>> {
        loop {
            let tx = &mut self.store.begin_read()?;
            let id = self.id_of(tx, key);
            match id.and_then(|id| id.map(|id| Ok((id, self.load(tx, id, key)?))).transpose()) {
                Err(Error::Conflict(_)) => {}
                found => return found,
            }
        }
    }
}

impl<P: Platform> Backend for StoreBackend<P> {
    fn read(&self, key: &[u8]) -> Result<Option<(Vec<u8>, Stamp)>> {
        Ok(self.find(key)?.map(|(_, object)| object))
    }

    fn write(&self, key: &[u8], keep: u64, bytes: &[u8], stamp: Stamp) -> Result<()> {
        self.store.transact(|tx| {
            let id = self.id_of(tx, key)?;
            let old = id.filter(|_| keep > 0).map(|id| self.load(tx, id, key));
            let (old, _) = old.transpose()?.unwrap_or_default();
            let kept = old.get(..keep as usize).ok_or_else(|| {
                Error::Invalid(format!(
                    "the object has {} bytes, and not {keep} to keep",
                    old.len()
                ))
            })?;
            let mut record = vec![key.len() as u8];
            record.put(key);
            record.push(RECORD_VERSION);
            record.put_u64(stamp.timestamp);
            record.put_u64(stamp.version);
            record.put(kept);
            record.put(bytes);
            match id {
                Some(id) => self.cluster.update(tx, id, &record).map(drop),
                None => self.cluster.create(tx, &record).map(drop),
            }
        })?;
        self.store.sync()
    }

    fn remove(&self, key: &[u8]) -> Result<()> {
        self.store.transact(|tx| match self.id_of(tx, key)? {
            Some(id) => self.cluster.delete(tx, id),
            None => Ok(false),
        })?;
        self.store.sync()
    }

    fn lookup(&self, key: &[u8]) -> Result<Option<Lookup>> {
        let found = self.find(key)?;
        Ok(found.map(|(id, (bytes, stamp))| Lookup::stored(bytes.len() as u64, id.0, stamp)))
    }

    fn check_limits(&self, key: &[u8], size: u64) -> Result<()> {
        let key_limit = max_key_bytes(self.store.data_size()).min(u8::MAX.into());
        check_range("a key's length", key.len() as u64, 0..=key_limit as u64)?;
        check_range(
            "an object's size",
            size,
            0..=(MAX_RECORD_BYTES - MAX_PREFIX_BYTES) as u64,
        )
    }
}

impl<P: Platform> fmt::Debug for StoreBackend<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StoreBackend")
            .field(&self.cluster.name())
            .finish()
    }
}
