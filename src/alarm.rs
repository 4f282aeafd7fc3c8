//! What background threads sleep on, and what wakes them early.
//!
//! Locks: `state` is a leaf.

use std::time::Duration;

use crate::platform::{Condvar, Mutex, Platform};

pub struct Alarm<P: Platform> {
    platform: P,
    state: P::Mutex<State>,
    changed: P::Condvar,
}

#[derive(Default)]
struct State {
    /// Stays set until the flusher sees it, so that a ring is not lost if it comes while the
    /// flusher is at work.
    has_rung: bool,
    is_shut_down: bool,
}

impl<P: Platform> Alarm<P> {
    pub fn new(platform: &P) -> Self {
        Self {
            platform: platform.clone(),
            state: platform.mutex(State::default()),
            changed: platform.condvar(),
        }
    }

    pub fn ring(&self) {
        self.state.lock().has_rung = true;
        self.changed.notify_all();
    }

    pub fn shut_down(&self) {
        self.state.lock().is_shut_down = true;
        self.changed.notify_all();
    }

    /// Sleeps until `deadline`, or until the alarm rings if `wakes_on_ring`. Returns false after
    /// shutdown, when the calling thread must exit.
    pub fn sleep_until(&self, deadline: Duration, wakes_on_ring: bool) -> bool {
        let mut state = self.state.lock();
        while !state.is_shut_down {
            if wakes_on_ring && std::mem::take(&mut state.has_rung) {
                self.platform.mark("flush.woken");
                return true;
            }
            if self.platform.now() >= deadline {
                return true;
            }
            state = self.changed.wait_until(state, deadline);
        }
        false
    }
}
