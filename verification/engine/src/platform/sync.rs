//! The simulated mutex and condition variable. To the back end's they add the wait-for graph,
//! timed waits and sabotage.

use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use pageproof::platform;

use super::backend;
use super::sites::{Place, approach};
use super::steps::{Access, Object};
use super::wait_for_graph::{Awaited, Lock};
use super::{LockUse, SimPlatform, Weakening, threads};

pub struct Mutex<T: Send + 'static> {
    inner: backend::Mutex<T>,
    platform: SimPlatform,
    made_at: Place,
}

pub struct Guard<'a, T: Send + 'static> {
    hold: Hold<'a, T>,
    held: backend::Guard<'a, T>,
}

struct Hold<'a, T: Send + 'static>(&'a Mutex<T>);

impl<T: Send + 'static> Mutex<T> {
    #[track_caller]
    pub fn new(platform: SimPlatform, value: T) -> Self {
        Self {
            inner: platform.backend().mutex(value),
            platform,
            made_at: Location::caller(),
        }
    }

    fn identity(&self) -> Lock {
        Lock::Mutex {
            address: std::ptr::from_ref(self).addr(),
            made_at: self.made_at,
        }
    }

    /// Waits for `awaited` by calling `wait`, which ends with this mutex locked.
    fn take<'a>(
        &'a self,
        awaited: Awaited,
        place: Place,
        wait: impl FnOnce() -> backend::Guard<'a, T>,
    ) -> Guard<'a, T> {
        let platform = &self.platform;
        platform.track(|waits, thread| waits.begin(thread, awaited, place));
        approach(Some(place));
        let held = wait();
        platform.track(|waits, thread| waits.acquire(thread, self.identity(), place));
        let hold = Hold(self);
        Guard { hold, held }
    }
}

impl<T: Send + 'static> platform::Mutex<SimPlatform, T> for Mutex<T> {
    fn lock(&self) -> Guard<'_, T> {
        let (awaited, place) = (Awaited::Lock(self.identity()), Location::caller());
        let guard = self.take(awaited, place, || self.inner.lock());
        self.platform.record_lock(LockUse::Mutex(place));
        guard
    }
}

impl<T: Send + 'static> Drop for Hold<'_, T> {
    fn drop(&mut self) {
        // This scheduling point lets other threads find the mutex locked. They then block, and
        // the switch back does not count against the preemption bound.
        approach(None);
        self.0.platform.backend().pause();
        (self.0.platform).track(|waits, thread| waits.release(thread, self.0.identity()));
    }
}

impl<T: Send + 'static> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.held
    }
}

impl<T: Send + 'static> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.held
    }
}

/// The checkers know no time, so timed waiters sleep on the clock instead.
pub struct Condvar {
    platform: SimPlatform,
    untimed: backend::Condvar,
    has_timed_waiters: AtomicBool,
}

impl Condvar {
    pub fn new(platform: SimPlatform) -> Self {
        Self {
            untimed: platform.backend().condvar(),
            platform,
            has_timed_waiters: AtomicBool::new(false),
        }
    }

    /// Identifies it, since it cannot move while a thread waits on it.
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[track_caller]
    fn wait_by<'a, T: Send + 'static>(
        &self,
        Guard { hold, held }: Guard<'a, T>,
        wait: impl FnOnce(&'a backend::Mutex<T>, backend::Guard<'a, T>) -> backend::Guard<'a, T>,
    ) -> Guard<'a, T> {
        let mutex = hold.0;
        drop(hold);
        let awaited = Awaited::Notification {
            condvar: self.address(),
            mutex: mutex.identity(),
        };
        mutex.take(awaited, Location::caller(), || wait(&mutex.inner, held))
    }
}

type PlatformGuard<'a, T> = <SimPlatform as platform::Platform>::Guard<'a, T>;

impl platform::Condvar<SimPlatform> for Condvar {
    fn wait<'a, T: Send + 'static>(&self, guard: PlatformGuard<'a, T>) -> PlatformGuard<'a, T> {
        self.wait_by(guard, |_, held| self.untimed.wait(held))
    }

    fn wait_until<'a, T: Send + 'static>(
        &self,
        guard: PlatformGuard<'a, T>,
        deadline: Duration,
    ) -> PlatformGuard<'a, T> {
        if !self.has_timed_waiters.swap(true, Ordering::Relaxed) {
            threads::access(Access::write(Object::Clock));
        }
        let clock = &self.platform.0.clock;
        self.wait_by(guard, |mutex, held| {
            let thread = self.platform.backend().thread();
            clock.sleep(thread, self.address(), deadline, || drop(held));
            mutex.lock()
        })
    }

    fn notify_all(&self) {
        let (platform, place) = (&self.platform, Location::caller());
        if platform.world().weakens(Weakening::DropWakeUp, place) {
            return;
        }
        approach(Some(place));
        platform.backend().pause();
        self.untimed.notify_all();
        platform.track(|waits, _| waits.notify_all(self.address()));
        threads::access(Access::read(Object::Clock));
        if self.has_timed_waiters.load(Ordering::Relaxed) {
            platform.0.clock.wake(self.address());
        }
    }
}
