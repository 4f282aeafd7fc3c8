//! shuttle's threads, with locks and atomics of our own. Every ordering acts as `SeqCst`.
//!
//! shuttle's own locks would not do. A complete search must know what each step accesses, and a
//! panic that the code catches must not poison anything.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::platform::steps::{Access, Object};
use crate::platform::threads::{self, Threads, Wait};

/// Ends the running thread's step. Its next step begins once `wait` is over and the scheduler has
/// chosen it.
pub fn scheduling_point(wait: Wait) {
    if !threads::with(|threads| threads.stop_at(wait)) {
        shuttle::thread::yield_now();
    }
}

pub fn spawn(id: usize, work: Box<dyn FnOnce() + Send>) {
    threads::with(|threads| threads.spawn(id));
    shuttle::thread::spawn(move || {
        work();
        threads::with(Threads::end);
    });
}

pub fn join(thread: usize) {
    scheduling_point(Wait::End(thread));
    threads::access(Access::read(Object::Thread(thread as u32)));
}

pub struct Guard(Object);

impl Guard {
    fn take(mutex: Object) -> Self {
        threads::with(|threads| threads.lock(mutex));
        Self(mutex)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        threads::with(|threads| threads.unlock(self.0));
    }
}

pub fn lock(mutex: Object) -> Guard {
    scheduling_point(Wait::Mutex(mutex));
    Guard::take(mutex)
}

/// Also returns whether the wait timed out.
pub fn wait(condvar: Object, guard: Guard, deadline_ms: Option<u64>) -> (Guard, bool) {
    let mutex = guard.0;
    drop(guard);
    threads::access(Access::write(condvar));
    scheduling_point(Wait::Notification {
        condvar,
        mutex,
        deadline_ms,
    });
    threads::access(Access::read(condvar));
    let has_timed_out = threads::with(|threads| threads.has_timed_out());
    (Guard::take(mutex), has_timed_out)
}

pub struct Atomic {
    object: Object,
    value: AtomicU64,
}

impl Atomic {
    pub fn new(value: u64) -> Self {
        threads::record_value(&value);
        Self {
            object: threads::with(Threads::new_atomic),
            value: AtomicU64::new(value),
        }
    }

    pub fn load(&self, order: Ordering) -> u64 {
        self.enter(Access::read, order).load(order)
    }

    pub fn store(&self, value: u64, order: Ordering) {
        self.enter(Access::write, order).store(value, order);
        threads::record_value(&value);
    }

    pub fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        let old = self.enter(Access::write, order).fetch_add(value, order);
        threads::record_value(&value);
        old
    }

    fn enter(&self, access: fn(Object) -> Access, order: Ordering) -> &AtomicU64 {
        scheduling_point(Wait::Nothing);
        threads::with(|threads| threads.features.weak_orderings |= order != Ordering::SeqCst);
        threads::access(access(self.object));
        &self.value
    }
}
