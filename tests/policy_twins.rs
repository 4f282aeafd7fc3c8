//! Every policy against its twin in the model, step by step.

mod seeded;

use std::collections::HashMap;

use pageproof::policy::{Access, Kind, Request};
use pageproof_model::policy::{Cache, Outcome};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

#[derive(Clone, Copy, Debug)]
enum Op {
    Access { key: u64, size: u64, priority: u8 },
    Pin(u64),
    Unpin(u64),
    Remove(u64),
    Grow(u64),
}

fn kinds() -> Vec<Kind> {
    let more = ["slru:1", "slru:1:2:3", "slru:5:1"].map(|name| name.parse().unwrap());
    Kind::all().into_iter().chain(more).collect()
}

/// What a cache's user knows from the answers alone, which holds whatever the policy.
#[derive(Default)]
struct Residents {
    sizes: HashMap<u64, u64>,
    pins: HashMap<u64, u32>,
}

impl Residents {
    fn accessed(&mut self, key: u64, size: u64, access: Access, evicted: &[u64]) {
        for victim in evicted {
            assert!(
                self.sizes.remove(victim).is_some(),
                "{victim} was not resident"
            );
            assert_eq!(
                self.pins.remove(victim).unwrap_or(0),
                0,
                "{victim} was pinned"
            );
        }
        if matches!(access, Access::Hit | Access::Admitted) {
            let was_resident = self.sizes.insert(key, size.max(1)).is_some();
            assert_eq!(was_resident, access == Access::Hit);
        }
    }
}

fn assert_twins_agree(kind: &Kind, mut capacity: u64, ops: &[Op]) {
    let mut policy = kind.build(capacity);
    let mut model = Cache::new(&kind.to_string(), capacity).unwrap();
    let mut residents = Residents::default();
    for &op in ops {
        match op {
            Op::Access {
                key,
                size,
                priority,
            } => {
                let mut evicted = Vec::new();
                let request = Request::new(key).with_size(size).with_priority(priority);
                let access = policy.access(request, &mut evicted);
                let step = model.access(key, size, priority);
                let expected = match step.outcome {
                    Outcome::Hit => Access::Hit,
                    Outcome::Admitted => Access::Admitted,
                    Outcome::Bypassed => Access::Bypassed,
                    _ => Access::AllPinned,
                };
                assert_eq!(
                    (access, &evicted),
                    (expected, &step.evicted),
                    "{kind}: {model}"
                );
                residents.accessed(key, size, access, &evicted);
            }
            Op::Pin(key) => {
                let pinned = policy.pin(&key);
                assert_eq!(pinned, model.pin(key), "{kind}");
                *residents.pins.entry(key).or_default() += u32::from(pinned);
            }
            Op::Unpin(key) => {
                let unpinned = policy.unpin(&key);
                assert_eq!(unpinned, model.unpin(key), "{kind}");
                *residents.pins.entry(key).or_default() -= u32::from(unpinned);
            }
            Op::Remove(key) => {
                let removed = policy.remove(&key);
                assert_eq!(removed, model.remove(key), "{kind}");
                assert_eq!(removed, residents.sizes.remove(&key).is_some(), "{kind}");
                residents.pins.remove(&key);
            }
            Op::Grow(to) => {
                policy.grow(to);
                model.grow(to);
                capacity = capacity.max(to);
            }
        }
        let lengths = policy.queues().into_iter().map(|q| (q.name, q.len));
        let expected = model
            .queues()
            .into_iter()
            .map(|(name, keys)| (name, keys.len()));
        assert!(
            lengths.eq(expected),
            "{kind}: {:?}, not {model}",
            policy.queues()
        );
        assert!(
            residents.sizes.values().sum::<u64>() <= capacity,
            "{kind} is overfull"
        );
    }
}

/// Requests for about twice as many keys as fit, of sizes up to `largest`.
fn ops(capacity: u64, largest: u64) -> impl Strategy<Value = (u64, Vec<Op>)> {
    let keys = 4 * capacity / (largest + 1) + 3;
    let key = move || prop_oneof![0..keys, 0..keys / 3];
    let access = |key, size, priority| Op::Access {
        key,
        size,
        priority,
    };
    let op = prop_oneof![
        40 => (key(), 0..3_u8).prop_map(move |(key, priority)| {
            access(key, 1 + key.wrapping_mul(0x9e37_79b9_7f4a_7c15) % largest, priority)
        }),
        5 => (key(), 0..=largest, 0..8_u8).prop_map(move |(k, s, p)| access(k, s, p)),
        6 => key().prop_map(Op::Pin),
        8 => key().prop_map(Op::Unpin),
        3 => key().prop_map(Op::Remove),
        1 => (0..capacity + 4).prop_map(Op::Grow),
    ];
    (Just(capacity), prop::collection::vec(op, 0..400))
}

fn check(cases: impl Strategy<Value = (u64, Vec<Op>)>) {
    let mut runner = TestRunner::new(seeded::proptest_config(200));
    let verdict = runner.run(&cases, |(capacity, ops)| {
        for kind in kinds() {
            assert_twins_agree(&kind, capacity, &ops);
        }
        Ok(())
    });
    verdict.unwrap();
}

#[test]
fn proptest_tiny_caches() {
    check((1..=4_u64, 1..=5_u64).prop_flat_map(|(capacity, largest)| ops(capacity, largest)));
}

#[test]
fn proptest_pages() {
    check((1..=32_u64).prop_flat_map(|capacity| ops(capacity, 1)));
}

#[test]
fn proptest_objects_of_mixed_sizes() {
    let shapes = (1..=60_u32, 1..=8_u64);
    check(
        shapes.prop_flat_map(|(bits, parts)| ops(1 << bits.min(59), 1 + (1 << bits) / 2 / parts)),
    );
}

#[test]
fn quickcheck_any_bytes_as_requests() {
    fn twins_agree(capacity: u8, steps: Vec<(u8, u8, u8)>) {
        let capacity = u64::from(capacity % 24) + 1;
        let op = |&(what, key, detail): &(u8, u8, u8)| {
            let key = u64::from(key) % (capacity + 4);
            match what % 16 {
                1 | 2 => Op::Pin(key),
                3..=5 => Op::Unpin(key),
                6 => Op::Remove(key),
                7 => Op::Grow(key),
                _ => Op::Access {
                    key,
                    size: u64::from(detail % 4),
                    priority: detail / 32,
                },
            }
        };
        let ops: Vec<Op> = steps.iter().map(op).collect();
        for kind in kinds() {
            assert_twins_agree(&kind, capacity, &ops);
        }
    }
    seeded::quickcheck(200, 400).quickcheck(twins_agree as fn(_, _));
}
