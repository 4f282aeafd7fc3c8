//! CLOCK, prioritized CLOCK and SIEVE. A ring is written as a queue with the hand on its oldest.

use super::rules::{Outcome, Rules};
use super::state::{Entry, State};

pub struct Clock;

impl Rules for Clock {
    fn hit(&mut self, state: &mut State, key: u64) {
        state.rule("a hit sets the bit");
        state.entry(key).count = 1;
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        self.admit(state, "ring", entry)
    }

    fn evict(&mut self, state: &mut State) {
        loop {
            let hand = state.oldest("ring").unwrap();
            if hand.count == 0 && state.may_go(&hand) {
                state.rule("the first key at zero goes");
                state.evict(hand.key);
                return;
            }
            state.rule("the hand takes one off each counter that it passes");
            state.entry(hand.key).count = hand.count.saturating_sub(1);
            state.move_to_head("ring", hand.key);
        }
    }
}

pub struct PriorityClock;

impl Rules for PriorityClock {
    fn hit(&mut self, state: &mut State, key: u64) {
        if state.entry(key).count < 5 {
            state.rule("a hit adds one to the counter, which is then at least priority + 1");
            state.entry(key).count += 1;
        } else {
            state.rule("a hit adds nothing to a counter of 5 or more");
        }
        self.unpinned(state, key);
    }

    fn miss(&mut self, state: &mut State, mut entry: Entry) -> Outcome {
        state.rule("a counter starts at priority + 1");
        entry.count = u32::from(entry.priority) + 1;
        self.admit(state, "ring", entry)
    }

    fn evict(&mut self, state: &mut State) {
        Clock.evict(state);
    }

    fn unpinned(&mut self, state: &mut State, key: u64) {
        let entry = state.entry(key);
        entry.count = entry.count.max(u32::from(entry.priority) + 1);
    }
}

#[derive(Default)]
pub struct Sieve {
    hand: Option<u64>,
}

impl Rules for Sieve {
    fn hit(&mut self, state: &mut State, key: u64) {
        state.rule("a hit marks the key visited");
        state.entry(key).count = 1;
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        self.admit(state, "queue", entry)
    }

    fn evict(&mut self, state: &mut State) {
        loop {
            let key = self.hand.unwrap_or(state.oldest("queue").unwrap().key);
            let entry = *state.entry(key);
            self.hand = next_newer(state, key);
            if entry.count == 0 && state.may_go(&entry) {
                state.rule("the first unvisited key from the hand goes");
                state.evict(key);
                return;
            }
            state.rule("the hand clears the marks that it passes, and those keys stay in place");
            state.entry(key).count = 0;
        }
    }

    fn removing(&mut self, state: &State, key: u64) {
        if self.hand == Some(key) {
            self.hand = next_newer(state, key);
        }
    }

    fn note(&self) -> Option<String> {
        self.hand.map(|key| format!("hand {key}"))
    }
}

fn next_newer(state: &State, key: u64) -> Option<u64> {
    let newer = state.queue("queue").iter().take_while(|e| e.key != key);
    newer.last().map(|e| e.key)
}
