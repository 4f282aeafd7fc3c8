//! CLFUS. An entry's count is its hits.

use super::rules::{Outcome, Rules};
use super::state::{Entry, State};

#[derive(Default)]
pub struct Clfus {
    seen: Vec<Option<u64>>,
}

impl Clfus {
    fn record_as_seen(&mut self, key: u64, residents: usize) -> bool {
        while self.seen.len() < 2 * residents {
            self.seen = vec![None; 2 * self.seen.len().max(1)];
        }
        let hash = splitmix64(key);
        let (bucket, tag) = ((hash % self.seen.len() as u64) as usize, hash >> 48);
        let seen_before = self.seen[bucket] == Some(tag);
        self.seen[bucket] = Some(tag);
        seen_before
    }
}

impl Rules for Clfus {
    fn hit(&mut self, state: &mut State, key: u64) {
        state.rule("a hit is counted, and moves to the head");
        state.entry(key).count = state.entry(key).count.saturating_add(1);
        state.move_to_head("cached", key);
    }

    fn miss(&mut self, state: &mut State, mut entry: Entry) -> Outcome {
        entry.count = 1;
        let admitted = if state.queue_of(entry.key) == Some("history") {
            entry.count = state.take(entry.key).count.saturating_add(1);
            contest(state, entry)
        } else if state.used() + entry.size <= state.capacity {
            state.rule("a new key that fits is cached, with one hit");
            true
        } else {
            let residents = state.queue("cached").len();
            let seen_before = self.record_as_seen(entry.key, residents);
            if state.queue("history").len() >= residents && !seen_before {
                state.rule("both lists are full and the key is unseen: only its tag is kept");
                return Outcome::Bypassed;
            }
            state.rule("a new key that does not fit enters the history, with one hit");
            false
        };
        state.push(if admitted { "cached" } else { "history" }, entry);
        shorten_history(state);
        if admitted {
            Outcome::Admitted
        } else {
            Outcome::Bypassed
        }
    }

    fn evict(&mut self, state: &mut State) {
        state.rule("the oldest goes to the history");
        state.evict_to("history", state.victim("cached").unwrap().key);
        shorten_history(state);
    }
}

fn contest(state: &mut State, candidate: Entry) -> bool {
    let mut victims: Vec<Entry> = Vec::new();
    let freed = |victims: &[Entry]| victims.iter().map(|v| v.size).sum::<u64>();
    while state.used() - freed(&victims) + candidate.size > state.capacity {
        let mut cached = state.queue("cached").iter();
        let fresh = |e: &&Entry| state.may_go(e) && victims.iter().all(|v| v.key != e.key);
        victims.push(*cached.rfind(fresh).unwrap());
        tick(state);
        if !is_worth(candidate, &victims) {
            state.rule("a history key is worth less than its victims, who requeue with no hits");
            for victim in victims {
                state.entry(victim.key).count = 0;
                state.move_to_head("cached", victim.key);
            }
            return false;
        }
    }
    state.rule("a history key is worth its victims, if any: it is cached, they enter the history");
    for victim in victims {
        state.evict_to("history", victim.key);
    }
    true
}

fn tick(state: &mut State) {
    match state.oldest("history") {
        Some(oldest) if oldest.count <= 1 => {
            state.rule("the history's oldest has at most one hit, and is deleted");
            state.take(oldest.key);
        }
        Some(oldest) => {
            state.rule("the history's oldest requeues with no hits");
            state.entry(oldest.key).count = 0;
            state.move_to_head("history", oldest.key);
        }
        None => {}
    }
}

fn shorten_history(state: &mut State) {
    while state.queue("history").len() > state.queue("cached").len() {
        tick(state);
    }
}

/// Whether the candidate's `hits / (size + 256)` is at least the sum of its victims'.
///
/// Exact: the candidate's value less the others' is kept as a numerator over a common
/// denominator, both as digits in base 2^32, lowest first.
fn is_worth(candidate: Entry, victims: &[Entry]) -> bool {
    let mut surplus = vec![i128::from(candidate.count)];
    let mut denominator = vec![i128::from(candidate.size + 256)];
    for victim in victims {
        let (hits, cost) = (i128::from(victim.count), i128::from(victim.size + 256));
        let digits = denominator.len() + 3;
        surplus.resize(digits, 0);
        denominator.resize(digits, 0);
        for (s, d) in surplus.iter_mut().zip(&mut denominator) {
            (*s, *d) = (*s * cost - *d * hits, *d * cost);
        }
        carry(&mut surplus);
        carry(&mut denominator);
    }
    *surplus.last().unwrap() >= 0
}

/// Brings every digit but the highest into range. The highest keeps the sign.
fn carry(digits: &mut [i128]) {
    for i in 1..digits.len() {
        digits[i] += digits[i - 1].div_euclid(1 << 32);
        digits[i - 1] = digits[i - 1].rem_euclid(1 << 32);
    }
}

fn splitmix64(key: u64) -> u64 {
    let mut x = key.wrapping_add(0x9E3779B97F4A7C15);
    x = (x ^ (x >> 30)).wrapping_mul(0xBF58476D1CE4E5B9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94D049BB133111EB);
    x ^ (x >> 31)
}
