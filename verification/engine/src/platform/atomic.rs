//! The simulated atomic, whose ordering sabotage may weaken.

use std::panic::Location;
use std::sync::atomic::Ordering;

use pageproof::platform::AtomicU64;

use super::backend;
use super::sites::approach;
use super::{SimPlatform, Weakening};

pub struct Atomic {
    platform: SimPlatform,
    value: backend::Atomic,
}

impl Atomic {
    pub fn new(platform: SimPlatform, value: u64) -> Self {
        let value = platform.backend().atomic(value);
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

impl AtomicU64 for Atomic {
    fn load(&self, order: Ordering) -> u64 {
        self.value.load(self.enter(order))
    }

    fn store(&self, value: u64, order: Ordering) {
        self.value.store(value, self.enter(order));
    }

    fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        self.value.fetch_add(value, self.enter(order))
    }
}
