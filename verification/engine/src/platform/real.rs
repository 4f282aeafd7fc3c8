//! The platform that ships, with a trace, a clock that can jump, and a disk that can fail or die.

use std::cell::Cell;
use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use pageproof::platform::{self, Disk, File, OpenMode, Platform, Real};

use super::{CallKind, Event, Fault, FaultKind, Note, TestPlatform, World};

thread_local!(static THREAD: Cell<usize> = const { Cell::new(0) });

#[derive(Clone)]
pub struct TracedPlatform {
    world: Arc<World>,
    skipped_ms: Arc<AtomicU64>,
    guard: Arc<ThreadGuard>,
}

/// Runs each new thread's work, and so can catch its panic.
type ThreadGuard = dyn Fn(Box<dyn FnOnce()>) + Send + Sync;

impl TracedPlatform {
    pub fn new(world: Arc<World>, guard: Arc<ThreadGuard>) -> Self {
        Self {
            world,
            skipped_ms: Arc::default(),
            guard,
        }
    }

    fn skipped(&self) -> Duration {
        Duration::from_millis(self.skipped_ms.load(Ordering::SeqCst))
    }

    /// How the call fails, if it does. A real sync cannot be made to drop its data.
    fn fault(&self, call: CallKind, path: &Path) -> Option<FaultKind> {
        let mut state = self.world.state();
        if state.is_dead {
            return Some(FaultKind::Eio);
        }
        let kind = state.faults.strike(call)?;
        let path = path.file_name().unwrap_or_default().display().to_string();
        state.record(THREAD.get(), Event::Fault { call, kind, path });
        Some(kind)
    }

    fn admit(&self, call: CallKind, path: &Path) -> io::Result<()> {
        self.fault(call, path)
            .map_or(Ok(()), |kind| Err(kind.error()))
    }
}

pub struct Mutex<T: Send + 'static>(<Real as Platform>::Mutex<T>);
pub struct Condvar(<Real as Platform>::Condvar, TracedPlatform);
type Guard<'a, T> = <TracedPlatform as Platform>::Guard<'a, T>;

impl<T: Send + 'static> platform::Mutex<TracedPlatform, T> for Mutex<T> {
    fn lock(&self) -> Guard<'_, T> {
        platform::Mutex::<Real, T>::lock(&self.0)
    }
}

impl platform::Condvar<TracedPlatform> for Condvar {
    fn wait<'a, T: Send + 'static>(&self, guard: Guard<'a, T>) -> Guard<'a, T> {
        platform::Condvar::<Real>::wait(&self.0, guard)
    }

    fn wait_until<'a, T: Send + 'static>(
        &self,
        guard: Guard<'a, T>,
        deadline: Duration,
    ) -> Guard<'a, T> {
        platform::Condvar::<Real>::wait_until(
            &self.0,
            guard,
            deadline.saturating_sub(self.1.skipped()),
        )
    }

    fn notify_all(&self) {
        platform::Condvar::<Real>::notify_all(&self.0);
    }
}

impl Platform for TracedPlatform {
    type Mutex<T: Send + 'static> = Mutex<T>;
    type Guard<'a, T: Send + 'static> = <Real as Platform>::Guard<'a, T>;
    type Condvar = Condvar;
    type Latch<T: Send + Sync + 'static> = <Real as Platform>::Latch<T>;
    type AtomicU64 = <Real as Platform>::AtomicU64;
    type Thread = <Real as Platform>::Thread;
    type Disk = Self;

    fn mutex<T: Send + 'static>(&self, value: T) -> Mutex<T> {
        Mutex(Real.mutex(value))
    }

    fn condvar(&self) -> Condvar {
        Condvar(Real.condvar(), self.clone())
    }

    fn latch<T: Send + Sync + 'static>(&self, value: T) -> Self::Latch<T> {
        Real.latch(value)
    }

    fn atomic(&self, value: u64) -> Self::AtomicU64 {
        Real.atomic(value)
    }

    fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<Self::Thread> {
        let (guard, id) = (Arc::clone(&self.guard), self.world.new_thread(name));
        Real.spawn(name, move || {
            THREAD.set(id);
            guard(Box::new(work));
        })
    }

    fn thread_id(&self) -> u64 {
        Real.thread_id()
    }

    fn now(&self) -> Duration {
        Real.now() + self.skipped()
    }

    fn random(&self) -> u64 {
        Real.random()
    }

    fn disk(&self) -> &Self {
        self
    }

    fn mark(&self, name: &'static str) {
        self.world.record(THREAD.get(), Event::Mark(name));
    }
}

impl TestPlatform for TracedPlatform {
    fn note(&self, note: impl Note) {
        self.world.record(THREAD.get(), Event::Note(Box::new(note)));
    }

    fn pause(&self) {
        std::thread::yield_now();
    }

    fn spawn_workload_thread(
        &self,
        name: &str,
        work: impl FnOnce() + Send + 'static,
    ) -> Self::Thread {
        self.spawn(name, work).expect("a thread can be started")
    }

    fn pass_time(&self, time: Duration) -> bool {
        self.skipped_ms
            .fetch_add(time.as_millis() as u64, Ordering::SeqCst);
        false
    }

    fn arm(&self, fault: Fault, injection: usize) {
        self.world.arm(fault, injection);
    }

    fn took_effect(&self, injection: usize) {
        self.world.took_effect(injection);
    }

    fn die(&self) {
        self.world.die();
    }

    fn live_latches(&self) -> Option<usize> {
        None
    }
}

pub struct TracedFile {
    file: <Real as Disk>::File,
    path: Box<Path>,
    platform: TracedPlatform,
}

impl Disk for TracedPlatform {
    type File = TracedFile;
    type Lock = <Real as Disk>::Lock;

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.admit(CallKind::Name, path)?;
        Real.create_dir(path)
    }

    fn lock_dir(&self, path: &Path) -> io::Result<Self::Lock> {
        self.admit(CallKind::Read, path)?;
        Real.lock_dir(path)
    }

    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        self.admit(CallKind::Read, path)?;
        Real.list(path)
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.admit(CallKind::DirSync, path)?;
        Real.sync_dir(path)
    }

    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<TracedFile> {
        self.admit(
            if mode == OpenMode::Replace {
                CallKind::Name
            } else {
                CallKind::Read
            },
            path,
        )?;
        Ok(TracedFile {
            file: Real.open(path, mode)?,
            path: path.into(),
            platform: self.clone(),
        })
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.admit(CallKind::Name, from)?;
        Real.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.admit(CallKind::Name, path)?;
        Real.remove(path)
    }
}

impl File for TracedFile {
    fn size(&self) -> io::Result<u64> {
        self.platform.admit(CallKind::Read, &self.path)?;
        self.file.size()
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        self.platform.admit(CallKind::Write, &self.path)?;
        self.file.set_size(size)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.platform.admit(CallKind::Read, &self.path)?;
        File::read_at(&self.file, offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let fault = self.platform.fault(CallKind::Write, &self.path);
        match fault {
            None => File::write_at(&self.file, offset, bytes)?,
            Some(FaultKind::Short) => {
                File::write_at(&self.file, offset, &bytes[..bytes.len() / 2])?
            }
            Some(_) => {}
        }
        fault.map_or(Ok(()), |kind| Err(kind.error()))
    }

    fn sync(&self) -> io::Result<()> {
        self.platform.admit(CallKind::Sync, &self.path)?;
        self.file.sync()
    }
}
