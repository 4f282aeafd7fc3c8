//! The platform that the engines run code on: a checker's threads and locks, a clock that moves
//! only when told, and the simulated disk. All that happens goes into a trace.

mod atomic;
mod backend;
mod clock;
mod faults;
mod files;
mod latch;
mod panics;
mod park;
mod real;
mod sites;
mod steps;
mod sync;
pub mod threads;
mod torn_reads;
mod trace;
mod wait_for_graph;
mod world;

use std::io;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use pageproof::platform::{Platform, Thread};

pub use backend::{Backend, Loom, STACK_BYTES, Shuttle, SingleThread};
pub use faults::{Call, CallKind, Fault, FaultKind};
pub use panics::{Panic, catch_panic, report_panics, run_thread, take_panics};
pub use park::park_for_good;
pub use real::TracedPlatform;
pub use sites::{Place, Site, Weakening, is_engine_source, short_path, show_place};
pub use steps::{Access, Next, Object, Step, Steps};
pub use threads::{Features, ThreadRules};
pub use trace::{Entry, Event, LockUse, Note, Trace};
pub use world::{Setup, World, empty_disk};

use clock::Clock;
use wait_for_graph::{Awaited, WaitForGraph};

/// What a workload may ask of its platform, beyond what the stack does.
pub trait TestPlatform: Platform {
    /// Adds to the trace.
    fn note(&self, note: impl Note);
    /// Lets another thread run, so that the next note can come as late as possible.
    fn pause(&self);
    /// Starts a thread of the workload's own, which [`Self::pass_time`] does not wait for.
    fn spawn_workload_thread(
        &self,
        name: &str,
        work: impl FnOnce() + Send + 'static,
    ) -> Self::Thread;
    /// Moves the clock. Returns whether it has also waited for all other threads to fall asleep.
    fn pass_time(&self, time: Duration) -> bool;
    /// If the fault strikes, the trace lists `injection` among those that took effect.
    fn arm(&self, fault: Fault, injection: usize);
    /// For an injection that the workload brings about by itself.
    fn took_effect(&self, injection: usize);
    /// The process is gone: nothing more reaches the disk or the trace.
    fn die(&self);
    /// How many latches exist, where that is known.
    fn live_latches(&self) -> Option<usize>;
}

pub struct SimPlatform<B: Backend>(Arc<Shared<B>>);

struct Shared<B: Backend> {
    world: Arc<World>,
    clock: Clock<B>,
    disk: B::Resource,
    trace: B::Resource,
}

impl<B: Backend> Clone for SimPlatform<B> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<B: Backend> SimPlatform<B> {
    pub fn new(world: Arc<World>) -> Self {
        Self(Arc::new(Shared {
            clock: Clock::new(world.clock_moves()),
            world,
            disk: B::resource(),
            trace: B::resource(),
        }))
    }

    /// How many were started and not joined.
    pub fn running_threads(&self) -> usize {
        self.world().state().running_threads
    }

    fn record_lock(&self, lock: LockUse) {
        self.world().record_lock(B::thread, lock);
    }

    /// Keeps up the table of who waits for what, if it was asked for.
    fn track(&self, change: impl FnOnce(&mut WaitForGraph, usize)) {
        if self.world().lists_locks() && !(B::UNWINDS_FROM_DEADLOCK && std::thread::panicking()) {
            let thread = B::thread();
            change(&mut self.world().state().trace.waits, thread);
        }
    }

    fn world(&self) -> &World {
        &self.0.world
    }

    fn record(&self, event: Event) {
        self.world().record(B::thread(), event);
    }

    fn start(&self, name: &str, work: impl FnOnce() + Send + 'static) -> Running<B> {
        self.world().state().running_threads += 1;
        let thread = self.world().new_thread(name);
        Running {
            handle: B::spawn(thread, || run_thread(work)),
            thread,
            platform: self.clone(),
        }
    }
}

pub struct Running<B: Backend> {
    handle: B::Handle,
    thread: usize,
    platform: SimPlatform<B>,
}

impl<B: Backend> Thread for Running<B> {
    #[track_caller]
    fn join(self) {
        let (platform, place) = (self.platform, Location::caller());
        platform.track(|waits, thread| waits.begin(thread, Awaited::Thread(self.thread), place));
        sites::approach(Some(place));
        B::join(self.handle);
        platform.track(WaitForGraph::end);
        platform.world().state().running_threads -= 1;
    }
}

impl<B: Backend> Platform for SimPlatform<B> {
    type Mutex<T: Send + 'static> = sync::Mutex<B, T>;
    type Guard<'a, T: Send + 'static> = sync::Guard<'a, B, T>;
    type Condvar = sync::Condvar<B>;
    type Latch<T: Send + Sync + 'static> = latch::Latch<B, T>;
    type AtomicU64 = atomic::Atomic<B>;
    type Thread = Running<B>;
    type Disk = Self;

    #[track_caller]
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

impl<B: Backend> TestPlatform for SimPlatform<B> {
    fn note(&self, note: impl Note) {
        self.record(Event::Note(Box::new(note)));
    }

    fn pause(&self) {
        sites::approach(None);
        B::touch(&self.0.trace);
    }

    fn spawn_workload_thread(
        &self,
        name: &str,
        work: impl FnOnce() + Send + 'static,
    ) -> Running<B> {
        self.start(name, work)
    }

    fn pass_time(&self, time: Duration) -> bool {
        self.0.clock.advance(time);
        true
    }

    fn arm(&self, fault: Fault, injection: usize) {
        B::touch(&self.0.disk);
        self.world().arm(fault, injection);
    }

    fn took_effect(&self, injection: usize) {
        self.world().took_effect(injection);
    }

    fn die(&self) {
        B::touch(&self.0.disk);
        self.world().die();
    }

    fn live_latches(&self) -> Option<usize> {
        threads::access(Access::write(Object::LatchCount));
        Some(self.world().state().live_latches)
    }
}

#[cfg(test)]
mod tests;
