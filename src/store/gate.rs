//! A store-wide shared/exclusive lock. Each transaction holds a `Pass`, which is the shared side.
//! Truncating or deleting a file closes the gate, which keeps new transactions out and waits for
//! the open ones to end.
//!
//! Locks: `state` is a leaf. A pass is taken before any latch.

use std::marker::PhantomData;

use crate::error::{Error, Result};
use crate::platform::{Condvar, Mutex, Platform};

pub struct Gate<P: Platform> {
    platform: P,
    state: P::Mutex<State>,
    changed: P::Condvar,
}

#[derive(Default)]
struct State {
    threads_inside: Vec<u64>,
    is_closed: bool,
}

impl State {
    /// Fails if the thread has a transaction open. The caller is about to wait for transactions,
    /// and would wait for that one for ever.
    fn check_outside(&self, thread: u64) -> Result<()> {
        if self.threads_inside.contains(&thread) {
            return Err(Error::TransactionOpen);
        }
        Ok(())
    }
}

/// Held by an open transaction. Dropping it leaves the gate.
pub struct Pass<'a, P: Platform> {
    gate: &'a Gate<P>,
    pub thread: u64,
    stays_on_its_thread: PhantomData<*const ()>,
}

/// Exclusive access: no transaction is open, and none can begin until this is dropped.
pub struct Closed<'a, P: Platform>(&'a Gate<P>);

impl<P: Platform> Gate<P> {
    pub fn new(platform: &P) -> Self {
        Self {
            platform: platform.clone(),
            state: platform.mutex(State::default()),
            changed: platform.condvar(),
        }
    }

    pub fn check_outside(&self) -> Result<()> {
        self.state.lock().check_outside(self.platform.thread_id())
    }

    pub fn is_empty(&self) -> bool {
        self.state.lock().threads_inside.is_empty()
    }

    pub fn enter(&self) -> Result<Pass<'_, P>> {
        let thread = self.platform.thread_id();
        self.wait_until_open(thread)?.threads_inside.push(thread);
        Ok(Pass {
            gate: self,
            thread,
            stays_on_its_thread: PhantomData,
        })
    }

    pub fn close(&self) -> Result<Closed<'_, P>> {
        let mut state = self.wait_until_open(self.platform.thread_id())?;
        state.is_closed = true;
        while !state.threads_inside.is_empty() {
            self.platform.mark("files.waited-for-transactions");
            state = self.changed.wait(state);
        }
        Ok(Closed(self))
    }

    fn wait_until_open(&self, thread: u64) -> Result<P::Guard<'_, State>> {
        let mut state = self.state.lock();
        state.check_outside(thread)?;
        while state.is_closed {
            state = self.changed.wait(state);
        }
        Ok(state)
    }
}

impl<P: Platform> Drop for Pass<'_, P> {
    fn drop(&mut self) {
        let mut state = self.gate.state.lock();
        state.threads_inside.retain(|&thread| thread != self.thread);
        if state.is_closed && state.threads_inside.is_empty() {
            self.gate.changed.notify_all();
        }
    }
}

impl<P: Platform> Drop for Closed<'_, P> {
    fn drop(&mut self) {
        self.0.state.lock().is_closed = false;
        self.0.changed.notify_all();
    }
}
