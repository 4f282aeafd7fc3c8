//! Stops a checker's thread for good once the code under check has panicked.
//!
//! Unwinding would run destructors that lock and join. If one of those panicked too, the process
//! would abort. So the thread is parked at its next call into the checker. The panic hook cannot
//! park it: the hook runs under a lock that the test harness needs before it can exit.

use std::cell::Cell;

// All of a checker's threads share this, since they take turns on one real thread.
thread_local!(static HAS_PANICKED: Cell<bool> = const { Cell::new(false) });

pub fn park_at_next_call() {
    HAS_PANICKED.set(true);
}

/// For an execution that cannot go on. Nothing that its threads hold is ever dropped.
pub fn park_for_good() -> ! {
    loop {
        std::thread::park();
    }
}

/// Brackets a call into the checker. After [`park_at_next_call`], both making and dropping one
/// park the thread.
pub struct ParkOnPanic(());

impl ParkOnPanic {
    pub fn new() -> Self {
        drop(Self(()));
        Self(())
    }
}

impl Drop for ParkOnPanic {
    fn drop(&mut self) {
        if HAS_PANICKED.get() {
            park_for_good();
        }
    }
}
