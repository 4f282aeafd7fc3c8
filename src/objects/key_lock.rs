//! The lock on one key, and the operations that need it: every change, every miss, and the
//! write-back.

use std::sync::Arc;

use super::flags::Mode;
use super::object::{Body, EVICTED, Form, Object, State};
use super::shard::{Admission, Shard};
use super::{Core, Flags, Id, Lookup, Stamp};
use crate::platform::{Condvar, Mutex, Platform};
use crate::{Error, Result};

/// The lock on a key, released on drop.
pub struct KeyLock<'c, P: Platform> {
    core: &'c Core<P>,
    id: Id,
}

pub enum RequestError {
    /// Nothing was changed. The caller must release its key lock, write back the shard's evicted
    /// objects and try again. Writing them back takes their key locks, and a thread may hold only
    /// one.
    NeedsRoom,
    Failed(Error),
}

impl From<Error> for RequestError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl<P: Platform> Drop for KeyLock<'_, P> {
    fn drop(&mut self) {
        self.shard().locked_keys.retain(|&id| id != self.id);
        self.core.shard_of(self.id).key_unlocked.notify_all();
    }
}

impl<'c, P: Platform> KeyLock<'c, P> {
    pub fn acquire(core: &'c Core<P>, id: Id) -> Self {
        let locked = core.shard_of(id);
        let mut shard = locked.state.lock();
        while shard.locked_keys.contains(&id) {
            core.platform.mark("objects.waited-for-turn");
            shard = locked.key_unlocked.wait(shard);
        }
        shard.locked_keys.push(id);
        Self { core, id }
    }

    /// Serves a read that missed. If the cache holds appends for the key, they are written back
    /// first. A cache-only read must then read the backend to see them, so this changes the mode in
    /// `flags`, where a retry also finds it.
    pub fn read(&self, key: &[u8], flags: &mut Flags) -> Result<Option<Body>, RequestError> {
        match self.cached(key) {
            Some(held) if held.state == State::Appends => {
                self.write_back()?;
                if flags.mode == Mode::CacheOnly {
                    flags.mode = Mode::Cache;
                }
            }
            Some(object) if object.stamp.version >= flags.version => {
                return Ok(Some(object.body()));
            }
            Some(newest) if newest.is_dirty() => return Ok(None),
            Some(_) => self.shard().erase(self.id),
            None => {}
        }
        if flags.mode == Mode::CacheOnly {
            return Ok(None);
        }
        let stored = self.core.backend.read(key)?;
        let Some((bytes, stamp)) = stored.filter(|(_, stamp)| stamp.version >= flags.version)
        else {
            return Ok(None);
        };
        let object = self.object(key, bytes.into(), State::Clean, stamp, *flags);
        let body = object.body();
        if flags.mode == Mode::Cache {
            self.store(object)?.ok();
        }
        Ok(Some(body))
    }

    pub fn write(&self, key: &[u8], bytes: Arc<[u8]>, flags: Flags) -> Result<(), RequestError> {
        let stamp = self.stamp(flags);
        let object = |state| self.object(key, Arc::clone(&bytes), state, stamp, flags);
        if flags.mode == Mode::CacheOnly {
            // A cache-only object is never written back. So write back any dirty object that it
            // replaces, or that earlier write would be lost.
            self.write_back()?;
            return self.store(object(State::CacheOnly))?.map_err(|reason| {
                let (bytes, reason) = (bytes.len() as u64, reason.to_owned());
                Error::NotCached { bytes, reason }.into()
            });
        }
        self.core.backend.check_limits(key, bytes.len() as u64)?;
        if flags.mode == Mode::Cache && self.store(object(State::Dirty))?.is_ok() {
            return Ok(());
        }
        let was_cached = self.bypass(key, || self.core.backend.write(key, 0, &bytes, stamp))?;
        if was_cached && flags.mode == Mode::NoCache {
            // Ignore a lack of room here. The backend already has the write, and `NeedsRoom` would
            // make the caller repeat it.
            drop(self.store(object(State::Clean)));
        }
        Ok(())
    }

    pub fn append(&self, key: &[u8], bytes: &[u8], flags: Flags) -> Result<(), RequestError> {
        if flags.mode == Mode::CacheOnly {
            self.write_back()?;
        }
        let cached = self.cached(key);
        let front = cached
            .as_ref()
            .map(|object| object.body().plain(self.core.options.compression));
        let joined: Arc<[u8]> = [front.as_deref().unwrap_or_default(), bytes]
            .concat()
            .into();
        let is_whole = cached.is_some_and(|object| object.state != State::Appends);
        if is_whole || flags.mode == Mode::CacheOnly {
            return self.write(key, joined, flags);
        }

        let (backend, stamp) = (&self.core.backend, self.stamp(flags));
        backend.check_limits(key, joined.len() as u64)?;
        let held = self.object(key, joined, State::Appends, stamp, flags);
        if flags.mode == Mode::Cache && self.store(held)?.is_ok() {
            self.core.platform.mark("objects.appends-held");
            return Ok(());
        }
        self.bypass(key, || {
            backend.write(key, self.stored_size(key)?, bytes, stamp)
        })?;
        Ok(())
    }

    pub fn remove(&self, key: &[u8], flags: Flags) -> Result<()> {
        if flags.mode != Mode::CacheOnly {
            self.bypass(key, || self.core.backend.remove(key))?;
        } else if self.cached(key).is_some() {
            self.shard().erase(self.id);
        }
        Ok(())
    }

    pub fn lookup(&self, key: &[u8]) -> Result<Option<Lookup>> {
        let cached = self.cached(key).map(|object| object.stamp);
        let stored = self.core.backend.lookup(key)?;
        Ok(cached
            .or(stored.map(|stored| stored.stamp))
            .map(|stamp| Lookup {
                size: stored.map_or(0, |stored| stored.size),
                location: stored.and_then(|stored| stored.location),
                stamp,
            }))
    }

    /// Brings the backend up to date. After an error the object is still dirty. Returns whether
    /// there was anything to write.
    pub fn write_back(&self) -> Result<bool> {
        let shard = self.shard();
        let Some(object) = shard
            .get(self.id)
            .filter(|object| object.is_dirty())
            .cloned()
        else {
            return Ok(false);
        };
        let known_offset = shard.append_offsets.get(&self.id).copied();
        drop(shard);

        let keep = match (object.state, known_offset) {
            (State::Appends, Some(offset)) => {
                self.core.platform.mark("objects.appends-sent-again");
                offset
            }
            (State::Appends, None) => {
                let offset = self.stored_size(&object.key)?;
                self.shard().append_offsets.insert(self.id, offset);
                offset
            }
            _ => 0,
        };
        let bytes = object.body().plain(self.core.options.compression);
        self.core
            .backend
            .write(&object.key, keep, &bytes, object.stamp)?;
        self.shard().note_written(self.id);
        Ok(true)
    }

    /// Changes the backend directly and drops the cached object. Returns whether there was one.
    ///
    /// After an error the backend may or may not have changed, so a clean copy may be stale and is
    /// dropped too. A dirty one stays, because it holds a write that the backend lacks.
    fn bypass(&self, key: &[u8], change: impl FnOnce() -> Result<()>) -> Result<bool> {
        self.core.platform.mark("objects.bypassed");
        let cached = self.cached(key).map(|object| object.state);
        if cached == Some(State::Appends) {
            self.write_back()?;
        }
        let outcome = change();
        if cached.is_some_and(|state| outcome.is_ok() || state != State::Dirty) {
            self.shard().erase(self.id);
        }
        outcome.map(|()| cached.is_some())
    }

    /// The inner error says why the cache does not take the object.
    fn store(&self, object: Object) -> Result<Result<(), &'static str>, RequestError> {
        let sync_ms = self.core.millis_after(self.core.options.sync_timeout);
        match self.shard().store(self.id, object, sync_ms) {
            Admission::Stored => Ok(Ok(())),
            Admission::Refused(reason) => Ok(Err(reason)),
            Admission::Later => Err(RequestError::NeedsRoom),
        }
    }

    fn object(
        &self,
        key: &[u8],
        bytes: Arc<[u8]>,
        state: State,
        stamp: Stamp,
        flags: Flags,
    ) -> Object {
        Object {
            key: key.into(),
            bytes,
            stamp,
            expires_ms: self.core.millis_after(flags.lifetime).max(EVICTED + 1),
            state,
            slot: None,
            form: Form::Plain,
            is_copied: flags.is_copied,
        }
    }

    fn stamp(&self, flags: Flags) -> Stamp {
        Stamp {
            timestamp: self.core.platform.wall_clock().as_millis() as u64,
            version: flags.version,
        }
    }

    fn stored_size(&self, key: &[u8]) -> Result<u64> {
        Ok(self
            .core
            .backend
            .lookup(key)?
            .map_or(0, |stored| stored.size))
    }

    fn cached(&self, key: &[u8]) -> Option<Object> {
        self.shard()
            .get(self.id)
            .filter(|object| *object.key == *key)
            .cloned()
    }

    #[track_caller]
    fn shard(&self) -> P::Guard<'c, Shard> {
        self.core.shard_of(self.id).state.lock()
    }
}
