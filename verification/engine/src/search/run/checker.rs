//! The state of the real thread on which loom or shuttle runs.
//!
//! A checker keeps control until its search ends. So it gets a thread of its own, and sends each
//! execution over a channel as it ends. The search stops it by dropping the receiver.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::SyncSender;

use parking_lot::{Mutex, MutexGuard};

use super::execution::Execution;
use crate::platform::{Backend, Setup, SimPlatform, World, run_thread};
use crate::search::scheduler::schedule::Schedule;
use crate::search::{Incarnation, RunError, Subject};

pub struct Checker<S> {
    pub subject: Arc<S>,
    pub incarnation: Incarnation,
    pub setup: Setup,
    current: Mutex<Current>,
    sender: SyncSender<Execution>,
    budget: u64,
    spent: AtomicU64,
    is_over: AtomicBool,
}

/// The execution under way.
pub struct Current {
    pub world: Arc<World>,
    /// So far.
    pub schedule: Schedule,
}

impl<S: Subject> Checker<S> {
    pub fn new(
        subject: &Arc<S>,
        incarnation: Incarnation,
        setup: Setup,
        budget: u64,
        sender: SyncSender<Execution>,
    ) -> Self {
        Self {
            subject: Arc::clone(subject),
            incarnation,
            current: Mutex::new(Current {
                world: Arc::new(World::new(&setup)),
                schedule: Schedule::DEFAULT,
            }),
            setup,
            sender,
            budget,
            spent: AtomicU64::new(0),
            is_over: AtomicBool::new(false),
        }
    }

    pub fn current(&self) -> MutexGuard<'_, Current> {
        self.current.lock()
    }

    pub fn is_over(&self) -> bool {
        self.is_over.load(Ordering::Relaxed)
    }

    /// The work of the first simulated thread.
    pub fn run(&self, backend: Backend) {
        let world = Arc::clone(&self.current().world);
        run_thread(|| {
            self.subject
                .run(self.incarnation, &SimPlatform::new(backend, world))
        });
    }

    /// Ends the execution under way, and makes ready for the next.
    pub fn finish(&self, run_error: Option<RunError>) -> Execution {
        let next = Current {
            world: Arc::new(World::new(&self.setup)),
            schedule: Schedule::DEFAULT,
        };
        let Current { world, schedule } = std::mem::replace(&mut *self.current(), next);
        Execution::of(&world, schedule, run_error)
    }

    pub fn hand_over(&self, execution: Execution) {
        let spent_before = self.spent.fetch_add(execution.cost(), Ordering::Relaxed);
        let is_last = spent_before >= self.budget.max(1) || execution.run_error.is_some();
        let is_unheard = self.sender.send(execution).is_err();
        self.is_over.store(is_last || is_unheard, Ordering::Relaxed);
    }

    pub fn stop(&self, run_error: RunError) {
        self.hand_over(self.finish(Some(run_error)));
    }
}
