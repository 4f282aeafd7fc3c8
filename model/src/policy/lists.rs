//! FIFO, LRU and prioritized LRU.

use super::rules::{Outcome, Rules};
use super::state::{Entry, State};

pub struct Fifo;

impl Rules for Fifo {
    fn hit(&mut self, state: &mut State, _: u64) {
        state.rule("a hit moves nothing");
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        self.admit(state, "fifo", entry)
    }

    fn evict(&mut self, state: &mut State) {
        state.rule("the oldest goes");
        state.evict(state.victim("fifo").unwrap().key);
    }
}

pub struct Lru;

impl Rules for Lru {
    fn hit(&mut self, state: &mut State, key: u64) {
        state.rule("a hit moves to the head");
        state.move_to_head("lru", key);
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        self.admit(state, "lru", entry)
    }

    fn evict(&mut self, state: &mut State) {
        state.rule("the least recently used goes");
        state.evict(state.victim("lru").unwrap().key);
    }
}

pub struct PriorityLru;

impl Rules for PriorityLru {
    fn hit(&mut self, state: &mut State, key: u64) {
        state.rule("a hit moves to the head, and its credit is its priority again");
        state.move_to_head("lru", key);
        state.entry(key).count = state.entry(key).priority.into();
    }

    fn miss(&mut self, state: &mut State, mut entry: Entry) -> Outcome {
        entry.count = entry.priority.into();
        self.admit(state, "lru", entry)
    }

    fn evict(&mut self, state: &mut State) {
        loop {
            let oldest = state.victim("lru").unwrap();
            if oldest.count == 0 {
                state.rule("the oldest has no credit, and goes");
                state.evict(oldest.key);
                return;
            }
            state.rule("the oldest spends a credit to return to the head");
            state.entry(oldest.key).count -= 1;
            state.move_to_head("lru", oldest.key);
        }
    }
}
