//! Insert, find, reschedule and pop the earliest, each for every one of 100,000 entries.

use std::collections::{BTreeMap, BTreeSet};
use std::hint::black_box;

use anyhow::{Result, ensure};
use pageproof::event_index::EventIndex;
use pageproof_benches::{in_child, peak_memory, random, rate, shuffled};
use rand::Rng;

use crate::Table;

const ENTRIES: u64 = 100_000;
const PEER: &str = "btreemap+btreeset";

trait Events: Default {
    fn insert(&mut self, key: u64, time: u64);
    fn find(&self, key: u64) -> Option<u64>;
    fn reschedule(&mut self, key: u64, time: u64);
    /// Returns its time.
    fn pop(&mut self) -> Option<u64>;
}

impl Events for EventIndex<u64> {
    fn insert(&mut self, key: u64, time: u64) {
        self.insert(key, time, ());
    }

    fn find(&self, key: u64) -> Option<u64> {
        self.find(&key).map(|(time, ())| time)
    }

    fn reschedule(&mut self, key: u64, time: u64) {
        self.reschedule(&key, time);
    }

    fn pop(&mut self) -> Option<u64> {
        let (&key, time) = self.earliest()?;
        self.erase(&key).map(|()| time)
    }
}

#[derive(Default)]
struct TwoTrees {
    times: BTreeMap<u64, u64>,
    by_time: BTreeSet<(u64, u64)>,
}

impl Events for TwoTrees {
    fn insert(&mut self, key: u64, time: u64) {
        if let Some(old) = self.times.insert(key, time) {
            self.by_time.remove(&(old, key));
        }
        self.by_time.insert((time, key));
    }

    fn find(&self, key: u64) -> Option<u64> {
        self.times.get(&key).copied()
    }

    fn reschedule(&mut self, key: u64, time: u64) {
        self.insert(key, time);
    }

    fn pop(&mut self) -> Option<u64> {
        let (_, key) = self.by_time.pop_first()?;
        self.times.remove(&key)
    }
}

fn filled<E: Events>(keys: &[u64]) -> E {
    let (mut events, mut times) = (E::default(), random(1));
    keys.iter()
        .for_each(|&key| events.insert(key, times.random()));
    events
}

fn round<E: Events>([inserted, found, moved]: &[Vec<u64>; 3]) -> Result<f64> {
    rate(1, |_| {
        let (mut events, mut times) = (filled::<E>(inserted), random(2));
        ensure!(
            found.iter().all(|&key| events.find(key).is_some()),
            "a key is lost"
        );
        moved
            .iter()
            .for_each(|&key| events.reschedule(key, times.random()));
        ensure!(
            std::iter::from_fn(|| events.pop()).is_sorted(),
            "the times are out of order"
        );
        Ok(4 * ENTRIES as usize)
    })
}

pub fn run(table: &mut Table) -> Result<()> {
    let orders = [1, 2, 3].map(|seed| shuffled(ENTRIES, seed));
    let peer: crate::Peer = (PEER, Some(1.0), &mut || round::<TwoTrees>(&orders));
    table.compare(
        "event-index",
        1,
        &mut || round::<EventIndex<u64>>(&orders),
        &mut [peer],
    )?;

    let (ours, theirs) = (in_child("ours")?[0], in_child(PEER)?[0]);
    let figures = format!("{ours:.0} and {theirs:.0} bytes an entry");
    table.add(
        ("event-index-memory", 1, PEER),
        theirs / ours,
        Some(1.0),
        &figures,
    );
    Ok(())
}

pub fn print_memory(whose: &str) -> Result<()> {
    let keys = shuffled(ENTRIES, 1);
    let before = peak_memory()?;
    match whose {
        PEER => drop(black_box(filled::<TwoTrees>(&keys))),
        _ => drop(black_box(filled::<EventIndex<u64>>(&keys))),
    }
    println!("{}", (peak_memory()? - before) / ENTRIES as f64);
    Ok(())
}
