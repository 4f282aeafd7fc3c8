//! A clock that moves only when the workload says so or a wait times out, and the threads that
//! sleep on it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::backend::{Backend, Condvar, Mutex, Resource};
use super::steps::{Access, Object};
use super::threads;

pub struct Clock {
    now_ms: AtomicU64,
    /// Absent if time stands still. Reading the clock then needs no scheduling point.
    resource: Option<Resource>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// How many background threads there are.
    expected: usize,
    sleepers: Vec<Sleeper>,
}

struct Sleeper {
    thread: usize,
    condvar: usize,
    deadline: Duration,
}

impl Clock {
    pub fn new(backend: Backend, moves: bool) -> Self {
        Self {
            now_ms: AtomicU64::new(0),
            resource: moves.then(|| backend.resource()),
            state: backend.mutex(State::default()),
            changed: backend.condvar(),
        }
    }

    pub fn now(&self) -> Duration {
        if let Some(resource) = &self.resource {
            resource.touch();
            threads::access(Access::read(Object::Clock));
        }
        Duration::from_millis(self.now_ms.load(Ordering::Relaxed))
    }

    pub fn expect_sleeper(&self) {
        if self.resource.is_some() {
            self.state.lock().expected += 1;
        }
    }

    pub fn retire_sleeper(&self) {
        if self.resource.is_some() {
            self.state.lock().expected -= 1;
            self.changed.notify_all();
        }
    }

    /// Sleeps until `condvar` is notified or the deadline passes. `release` unlocks the caller's
    /// mutex, and is called only once no notification can be missed.
    pub fn sleep(&self, thread: usize, condvar: usize, deadline: Duration, release: impl FnOnce()) {
        let mut state = self.state.lock();
        release();
        if self.now() >= deadline {
            return;
        }
        state.sleepers.push(Sleeper {
            thread,
            condvar,
            deadline,
        });
        if self.resource.is_some() {
            self.changed.notify_all();
        }
        let deadline_ms =
            u64::try_from(deadline.as_nanos().div_ceil(1_000_000)).unwrap_or(u64::MAX);
        while state
            .sleepers
            .iter()
            .any(|sleeper| sleeper.thread == thread)
        {
            let has_timed_out;
            (state, has_timed_out) = self.changed.wait_until(state, Some(deadline_ms));
            if has_timed_out {
                self.move_to(deadline_ms, &mut state);
            }
        }
    }

    pub fn wake(&self, condvar: usize) {
        let mut state = self.state.lock();
        state.sleepers.retain(|sleeper| sleeper.condvar != condvar);
        drop(state);
        self.changed.notify_all();
    }

    /// Moves on, and waits until every background thread has done what fell due.
    pub fn advance(&self, time: Duration) {
        let mut state = self.state.lock();
        let resource = self.resource.as_ref();
        resource
            .expect("the workload said that time passes")
            .touch();
        let now_ms = self.now_ms.load(Ordering::Relaxed);
        self.move_to(now_ms.wrapping_add(time.as_millis() as u64), &mut state);
        while state.sleepers.len() < state.expected {
            state = self.changed.wait(state);
        }
    }

    fn move_to(&self, now_ms: u64, state: &mut State) {
        threads::access(Access::write(Object::Clock));
        self.now_ms.store(now_ms, Ordering::Relaxed);
        let now = Duration::from_millis(now_ms);
        state.sleepers.retain(|sleeper| sleeper.deadline > now);
        self.changed.notify_all();
    }
}
