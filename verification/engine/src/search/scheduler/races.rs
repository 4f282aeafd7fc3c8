//! Which steps of an execution race with a later one.
//!
//! A step *happens before* another if a chain of steps leads there, each of which is followed by
//! the next of its own thread, by a step that it conflicts with, or by a thread that it spawned.
//! A step *races* with a later one that it conflicts with, unless it also happens before the step
//! that precedes the later one in its thread: then the two could never have come the other way
//! round.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use crate::platform::{Object, Steps};

/// A hash of all that happens before a step. It names the step in every equivalent execution.
pub type StepId = u64;

pub struct Races {
    /// By step.
    pub ids: Vec<StepId>,
    pub races: Vec<bool>,
}

/// The steps that have accessed one object, in order.
#[derive(Default)]
struct History {
    writes: Vec<usize>,
    reads: Vec<usize>,
}

impl History {
    fn reads_after(&self, step: Option<usize>) -> &[usize] {
        &self.reads[self.reads.partition_point(|&read| Some(read) <= step)..]
    }
}

impl Races {
    pub fn of(steps: &Steps) -> Self {
        let (all, threads) = (steps.all(), steps.threads());
        let (mut ids, mut races) = (vec![0; all.len()], vec![false; all.len()]);
        // A vector clock for each step: by thread, the first index that does not happen before it.
        let mut clocks = vec![0; all.len() * threads];
        let mut latest: Vec<Option<usize>> = vec![None; threads];
        let mut histories: HashMap<Object, History> = HashMap::default();
        let mut predecessors = Vec::new();

        // What precedes the first spawn happens before everything else.
        for index in steps.spawn_of(1).unwrap_or(all.len())..all.len() {
            let thread = all[index].thread;
            let previous = latest[thread].replace(index).or(steps.spawn_of(thread));
            let is_ordered = |earlier: usize| {
                previous.is_some_and(|at| earlier < clocks[at * threads + all[earlier].thread])
            };
            predecessors.clear();
            predecessors.extend(previous);
            for access in steps.accesses(&all[index]) {
                let history = histories.entry(access.object).or_default();
                // Writes conflict with each other, so those that are ordered come first.
                let ordered = history.writes.partition_point(|&write| is_ordered(write));
                let mut rivals = [&history.writes[ordered..], &[]];
                predecessors.extend(history.writes.last());
                if access.writes {
                    rivals[1] = history.reads_after(history.writes[..ordered].last().copied());
                    predecessors.extend(history.reads_after(history.writes.last().copied()));
                }
                for &rival in rivals.into_iter().flatten() {
                    races[rival] |= !is_ordered(rival);
                }
            }
            for access in steps.accesses(&all[index]) {
                let History { writes, reads } = histories.entry(access.object).or_default();
                if access.writes { writes } else { reads }.push(index);
            }

            let (earlier_clocks, clock) = clocks.split_at_mut(index * threads);
            let mut past: StepId = 0;
            for &step in &predecessors {
                let earlier = &earlier_clocks[step * threads..][..threads];
                (clock.iter_mut().zip(earlier)).for_each(|(own, &other)| *own = other.max(*own));
                // A sum, since equivalent executions have their reads in any order.
                past = past.wrapping_add(ids[step]);
            }
            clock[thread] = index + 1;
            ids[index] = FixedState::default().hash_one((thread, past));
        }
        Self { ids, races }
    }
}
