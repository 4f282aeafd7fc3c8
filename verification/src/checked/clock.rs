//! A clock that moves only when the workload says so, and the threads that sleep on it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::Backend;

pub struct Clock<B: Backend> {
    now_ms: AtomicU64,
    /// Absent if time stands still, which spares the checkers the order of its readings.
    turn: Option<B::Atomic>,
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
            turn: moves.then(|| B::atomic(0)),
            state: B::mutex(State::default()),
            changed: B::condvar(),
        }
    }

    pub fn now(&self) -> Duration {
        self.turn.iter().for_each(B::touch);
        Duration::from_millis(self.now_ms.load(Ordering::Relaxed))
    }

    pub fn expect_sleeper(&self) {
        if self.turn.is_some() {
            B::lock(&self.state).expected += 1;
        }
    }

    pub fn retire_sleeper(&self) {
        if self.turn.is_some() {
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
        if self.turn.is_some() {
            B::notify_all(&self.changed);
        }
        while state
            .sleepers
            .iter()
            .any(|sleeper| sleeper.thread == thread)
        {
            state = B::wait(&self.changed, state);
        }
    }

    pub fn wake(&self, condvar: usize) {
        B::lock(&self.state)
            .sleepers
            .retain(|sleeper| sleeper.condvar != condvar);
        B::notify_all(&self.changed);
    }

    /// Moves on, and waits until every background thread has done what fell due.
    pub fn advance(&self, time: Duration) {
        let mut state = B::lock(&self.state);
        B::touch(
            self.turn
                .as_ref()
                .expect("the workload said that time passes"),
        );
        self.now_ms
            .fetch_add(time.as_millis() as u64, Ordering::Relaxed);
        let now = Duration::from_millis(self.now_ms.load(Ordering::Relaxed));
        state.sleepers.retain(|sleeper| sleeper.deadline > now);
        B::notify_all(&self.changed);
        while state.sleepers.len() < state.expected {
            state = B::wait(&self.changed, state);
        }
    }
}
