//! The checked mutex and condition variable.

use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use pageproof::platform;

use super::sites::{Place, approach};
use super::steps::{Access, Object};
use super::wait_for_graph::{Awaited, Lock};
use super::{Backend, LockUse, SimPlatform, Weakening, threads};

pub struct Mutex<B: Backend, T: Send + 'static> {
    inner: B::Mutex<T>,
    platform: SimPlatform<B>,
    made_at: Place,
}

pub struct Guard<'a, B: Backend, T: Send + 'static> {
    hold: Hold<'a, B, T>,
    held: B::Guard<'a, T>,
}

struct Hold<'a, B: Backend, T: Send + 'static>(&'a Mutex<B, T>);

impl<B: Backend, T: Send + 'static> Mutex<B, T> {
    #[track_caller]
    pub fn new(platform: SimPlatform<B>, value: T) -> Self {
        Self {
            inner: B::mutex(value),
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
        wait: impl FnOnce() -> B::Guard<'a, T>,
    ) -> Guard<'a, B, T> {
        let platform = &self.platform;
        platform.track(|waits, thread| waits.begin(thread, awaited, place));
        approach(Some(place));
        let held = wait();
        platform.track(|waits, thread| waits.acquire(thread, self.identity(), place));
        let hold = Hold(self);
        Guard { hold, held }
    }
}

impl<B: Backend, T: Send + 'static> platform::Mutex<SimPlatform<B>, T> for Mutex<B, T> {
    fn lock(&self) -> Guard<'_, B, T> {
        let (awaited, place) = (Awaited::Lock(self.identity()), Location::caller());
        let guard = self.take(awaited, place, || B::lock(&self.inner));
        self.platform.record_lock(LockUse::Mutex(place));
        guard
    }
}

impl<B: Backend, T: Send + 'static> Drop for Hold<'_, B, T> {
    fn drop(&mut self) {
        // A thread that is preempted here makes others block, which costs no second preemption.
        approach(None);
        B::pause();
        (self.0.platform).track(|waits, thread| waits.release(thread, self.0.identity()));
    }
}

impl<B: Backend, T: Send + 'static> Deref for Guard<'_, B, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.held
    }
}

impl<B: Backend, T: Send + 'static> DerefMut for Guard<'_, B, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.held
    }
}

/// The checkers know no time, so timed waiters sleep on the clock instead.
pub struct Condvar<B: Backend> {
    platform: SimPlatform<B>,
    untimed: B::Condvar,
    has_timed_waiters: AtomicBool,
}

impl<B: Backend> Condvar<B> {
    pub fn new(platform: SimPlatform<B>) -> Self {
        Self {
            platform,
            untimed: B::condvar(),
            has_timed_waiters: AtomicBool::new(false),
        }
    }

    /// It cannot move while anyone waits on it.
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[track_caller]
    fn wait_by<'a, T: Send + 'static>(
        &self,
        Guard { hold, held }: Guard<'a, B, T>,
        wait: impl FnOnce(&'a B::Mutex<T>, B::Guard<'a, T>) -> B::Guard<'a, T>,
    ) -> Guard<'a, B, T> {
        let mutex = hold.0;
        drop(hold);
        let awaited = Awaited::Notification {
            condvar: self.address(),
            mutex: mutex.identity(),
        };
        mutex.take(awaited, Location::caller(), || wait(&mutex.inner, held))
    }
}

type PlatformGuard<'a, B, T> = <SimPlatform<B> as platform::Platform>::Guard<'a, T>;

impl<B: Backend> platform::Condvar<SimPlatform<B>> for Condvar<B> {
    fn wait<'a, T: Send + 'static>(
        &self,
        guard: PlatformGuard<'a, B, T>,
    ) -> PlatformGuard<'a, B, T> {
        self.wait_by(guard, |_, held| B::wait(&self.untimed, held))
    }

    fn wait_until<'a, T: Send + 'static>(
        &self,
        guard: PlatformGuard<'a, B, T>,
        deadline: Duration,
    ) -> PlatformGuard<'a, B, T> {
        if !self.has_timed_waiters.swap(true, Ordering::Relaxed) {
            threads::access(Access::write(Object::Clock));
        }
        let clock = &self.platform.0.clock;
        self.wait_by(guard, |mutex, held| {
            clock.sleep(self.address(), deadline, || drop(held));
            B::lock(mutex)
        })
    }

    fn notify_all(&self) {
        let (platform, place) = (&self.platform, Location::caller());
        if platform.world().weakens(Weakening::DropWakeUp, place) {
            return;
        }
        approach(Some(place));
        B::pause();
        B::notify_all(&self.untimed);
        platform.track(|waits, _| waits.notify_all(self.address()));
        threads::access(Access::read(Object::Clock));
        if self.has_timed_waiters.load(Ordering::Relaxed) {
            platform.0.clock.wake(self.address());
        }
    }
}
