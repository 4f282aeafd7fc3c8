//! loom's threads, locks and atomics, which model weak memory.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering;

use loom::sync::atomic::AtomicU64;
use loom::sync::{Condvar, Mutex, MutexGuard};

use super::{Backend, STACK_BYTES};
use crate::platform::park::{ParkOnPanic, ParkingGuard};
use crate::platform::sites::{Place, next_place};

/// A thread that comes to one call this often, with no other running in between, yields.
const VISITS_BEFORE_YIELD: usize = 3;

loom::thread_local!(static THREAD: Cell<usize> = Cell::new(0));

// If spin loops are expected: the thread that ran last, and the calls that it has come to since.
thread_local!(static VISITS: RefCell<Option<(usize, Vec<Place>)>> = const { RefCell::new(None) });

pub struct Loom;

pub struct Atomic {
    value: AtomicU64,
    /// loom can miss a store that races a plain load (loom #392). Touching this first makes it try
    /// both orders, and unlike a load written as `fetch_add(0)`, still lets the load be stale.
    resource: AtomicU64,
    writes: parking_lot::Mutex<Writes>,
}

#[derive(Clone, Copy)]
struct Writes {
    last_thread: usize,
    has_seq_cst: bool,
}

impl Atomic {
    /// Runs `write` with no other thread in between, and tells it whether another made the last.
    fn write<R>(&self, order: Ordering, write: impl FnOnce(&AtomicU64, bool) -> R) -> R {
        let (thread, before) = (Loom::thread(), *self.writes.lock());
        *self.writes.lock() = Writes {
            last_thread: thread,
            has_seq_cst: before.has_seq_cst || order == Ordering::SeqCst,
        };
        loom::stop_exploring();
        let result = write(&self.value, before.last_thread != thread);
        loom::explore();
        result
    }
}

impl Loom {
    /// loom needs a spin loop to yield. Yielding also rules out stale loads, so it is done only
    /// for code that is known to spin. Call this before each execution.
    pub fn expect_spins() {
        VISITS.set(Some((0, Vec::new())));
    }

    fn yield_if_spinning() {
        let is_spinning = VISITS.with_borrow_mut(|visits| {
            let (Some((thread, places)), Some(place)) = (visits, next_place()) else {
                return false;
            };
            if std::mem::replace(thread, Self::thread()) != *thread {
                places.clear();
            }
            places.push(place);
            let is_spinning = places.iter().filter(|&&p| p == place).count() == VISITS_BEFORE_YIELD;
            if is_spinning {
                places.clear();
            }
            is_spinning
        });
        if is_spinning {
            loom::thread::yield_now();
        }
    }
}

impl Backend for Loom {
    type Mutex<T: Send + 'static> = Mutex<T>;
    type Guard<'a, T: Send + 'static> = ParkingGuard<MutexGuard<'a, T>>;
    type Condvar = Condvar;
    type Atomic = Atomic;
    type Resource = AtomicU64;
    type Handle = loom::thread::JoinHandle<()>;

    fn mutex<T: Send + 'static>(value: T) -> Mutex<T> {
        Mutex::new(value)
    }

    fn lock<T: Send + 'static>(mutex: &Mutex<T>) -> Self::Guard<'_, T> {
        let wire = ParkOnPanic::new();
        Self::yield_if_spinning();
        ParkingGuard(wire, mutex.lock().expect("loom panics at poison itself"))
    }

    fn condvar() -> Condvar {
        Condvar::new()
    }

    fn wait<'a, T: Send + 'static>(on: &Condvar, held: Self::Guard<'a, T>) -> Self::Guard<'a, T> {
        let _wire = ParkOnPanic::new();
        ParkingGuard(
            held.0,
            on.wait(held.1).expect("loom panics at poison itself"),
        )
    }

    fn notify_all(condvar: &Condvar) {
        let _wire = ParkOnPanic::new();
        condvar.notify_all();
    }

    fn atomic(value: u64) -> Atomic {
        Atomic {
            value: AtomicU64::new(value),
            resource: Self::resource(),
            writes: parking_lot::Mutex::new(Writes {
                last_thread: Self::thread(),
                has_seq_cst: false,
            }),
        }
    }

    fn load(atomic: &Atomic, order: Ordering) -> u64 {
        Self::touch(&atomic.resource);
        // loom can let a `SeqCst` load miss an earlier `SeqCst` store, and so would fail Dekker's
        // algorithm. A read-modify-write always gets the latest value.
        if order == Ordering::SeqCst && atomic.writes.lock().has_seq_cst {
            return atomic.write(order, |value, _| value.fetch_add(0, Ordering::Acquire));
        }
        atomic.value.load(order)
    }

    fn store(atomic: &Atomic, value: u64, order: Ordering) {
        Self::touch(&atomic.resource);
        atomic.write(order, |atomic, follows_other_thread| {
            // loom leaves a store unordered against a write that its thread has not seen. The
            // store could then seem to come between the two halves of a read-modify-write.
            if follows_other_thread {
                atomic.fetch_add(0, Ordering::Relaxed);
            }
            atomic.store(value, order);
        });
    }

    fn fetch_add(atomic: &Atomic, value: u64, order: Ordering) -> u64 {
        Self::touch(&atomic.resource);
        atomic.write(order, |atomic, _| atomic.fetch_add(value, order))
    }

    fn resource() -> AtomicU64 {
        AtomicU64::new(0)
    }

    /// This tells loom that the order of two calls matters, without ordering any memory.
    fn touch(resource: &AtomicU64) {
        let _wire = ParkOnPanic::new();
        Self::yield_if_spinning();
        resource.fetch_add(0, Ordering::Relaxed);
    }

    fn spawn(id: usize, work: impl FnOnce() + Send + 'static) -> Self::Handle {
        let _wire = ParkOnPanic::new();
        // loom counts a stack in words.
        let builder = loom::thread::Builder::new().stack_size(STACK_BYTES / size_of::<usize>());
        let spawned = builder.spawn(move || {
            THREAD.with(|thread| thread.set(id));
            work();
        });
        spawned.expect("loom's threads need no resources")
    }

    fn join(handle: Self::Handle) {
        let _wire = ParkOnPanic::new();
        handle.join().expect("no panic leaves a thread");
    }

    fn thread() -> usize {
        let _wire = ParkOnPanic::new();
        THREAD.with(Cell::get)
    }
}
