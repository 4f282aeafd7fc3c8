//! The cartesian tree against its twin in the model, step by step.

mod seeded;

use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use pageproof::event_index::EventIndex;
use pageproof_model::event_index::EventIndex as Model;
use proptest::prelude::*;

/// Pairs of keys share a hash, so that collisions are common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Colliding(u64);

impl Hash for Colliding {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0 / 2);
    }
}

/// Each step is a choice of operation, a key and a time.
fn twins_agree(steps: Vec<(u8, u8, u64)>) {
    let (mut index, mut model) = (EventIndex::<Colliding, _>::new(), Model::default());
    let mut values = HashMap::new();
    for (value, (what, key, time)) in steps.into_iter().enumerate() {
        let earliest = index.earliest().map_or(0, |(key, _)| key.0);
        let key = if what % 8 < 6 {
            u64::from(key % 64)
        } else {
            earliest
        };
        match what % 8 {
            0..=3 => {
                model.insert(key, time);
                let replaced = index.insert(Colliding(key), time, value);
                assert_eq!(replaced, values.insert(key, value));
            }
            4 | 6 => {
                model.erase(key);
                assert_eq!(index.erase(&Colliding(key)), values.remove(&key));
            }
            _ => assert_eq!(
                index.reschedule(&Colliding(key), time),
                model.reschedule(key, time)
            ),
        }
        for key in 0..64 {
            assert_eq!(
                index.find(&Colliding(key)),
                model.find(key).zip(values.get(&key))
            );
        }
        match index.earliest() {
            Some((key, time)) => {
                assert!(model.earliest().contains(&key.0));
                assert_eq!(model.find(key.0), Some(time));
            }
            None => assert_eq!(model.earliest(), []),
        }
        assert_eq!(index.len(), model.events().len());
        assert_eq!(index.is_empty(), model.events().is_empty());
    }
}

proptest! {
    #![proptest_config(seeded::proptest_config(200))]

    #[test]
    fn proptest_with_many_equal_times(
        steps in prop::collection::vec((any::<u8>(), any::<u8>(), 0..12_u64), 0..300),
    ) {
        twins_agree(steps);
    }
}

#[test]
fn quickcheck_with_any_times() {
    seeded::quickcheck(200, 300).quickcheck(twins_agree as fn(_));
}
