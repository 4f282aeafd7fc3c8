//! [`SimPlatform`] as a [`Platform`]: its threads, and the types of its locks.

use std::io;
use std::panic::Location;
use std::time::Duration;

use pageproof::platform::{Platform, Thread};

use super::backend::JoinHandle;
use super::wait_for_graph::{Awaited, WaitForGraph};
use super::{Access, Event, Fault, Note, Object, SimPlatform, TestPlatform, run_thread};
use super::{atomic, latch, sites, sync, threads};

pub struct Running {
    handle: JoinHandle,
    thread: usize,
    platform: SimPlatform,
}

impl SimPlatform {
    fn start(&self, name: &str, work: Box<dyn FnOnce() + Send>) -> Running {
        self.world().state().running_threads += 1;
        let thread = self.world().new_thread(name);
        Running {
            handle: self.backend().spawn(thread, Box::new(|| run_thread(work))),
            thread,
            platform: self.clone(),
        }
    }
}

impl Thread for Running {
    #[track_caller]
    fn join(self) {
        let (platform, place) = (self.platform, Location::caller());
        platform.track(|waits, thread| waits.begin(thread, Awaited::Thread(self.thread), place));
        sites::approach(Some(place));
        self.handle.join();
        platform.track(WaitForGraph::end);
        platform.world().state().running_threads -= 1;
    }
}

impl Platform for SimPlatform {
    type Mutex<T: Send + 'static> = sync::Mutex<T>;
    type Guard<'a, T: Send + 'static> = sync::Guard<'a, T>;
    type Condvar = sync::Condvar;
    type Latch<T: Send + Sync + 'static> = latch::Latch<T>;
    type AtomicU64 = atomic::Atomic;
    type Thread = Running;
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

    fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<Running> {
        let platform = self.clone();
        self.0.clock.expect_sleeper();
        let work = move || {
            work();
            platform.0.clock.retire_sleeper();
        };
        Ok(self.start(name, Box::new(work)))
    }

    fn thread_id(&self) -> u64 {
        self.backend().thread() as u64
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

impl TestPlatform for SimPlatform {
    fn note(&self, note: impl Note) {
        self.record(Event::Note(Box::new(note)));
    }

    fn pause(&self) {
        sites::approach(None);
        self.0.trace.touch();
    }

    fn spawn_workload_thread(&self, name: &str, work: impl FnOnce() + Send + 'static) -> Running {
        self.start(name, Box::new(work))
    }

    fn pass_time(&self, time: Duration) -> bool {
        self.0.clock.advance(time);
        true
    }

    fn arm(&self, fault: Fault, injection: usize) {
        self.0.disk.touch();
        self.world().arm(fault, injection);
    }

    fn took_effect(&self, injection: usize) {
        self.world().took_effect(injection);
    }

    fn die(&self) {
        self.0.disk.touch();
        self.world().die();
    }

    fn live_latches(&self) -> Option<usize> {
        threads::access(Access::write(Object::LatchCount));
        Some(self.world().state().live_latches)
    }
}
