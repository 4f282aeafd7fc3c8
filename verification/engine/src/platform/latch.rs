//! A read-write lock made of the checker's mutex and condition variable.
//!
//! loom's own `try_read` never takes the failing branch that the flusher depends on, so neither
//! checker's lock is used. This one prefers writers, as parking_lot's does.

use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::Arc;

use pageproof::platform::{self, Platform, Real};

use super::backend;
use super::sites::approach;
use super::steps::{Access, Object};
use super::wait_for_graph::{Awaited, Lock};
use super::{Event, LockUse, SimPlatform, Weakening, threads};

type RealLatch<T> = <Real as Platform>::Latch<T>;

pub struct Latch<T: Send + Sync + 'static> {
    raw: Arc<RawLatch>,
    /// Only a holder of `raw` takes this, so no thread ever waits for it.
    value: RealLatch<T>,
}

struct RawLatch {
    platform: SimPlatform,
    number: usize,
    state: backend::Mutex<State>,
    released: backend::Condvar,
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

impl RawLatch {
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

/// Fields drop in order: the value is free before the next thread is let in.
pub struct Guard<G> {
    value: G,
    _hold: Hold,
}

struct Hold {
    raw: Arc<RawLatch>,
    mode: Mode,
}

impl<T: Send + Sync + 'static> Latch<T> {
    pub fn new(platform: SimPlatform, value: T) -> Self {
        change_latch_count();
        let mut world = platform.world().state();
        (world.latches_made, world.live_latches) = (world.latches_made + 1, world.live_latches + 1);
        let number = world.latches_made;
        drop(world);
        let raw = Arc::new(RawLatch {
            number,
            state: platform.backend().mutex(State::default()),
            released: platform.backend().condvar(),
            platform,
        });
        let value = Real.latch(value);
        Self { raw, value }
    }

    #[track_caller]
    fn take<G>(
        &self,
        mode: Mode,
        waits: bool,
        open: fn(&RealLatch<T>) -> Option<G>,
    ) -> Option<Guard<G>> {
        let (raw, place) = (Arc::clone(&self.raw), Location::caller());
        let waits = waits
            || raw
                .platform
                .world()
                .weakens(Weakening::WaitingTryLock, place);
        approach(Some(place));
        let mut state = self.raw.state.lock();
        if !state.admits(mode) {
            if !waits {
                raw.platform.record_lock(LockUse::Busy {
                    latch: raw.number,
                    place,
                });
                return None;
            }
            raw.platform.record(Event::WaitedForLatch(place));
            let awaited = Awaited::Lock(raw.identity(mode));
            (raw.platform).track(|waits, thread| waits.begin(thread, awaited, place));
            *state.waiting(mode) += 1;
            while !state.admits(mode) {
                state = raw.released.wait(state);
            }
            *state.waiting(mode) -= 1;
        }
        *state.holding(mode) += 1;
        (raw.platform).track(|waits, thread| waits.acquire(thread, raw.identity(mode), place));
        raw.platform.record_lock(LockUse::Latched {
            latch: raw.number,
            mode: mode.name(),
            place,
        });
        Some(Guard {
            value: open(&self.value).expect("the raw latch was free"),
            _hold: Hold { raw, mode },
        })
    }
}

impl<T: Send + Sync + 'static> platform::Latch<T> for Latch<T> {
    type Read = Guard<<RealLatch<T> as platform::Latch<T>>::Read>;
    type Write = Guard<<RealLatch<T> as platform::Latch<T>>::Write>;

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

impl Drop for Hold {
    fn drop(&mut self) {
        approach(None);
        let mut state = self.raw.state.lock();
        *state.holding(self.mode) -= 1;
        let lock = self.raw.identity(self.mode);
        (self.raw.platform).track(|waits, thread| waits.release(thread, lock));
        self.raw.platform.record_lock(LockUse::Released {
            latch: self.raw.number,
        });
        if state.waiting_readers + state.waiting_writers > 0 {
            self.raw.released.notify_all();
        }
    }
}

impl Drop for RawLatch {
    fn drop(&mut self) {
        change_latch_count();
        self.platform.world().state().live_latches -= 1;
    }
}

impl<G: Deref> Deref for Guard<G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.value
    }
}

impl<G: DerefMut> DerefMut for Guard<G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.value
    }
}
