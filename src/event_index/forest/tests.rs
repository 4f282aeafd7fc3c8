//! The trees' shape, which the public interface does not show.

use super::*;
use crate::event_index::hashes::{Kept, Recomputed};

const MILLION: u64 = 1_000_000;

fn filled(keys: u64, time_of: impl Fn(u64) -> u64) -> Forest<u64, (), Kept> {
    let mut index = Forest::new();
    for key in 0..keys {
        index.insert(key, time_of(key), ());
    }
    index
}

/// A tree has a few keys on average, and the largest of many trees has about log n.
fn assert_logarithmic<K: Ord>(index: &Forest<K, (), Kept>) {
    let (mut height, mut nodes) = (0, 0);
    let roots = index.tournament[index.trees()..].iter().flatten();
    let mut pending = Vec::from_iter(roots.map(|&root| (&index.nodes[root], 1)));
    while let Some((node, depth)) = pending.pop() {
        height = height.max(depth);
        nodes += 1;
        for child in node.children.into_iter().flatten() {
            let child = &index.nodes[child];
            assert!(!child.is_due_before(node));
            pending.push((child, depth + 1));
        }
    }
    assert_eq!(nodes, index.len());
    let limit = nodes.ilog2() + 1;
    assert!(height <= limit, "height {height} at {nodes} nodes");
}

#[test]
fn a_million_ascending_keys_with_ascending_times() {
    assert_logarithmic(&filled(MILLION, |key| key));
}

#[test]
fn a_million_ascending_keys_with_equal_times() {
    assert_logarithmic(&filled(MILLION, |_| 7));
}

#[test]
fn descending_times_and_runs_of_equal_times() {
    assert_logarithmic(&filled(50_000, |key| MILLION - key));
    assert_logarithmic(&filled(50_000, |key| key / 1000));
    assert_logarithmic(&filled(50_000, |key| key % 16));
}

#[test]
fn the_earliest_is_put_back_again_and_again() {
    let mut index = filled(50_000, |_| 0);
    for now in 1..150_000 {
        let (&key, _) = index.earliest().unwrap();
        assert!(index.reschedule(&key, now));
    }
    assert_logarithmic(&index);
}

#[test]
fn compound_keys() {
    let mut index = Forest::new();
    for time in 0..50_000_u64 {
        index.insert((time as u32 % 8, time / 8), time, ());
    }
    assert_logarithmic(&index);
}

#[test]
fn hashes_that_are_recomputed_give_the_same_trees() {
    let (kept, mut recomputed) = (
        filled(1000, |key| key % 3),
        Forest::<_, _, Recomputed>::new(),
    );
    (0..1000).for_each(|key| _ = recomputed.insert(key, key % 3, ()));
    assert!(recomputed.due(u64::MAX).eq(kept.due(u64::MAX)));
}
