//! 2Q.

use super::rules::{Outcome, Rules};
use super::state::{Entry, State};

pub struct TwoQ;

impl Rules for TwoQ {
    fn hit(&mut self, state: &mut State, key: u64) {
        if state.queue_of(key) == Some("am") {
            state.rule("a hit in am moves to its head");
            state.move_to_head("am", key);
        } else {
            state.rule("a hit in a1in moves nothing");
        }
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        let queue = if state.queue_of(entry.key) == Some("a1out") {
            state.rule("a ghost leaves a1out before room is made, and enters am");
            state.take(entry.key);
            "am"
        } else {
            state.rule("a new key enters a1in");
            "a1in"
        };
        self.make_room(state, entry.size);
        state.push(queue, entry);
        Outcome::Admitted
    }

    fn evict(&mut self, state: &mut State) {
        let a1in_is_over = state.weight("a1in") > state.capacity / 4;
        match (state.victim("a1in"), state.victim("am")) {
            (Some(victim), _) if a1in_is_over => {
                state.rule("a1in holds more than c/4, so its oldest goes to a1out");
                state.evict_to("a1out", victim.key);
            }
            (_, Some(victim)) => {
                state.rule(if a1in_is_over {
                    "a1in has nothing to give, so am's oldest goes, with no ghost"
                } else {
                    "a1in holds no more than c/4, so am's oldest goes, with no ghost"
                });
                state.evict(victim.key);
            }
            (victim, None) => {
                state.rule("am has nothing to give, so a1in's oldest goes to a1out");
                state.evict_to("a1out", victim.unwrap().key);
            }
        }
        while state.weight("a1out") > state.capacity / 2 {
            state.rule("a1out holds more than c/2, so it drops its oldest");
            state.drop_oldest("a1out");
        }
    }
}
