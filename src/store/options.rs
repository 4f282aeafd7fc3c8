//! How a store is configured.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::log_listing::{self, LogListing};
use super::{Integrity, Store, integrity};
use crate::cache::{ReadCacheSize, RingShape};
use crate::error::{Error, Result};
use crate::page::PageLayout;
use crate::platform::{Platform, Real};
use crate::policy::PagePolicy;
use crate::wal::Master;

const MAX_CACHE_PAGES: u64 = 1 << 40;

/// When a commit returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Commit {
    /// Once it is durable. Nobody sees it before then.
    #[default]
    Durable,
    /// At once. The log is synced each second, and a crash keeps a prefix of the commits.
    Delayed,
}

/// Settings for opening a store. All but the page size may differ from one opening to the next.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let dir = tempfile::tempdir()?;
/// use pageproof::{Commit, Options};
///
/// let store = Options::new().pages(1024).commit(Commit::Delayed).open(&dir)?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(super) commit: Commit,
    pub(super) page_size: Option<usize>,
    pages: u64,
    max_pages: Option<u64>,
    growth_percent: u64,
    pub(super) policy: PagePolicy,
    group_pages: u64,
    pub(super) max_dirty_age: Duration,
    pub(super) flush_interval: Duration,
    pub(super) log_dir: Option<PathBuf>,
    pub(super) segment_bytes: u64,
    pub(super) log_limit: u64,
    pub(super) log_buffer: u64,
    pub(super) background: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            commit: Commit::Durable,
            page_size: None,
            pages: 16_384,
            max_pages: None,
            growth_percent: 10,
            policy: PagePolicy::default(),
            group_pages: 4,
            max_dirty_age: Duration::from_secs(30),
            flush_interval: Duration::from_millis(100),
            log_dir: None,
            segment_bytes: 4 << 20,
            log_limit: 256 << 20,
            log_buffer: 64 << 20,
            background: true,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// When a commit returns. Default: [`Commit::Durable`].
    pub fn commit(mut self, commit: Commit) -> Self {
        self.commit = commit;
        self
    }

    /// Bytes in a page, 32 of them its header: a power of two from 64 to 65,536.
    /// Default: the store's own, or 4,096 for a new one.
    pub fn page_size(mut self, bytes: usize) -> Self {
        self.page_size = Some(bytes);
        self
    }

    /// Pages in memory, at least 2: 70% for the read cache and 30% for the write cache.
    /// Default: 16,384.
    pub fn pages(mut self, pages: u64) -> Self {
        self.pages = pages;
        self
    }

    /// The hard cap on [`Self::pages`]. When every page of the read cache is in use, it grows
    /// towards this with a warning; at the cap, the transaction fails with
    /// [`Error::OutOfMemory`]. Set it to `pages` never to grow. Default: twice `pages`.
    pub fn max_pages(mut self, pages: u64) -> Self {
        self.max_pages = Some(pages);
        self
    }

    /// How much the read cache grows at a time, in percent of its first size. Default: 10.
    pub fn growth_percent(mut self, percent: u64) -> Self {
        self.growth_percent = percent;
        self
    }

    /// The read cache's replacement policy. Default: 2Q.
    pub fn policy(mut self, policy: PagePolicy) -> Self {
        self.policy = policy;
        self
    }

    /// How many adjacent pages are flushed together. Default: 4.
    pub fn group_pages(mut self, pages: u64) -> Self {
        self.group_pages = pages;
        self
    }

    /// How long a page may stay dirty before the flusher waits for it. Default: 30 s.
    pub fn max_dirty_age(mut self, age: Duration) -> Self {
        self.max_dirty_age = age;
        self
    }

    /// The time between the flusher's rounds while the write cache has room. Default: 100 ms.
    pub fn flush_interval(mut self, interval: Duration) -> Self {
        self.flush_interval = interval;
        self
    }

    /// A directory for the log, used by no other store. After a crash the same one must be given
    /// again. Default: the store's own.
    pub fn log_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.log_dir = Some(dir.into());
        self
    }

    /// The size of a log file: a multiple of 512, up to 1 GiB. Default: 4 MiB.
    pub fn segment_bytes(mut self, bytes: u64) -> Self {
        self.segment_bytes = bytes;
        self
    }

    /// How much log there may be to replay. Past half of it the flusher takes a checkpoint; past
    /// all of it new writers wait for one. Default: 256 MiB.
    pub fn log_limit(mut self, bytes: u64) -> Self {
        self.log_limit = bytes;
        self
    }

    /// With more log than this unsynced, a delayed commit syncs it at once. Default: 64 MiB.
    pub fn log_buffer(mut self, bytes: u64) -> Self {
        self.log_buffer = bytes;
        self
    }

    /// Whether the store runs its own threads. Without them, call [`Store::maintain`] from time
    /// to time. Default: true.
    pub fn background(mut self, background: bool) -> Self {
        self.background = background;
        self
    }

    /// Opens the store in `dir`, recovering it after a crash. If there is none, makes one, and
    /// the directory too if its parent exists.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Store> {
        self.open_on(Real, dir)
    }

    /// Like [`Self::open`], on another platform.
    pub fn open_on<P: Platform>(&self, platform: P, dir: impl AsRef<Path>) -> Result<Store<P>> {
        self.validate()?;
        Store::start(platform, dir.as_ref(), self)
    }

    /// Reads all of a store that is not open, changing nothing, and lists the damage.
    pub fn check_integrity(&self, dir: impl AsRef<Path>) -> Result<Integrity> {
        self.check_integrity_on(Real, dir)
    }

    /// Like [`Self::check_integrity`], on another platform.
    pub fn check_integrity_on<P: Platform>(
        &self,
        platform: P,
        dir: impl AsRef<Path>,
    ) -> Result<Integrity> {
        integrity::check(&platform, dir.as_ref(), self)
    }

    /// Reads the checkpoint and the log of a store that is not open, changing nothing. Damage
    /// does not end the listing. All of the log is held in memory.
    #[doc(hidden)]
    pub fn list_log(&self, dir: impl AsRef<Path>) -> Result<LogListing> {
        self.list_log_on(Real, dir)
    }

    /// Like [`Self::list_log`], on another platform.
    #[doc(hidden)]
    pub fn list_log_on<P: Platform>(
        &self,
        platform: P,
        dir: impl AsRef<Path>,
    ) -> Result<LogListing> {
        log_listing::list(&platform, dir.as_ref(), self)
    }

    /// Fails with [`Error::Invalid`] if a setting is out of range, as opening would.
    pub fn validate(&self) -> Result<()> {
        let millis = |time: Duration| time.as_millis().try_into().unwrap_or(u64::MAX);
        let a_day_ms = 24 * 60 * 60 * 1000;
        within("pages", self.pages, 2..=MAX_CACHE_PAGES)?;
        within("max_pages", self.cap(), self.pages..=2 * MAX_CACHE_PAGES)?;
        within("growth_percent", self.growth_percent, 1..=1000)?;
        within("group_pages", self.group_pages, 1..=1024)?;
        within(
            "max_dirty_age in ms",
            millis(self.max_dirty_age),
            1..=a_day_ms,
        )?;
        within(
            "flush_interval in ms",
            millis(self.flush_interval),
            1..=a_day_ms,
        )?;
        if let Some(size) = self.page_size.filter(|&s| !PageLayout::is_valid_size(s)) {
            let (least, most) = PageLayout::SIZES.into_inner();
            return Err(Error::Invalid(format!(
                "page_size is {size}, but must be a power of two from {least} to {most}"
            )));
        }
        if !Master::is_valid_segment_size(self.segment_bytes) {
            let (size, most) = (self.segment_bytes, *Master::SEGMENT_SIZES.end());
            return Err(Error::Invalid(format!(
                "segment_bytes is {size}, but must be a multiple of 512 from 512 to {most}"
            )));
        }
        Ok(())
    }

    pub(super) fn read_cache_size(&self) -> ReadCacheSize {
        let pages = self.pages * 70 / 100;
        ReadCacheSize {
            pages,
            step: (pages * self.growth_percent / 100).max(1),
            max_pages: pages + (self.cap() - self.pages),
        }
    }

    pub(super) fn ring_shape(&self) -> RingShape {
        RingShape {
            capacity: self.pages - self.read_cache_size().pages,
            group_pages: self.group_pages,
            max_dirty_age: self.max_dirty_age,
        }
    }

    fn cap(&self) -> u64 {
        self.max_pages.unwrap_or(2 * self.pages)
    }
}

fn within(name: &str, value: u64, range: RangeInclusive<u64>) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(Error::Invalid(format!(
        "{name} is {value}, but must be from {least} to {most}"
    )))
}
