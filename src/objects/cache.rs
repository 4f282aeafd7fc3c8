//! The object cache as its users see it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::flags::Mode;
use super::key_lock::{KeyLock, RequestError};
use super::object::Body;
use super::shard::Shard;
use super::{
    Backend, Compression, Core, Flags, Id, LockedShard, Lookup, ObjectOptions, ObjectStats,
};
use crate::alarm::Alarm;
use crate::platform::{Mutex, Platform, Real, Thread};
use crate::{Error, Result};

/// A cache of objects by key. Threads share it by reference.
///
/// Dropping it writes back what is dirty; [`ObjectCache::close`] does the same and reports errors.
pub struct ObjectCache<P: Platform = Real> {
    core: Arc<Core<P>>,
    /// `None` once it is closed.
    threads: Option<Vec<P::Thread>>,
}

impl ObjectOptions {
    /// An empty cache in front of `backend`.
    pub fn open(&self, backend: Arc<dyn Backend>) -> Result<ObjectCache> {
        self.open_on(Real, backend)
    }

    /// Like [`Self::open`], on another platform.
    pub fn open_on<P: Platform>(
        &self,
        platform: P,
        backend: Arc<dyn Backend>,
    ) -> Result<ObjectCache<P>> {
        self.validate()?;
        ObjectCache::start(platform, backend, self)
    }
}

impl<P: Platform> ObjectCache<P> {
    fn start(platform: P, backend: Arc<dyn Backend>, options: &ObjectOptions) -> Result<Self> {
        let shard = |_| LockedShard {
            state: platform.mutex(Shard::new(options)),
            key_unlocked: platform.condvar(),
        };
        let core = Arc::new(Core {
            shards: (0..options.shards).map(shard).collect(),
            seed: platform.random(),
            alarm: Alarm::new(&platform),
            options: options.clone(),
            backend,
            platform,
        });
        let mut cache = Self {
            core,
            threads: Some(Vec::new()),
        };
        if options.background {
            cache.repeat("pageproof-lifecheck", |core| {
                if let Err(error) = core.lifecheck() {
                    log::warn!("an object stays dirty until the next lifecheck: {error}");
                }
            })?;
        }
        // Compression has its own thread, so that a slow codec does not delay the write-backs.
        if options.background && options.compression != Compression::None {
            cache.repeat("pageproof-compress", Core::compress)?;
        }
        Ok(cache)
    }

    /// The object, if there is one. Appends that are held for it are applied to the backend first.
    pub fn read(&self, key: &[u8], flags: Flags) -> Result<Option<Arc<[u8]>>> {
        let id = self.core.id_of(key);
        let hit = self
            .core
            .shard_of(id)
            .state
            .lock()
            .hit(id, key, flags.version);
        let found = match hit {
            None => self.with_key_lock(id, flags, |lock, flags| lock.read(key, flags))?,
            hit => hit,
        };
        Ok(found.map(|body| self.hand_out(id, body)))
    }

    /// Replaces the object. One that the cache does not take goes straight to the backend, or
    /// under [`Flags::CACHE_ONLY`] is [`Error::NotCached`].
    pub fn write(&self, key: &[u8], bytes: impl Into<Arc<[u8]>>, flags: Flags) -> Result<()> {
        let mut bytes = bytes.into();
        if flags.is_copied {
            Arc::make_mut(&mut bytes);
        }
        self.with_key_lock(self.core.id_of(key), flags, |lock, flags| {
            lock.write(key, Arc::clone(&bytes), *flags)
        })
    }

    /// Adds to the object's end, or makes it. If it is not cached, only the new bytes are held;
    /// under [`Flags::CACHE_ONLY`] they are then the whole object, and hide the stored one.
    pub fn append(&self, key: &[u8], bytes: &[u8], flags: Flags) -> Result<()> {
        self.with_key_lock(self.core.id_of(key), flags, |lock, flags| {
            lock.append(key, bytes, *flags)
        })
    }

    /// Removes the object from the cache and the backend. Under [`Flags::CACHE_ONLY`] it is removed
    /// from the cache alone, and any change that was not yet written back is lost.
    pub fn remove(&self, key: &[u8], flags: Flags) -> Result<()> {
        KeyLock::acquire(&self.core, self.core.id_of(key)).remove(key, flags)
    }

    /// The size and location that the backend has now, with the cached object's stamp if there is
    /// one. It takes no flags, since none would change the answer.
    pub fn lookup(&self, key: &[u8]) -> Result<Option<Lookup>> {
        KeyLock::acquire(&self.core, self.core.id_of(key)).lookup(key)
    }

    /// Writes back every object that is dirty now.
    pub fn sync(&self) -> Result<()> {
        self.core.sync()
    }

    /// Writes back what is due and erases what has expired. Only a cache without
    /// [`ObjectOptions::background`] needs this.
    pub fn lifecheck(&self) -> Result<()> {
        self.core.lifecheck()
    }

    /// Compresses the objects that have not been read since the last round. Only a cache without
    /// [`ObjectOptions::background`] needs this.
    pub fn compress(&self) {
        self.core.compress();
    }

    /// The counters, as of about now.
    pub fn stats(&self) -> ObjectStats {
        let mut stats = ObjectStats::default();
        for shard in &self.core.shards {
            stats += shard.state.lock().stats;
        }
        stats
    }

    /// Ends the threads and writes back what is dirty. What fails to be written is lost, so call
    /// [`Self::sync`] first if the backend may be down for a while.
    pub fn close(mut self) -> Result<()> {
        self.shut_down()
    }

    /// Runs `request` under the key's lock. If it needs room, this releases the lock, writes back
    /// the shard's evicted objects and runs it again. If that write-back fails, the request
    /// bypasses the cache, or fails too if it is cache-only.
    fn with_key_lock<T>(
        &self,
        id: Id,
        mut flags: Flags,
        request: impl Fn(&KeyLock<P>, &mut Flags) -> Result<T, RequestError>,
    ) -> Result<T> {
        loop {
            let outcome = request(&KeyLock::acquire(&self.core, id), &mut flags);
            match outcome {
                Ok(answer) => return Ok(answer),
                Err(RequestError::Failed(error)) => return Err(error),
                Err(RequestError::NeedsRoom) => match self.core.make_room_for(id) {
                    Ok(()) => {}
                    Err(error) if flags.mode == Mode::CacheOnly => return Err(error),
                    Err(_) => flags.mode = Mode::NoCache,
                },
            }
        }
    }

    fn hand_out(&self, id: Id, body: Body) -> Arc<[u8]> {
        match (body.is_compressed, body.is_copied) {
            (false, false) => body.bytes,
            (false, true) => body.bytes[..].into(),
            (true, is_copied) => {
                self.core.platform.mark("objects.unpacked");
                let plain = body.plain(self.core.options.compression);
                if !is_copied {
                    let mut shard = self.core.shard_of(id).state.lock();
                    shard.keep_decompressed(id, &body.bytes, Arc::clone(&plain));
                }
                plain
            }
        }
    }

    fn repeat(&mut self, name: &str, task: fn(&Core<P>)) -> Result<()> {
        let core = Arc::clone(&self.core);
        let interval = core.options.lifecheck_interval;
        let mut next = core.platform.now() + interval;
        let thread = self.core.platform.spawn(name, move || {
            while core.alarm.sleep_until(next, false) {
                next = core.platform.now() + interval;
                task(&core);
            }
        });
        let thread = thread
            .map_err(|e| Error::io("start a thread for", Path::new("the object cache"), e))?;
        self.threads.get_or_insert_default().push(thread);
        Ok(())
    }

    fn shut_down(&mut self) -> Result<()> {
        let Some(threads) = self.threads.take() else {
            return Ok(());
        };
        if !threads.is_empty() {
            self.core.alarm.shut_down();
        }
        threads.into_iter().for_each(Thread::join);
        self.core.sync()
    }
}

impl<P: Platform> Drop for ObjectCache<P> {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            log::error!("dirty objects are lost: {error}");
        }
    }
}

impl<P: Platform> fmt::Debug for ObjectCache<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ObjectCache").finish_non_exhaustive()
    }
}
