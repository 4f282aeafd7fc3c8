//! A clock that moves only when the workload says so or a wait times out, and the threads that
//! sleep on it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::steps::{Access, Object};
use super::{Backend, threads};

pub struct Clock<B: Backend> {
    now_ms: AtomicU64,
    /// Absent if time stands still, which spares the checkers the order of its readings.
    resource: Option<B::Resource>,
    state: B::Mutex<State>,
    changed: B::Condvar,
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

impl<B: Backend> Clock<B> {
    pub fn new(moves: bool) -> Self {
        Self {
            now_ms: AtomicU64::new(0),
            resource: moves.then(B::resource),
            state: B::mutex(State::default()),
            changed: B::condvar(),
        }
    }

    pub fn now(&self) -> Duration {
        if let Some(resource) = &self.resource {
            B::touch(resource);
            threads::access(Access::read(Object::Clock));
        }
        Duration::from_millis(self.now_ms.load(Ordering::Relaxed))
    }

    pub fn expect_sleeper(&self) {
        if self.resource.is_some() {
            B::lock(&self.state).expected += 1;
        }
    }

    pub fn retire_sleeper(&self) {
        if self.resource.is_some() {
            B::lock(&self.state).expected -= 1;
            B::notify_all(&self.changed);
        }
    }

    /// Calls `release` once no wake-up can be missed, then sleeps until one or the deadline.
    pub fn sleep(&self, condvar: usize, deadline: Duration, release: impl FnOnce()) {
        let thread = B::thread();
        let mut state = B::lock(&self.state);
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
            B::notify_all(&self.changed);
        }
        let deadline_ms =
            u64::try_from(deadline.as_nanos().div_ceil(1_000_000)).unwrap_or(u64::MAX);
        while state
            .sleepers
            .iter()
            .any(|sleeper| sleeper.thread == thread)
        {
            let has_timed_out;
            (state, has_timed_out) = B::wait_until(&self.changed, state, deadline_ms);
            if has_timed_out {
                self.move_to(deadline_ms, &mut state);
            }
        }
    }

    pub fn wake(&self, condvar: usize) {
        let mut state = B::lock(&self.state);
        state.sleepers.retain(|sleeper| sleeper.condvar != condvar);
        drop(state);
        B::notify_all(&self.changed);
    }

    /// Moves on, and waits until every background thread has done what fell due.
    pub fn advance(&self, time: Duration) {
        let mut state = B::lock(&self.state);
        B::touch(
            self.resource
                .as_ref()
                .expect("the workload said that time passes"),
        );
        let now_ms = self.now_ms.load(Ordering::Relaxed);
        self.move_to(now_ms.wrapping_add(time.as_millis() as u64), &mut state);
        while state.sleepers.len() < state.expected {
            state = B::wait(&self.changed, state);
        }
    }

    fn move_to(&self, now_ms: u64, state: &mut State) {
        threads::access(Access::write(Object::Clock));
        self.now_ms.store(now_ms, Ordering::Relaxed);
        let now = Duration::from_millis(now_ms);
        state.sleepers.retain(|sleeper| sleeper.deadline > now);
        B::notify_all(&self.changed);
    }
}
