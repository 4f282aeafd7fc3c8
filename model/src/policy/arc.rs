//! ARC.

use super::rules::{Outcome, Rules};
use super::state::{Entry, State};

#[derive(Default)]
pub struct Arc {
    p: f64,
}

impl Arc {
    fn replace(&self, state: &mut State, hit_in_b2: bool) {
        let t1 = state.weight("t1") as f64;
        let t1_is_over = t1 > self.p || (t1 == self.p && hit_in_b2);
        match (state.victim("t1"), state.victim("t2")) {
            (Some(victim), other) if t1_is_over || other.is_none() => {
                state.rule("t1 is over its target p or t2 has nothing, so t1's oldest goes to b1");
                state.evict_to("b1", victim.key);
            }
            (_, victim) => {
                state.rule("t1 is within its target p or has nothing, so t2's oldest goes to b2");
                state.evict_to("b2", victim.unwrap().key);
            }
        }
    }
}

impl Rules for Arc {
    fn hit(&mut self, state: &mut State, key: u64) {
        state.rule("a hit moves to the head of t2");
        state.move_to_head("t2", key);
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        let (b1, b2) = (state.weight("b1") as f64, state.weight("b2") as f64);
        let (size, capacity) = (entry.size as f64, state.capacity as f64);
        let found_in = state.queue_of(entry.key);
        match found_in {
            Some("b1") => {
                state.rule("a ghost in b1 raises p, and enters t2");
                self.p = capacity.min(self.p + size * f64::max(b2 / b1, 1.0));
            }
            Some(_) => {
                state.rule("a ghost in b2 lowers p, and enters t2");
                self.p = f64::max(0.0, self.p - size * f64::max(b1 / b2, 1.0));
            }
            None => state.rule("a new key enters t1"),
        }
        if found_in.is_some() {
            state.take(entry.key);
        }
        while state.used() + entry.size > state.capacity {
            self.replace(state, found_in == Some("b2"));
        }
        state.push(if found_in.is_some() { "t2" } else { "t1" }, entry);
        drop_ghosts(state);
        Outcome::Admitted
    }

    fn evict(&mut self, state: &mut State) {
        self.replace(state, false);
        drop_ghosts(state);
    }

    fn note(&self) -> Option<String> {
        Some(format!("p {}", (self.p * 100.0).round() / 100.0))
    }
}

fn drop_ghosts(state: &mut State) {
    let total = |state: &State| state.used() + state.weight("b1") + state.weight("b2");
    while state.weight("b1") > 0 && state.weight("t1") + state.weight("b1") > state.capacity {
        state.rule("t1 and b1 hold more than c, so b1 drops its oldest");
        state.drop_oldest("b1");
    }
    while state.weight("b2") > 0 && total(state) > 2 * state.capacity {
        state.rule("the four lists hold more than 2c, so b2 drops its oldest");
        state.drop_oldest("b2");
    }
}
