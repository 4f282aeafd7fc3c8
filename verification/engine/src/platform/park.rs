//! Stopping a checker's thread for good once the code under it has panicked.
//!
//! Unwinding runs destructors that lock and join, and one that panics in turn aborts the process.
//! So the thread is parked where it first comes near the checker again. The panic hook cannot do
//! the parking itself: it holds a lock that the test harness takes when it ends.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

// All of a checker's threads share this, since they take turns on one real thread.
thread_local!(static IS_GIVEN_UP: Cell<bool> = const { Cell::new(false) });

pub fn give_up_thread() {
    IS_GIVEN_UP.set(true);
}

/// For an execution that cannot go on. Nothing that its threads hold is ever dropped.
pub fn park_for_good() -> ! {
    loop {
        std::thread::park();
    }
}

/// A thread that is given up gets past neither its making nor its drop.
pub struct ParkOnPanic(());

impl ParkOnPanic {
    pub fn new() -> Self {
        drop(Self(()));
        Self(())
    }
}

impl Drop for ParkOnPanic {
    fn drop(&mut self) {
        if IS_GIVEN_UP.get() {
            park_for_good();
        }
    }
}

/// A checker's guard. Fields drop in order, so the tripwire comes before the release.
pub struct ParkingGuard<G>(pub ParkOnPanic, pub G);

impl<G: Deref> Deref for ParkingGuard<G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.1
    }
}

impl<G: DerefMut> DerefMut for ParkingGuard<G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.1
    }
}
