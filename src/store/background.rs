//! The store's threads. The timed log sync has one to itself, because the flusher may be waiting
//! for a page that a long transaction holds.
//!
//! Locks: the alarm's `state` is a leaf.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::{Commit, Core};
use crate::error::Result;
use crate::platform::{Condvar, Mutex, Platform};

/// Does what is due, and says when to come back.
type Chore<P> = fn(&Core<P>) -> Result<Duration>;

pub fn start<P: Platform>(core: &Arc<Core<P>>, threads: &mut Vec<P::Thread>) -> io::Result<()> {
    let mut spawn = |name: &str, chore: Chore<P>, heeds_rings: bool| {
        let shared = Arc::clone(core);
        let thread = core
            .platform
            .spawn(name, move || run(&shared, chore, heeds_rings));
        thread.map(|thread| threads.push(thread))
    };
    spawn("pageproof-flush", Core::flush_what_is_due, true)?;
    if core.options.commit == Commit::Delayed {
        spawn("pageproof-sync", Core::sync_log_if_due, false)?;
    }
    Ok(())
}

fn run<P: Platform>(core: &Core<P>, chore: Chore<P>, heeds_rings: bool) {
    loop {
        match chore(core) {
            Ok(next) if core.alarm.sleep_until(next, heeds_rings) => {}
            Ok(_) => return,
            // The store has stopped, and its next writer will hear why.
            Err(error) => return log::error!("background work has ended: {error}"),
        }
    }
}

/// Wakes the background threads early.
pub struct Alarm<P: Platform> {
    platform: P,
    state: P::Mutex<State>,
    changed: P::Condvar,
}

#[derive(Default)]
struct State {
    /// Stays set until the flusher sees it, so that a ring during its turn is not lost.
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

    /// Returns false once the store is shutting down.
    fn sleep_until(&self, deadline: Duration, heeds_rings: bool) -> bool {
        let mut state = self.state.lock();
        while !state.is_shut_down {
            if heeds_rings && std::mem::take(&mut state.has_rung) {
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
