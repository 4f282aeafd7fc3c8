//! Cutting a disagreement down until no step of it can be dropped.

use std::collections::BTreeSet;

use pageproof_engine::support::minimize;

use super::oracle::{Oracle, Transcript};
use super::protocol::parts::Request;
use super::session::Session;

pub struct Finding {
    pub transcript: Transcript,
    /// Whether a new process gives the wrong answer too.
    pub repeats: bool,
}

/// Shrinks `found`, which the peer gave after it had answered `earlier`.
pub fn shrink(
    session: &mut Session,
    oracle: &Oracle,
    earlier: &[Request],
    found: Transcript,
) -> Finding {
    let mut shrinker = TranscriptShrinker {
        session,
        oracle,
        best: found.clone(),
        fresh_processes: true,
    };
    if shrinker.attempt(found.requests.clone()) {
        shrinker.fresh_processes = false;
        shrinker.run();
        shrinker.fresh_processes = true;
        if shrinker.attempt(shrinker.best.requests.clone()) {
            return Finding {
                transcript: shrinker.best,
                repeats: true,
            };
        }
    }
    // Something outlives an init, so only a new process for each attempt gives a true result.
    if !shrinker.attempt([earlier, &found.requests].concat()) {
        return Finding {
            transcript: found,
            repeats: false,
        };
    }
    shrinker.run();
    Finding {
        transcript: shrinker.best,
        repeats: true,
    }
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
        // A peer may treat other keys differently, so new names call for another pass.
        if self.rename_keys() {
            self.drop_steps();
        }
    }

    /// Keeps the requests as the best so far if the peer answers one of them wrongly.
    fn attempt(&mut self, requests: Vec<Request>) -> bool {
        if self.fresh_processes {
            self.session.restart();
        }
        // A breakdown is another fault than the one being shrunk.
        let (transcript, _) = self.session.run(&requests);
        let Ok(Some(wrong)) = self.oracle.disagreement(&transcript) else {
            return false;
        };
        self.best = wrong;
        true
    }

    /// The first request is `init`, which always stays.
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
        keys.map(|key| *key)
            .filter(|&key| seen.insert(key))
            .collect()
    }
}
