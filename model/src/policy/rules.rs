//! What a policy must define, and the steps that most policies share.

use super::state::{Entry, State};

/// What became of an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The key was resident.
    Hit,
    /// A miss; the key is now resident.
    Admitted,
    /// A miss; the key was not kept.
    Bypassed,
    /// Pinned keys hold the room that is needed. Nothing has changed.
    AllPinned,
}

pub trait Rules {
    fn hit(&mut self, state: &mut State, key: u64);

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome;

    /// Evicts one key that is neither pinned nor the one being requested.
    fn evict(&mut self, state: &mut State);

    fn unpinned(&mut self, _: &mut State, _key: u64) {}

    fn removing(&mut self, _: &State, _key: u64) {}

    /// Any state that the policy has besides its queues, as text to print after them.
    fn note(&self) -> Option<String> {
        None
    }

    fn make_room(&mut self, state: &mut State, size: u64) {
        while state.used() + size > state.capacity {
            self.evict(state);
        }
    }

    fn admit(&mut self, state: &mut State, queue: &str, entry: Entry) -> Outcome {
        state.rule("a new key enters at the head");
        self.make_room(state, entry.size);
        state.push(queue, entry);
        Outcome::Admitted
    }
}
