//! S3-FIFO.

use super::rules::{Outcome, Rules};
use super::state::{Entry, State};

#[derive(Default)]
pub struct S3Fifo {
    has_evicted: bool,
}

impl Rules for S3Fifo {
    fn hit(&mut self, state: &mut State, key: u64) {
        state.rule("a hit adds one to the counter, up to 3");
        state.entry(key).count = 3.min(state.entry(key).count + 1);
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        let was_ghost = state.queue_of(entry.key).is_some();
        if was_ghost {
            state.take(entry.key);
        }
        self.make_room(state, entry.size);
        let fits_small = state.weight("small") + entry.size <= state.capacity / 10;
        let (queue, rule) = if was_ghost {
            (
                "main",
                "a ghost is dropped before room is made, and enters main",
            )
        } else if !self.has_evicted && !fits_small {
            (
                "main",
                "until the first eviction, what does not fit small's c/10 enters main",
            )
        } else {
            ("small", "a new key enters small")
        };
        state.rule(rule);
        state.push(queue, entry);
        Outcome::Admitted
    }

    fn evict(&mut self, state: &mut State) {
        self.has_evicted = true;
        let main_is_over = state.weight("main") > state.capacity - state.capacity / 10;
        if !main_is_over || state.victim("main").is_none() {
            while let Some(oldest) = state.victim("small") {
                if oldest.count < 2 {
                    state.rule("small's oldest has under two hits, and becomes a ghost");
                    state.evict_to("ghost", oldest.key);
                    while state.weight("ghost") > state.capacity * 9 / 10 {
                        state.rule("the ghosts number more than 9c/10, so the oldest is dropped");
                        state.drop_oldest("ghost");
                    }
                    return;
                }
                state.rule("small's oldest has two hits, and moves to main with none");
                state.entry(oldest.key).count = 0;
                state.move_to_head("main", oldest.key);
            }
        }
        loop {
            let oldest = state.victim("main").unwrap();
            if oldest.count == 0 {
                state.rule("main is over its share or small has nothing, so main's oldest goes");
                state.evict(oldest.key);
                return;
            }
            state.rule("main's oldest spends a hit to return to the head");
            state.entry(oldest.key).count -= 1;
            state.move_to_head("main", oldest.key);
        }
    }
}
