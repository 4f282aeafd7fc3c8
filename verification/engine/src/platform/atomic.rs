//! The checked atomic.

use std::panic::Location;
use std::sync::atomic::Ordering;

use pageproof::platform::AtomicU64;

use super::sites::approach;
use super::{Backend, SimPlatform, Weakening};

pub struct Atomic<B: Backend> {
    platform: SimPlatform<B>,
    value: B::Atomic,
}

impl<B: Backend> Atomic<B> {
    pub fn new(platform: SimPlatform<B>, value: u64) -> Self {
        let value = B::atomic(value);
        Self { platform, value }
    }

    #[track_caller]
    fn enter(&self, order: Ordering) -> Ordering {
        let place = Location::caller();
        approach(Some(place));
        let world = self.platform.world();
        let is_weakened = order != Ordering::Relaxed && world.weakens(Weakening::Ordering, place);
        if is_weakened {
            Ordering::Relaxed
        } else {
            order
        }
    }
}

impl<B: Backend> AtomicU64 for Atomic<B> {
    fn load(&self, order: Ordering) -> u64 {
        B::load(&self.value, self.enter(order))
    }

    fn store(&self, value: u64, order: Ordering) {
        B::store(&self.value, value, self.enter(order));
    }

    fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        B::fetch_add(&self.value, value, self.enter(order))
    }
}
