//! One thread and no checker, for recovering many images fast. Whatever would wait is a deadlock.

use std::sync::atomic::{AtomicU64, Ordering};

use super::Backend;

pub struct SingleThread;

const DEADLOCK: &str = "deadlock: the only thread waits";

impl Backend for SingleThread {
    type Mutex<T: Send + 'static> = parking_lot::Mutex<T>;
    type Guard<'a, T: Send + 'static> = parking_lot::MutexGuard<'a, T>;
    type Condvar = ();
    type Atomic = AtomicU64;
    type Resource = ();
    type Handle = ();

    const UNWINDS_FROM_DEADLOCK: bool = true;

    fn mutex<T: Send + 'static>(value: T) -> Self::Mutex<T> {
        parking_lot::Mutex::new(value)
    }

    fn lock<T: Send + 'static>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T> {
        mutex.try_lock().expect(DEADLOCK)
    }

    fn condvar() {}

    fn wait<'a, T: Send + 'static>((): &(), _: Self::Guard<'a, T>) -> Self::Guard<'a, T> {
        panic!("{DEADLOCK}")
    }

    fn notify_all((): &()) {}

    fn atomic(value: u64) -> AtomicU64 {
        AtomicU64::new(value)
    }

    fn load(atomic: &AtomicU64, order: Ordering) -> u64 {
        atomic.load(order)
    }

    fn store(atomic: &AtomicU64, value: u64, order: Ordering) {
        atomic.store(value, order);
    }

    fn fetch_add(atomic: &AtomicU64, value: u64, order: Ordering) -> u64 {
        atomic.fetch_add(value, order)
    }

    fn resource() {}

    fn touch((): &()) {}

    fn spawn(_: usize, _: impl FnOnce() + Send + 'static) {
        panic!("a thread was started where only one may run");
    }

    fn join((): ()) {}

    fn thread() -> usize {
        0
    }
}
