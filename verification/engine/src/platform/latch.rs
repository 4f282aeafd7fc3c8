//! A read-write lock made of the checker's mutex and condition variable.
//!
//! loom's own `try_read` never takes the failing branch that the flusher depends on, so neither
//! checker's lock is used. This one prefers writers, as parking_lot's does.

use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::Arc;

use pageproof::platform::{self, Platform, Real};

use super::sites::approach;
use super::steps::{Access, Object};
use super::wait_for_graph::{Awaited, Lock};
use super::{Backend, Event, LockUse, SimPlatform, Weakening, threads};

type RealLatch<T> = <Real as Platform>::Latch<T>;

pub struct Latch<B: Backend, T: Send + Sync + 'static> {
    rules: Arc<Rules<B>>,
    /// Holds the value. The rules see to it that nobody ever has to wait for this one.
    value: RealLatch<T>,
}

struct Rules<B: Backend> {
    platform: SimPlatform<B>,
    number: usize,
    state: B::Mutex<State>,
    released: B::Condvar,
}

#[derive(Default)]
struct State {
    readers: usize,
    writers: usize,
    waiting_readers: usize,
    waiting_writers: usize,
}

#[derive(Clone, Copy)]
enum Mode {
    Read,
    Write,
}

impl Mode {
    fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
        }
    }
}

/// Making and dropping latches commute, as reads do. Only counting them conflicts with that.
fn change_latch_count() {
    threads::access(Access::read(Object::LatchCount));
}

impl<B: Backend> Rules<B> {
    fn identity(&self, mode: Mode) -> Lock {
        Lock::Latch {
            number: self.number,
            mode: mode.name(),
        }
    }
}

impl State {
    fn admits(&self, mode: Mode) -> bool {
        match mode {
            Mode::Read => self.writers + self.waiting_writers == 0,
            Mode::Write => self.writers + self.readers == 0,
        }
    }

    fn holding(&mut self, mode: Mode) -> &mut usize {
        match mode {
            Mode::Read => &mut self.readers,
            Mode::Write => &mut self.writers,
        }
    }

    fn waiting(&mut self, mode: Mode) -> &mut usize {
        match mode {
            Mode::Read => &mut self.waiting_readers,
            Mode::Write => &mut self.waiting_writers,
        }
    }
}

/// Fields drop in order: the value is free before the rules let the next thread at it.
pub struct Guard<B: Backend, G> {
    value: G,
    _hold: Hold<B>,
}

struct Hold<B: Backend> {
    rules: Arc<Rules<B>>,
    mode: Mode,
}

impl<B: Backend, T: Send + Sync + 'static> Latch<B, T> {
    pub fn new(platform: SimPlatform<B>, value: T) -> Self {
        change_latch_count();
        let mut world = platform.world().state();
        (world.latches_made, world.live_latches) = (world.latches_made + 1, world.live_latches + 1);
        let number = world.latches_made;
        drop(world);
        let rules = Arc::new(Rules {
            platform,
            number,
            state: B::mutex(State::default()),
            released: B::condvar(),
        });
        let value = Real.latch(value);
        Self { rules, value }
    }

    #[track_caller]
    fn take<G>(
        &self,
        mode: Mode,
        waits: bool,
        open: fn(&RealLatch<T>) -> Option<G>,
    ) -> Option<Guard<B, G>> {
        let (rules, place) = (Arc::clone(&self.rules), Location::caller());
        let waits = waits
            || rules
                .platform
                .world()
                .weakens(Weakening::WaitingTryLock, place);
        approach(Some(place));
        let mut state = B::lock(&self.rules.state);
        if !state.admits(mode) {
            if !waits {
                rules.platform.record_lock(LockUse::Busy {
                    latch: rules.number,
                    place,
                });
                return None;
            }
            rules.platform.record(Event::WaitedForLatch(place));
            let awaited = Awaited::Lock(rules.identity(mode));
            (rules.platform).track(|waits, thread| waits.begin(thread, awaited, place));
            *state.waiting(mode) += 1;
            while !state.admits(mode) {
                state = B::wait(&rules.released, state);
            }
            *state.waiting(mode) -= 1;
        }
        *state.holding(mode) += 1;
        (rules.platform).track(|waits, thread| waits.acquire(thread, rules.identity(mode), place));
        rules.platform.record_lock(LockUse::Latched {
            latch: rules.number,
            mode: mode.name(),
            place,
        });
        Some(Guard {
            value: open(&self.value).expect("the rules keep the value free"),
            _hold: Hold { rules, mode },
        })
    }
}

impl<B: Backend, T: Send + Sync + 'static> platform::Latch<T> for Latch<B, T> {
    type Read = Guard<B, <RealLatch<T> as platform::Latch<T>>::Read>;
    type Write = Guard<B, <RealLatch<T> as platform::Latch<T>>::Write>;

    fn read(&self) -> Self::Read {
        self.take(Mode::Read, true, platform::Latch::try_read)
            .expect("it waited")
    }

    fn write(&self) -> Self::Write {
        self.take(Mode::Write, true, platform::Latch::try_write)
            .expect("it waited")
    }

    fn try_read(&self) -> Option<Self::Read> {
        self.take(Mode::Read, false, platform::Latch::try_read)
    }

    fn try_write(&self) -> Option<Self::Write> {
        self.take(Mode::Write, false, platform::Latch::try_write)
    }
}

impl<B: Backend> Drop for Hold<B> {
    fn drop(&mut self) {
        approach(None);
        let mut state = B::lock(&self.rules.state);
        *state.holding(self.mode) -= 1;
        let lock = self.rules.identity(self.mode);
        (self.rules.platform).track(|waits, thread| waits.release(thread, lock));
        self.rules.platform.record_lock(LockUse::Released {
            latch: self.rules.number,
        });
        if state.waiting_readers + state.waiting_writers > 0 {
            B::notify_all(&self.rules.released);
        }
    }
}

impl<B: Backend> Drop for Rules<B> {
    fn drop(&mut self) {
        change_latch_count();
        self.platform.world().state().live_latches -= 1;
    }
}

impl<B: Backend, G: Deref> Deref for Guard<B, G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.value
    }
}

impl<B: Backend, G: DerefMut> DerefMut for Guard<B, G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.value
    }
}
