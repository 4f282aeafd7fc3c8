//! An execution under shuttle, as a list of steps.
//!
//! A *step* is what one thread does from one scheduling point to its next. Two steps of different
//! threads *conflict* if they access one object and at least one of them writes it. If they do
//! not, their order makes no difference.

use std::hash::{BuildHasher, Hash};
use std::ops::Range;

use foldhash::quality::FixedState;

use super::sites::Place;
use crate::disk::Inode;

/// Something that threads share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Object {
    /// The disk and the trace. They are one object, since the judge depends on the order of notes
    /// and disk calls.
    Trace,
    /// A file's bytes, which a read or a write under way may have got part of the way through.
    File(Inode),
    Clock,
    LatchCount,
    ThreadCount,
    /// Whether this thread has ended.
    Thread(u32),
    /// A mutex, a condition variable or an atomic, numbered as they are made.
    Primitive(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub object: Object,
    pub writes: bool,
}

impl Access {
    pub fn read(object: Object) -> Self {
        let writes = false;
        Self { object, writes }
    }

    pub fn write(object: Object) -> Self {
        let writes = true;
        Self { object, writes }
    }

    pub fn conflicts_with(self, other: Self) -> bool {
        self.object == other.object && (self.writes || other.writes)
    }
}

/// Where a step leaves its thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// With no place, a call of the platform's own or a drop.
    Call(Option<Place>),
    End,
}

#[derive(Clone)]
pub struct Step {
    pub thread: usize,
    /// The call that it begins with.
    pub place: Option<Place>,
    pub next: Next,
    /// What keeps its thread from going straight on, if anything does.
    pub blocked_on: Option<Object>,
    /// A hash of its accesses and of the values that it hands to the platform.
    pub digest: u64,
    accesses: Range<usize>,
    enabled: Range<usize>,
}

#[derive(Clone)]
pub struct Steps {
    steps: Vec<Step>,
    accesses: Vec<Access>,
    enabled: Vec<usize>,
    /// By thread, but for the first: the step that spawned it.
    spawns: Vec<usize>,
}

impl Steps {
    pub(super) fn new() -> Self {
        /// Enough for a short execution, so that the lists seldom have to grow.
        const USUAL_STEPS: usize = 1024;
        Self {
            steps: Vec::with_capacity(USUAL_STEPS),
            accesses: Vec::with_capacity(USUAL_STEPS),
            enabled: Vec::with_capacity(2 * USUAL_STEPS),
            spawns: Vec::new(),
        }
    }

    pub fn all(&self) -> &[Step] {
        &self.steps
    }

    pub fn accesses(&self, step: &Step) -> &[Access] {
        &self.accesses[step.accesses.clone()]
    }

    /// The threads that could have run at this step, its own included.
    pub fn enabled(&self, step: &Step) -> &[usize] {
        &self.enabled[step.enabled.clone()]
    }

    pub fn threads(&self) -> usize {
        1 + self.spawns.len()
    }

    /// The index of the step that spawned a thread.
    pub fn spawn_of(&self, thread: usize) -> Option<usize> {
        self.spawns.get(thread.checked_sub(1)?).copied()
    }

    pub(super) fn begin(&mut self, thread: usize, place: Option<Place>, enabled: &[usize]) {
        let (accesses, first_enabled) = (self.accesses.len(), self.enabled.len());
        self.enabled.extend_from_slice(enabled);
        self.steps.push(Step {
            thread,
            place,
            next: Next::End,
            blocked_on: None,
            digest: 0,
            accesses: accesses..accesses,
            enabled: first_enabled..self.enabled.len(),
        });
    }

    pub(super) fn current(&mut self) -> &mut Step {
        self.steps.last_mut().expect("a thread is running")
    }

    pub(super) fn access(&mut self, access: Access) {
        let step = self.steps.last_mut().expect("a thread is running");
        if !self.accesses[step.accesses.clone()].contains(&access) {
            self.accesses.push(access);
            step.accesses.end += 1;
            self.record_value(&access);
        }
    }

    pub(super) fn record_value(&mut self, value: &impl Hash) {
        let step = self.current();
        step.digest = FixedState::default().hash_one((step.digest, value));
    }

    pub(super) fn record_spawn(&mut self) {
        self.spawns.push(self.steps.len() - 1);
    }
}
