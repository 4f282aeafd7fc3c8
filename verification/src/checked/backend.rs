//! What a model checker supplies: threads, a mutex, a condition variable and an atomic.

use std::cell::Cell;
use std::ops::DerefMut;
use std::sync::atomic::Ordering;

use super::tripwire::{Tripwire, Wired};

/// loom's own default of 32 KiB is too little for the stack, let alone for a panic in it.
pub const STACK_BYTES: usize = 256 << 10;

pub trait Backend: 'static {
    type Mutex<T: Send + 'static>: Send + Sync;
    type Guard<'a, T: Send + 'static>: DerefMut<Target = T>;
    type Condvar: Send + Sync;
    type Atomic: Send + Sync;
    type Handle: Send + Sync;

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
    /// Starts thread number `id`. The first thread is 0.
    fn spawn(id: usize, work: impl FnOnce() + Send + 'static) -> Self::Handle;
    fn join(handle: Self::Handle);
    fn thread() -> usize;

    /// A point where threads may switch, whose order against others on `turn` is explored.
    fn touch(turn: &Self::Atomic) {
        Self::fetch_add(turn, 0, Ordering::Relaxed);
    }
}

/// The part of a backend whose crate copies the standard library's atomics.
macro_rules! atomics_like_std {
    ($library:ident) => {
        type Atomic = $library::sync::atomic::AtomicU64;

        fn atomic(value: u64) -> Self::Atomic {
            Self::Atomic::new(value)
        }

        fn load(atomic: &Self::Atomic, order: Ordering) -> u64 {
            let _wire = Tripwire::new();
            atomic.load(order)
        }

        fn store(atomic: &Self::Atomic, value: u64, order: Ordering) {
            let _wire = Tripwire::new();
            atomic.store(value, order);
        }

        fn fetch_add(atomic: &Self::Atomic, value: u64, order: Ordering) -> u64 {
            let _wire = Tripwire::new();
            atomic.fetch_add(value, order)
        }
    };
}

/// A checker whose crate copies the standard library. No panic gets past a tripwire, so nothing is
/// ever poisoned.
macro_rules! checker {
    ($name:ident, $library:ident, $thread:ident) => {
        $library::thread_local!(static $thread: Cell<usize> = Cell::new(0));

        pub struct $name;

        impl Backend for $name {
            type Mutex<T: Send + 'static> = $library::sync::Mutex<T>;
            type Guard<'a, T: Send + 'static> = Wired<$library::sync::MutexGuard<'a, T>>;
            type Condvar = $library::sync::Condvar;
            type Handle = $library::thread::JoinHandle<()>;

            atomics_like_std!($library);

            fn mutex<T: Send + 'static>(value: T) -> Self::Mutex<T> {
                $library::sync::Mutex::new(value)
            }

            fn lock<T: Send + 'static>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T> {
                Wired(Tripwire::new(), mutex.lock().expect("not poisoned"))
            }

            fn condvar() -> Self::Condvar {
                Self::Condvar::new()
            }

            fn wait<'a, T: Send + 'static>(
                on: &Self::Condvar,
                held: Self::Guard<'a, T>,
            ) -> Self::Guard<'a, T> {
                let _wire = Tripwire::new();
                Wired(held.0, on.wait(held.1).expect("not poisoned"))
            }

            fn notify_all(condvar: &Self::Condvar) {
                let _wire = Tripwire::new();
                condvar.notify_all();
            }

            fn spawn(id: usize, work: impl FnOnce() + Send + 'static) -> Self::Handle {
                let _wire = Tripwire::new();
                let builder = $library::thread::Builder::new().stack_size(STACK_BYTES);
                let spawned = builder.spawn(move || {
                    let _wire = Tripwire::new();
                    $thread.with(|thread| thread.set(id));
                    work();
                });
                spawned.expect("a checker's threads need no resources")
            }

            fn join(handle: Self::Handle) {
                let _wire = Tripwire::new();
                handle.join().expect("no panic unwinds");
            }

            fn thread() -> usize {
                let _wire = Tripwire::new();
                $thread.with(Cell::get)
            }
        }
    };
}

checker!(Loom, loom, LOOM_THREAD);
checker!(Shuttle, shuttle, SHUTTLE_THREAD);

/// One thread and no checker, for recovering many images fast. Whatever would wait is a deadlock.
pub struct Solo;

const SOLO_DEADLOCK: &str = "deadlock: the only thread waits";

impl Backend for Solo {
    type Mutex<T: Send + 'static> = parking_lot::Mutex<T>;
    type Guard<'a, T: Send + 'static> = parking_lot::MutexGuard<'a, T>;
    type Condvar = ();
    type Handle = ();

    atomics_like_std!(std);

    fn mutex<T: Send + 'static>(value: T) -> Self::Mutex<T> {
        parking_lot::Mutex::new(value)
    }

    fn lock<T: Send + 'static>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T> {
        mutex.try_lock().expect(SOLO_DEADLOCK)
    }

    fn condvar() {}

    fn wait<'a, T: Send + 'static>((): &(), _: Self::Guard<'a, T>) -> Self::Guard<'a, T> {
        panic!("{SOLO_DEADLOCK}")
    }

    fn notify_all((): &()) {}

    fn spawn(_: usize, _: impl FnOnce() + Send + 'static) {
        panic!("a thread was started where only one may run");
    }

    fn join((): ()) {}

    fn thread() -> usize {
        0
    }
}
