//! Locks, atomics and threads. `#[track_caller]` lets a checker tell one call site from another.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::Platform;

/// A mutual-exclusion lock. It is not reentrant and is never poisoned.
pub trait Mutex<P: Platform, T: Send + 'static>: Send + Sync {
    /// Waits for the lock.
    #[track_caller]
    fn lock(&self) -> P::Guard<'_, T>;
}

/// A condition variable, used with one mutex. A wait may end early, so callers loop.
pub trait Condvar<P: Platform>: Send + Sync {
    /// Releases the lock, waits for a wake-up, and takes the lock again.
    #[track_caller]
    fn wait<'a, T: Send + 'static>(&self, guard: P::Guard<'a, T>) -> P::Guard<'a, T>;

    /// Like [`Self::wait`], but ends once [`Platform::now`] reaches `deadline`.
    #[track_caller]
    fn wait_until<'a, T: Send + 'static>(
        &self,
        guard: P::Guard<'a, T>,
        deadline: Duration,
    ) -> P::Guard<'a, T>;

    /// Wakes every waiter.
    #[track_caller]
    fn notify_all(&self);
}

/// A read-write lock whose guards do not borrow it. A waiting writer holds off new readers.
pub trait Latch<T>: Send + Sync {
    /// Shared access, released on drop.
    type Read: Deref<Target = T>;
    /// Exclusive access, released on drop.
    type Write: DerefMut<Target = T>;

    /// Waits for shared access.
    #[track_caller]
    fn read(&self) -> Self::Read;
    /// Waits for exclusive access.
    #[track_caller]
    fn write(&self) -> Self::Write;
    /// Takes shared access if that needs no wait.
    #[track_caller]
    fn try_read(&self) -> Option<Self::Read>;
    /// Takes exclusive access if that needs no wait.
    #[track_caller]
    fn try_write(&self) -> Option<Self::Write>;
}

/// An atomic integer, with the meanings of [`std::sync::atomic::AtomicU64`].
pub trait AtomicU64: Send + Sync {
    /// Reads the value.
    #[track_caller]
    fn load(&self, order: Ordering) -> u64;
    /// Replaces the value.
    #[track_caller]
    fn store(&self, value: u64, order: Ordering);
    /// Adds to the value, wrapping, and returns what it was.
    #[track_caller]
    fn fetch_add(&self, value: u64, order: Ordering) -> u64;
}

/// A running thread.
pub trait Thread: Send + Sync {
    /// Waits for the thread to end.
    fn join(self);
}
