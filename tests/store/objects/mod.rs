//! The object cache, before a backend in memory that counts its calls and can fail.

mod budget;
mod cases;
mod compression;
mod write_back;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use pageproof::objects::{Backend, Flags, Lookup, ObjectCache, ObjectOptions, Stamp};
use pageproof::{Error, Result};
use parking_lot::Mutex;

use crate::memory::Memory;

pub const CACHE: Flags = Flags::CACHE;
pub const CACHE_ONLY: Flags = Flags::CACHE_ONLY;
pub const NOCACHE: Flags = Flags::NOCACHE;

#[derive(Default)]
pub struct Disk {
    pub objects: BTreeMap<Vec<u8>, (Vec<u8>, Stamp)>,
    pub reads: usize,
    pub writes: usize,
    pub fails: Option<Fails>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fails {
    Before,
    After,
    /// Only the writes of this key.
    Key(&'static str),
}

#[derive(Default)]
struct Shared(Mutex<Disk>);

impl Shared {
    fn change(&self, key: &[u8], change: impl FnOnce(&mut Disk)) -> Result<()> {
        let mut disk = self.0.lock();
        let fails = disk
            .fails
            .filter(|fails| !matches!(fails, Fails::Key(only) if only.as_bytes() != key));
        if matches!(fails, None | Some(Fails::After)) {
            disk.writes += 1;
            change(&mut disk);
        }
        let failure = || Error::Backend(Arc::new(std::io::Error::other("told to fail")));
        fails.map_or(Ok(()), |_| Err(failure()))
    }
}

impl Backend for Shared {
    fn read(&self, key: &[u8]) -> Result<Option<(Vec<u8>, Stamp)>> {
        let mut disk = self.0.lock();
        disk.reads += 1;
        Ok(disk.objects.get(key).cloned())
    }

    fn write(&self, key: &[u8], keep: u64, bytes: &[u8], stamp: Stamp) -> Result<()> {
        self.change(key, |disk| {
            let object = disk.objects.entry(key.to_vec()).or_default();
            *object = ([&object.0[..keep as usize], bytes].concat(), stamp);
        })
    }

    fn remove(&self, key: &[u8]) -> Result<()> {
        self.change(key, |disk| drop(disk.objects.remove(key)))
    }

    fn lookup(&self, key: &[u8]) -> Result<Option<Lookup>> {
        let disk = self.0.lock();
        Ok((disk.objects.get(key))
            .map(|(bytes, stamp)| Lookup::stored(bytes.len() as u64, 77, *stamp)))
    }
}

pub struct Rig {
    pub cache: ObjectCache<Memory>,
    platform: Memory,
    backend: Arc<Shared>,
}

pub fn options() -> ObjectOptions {
    ObjectOptions::new().background(false)
}

impl Rig {
    pub fn new(options: ObjectOptions) -> Self {
        let (platform, backend) = (Memory::default(), Arc::new(Shared::default()));
        let cache = options.open_on(platform.clone(), backend.clone()).unwrap();
        Self {
            cache,
            platform,
            backend,
        }
    }

    /// With `k` stored as `old`, and not cached.
    pub fn with_stored() -> Self {
        let rig = Self::new(options());
        rig.write("k", "old", NOCACHE);
        rig
    }

    pub fn disk(&self) -> parking_lot::MutexGuard<'_, Disk> {
        self.backend.0.lock()
    }

    pub fn write(&self, key: &str, text: &str, flags: Flags) {
        self.cache
            .write(key.as_bytes(), text.as_bytes(), flags)
            .unwrap();
    }

    pub fn append(&self, key: &str, text: &str, flags: Flags) {
        self.cache
            .append(key.as_bytes(), text.as_bytes(), flags)
            .unwrap();
    }

    /// `-` if there is none.
    pub fn read(&self, key: &str, flags: Flags) -> String {
        text(self.cache.read(key.as_bytes(), flags).unwrap().as_deref())
    }

    pub fn stored(&self, key: &str) -> String {
        text(
            self.disk()
                .objects
                .get(key.as_bytes())
                .map(|(bytes, _)| &bytes[..]),
        )
    }

    /// Time passes, and there is a lifecheck.
    pub fn wait(&self, seconds: u64) -> Result<()> {
        self.platform.clock.lock().now += Duration::from_secs(seconds);
        self.cache.lifecheck()
    }
}

fn text(bytes: Option<&[u8]>) -> String {
    bytes.map_or("-".into(), |bytes| String::from_utf8_lossy(bytes).into())
}
