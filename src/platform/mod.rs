//! The seam between the stack and the world: locks, atomics, threads, the clock and the disk.
//!
//! The stack reaches the outside through a [`Platform`] and nothing else, so the code that runs
//! on [`Real`] is the code that runs under a model checker or on a simulated disk.

mod disk;
mod real;
mod sync;

use std::io;
use std::ops::DerefMut;
use std::time::Duration;

pub use disk::{Disk, File, OpenMode};
pub use real::Real;
pub use sync::{AtomicU64, Condvar, Latch, Mutex, Thread};

/// Everything that the stack needs from outside. Clones share one clock and one disk.
pub trait Platform: Clone + Send + Sync + 'static {
    /// A mutual-exclusion lock.
    type Mutex<T: Send + 'static>: Mutex<Self, T>;
    /// A held [`Self::Mutex`], released on drop.
    type Guard<'a, T: Send + 'static>: DerefMut<Target = T>;
    /// A condition variable.
    type Condvar: Condvar<Self>;
    /// A read-write lock.
    type Latch<T: Send + Sync + 'static>: Latch<T>;
    /// An atomic integer.
    type AtomicU64: AtomicU64;
    /// A running thread.
    type Thread: Thread;
    /// The file system.
    type Disk: Disk;

    /// Makes a mutex.
    fn mutex<T: Send + 'static>(&self, value: T) -> Self::Mutex<T>;
    /// Makes a condition variable.
    fn condvar(&self) -> Self::Condvar;
    /// Makes a read-write lock.
    fn latch<T: Send + Sync + 'static>(&self, value: T) -> Self::Latch<T>;
    /// Makes an atomic integer.
    fn atomic(&self, value: u64) -> Self::AtomicU64;
    /// Starts a thread.
    fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<Self::Thread>;
    /// A number that tells the calling thread from every other.
    fn thread_id(&self) -> u64;
    /// The time on a clock that never goes back, from any starting point.
    fn now(&self) -> Duration;
    /// The time since 1970, for timestamps. A platform without a calendar gives [`Self::now`].
    fn wall_clock(&self) -> Duration {
        self.now()
    }
    /// A number that is unlikely to have been given before.
    fn random(&self) -> u64;
    /// The file system.
    fn disk(&self) -> &Self::Disk;

    /// Notes that a rare branch was reached, so that a check can prove that it got there.
    #[inline(always)]
    fn mark(&self, _name: &'static str) {}
}
