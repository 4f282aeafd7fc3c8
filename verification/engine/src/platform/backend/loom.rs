//! loom's threads, locks and atomics, with workarounds where loom's model is wrong.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering;

use loom::sync::MutexGuard;
use loom::sync::atomic::AtomicU64;
pub use loom::sync::{Condvar, Mutex};
pub use loom::thread::JoinHandle;

use crate::platform::park::ParkOnPanic;
use crate::platform::sites::{Place, next_place};
use crate::platform::threads::STACK_BYTES;

/// A thread yields once it has come to one call this often with no other thread running between.
const VISITS_BEFORE_YIELD: usize = 3;

loom::thread_local!(static THREAD: Cell<usize> = Cell::new(0));

// If spin loops are expected: the thread that ran last, and the calls that it has come to since.
thread_local!(static VISITS: RefCell<Option<(usize, Vec<Place>)>> = const { RefCell::new(None) });

/// loom needs a spin loop to yield. Yielding also rules out stale loads, so it is done only for
/// code that is known to spin. Call this before each execution of such code.
pub fn expect_spins() {
    VISITS.set(Some((0, Vec::new())));
}

fn yield_if_spinning() {
    let is_spinning = VISITS.with_borrow_mut(|visits| {
        let (Some((last, places)), Some(place)) = (visits, next_place()) else {
            return false;
        };
        if std::mem::replace(last, thread()) != *last {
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

pub fn spawn(id: usize, work: Box<dyn FnOnce() + Send>) -> JoinHandle<()> {
    let _park = ParkOnPanic::new();
    // loom counts a stack in words.
    let builder = loom::thread::Builder::new().stack_size(STACK_BYTES / size_of::<usize>());
    let spawned = builder.spawn(move || {
        THREAD.with(|thread| thread.set(id));
        work();
    });
    spawned.expect("loom's threads need no resources")
}

pub fn join(handle: JoinHandle<()>) {
    let _park = ParkOnPanic::new();
    handle.join().expect("no panic leaves a thread");
}

pub fn thread() -> usize {
    let _park = ParkOnPanic::new();
    THREAD.with(Cell::get)
}

/// Fields drop in order, so a thread that has panicked parks before it can unlock.
pub struct Guard<'a>(ParkOnPanic, MutexGuard<'a, ()>);

pub fn lock(mutex: &Mutex<()>) -> Guard<'_> {
    let park = ParkOnPanic::new();
    yield_if_spinning();
    Guard(park, mutex.lock().expect("loom panics at poison itself"))
}

pub fn wait<'a>(condvar: &Condvar, guard: Guard<'a>) -> Guard<'a> {
    let _park = ParkOnPanic::new();
    let held = condvar.wait(guard.1).expect("loom panics at poison itself");
    Guard(guard.0, held)
}

pub fn notify_all(condvar: &Condvar) {
    let _park = ParkOnPanic::new();
    condvar.notify_all();
}

pub struct Resource(AtomicU64);

impl Resource {
    pub fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Tells loom that the order of two calls matters, without ordering any memory.
    pub fn touch(&self) {
        let _park = ParkOnPanic::new();
        yield_if_spinning();
        self.0.fetch_add(0, Ordering::Relaxed);
    }
}

pub struct Atomic {
    value: AtomicU64,
    /// loom can miss a store that races a plain load (loom #392). Touching this first makes it try
    /// both orders, and unlike a load written as `fetch_add(0)`, still lets the load be stale.
    resource: Resource,
    writes: parking_lot::Mutex<Writes>,
}

#[derive(Clone, Copy)]
struct Writes {
    last_thread: usize,
    has_seq_cst: bool,
}

impl Atomic {
    pub fn new(value: u64) -> Self {
        Self {
            value: AtomicU64::new(value),
            resource: Resource::new(),
            writes: parking_lot::Mutex::new(Writes {
                last_thread: thread(),
                has_seq_cst: false,
            }),
        }
    }

    pub fn load(&self, order: Ordering) -> u64 {
        self.resource.touch();
        // loom can let a `SeqCst` load miss an earlier `SeqCst` store, and so would fail Dekker's
        // algorithm. A read-modify-write always gets the latest value.
        if order == Ordering::SeqCst && self.writes.lock().has_seq_cst {
            return self.write(order, |value, _| value.fetch_add(0, Ordering::Acquire));
        }
        self.value.load(order)
    }

    pub fn store(&self, value: u64, order: Ordering) {
        self.resource.touch();
        self.write(order, |atomic, follows_other_thread| {
            // loom leaves a store unordered against a write that its thread has not seen. The
            // store could then seem to come between the two halves of a read-modify-write.
            if follows_other_thread {
                atomic.fetch_add(0, Ordering::Relaxed);
            }
            atomic.store(value, order);
        });
    }

    pub fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        self.resource.touch();
        self.write(order, |atomic, _| atomic.fetch_add(value, order))
    }

    /// Runs `write` without preemption, and tells it whether another thread made the last write.
    fn write<R>(&self, order: Ordering, write: impl FnOnce(&AtomicU64, bool) -> R) -> R {
        let (thread, before) = (thread(), *self.writes.lock());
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
