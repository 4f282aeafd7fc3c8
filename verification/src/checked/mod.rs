//! The platform that the engines run code on: a checker's threads and locks, a clock that moves
//! only when told, and the simulated disk. All that happens goes into a trace.

mod atomic;
mod backend;
mod clock;
mod faults;
mod files;
mod latch;
mod real;
mod sites;
mod sync;
mod trace;
mod tripwire;
mod world;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use pageproof::platform::{Platform, Thread};

pub use backend::{Backend, Loom, STACK_BYTES, Shuttle, Solo};
pub use faults::{Call, CallKind, Fault, FaultKind};
pub use real::Watched;
pub use sites::{Site, Weakening, next_place, short_path, show_place};
pub use trace::{Entry, Event, LockUse, Note, Trace};
pub use tripwire::{Tripwire, give_up_thread};
pub use world::{Setup, World, empty_disk};

use clock::Clock;

/// What a workload may ask of its platform, beyond what the stack does.
pub trait Stage: Platform {
    /// Adds to the trace.
    fn note(&self, note: impl Note);
    /// Lets another thread run, so that the next note can come as late as possible.
    fn pause(&self);
    /// Starts a thread of the workload's own, which [`Self::pass_time`] does not wait for.
    fn spawn_lane(&self, name: &str, work: impl FnOnce() + Send + 'static) -> Self::Thread;
    /// Moves the clock. Returns whether it has also waited for all other threads to fall asleep.
    fn pass_time(&self, time: Duration) -> bool;
    fn arm(&self, fault: Fault);
    /// The process is gone: nothing more reaches the disk or the trace.
    fn die(&self);
    /// How many latches exist, where that is known.
    fn live_latches(&self) -> Option<usize>;
}

pub struct Checked<B: Backend>(Arc<Shared<B>>);

struct Shared<B: Backend> {
    world: Arc<World>,
    clock: Clock<B>,
    /// The checkers see neither the disk nor the trace. Touching these tells them that the order
    /// of two calls matters, without ordering any memory.
    disk_turn: B::Atomic,
    trace_turn: B::Atomic,
}

impl<B: Backend> Clone for Checked<B> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<B: Backend> Checked<B> {
    pub fn new(world: Arc<World>) -> Self {
        Self(Arc::new(Shared {
            clock: Clock::new(world.clock_moves()),
            world,
            disk_turn: B::atomic(0),
            trace_turn: B::atomic(0),
        }))
    }

    /// How many were started and not joined.
    pub fn running_threads(&self) -> usize {
        self.world().state().running_threads
    }

    fn record_lock(&self, lock: LockUse) {
        self.world().record_lock(B::thread, lock);
    }

    fn world(&self) -> &World {
        &self.0.world
    }

    fn record(&self, event: Event) {
        self.world().record(B::thread(), event);
    }

    fn start(&self, name: &str, work: impl FnOnce() + Send + 'static) -> Running<B> {
        self.world().state().running_threads += 1;
        Running(B::spawn(self.world().new_thread(name), work), self.clone())
    }
}

pub struct Running<B: Backend>(B::Handle, Checked<B>);

impl<B: Backend> Thread for Running<B> {
    fn join(self) {
        B::join(self.0);
        self.1.world().state().running_threads -= 1;
    }
}

impl<B: Backend> Platform for Checked<B> {
    type Mutex<T: Send + 'static> = sync::Mutex<B, T>;
    type Guard<'a, T: Send + 'static> = sync::Guard<'a, B, T>;
    type Condvar = sync::Condvar<B>;
    type Latch<T: Send + Sync + 'static> = latch::Latch<B, T>;
    type AtomicU64 = atomic::Atomic<B>;
    type Thread = Running<B>;
    type Disk = Self;

    fn mutex<T: Send + 'static>(&self, value: T) -> Self::Mutex<T> {
        sync::Mutex::new(self.clone(), value)
    }

    fn condvar(&self) -> Self::Condvar {
        sync::Condvar::new(self.clone())
    }

    fn latch<T: Send + Sync + 'static>(&self, value: T) -> Self::Latch<T> {
        latch::Latch::new(self.clone(), value)
    }

    fn atomic(&self, value: u64) -> Self::AtomicU64 {
        atomic::Atomic::new(self.clone(), value)
    }

    fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<Running<B>> {
        let platform = self.clone();
        self.0.clock.expect_sleeper();
        Ok(self.start(name, move || {
            work();
            platform.0.clock.retire_sleeper();
        }))
    }

    fn thread_id(&self) -> u64 {
        B::thread() as u64
    }

    fn now(&self) -> Duration {
        self.0.clock.now()
    }

    fn random(&self) -> u64 {
        1
    }

    fn disk(&self) -> &Self {
        self
    }

    fn mark(&self, name: &'static str) {
        self.record(Event::Mark(name));
    }
}

impl<B: Backend> Stage for Checked<B> {
    fn note(&self, note: impl Note) {
        self.record(Event::Note(Box::new(note)));
    }

    fn pause(&self) {
        sites::approach(None);
        B::touch(&self.0.trace_turn);
    }

    fn spawn_lane(&self, name: &str, work: impl FnOnce() + Send + 'static) -> Running<B> {
        self.start(name, work)
    }

    fn pass_time(&self, time: Duration) -> bool {
        self.0.clock.advance(time);
        true
    }

    fn arm(&self, fault: Fault) {
        B::touch(&self.0.disk_turn);
        self.world().arm(fault);
    }

    fn die(&self) {
        B::touch(&self.0.disk_turn);
        self.world().die();
    }

    fn live_latches(&self) -> Option<usize> {
        Some(self.world().state().live_latches)
    }
}

#[cfg(test)]
mod tests;
