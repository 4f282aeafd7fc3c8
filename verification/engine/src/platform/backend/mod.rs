//! Threads, mutexes, condition variables and atomics, from whichever back end runs the execution.
//!
//! The back end is a value and not a type parameter, so the code under check is compiled once for
//! all three. That keeps builds short.

mod loom;
mod shuttle;

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU64, Ordering};

pub use self::loom::expect_spins;
use super::steps::Object;
use super::threads::{self, Threads, Wait};

const DEADLOCK: &str = "deadlock: the only thread waits";

#[derive(Clone, Copy, PartialEq)]
pub enum Backend {
    /// loom's primitives, which model weak memory.
    Loom,
    /// shuttle's threads, with primitives of our own.
    Shuttle,
    /// No checker at all, which recovers many images quickly. Any wait is a deadlock.
    SingleThread,
}

impl Backend {
    pub(super) fn mutex<T>(self, value: T) -> Mutex<T> {
        let raw = match self {
            Self::Loom => RawMutex::Loom(loom::Mutex::new(())),
            Self::Shuttle => RawMutex::Shuttle(threads::with(Threads::new_object)),
            Self::SingleThread => RawMutex::SingleThread,
        };
        let value = parking_lot::Mutex::new(value);
        Mutex { raw, value }
    }

    pub(super) fn condvar(self) -> Condvar {
        match self {
            Self::Loom => Condvar::Loom(loom::Condvar::new()),
            Self::Shuttle => Condvar::Shuttle(threads::with(Threads::new_object)),
            Self::SingleThread => Condvar::SingleThread,
        }
    }

    pub(super) fn atomic(self, value: u64) -> Atomic {
        match self {
            Self::Loom => Atomic::Loom(loom::Atomic::new(value)),
            Self::Shuttle => Atomic::Shuttle(shuttle::Atomic::new(value)),
            Self::SingleThread => Atomic::SingleThread(AtomicU64::new(value)),
        }
    }

    pub(super) fn resource(self) -> Resource {
        match self {
            Self::Loom => Resource::Loom(loom::Resource::new()),
            Self::Shuttle => Resource::Shuttle,
            Self::SingleThread => Resource::SingleThread,
        }
    }

    /// Starts thread number `id`. The first thread is 0.
    pub fn spawn(self, id: usize, work: Box<dyn FnOnce() + Send>) -> JoinHandle {
        match self {
            Self::Loom => JoinHandle::Loom(loom::spawn(id, work)),
            Self::Shuttle => {
                shuttle::spawn(id, work);
                JoinHandle::Shuttle(id)
            }
            Self::SingleThread => panic!("a thread was started where only one may run"),
        }
    }

    /// The number of the running thread.
    pub(super) fn thread(self) -> usize {
        match self {
            Self::Loom => loom::thread(),
            Self::Shuttle => threads::with(|threads| threads.running()),
            Self::SingleThread => 0,
        }
    }

    /// A scheduling point before an unlock or a notification. loom chooses its own points.
    pub(super) fn pause(self) {
        if self == Self::Shuttle {
            shuttle::scheduling_point(Wait::Nothing);
        }
    }
}

pub enum JoinHandle {
    Loom(loom::JoinHandle<()>),
    Shuttle(usize),
}

impl JoinHandle {
    pub fn join(self) {
        match self {
            Self::Loom(handle) => loom::join(handle),
            Self::Shuttle(thread) => shuttle::join(thread),
        }
    }
}

/// Stands for something that threads share and that the checker cannot see, such as the disk.
pub enum Resource {
    Loom(loom::Resource),
    Shuttle,
    SingleThread,
}

impl Resource {
    /// A scheduling point. Call it before each use of the thing.
    pub fn touch(&self) {
        match self {
            Self::Loom(resource) => resource.touch(),
            Self::Shuttle => shuttle::scheduling_point(Wait::Nothing),
            Self::SingleThread => {}
        }
    }
}

pub struct Mutex<T> {
    raw: RawMutex,
    /// Only the holder of `raw` takes this, so no thread ever waits for it.
    value: parking_lot::Mutex<T>,
}

/// Fields drop in order: the value is free before the back end lets the next thread in.
pub struct Guard<'a, T> {
    value: parking_lot::MutexGuard<'a, T>,
    raw: RawGuard<'a>,
}

enum RawMutex {
    Loom(loom::Mutex<()>),
    Shuttle(Object),
    SingleThread,
}

enum RawGuard<'a> {
    Loom(loom::Guard<'a>),
    Shuttle(shuttle::Guard),
    SingleThread,
}

impl RawMutex {
    fn lock(&self) -> RawGuard<'_> {
        match self {
            Self::Loom(mutex) => RawGuard::Loom(loom::lock(mutex)),
            Self::Shuttle(mutex) => RawGuard::Shuttle(shuttle::lock(*mutex)),
            Self::SingleThread => RawGuard::SingleThread,
        }
    }
}

impl<T> Mutex<T> {
    pub fn lock(&self) -> Guard<'_, T> {
        Guard::new(self.raw.lock(), &self.value)
    }
}

impl<'a, T> Guard<'a, T> {
    fn new(raw: RawGuard<'a>, value: &'a parking_lot::Mutex<T>) -> Self {
        let value = value.try_lock().expect(DEADLOCK);
        Self { value, raw }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

pub enum Condvar {
    Loom(loom::Condvar),
    Shuttle(Object),
    SingleThread,
}

impl Condvar {
    pub fn wait<'a, T>(&self, guard: Guard<'a, T>) -> Guard<'a, T> {
        self.wait_until(guard, None).0
    }

    /// Also returns whether the wait timed out. Only shuttle lets that happen, and only when no
    /// other thread makes progress.
    pub fn wait_until<'a, T>(
        &self,
        Guard { value, raw }: Guard<'a, T>,
        deadline_ms: Option<u64>,
    ) -> (Guard<'a, T>, bool) {
        let mutex = parking_lot::MutexGuard::mutex(&value);
        drop(value);
        let (raw, has_timed_out) = match (self, raw) {
            (Self::Loom(condvar), RawGuard::Loom(guard)) => {
                (RawGuard::Loom(loom::wait(condvar, guard)), false)
            }
            (Self::Shuttle(condvar), RawGuard::Shuttle(guard)) => {
                let (guard, has_timed_out) = shuttle::wait(*condvar, guard, deadline_ms);
                (RawGuard::Shuttle(guard), has_timed_out)
            }
            _ => panic!("{DEADLOCK}"),
        };
        (Guard::new(raw, mutex), has_timed_out)
    }

    pub fn notify_all(&self) {
        match self {
            Self::Loom(condvar) => loom::notify_all(condvar),
            Self::Shuttle(condvar) => threads::with(|threads| threads.notify_all(*condvar)),
            Self::SingleThread => {}
        }
    }
}

pub enum Atomic {
    Loom(loom::Atomic),
    Shuttle(shuttle::Atomic),
    SingleThread(AtomicU64),
}

impl Atomic {
    pub fn load(&self, order: Ordering) -> u64 {
        match self {
            Self::Loom(atomic) => atomic.load(order),
            Self::Shuttle(atomic) => atomic.load(order),
            Self::SingleThread(atomic) => atomic.load(order),
        }
    }

    pub fn store(&self, value: u64, order: Ordering) {
        match self {
            Self::Loom(atomic) => atomic.store(value, order),
            Self::Shuttle(atomic) => atomic.store(value, order),
            Self::SingleThread(atomic) => atomic.store(value, order),
        }
    }

    pub fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        match self {
            Self::Loom(atomic) => atomic.fetch_add(value, order),
            Self::Shuttle(atomic) => atomic.fetch_add(value, order),
            Self::SingleThread(atomic) => atomic.fetch_add(value, order),
        }
    }
}
