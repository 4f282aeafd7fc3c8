//! Sequences for a cache.

use std::iter;

use rand::Rng;
use rand_pcg::Pcg64;
use serde_json::Value;

use super::set::{Sequence, Sequences};
use crate::conform::protocol::parts::Request;

/// About how many requests each capacity gets in exhaustive sequences, and again in random ones.
const BUDGET: usize = 12_000;

/// What a cache says that it supports, beyond plain accesses.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Capabilities {
    remove: bool,
    pin: bool,
    size: bool,
    resize: bool,
    pub priority: bool,
}

impl Capabilities {
    /// Reads the reply to `init`.
    pub fn offered_in(reply: &Value) -> Self {
        let ops = reply["ops"].as_array();
        let listed = |name: &str| ops.is_some_and(|ops| ops.contains(&name.into()));
        let offered = |name: &str| listed(name) || reply[name] == true;
        Self {
            remove: offered("remove"),
            pin: offered("pin"),
            size: offered("size") || offered("resize"),
            resize: offered("resize"),
            priority: offered("priority"),
        }
    }

    pub fn names(self) -> Vec<&'static str> {
        let all = [
            ("access", true),
            ("remove", self.remove),
            ("pin", self.pin),
            ("size", self.size),
            ("resize", self.resize),
            ("priority", self.priority),
        ];
        all.into_iter()
            .filter_map(|(name, on)| on.then_some(name))
            .collect()
    }

    /// Keeps each with even odds (swarm testing). With all of them in every sequence, one feature
    /// could keep the cache out of the states in which another has a bug.
    fn random_subset(self, rng: &mut Pcg64) -> Self {
        let size = self.size && rng.random();
        Self {
            remove: self.remove && rng.random(),
            pin: self.pin && rng.random(),
            size,
            resize: size && self.resize && rng.random(),
            priority: self.priority && rng.random(),
        }
    }

    fn access(self, key: u64, size: u64, priority: u8) -> Request {
        Request::Access {
            key,
            size: self.size.then_some(size),
            priority: self.priority.then_some(priority),
        }
    }
}

pub fn sequences(capacity: u64, offered: Capabilities, rng: &mut Pcg64) -> Sequences {
    let (depth, short) = short_sequences(capacity);
    let plain = |keys: Vec<u64>| keys.iter().map(|&key| offered.access(key, 1, 0)).collect();
    let mut generated = Vec::new();
    let mut requests = 0;
    // Every cache gets the same number of plain sequences. One with capabilities gets as many again
    // that use them.
    let mut rounds = vec![Capabilities::default(), offered];
    rounds.dedup();
    while requests < BUDGET {
        for pattern in PATTERNS {
            let length = 30 * capacity as usize + 100;
            requests += length;
            for round in &rounds {
                let keys = keys(pattern, capacity, length, rng);
                let used = round.random_subset(rng);
                generated.push(to_requests(keys, capacity, offered, used, rng));
            }
        }
    }
    Sequences {
        depth,
        exhaustive: short.into_iter().map(plain).collect(),
        generated,
    }
}

/// Each sequence first fills the cache to three short of its capacity. Then come all possible
/// continuations, up to the renaming of keys: each step takes a new key, a key from an earlier such
/// step, or key 0, the oldest. Returns the most such steps that fit the budget, and the sequences.
fn short_sequences(capacity: u64) -> (usize, Vec<Vec<u64>>) {
    let filled = capacity.saturating_sub(3);
    let mut sequences = vec![Vec::from_iter(0..filled)];
    for depth in 0.. {
        let mut longer = Vec::new();
        for sequence in &sequences {
            let unused = sequence.iter().max().map_or(0, |highest| highest + 1);
            let oldest = (filled > 0).then_some(0);
            for key in oldest.into_iter().chain(filled..=unused) {
                longer.push([sequence, &[key][..]].concat());
            }
        }
        if longer.len() * longer[0].len() > BUDGET {
            return (depth, sequences);
        }
        sequences = longer;
    }
    unreachable!("each step at least doubles the requests")
}

#[derive(Clone, Copy)]
enum Pattern {
    Skewed,
    Uniform,
    Looping,
    Scanning,
    /// Runs of one key, which drive counters to their limits.
    Bursty,
    /// Keys that return after a while, often just as a policy forgets that it has evicted them.
    Returning,
}

const PATTERNS: [Pattern; 6] = {
    use Pattern::*;
    [Skewed, Uniform, Looping, Scanning, Bursty, Returning]
};

fn keys(pattern: Pattern, capacity: u64, length: usize, rng: &mut Pcg64) -> Vec<u64> {
    let universe = capacity + rng.random_range(1..=2 * capacity + 1);
    let skewed = |rng: &mut Pcg64| {
        let bound = rng.random_range(0..universe);
        rng.random_range(0..=bound)
    };
    let mut unseen = universe..;
    let mut keys = Vec::new();
    while keys.len() < length {
        match pattern {
            Pattern::Skewed => keys.push(skewed(rng)),
            Pattern::Uniform => keys.push(rng.random_range(0..universe)),
            Pattern::Looping => keys.extend(0..rng.random_range(capacity / 2 + 1..=universe)),
            Pattern::Scanning => {
                keys.extend((0..2 * capacity).map(|_| skewed(rng)));
                let scanned = rng.random_range(1..=universe) as usize;
                keys.extend(unseen.by_ref().take(scanned));
            }
            Pattern::Bursty => {
                let is_burst = rng.random_ratio(1, 6);
                let run = if is_burst { rng.random_range(2..10) } else { 1 };
                keys.extend(iter::repeat_n(rng.random_range(0..2 * universe), run));
            }
            Pattern::Returning => {
                let distance = rng.random_range(1..=2 * universe) as usize;
                let earlier = keys.len().checked_sub(distance);
                let earlier = earlier.filter(|_| rng.random_ratio(2, 3));
                keys.extend(earlier.map(|step| keys[step]).or_else(|| unseen.next()));
            }
        }
    }
    keys.truncate(length);
    keys
}

/// Turns keys into accesses, with pins, unpins and removals among them. A size or priority that is
/// `offered` is always sent, but varies only if it is also `used`.
fn to_requests(
    keys: Vec<u64>,
    capacity: u64,
    offered: Capabilities,
    used: Capabilities,
    rng: &mut Pcg64,
) -> Sequence {
    let (mut largest, mut highest) = (1, 0);
    if used.size {
        largest = rng.random_range(2..=capacity + 1);
    }
    if used.priority {
        highest = rng.random_range(1..8);
    }
    let draw = |rng: &mut Pcg64| (rng.random_range(1..=largest), rng.random_range(0..=highest));
    let key_count = keys.iter().max().map_or(0, |highest| highest + 1);
    let mut attributes: Vec<(u64, u8)> = (0..key_count).map(|_| draw(rng)).collect();
    let max_pins = rng.random_range(1..=capacity + 1) as usize;
    let mut pinned = Vec::new();
    let mut requests = Vec::new();
    for (step, &key) in keys.iter().enumerate() {
        let (size, priority) = &mut attributes[key as usize];
        if used.resize && rng.random_ratio(1, 8) {
            *size = rng.random_range(1..=largest.min(capacity));
        }
        requests.push(offered.access(key, *size, *priority));
        if used.pin && rng.random_ratio(1, 4) {
            pinned.push(key);
            requests.push(Request::Pin { key });
        }
        if pinned.len() > max_pins || (!pinned.is_empty() && rng.random_ratio(1, 6)) {
            let key = pinned.swap_remove(rng.random_range(0..pinned.len()));
            requests.push(Request::Unpin { key });
        }
        if used.remove && rng.random_ratio(1, 10) {
            let key = keys[step.saturating_sub(rng.random_range(0..4 * capacity as usize))];
            requests.push(Request::Remove { key });
        }
    }
    requests
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The ways to partition seven accesses by key: the Bell number B(7).
    #[test]
    fn short_sequences_are_all_there_and_all_different() {
        let (depth, mut sequences) = short_sequences(2);
        sequences.sort();
        sequences.dedup();
        assert_eq!((depth, sequences.len()), (7, 877));
    }
}
