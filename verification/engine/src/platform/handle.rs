//! The handle to an execution that each simulated lock, atomic and file keeps.

use std::sync::Arc;

use super::backend::{Backend, Resource};
use super::clock::Clock;
use super::wait_for_graph::WaitForGraph;
use super::{Event, LockUse, World};

/// The simulated platform. Its clones share one execution.
#[derive(Clone)]
pub struct SimPlatform(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub backend: Backend,
    pub world: Arc<World>,
    pub clock: Clock,
    pub disk: Resource,
    pub trace: Resource,
}

impl SimPlatform {
    pub fn new(backend: Backend, world: Arc<World>) -> Self {
        Self(Arc::new(Shared {
            backend,
            clock: Clock::new(backend, world.clock_moves()),
            world,
            disk: backend.resource(),
            trace: backend.resource(),
        }))
    }

    /// How many threads were started and not joined.
    pub fn running_threads(&self) -> usize {
        self.world().state().running_threads
    }

    pub(super) fn backend(&self) -> Backend {
        self.0.backend
    }

    pub(super) fn world(&self) -> &World {
        &self.0.world
    }

    pub(super) fn record(&self, event: Event) {
        self.world().record(self.backend().thread(), event);
    }

    pub(super) fn record_lock(&self, lock: LockUse) {
        self.world().record_lock(|| self.backend().thread(), lock);
    }

    /// Updates the wait-for graph for the running thread, if the execution keeps one.
    pub(super) fn track(&self, change: impl FnOnce(&mut WaitForGraph, usize)) {
        // On one thread a deadlock is a panic. Unwinding releases the locks, but the report must
        // show them as held.
        let is_unwinding = self.backend() == Backend::SingleThread && std::thread::panicking();
        if self.world().lists_locks() && !is_unwinding {
            let thread = self.backend().thread();
            change(&mut self.world().state().trace.waits, thread);
        }
    }
}
