//! The threads of an execution under shuttle: what each waits for, and the steps so far.
//!
//! shuttle takes all of them for runnable. This table says which are *enabled*: able to go on.

use std::cell::RefCell;
use std::hash::Hash;
use std::ops::BitOrAssign;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use shuttle::scheduler::Task;

use super::park::ParkOnPanic;
use super::sites::{Place, next_place};
use super::steps::{Access, Next, Object, Steps};

/// The stack of each simulated thread: as much as a real main thread has. Only the pages that are
/// used take memory.
pub const STACK_BYTES: usize = 8 << 20;

/// After this many steps a wait times out even though other threads can run: they may be spinning
/// until it does.
const STEPS_BEFORE_TIMEOUT: usize = 20_000;

// shuttle's threads take turns on one real thread, and so share this.
thread_local!(static THREADS: RefCell<Option<Threads>> = const { RefCell::new(None) });

/// What code has been seen to do that decides whether loom is needed, and how it must be run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Features {
    /// An ordering other than `SeqCst`.
    pub weak_orderings: bool,
    pub several_atomics: bool,
    pub timeouts: bool,
    pub spins: bool,
    pub caught_panics: bool,
}

impl BitOrAssign for Features {
    fn bitor_assign(&mut self, other: Self) {
        self.weak_orderings |= other.weak_orderings;
        self.several_atomics |= other.several_atomics;
        self.timeouts |= other.timeouts;
        self.spins |= other.spins;
        self.caught_panics |= other.caught_panics;
    }
}

#[derive(Clone, Copy, Hash)]
pub(super) enum Wait {
    Nothing,
    Mutex(Object),
    Notification {
        condvar: Object,
        mutex: Object,
        deadline_ms: Option<u64>,
    },
    End(usize),
}

#[derive(Clone, Copy)]
enum State {
    Running,
    /// At a scheduling point, before the call at this place.
    Stopped(Wait, Option<Place>),
    Ended,
}

/// What all executions of a search have in common.
#[derive(Clone, Default)]
pub struct ThreadRules {
    pub max_steps: usize,
    /// Whether the earliest timed wait times out when nothing else gets anywhere.
    pub times_out: bool,
    /// The latest call of any thread, for a watchdog on another real thread. It is kept only if
    /// `times_out` is set, since only such code has a watchdog.
    pub last_call: Arc<Mutex<Option<Place>>>,
}

pub struct Threads {
    rules: ThreadRules,
    states: Vec<State>,
    running: usize,
    enabled: Vec<usize>,
    locked: Vec<Object>,
    objects: u32,
    has_atomic: bool,
    has_timed_out: bool,
    /// The step of the last timeout.
    last_timeout: usize,
    pub steps: Steps,
    pub features: Features,
}

/// Begins an execution on this real thread.
pub fn begin(rules: &ThreadRules) {
    THREADS.set(Some(Threads {
        rules: rules.clone(),
        states: vec![State::Stopped(Wait::Nothing, None)],
        running: 0,
        enabled: vec![0],
        locked: Vec::new(),
        objects: 0,
        has_atomic: false,
        has_timed_out: false,
        last_timeout: 0,
        steps: Steps::new(),
        features: Features::default(),
    }));
}

/// Ends the execution, if one was begun.
pub fn take() -> Option<Threads> {
    THREADS.take()
}

pub fn with<R>(work: impl FnOnce(&mut Threads) -> R) -> R {
    drop(ParkOnPanic::new());
    THREADS.with_borrow_mut(|threads| {
        let stranger = "the platform is used by a thread that it did not spawn";
        work(threads.as_mut().expect(stranger))
    })
}

/// Counts an access towards the step under way. Under other back ends there is none.
pub fn access(access: Access) {
    with_steps(|steps| steps.access(access));
}

/// Adds to the digest of the step under way a value that must not differ from run to run.
pub fn record_value(value: &impl Hash) {
    with_steps(|steps| steps.record_value(value));
}

fn with_steps(work: impl FnOnce(&mut Steps)) {
    THREADS.with_borrow_mut(|threads| threads.as_mut().map(|threads| work(&mut threads.steps)));
}

impl Threads {
    /// The thread whose step is under way, or else the one that took the last.
    pub fn running(&self) -> usize {
        self.running
    }

    /// shuttle has scheduling points of its own, in `spawn` and as a thread exits. There the
    /// running thread must go on.
    pub fn is_amid_step(&self, runnable: &[&Task]) -> bool {
        match self.states[self.running] {
            State::Running => true,
            State::Stopped(..) => false,
            State::Ended => runnable.iter().any(|task| task.id() == self.running.into()),
        }
    }

    pub fn is_out_of_steps(&self) -> bool {
        self.steps.all().len() >= self.rules.max_steps
    }

    /// Between steps: the threads that can take the next, ascending.
    pub fn enabled(&self) -> &[usize] {
        &self.enabled
    }

    /// The call before which a thread has stopped.
    pub fn place(&self, thread: usize) -> Option<Place> {
        match self.states[thread] {
            State::Stopped(_, place) => place,
            State::Running | State::Ended => None,
        }
    }

    /// Begins a step of an enabled thread.
    pub fn resume(&mut self, thread: usize) {
        let place = self.place(thread);
        if place.is_some() && self.rules.times_out {
            *self.rules.last_call.lock() = place;
        }
        self.has_timed_out = matches!(
            self.states[thread],
            State::Stopped(Wait::Notification { .. }, _)
        );
        if self.has_timed_out {
            (self.features.timeouts, self.last_timeout) = (true, self.steps.all().len());
        }
        self.steps.begin(thread, place, &self.enabled);
        (self.states[thread], self.running) = (State::Running, thread);
    }

    /// Ends the running thread's step. Returns whether its next has begun, there being no choice.
    pub(super) fn stop_at(&mut self, wait: Wait) -> bool {
        let (place, blocked_on) = (next_place(), self.obstacle(wait));
        self.steps.record_value(&wait);
        let step = self.steps.current();
        (step.next, step.blocked_on) = (Next::Call(place), blocked_on);
        self.states[self.running] = State::Stopped(wait, place);
        self.find_enabled();
        let goes_on = self.enabled == [self.running] && !self.is_out_of_steps();
        if goes_on {
            self.resume(self.running);
        }
        goes_on
    }

    pub fn end(&mut self) {
        let thread = Object::Thread(self.running as u32);
        self.steps.access(Access::write(thread));
        self.states[self.running] = State::Ended;
        self.find_enabled();
    }

    pub(super) fn spawn(&mut self, thread: usize) {
        assert_eq!(thread, self.states.len(), "threads are numbered in turn");
        self.steps.access(Access::write(Object::ThreadCount));
        self.steps.record_value(&thread);
        self.steps.record_spawn();
        self.states.push(State::Stopped(Wait::Nothing, None));
    }

    pub(super) fn new_object(&mut self) -> Object {
        self.objects += 1;
        Object::Primitive(self.objects)
    }

    pub(super) fn new_atomic(&mut self) -> Object {
        self.features.several_atomics |= std::mem::replace(&mut self.has_atomic, true);
        self.new_object()
    }

    pub(super) fn lock(&mut self, mutex: Object) {
        self.steps.access(Access::write(mutex));
        self.locked.push(mutex);
    }

    pub(super) fn unlock(&mut self, mutex: Object) {
        self.steps.access(Access::write(mutex));
        self.locked.retain(|&locked| locked != mutex);
    }

    pub(super) fn notify_all(&mut self, notified: Object) {
        self.steps.access(Access::write(notified));
        for state in &mut self.states {
            if let State::Stopped(wait, _) = state
                && let Wait::Notification { condvar, mutex, .. } = *wait
                && condvar == notified
            {
                *wait = Wait::Mutex(mutex);
            }
        }
    }

    /// Whether the step under way began with a timeout.
    pub(super) fn has_timed_out(&self) -> bool {
        self.has_timed_out
    }

    fn obstacle(&self, wait: Wait) -> Option<Object> {
        match wait {
            Wait::Nothing => None,
            Wait::Mutex(mutex) => self.locked.contains(&mutex).then_some(mutex),
            Wait::Notification { condvar, .. } => Some(condvar),
            Wait::End(thread) => match self.states[thread] {
                State::Ended => None,
                _ => Some(Object::Thread(thread as u32)),
            },
        }
    }

    fn find_enabled(&mut self) {
        let mut enabled = std::mem::take(&mut self.enabled);
        enabled.clear();
        enabled.extend((0..self.states.len()).filter(|&thread| {
            matches!(self.states[thread], State::Stopped(wait, _) if self.obstacle(wait).is_none())
        }));
        let is_overdue = self.steps.all().len() - self.last_timeout > STEPS_BEFORE_TIMEOUT;
        if self.rules.times_out
            && (enabled.is_empty() || is_overdue)
            && let Some(thread) = self.first_to_time_out()
        {
            enabled = vec![thread];
        }
        self.enabled = enabled;
    }

    fn first_to_time_out(&self) -> Option<usize> {
        let deadline = |(thread, state): (usize, &State)| match *state {
            State::Stopped(Wait::Notification { deadline_ms, .. }, _) => {
                Some((deadline_ms?, thread))
            }
            _ => None,
        };
        let (_, thread) = self.states.iter().enumerate().filter_map(deadline).min()?;
        Some(thread)
    }
}
