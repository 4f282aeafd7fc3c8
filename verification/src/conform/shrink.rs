//! Shrinks a disagreement by delta debugging, until no single step of it can be dropped.

use std::collections::BTreeSet;

use pageproof_engine::support::minimize;

use super::oracle::{Oracle, Transcript};
use super::protocol::parts::Request;
use super::session::Session;

/// Shrinks `found`, which the peer gave after it had answered `earlier`. Returns `None` if a new
/// process does not repeat the wrong answer.
pub fn shrink(
    session: &mut Session,
    oracle: &Oracle,
    earlier: &[Request],
    found: &Transcript,
) -> Option<Transcript> {
    let mut shrinker = TranscriptShrinker {
        session,
        oracle,
        best: found.clone(),
        fresh_processes: true,
    };
    // Starting a process is slow, so shrink in one process and confirm the result in a new one.
    if shrinker.attempt(found.requests.clone()) {
        shrinker.fresh_processes = false;
        shrinker.run();
        shrinker.fresh_processes = true;
        if shrinker.attempt(shrinker.best.requests.clone()) {
            return Some(shrinker.best);
        }
    }
    // The peer may keep state across an `init`. Include the sequence before, and give each attempt
    // a process of its own.
    if !shrinker.attempt([earlier, &found.requests].concat()) {
        return None;
    }
    shrinker.run();
    Some(shrinker.best)
}

struct TranscriptShrinker<'a> {
    session: &'a mut Session,
    oracle: &'a Oracle,
    best: Transcript,
    fresh_processes: bool,
}

impl TranscriptShrinker<'_> {
    fn run(&mut self) {
        self.drop_steps();
        self.drop_keys();
        self.drop_steps();
        // The peer may treat the renamed keys differently, so more steps may now be needless.
        if self.rename_keys() {
            self.drop_steps();
        }
    }

    /// Keeps the requests as the best so far if the peer answers one of them wrongly.
    fn attempt(&mut self, requests: Vec<Request>) -> bool {
        if self.fresh_processes {
            self.session.restart();
        }
        // If the peer hangs or dies, that is a different bug from the one being shrunk.
        let (transcript, _) = self.session.run(&requests);
        let Ok(Some(wrong)) = self.oracle.disagreement(&transcript) else {
            return false;
        };
        self.best = wrong;
        true
    }

    /// Delta debugging over the steps after `init`. Steps after the wrong answer are cut off.
    fn drop_steps(&mut self) {
        let mut init = self.best.requests.clone();
        minimize(init.split_off(1), |fewer| {
            let fails = self.attempt([&init[..], fewer].concat());
            if fails {
                fewer.truncate(self.best.requests.len() - 1);
            }
            fails
        });
    }

    /// Tries without all the requests for one key, for each key in turn.
    fn drop_keys(&mut self) {
        for key in self.keys_in_order() {
            let mut requests = self.best.requests.clone();
            requests.retain_mut(|request| request.cache_key().is_none_or(|k| *k != key));
            self.attempt(requests);
        }
    }

    /// Numbers the keys from 0 in order of appearance.
    fn rename_keys(&mut self) -> bool {
        let names = self.keys_in_order();
        let mut requests = self.best.requests.clone();
        for key in requests.iter_mut().filter_map(Request::cache_key) {
            *key = names.iter().take_while(|&name| name != key).count() as u64;
        }
        requests != self.best.requests && self.attempt(requests)
    }

    fn keys_in_order(&mut self) -> Vec<u64> {
        let mut seen = BTreeSet::new();
        let keys = self.best.requests.iter_mut().filter_map(Request::cache_key);
        Vec::from_iter(keys.map(|key| *key).filter(|&key| seen.insert(key)))
    }
}
