//! shuttle's threads, with locks and atomics of our own. Every ordering acts as `SeqCst`.
//!
//! shuttle's own locks would not do. A complete search must know what each step accesses, and a
//! panic that the code catches must not poison anything.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU64, Ordering};

use super::Backend;
use crate::platform::steps::{Access, Object};
use crate::platform::threads;
use crate::platform::threads::{Threads, Wait};

pub struct Shuttle;

pub struct Mutex<T> {
    object: Object,
    /// The thread table sees to it that nobody ever has to wait for this one.
    value: parking_lot::Mutex<T>,
}

pub struct Guard<'a, T> {
    value: parking_lot::MutexGuard<'a, T>,
    hold: Hold<'a, T>,
}

struct Hold<'a, T>(&'a Mutex<T>);

pub struct Atomic {
    object: Object,
    value: AtomicU64,
}

/// Ends the running thread's step. Its next begins once `wait` is over and it is chosen.
fn scheduling_point(wait: Wait) {
    if !threads::with(|threads| threads.stop_at(wait)) {
        shuttle::thread::yield_now();
    }
}

impl<T> Mutex<T> {
    fn take(&self) -> Guard<'_, T> {
        threads::with(|threads| threads.lock(self.object));
        Guard {
            value: self.value.try_lock().expect("the thread waited for it"),
            hold: Hold(self),
        }
    }
}

impl<'a, T> Guard<'a, T> {
    fn wait(self, condvar: Object, deadline_ms: Option<u64>) -> (Self, bool) {
        let mutex = self.hold.0;
        drop(self);
        threads::access(Access::write(condvar));
        scheduling_point(Wait::Notification {
            condvar,
            mutex: mutex.object,
            deadline_ms,
        });
        threads::access(Access::read(condvar));
        let has_timed_out = threads::with(|threads| threads.has_timed_out());
        (mutex.take(), has_timed_out)
    }
}

impl<T> Drop for Hold<'_, T> {
    fn drop(&mut self) {
        threads::with(|threads| threads.unlock(self.0.object));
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

impl Atomic {
    fn enter(&self, access: fn(Object) -> Access, order: Ordering) -> &AtomicU64 {
        scheduling_point(Wait::Nothing);
        threads::with(|threads| threads.features.weak_orderings |= order != Ordering::SeqCst);
        threads::access(access(self.object));
        &self.value
    }
}

impl Backend for Shuttle {
    type Mutex<T: Send + 'static> = Mutex<T>;
    type Guard<'a, T: Send + 'static> = Guard<'a, T>;
    type Condvar = Object;
    type Atomic = Atomic;
    type Resource = ();
    type Handle = usize;

    fn mutex<T: Send + 'static>(value: T) -> Mutex<T> {
        Mutex {
            object: threads::with(Threads::new_object),
            value: parking_lot::Mutex::new(value),
        }
    }

    fn lock<T: Send + 'static>(mutex: &Mutex<T>) -> Guard<'_, T> {
        scheduling_point(Wait::Mutex(mutex.object));
        mutex.take()
    }

    fn condvar() -> Object {
        threads::with(Threads::new_object)
    }

    fn wait<'a, T: Send + 'static>(on: &Object, held: Self::Guard<'a, T>) -> Self::Guard<'a, T> {
        held.wait(*on, None).0
    }

    fn wait_until<'a, T: Send + 'static>(
        on: &Object,
        held: Self::Guard<'a, T>,
        deadline_ms: u64,
    ) -> (Self::Guard<'a, T>, bool) {
        held.wait(*on, Some(deadline_ms))
    }

    fn notify_all(condvar: &Object) {
        threads::with(|threads| threads.notify_all(*condvar));
    }

    fn atomic(value: u64) -> Atomic {
        threads::record_value(&value);
        Atomic {
            object: threads::with(Threads::new_atomic),
            value: AtomicU64::new(value),
        }
    }

    fn load(atomic: &Atomic, order: Ordering) -> u64 {
        atomic.enter(Access::read, order).load(order)
    }

    fn store(atomic: &Atomic, value: u64, order: Ordering) {
        atomic.enter(Access::write, order).store(value, order);
        threads::record_value(&value);
    }

    fn fetch_add(atomic: &Atomic, value: u64, order: Ordering) -> u64 {
        let old = atomic.enter(Access::write, order).fetch_add(value, order);
        threads::record_value(&value);
        old
    }

    fn resource() {}

    fn touch((): &()) {
        Self::pause();
    }

    fn pause() {
        scheduling_point(Wait::Nothing);
    }

    fn spawn(id: usize, work: impl FnOnce() + Send + 'static) -> usize {
        threads::with(|threads| threads.spawn(id));
        shuttle::thread::spawn(move || {
            work();
            threads::with(Threads::end);
        });
        id
    }

    fn join(thread: usize) {
        scheduling_point(Wait::End(thread));
        threads::access(Access::read(Object::Thread(thread as u32)));
    }

    fn thread() -> usize {
        threads::with(|threads| threads.running())
    }
}
