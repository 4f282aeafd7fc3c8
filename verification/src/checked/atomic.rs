//! The checked atomic.

use std::panic::Location;
use std::sync::atomic::Ordering;

use pageproof::platform::AtomicU64;

use super::sites::approach;
use super::{Backend, Checked, Weakening};

pub struct Atomic<B: Backend> {
    platform: Checked<B>,
    value: B::Atomic,
    /// loom can miss a store that races a plain load (loom #392). Touching this first makes it try
    /// both orders, and unlike a load written as `fetch_add(0)`, still lets the load be stale.
    turn: B::Atomic,
}

impl<B: Backend> Atomic<B> {
    pub fn new(platform: Checked<B>, value: u64) -> Self {
        let (value, turn) = (B::atomic(value), B::atomic(0));
        Self {
            platform,
            value,
            turn,
        }
    }

    #[track_caller]
    fn enter(&self, order: Ordering) -> Ordering {
        let place = Location::caller();
        approach(Some(place));
        B::touch(&self.turn);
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
