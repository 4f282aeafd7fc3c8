//! What a model checker supplies: threads, a mutex, a condition variable and an atomic.

mod loom;
mod shuttle;
mod single_thread;

use std::ops::DerefMut;
use std::sync::atomic::Ordering;

pub use self::loom::Loom;
pub use self::shuttle::Shuttle;
pub use single_thread::SingleThread;

/// As much as a real main thread has. Only the pages that are used take memory.
pub const STACK_BYTES: usize = 8 << 20;

pub trait Backend: 'static {
    type Mutex<T: Send + 'static>: Send + Sync;
    type Guard<'a, T: Send + 'static>: DerefMut<Target = T>;
    type Condvar: Send + Sync;
    type Atomic: Send + Sync;
    /// Stands for something that threads share and that the checker cannot see, such as the disk.
    type Resource: Send + Sync;
    type Handle: Send + Sync;

    /// Whether a deadlock unwinds, and so releases the locks that it is about.
    const UNWINDS_FROM_DEADLOCK: bool = false;

    fn mutex<T: Send + 'static>(value: T) -> Self::Mutex<T>;
    fn lock<T: Send + 'static>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T>;
    fn condvar() -> Self::Condvar;
    fn wait<'a, T: Send + 'static>(
        on: &Self::Condvar,
        held: Self::Guard<'a, T>,
    ) -> Self::Guard<'a, T>;
    fn notify_all(condvar: &Self::Condvar);
    fn atomic(value: u64) -> Self::Atomic;
    fn load(atomic: &Self::Atomic, order: Ordering) -> u64;
    fn store(atomic: &Self::Atomic, value: u64, order: Ordering);
    fn fetch_add(atomic: &Self::Atomic, value: u64, order: Ordering) -> u64;
    fn resource() -> Self::Resource;
    /// A scheduling point, before a use of what `resource` stands for.
    fn touch(resource: &Self::Resource);
    /// Starts thread number `id`. The first thread is 0.
    fn spawn(id: usize, work: impl FnOnce() + Send + 'static) -> Self::Handle;
    fn join(handle: Self::Handle);
    fn thread() -> usize;

    /// A scheduling point before an unlock or a notification. loom keeps to its own.
    fn pause() {}

    /// Like [`Self::wait`], and also says whether it has timed out, which it may do only when
    /// nothing else gets anywhere.
    fn wait_until<'a, T: Send + 'static>(
        on: &Self::Condvar,
        held: Self::Guard<'a, T>,
        _deadline_ms: u64,
    ) -> (Self::Guard<'a, T>, bool) {
        (Self::wait(on, held), false)
    }
}
