//! The checked mutex and condition variable.

use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use pageproof::platform;

use super::sites::approach;
use super::{Backend, Checked, LockUse, Weakening};

pub struct Mutex<B: Backend, T: Send + 'static>(B::Mutex<T>, Checked<B>);

pub struct Guard<'a, B: Backend, T: Send + 'static> {
    mutex: &'a B::Mutex<T>,
    held: B::Guard<'a, T>,
}

impl<B: Backend, T: Send + 'static> Mutex<B, T> {
    pub fn new(platform: Checked<B>, value: T) -> Self {
        Self(B::mutex(value), platform)
    }
}

impl<B: Backend, T: Send + 'static> platform::Mutex<Checked<B>, T> for Mutex<B, T> {
    fn lock(&self) -> Guard<'_, B, T> {
        approach(Some(Location::caller()));
        let (mutex, held) = (&self.0, B::lock(&self.0));
        self.1.record_lock(LockUse::Mutex(Location::caller()));
        Guard { mutex, held }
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

/// Neither checker ever times a wait out, so timed waiters sleep on the clock instead.
pub struct Condvar<B: Backend> {
    platform: Checked<B>,
    untimed: B::Condvar,
    has_timed_waiters: AtomicBool,
}

impl<B: Backend> Condvar<B> {
    pub fn new(platform: Checked<B>) -> Self {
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
}

type PlatformGuard<'a, B, T> = <Checked<B> as platform::Platform>::Guard<'a, T>;

impl<B: Backend> platform::Condvar<Checked<B>> for Condvar<B> {
    fn wait<'a, T: Send + 'static>(
        &self,
        guard: PlatformGuard<'a, B, T>,
    ) -> PlatformGuard<'a, B, T> {
        approach(Some(Location::caller()));
        let (mutex, held) = (guard.mutex, B::wait(&self.untimed, guard.held));
        Guard { mutex, held }
    }

    fn wait_until<'a, T: Send + 'static>(
        &self,
        guard: PlatformGuard<'a, B, T>,
        deadline: Duration,
    ) -> PlatformGuard<'a, B, T> {
        approach(Some(Location::caller()));
        self.has_timed_waiters.store(true, Ordering::Relaxed);
        let Guard { mutex, held } = guard;
        self.platform
            .0
            .clock
            .sleep(self.address(), deadline, || drop(held));
        let held = B::lock(mutex);
        Guard { mutex, held }
    }

    fn notify_all(&self) {
        approach(Some(Location::caller()));
        if self
            .platform
            .world()
            .weakens(Weakening::DropWakeUp, Location::caller())
        {
            return;
        }
        B::notify_all(&self.untimed);
        if self.has_timed_waiters.load(Ordering::Relaxed) {
            self.platform.0.clock.wake(self.address());
        }
    }
}
