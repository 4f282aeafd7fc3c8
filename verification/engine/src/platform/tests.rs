//! Every back end must give the same answers as the platform that ships.

use std::collections::BTreeSet;
use std::sync::Arc;

use pageproof::platform::{Latch, Platform, Real, Thread};
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;
use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};

use super::threads;
use super::threads::Threads;
use super::{Backend, Setup, SimPlatform, ThreadRules, World, empty_disk};

#[derive(Clone, Copy, Debug)]
enum Held {
    Nothing,
    Read,
    TwoReads,
    Write,
}

/// What is held, and whether `try_read` and `try_write` then succeed.
const OUTCOMES: [(Held, bool, bool); 4] = [
    (Held::Nothing, true, true),
    (Held::Read, true, false),
    (Held::TwoReads, true, false),
    (Held::Write, false, false),
];

fn assert_outcomes(platform: &impl Platform) {
    for (held, can_read, can_write) in OUTCOMES {
        let latch = platform.latch(0);
        let guards = match held {
            Held::Nothing => (None, None, None),
            Held::Read => (Some(latch.read()), None, None),
            Held::TwoReads => (Some(latch.read()), Some(latch.read()), None),
            Held::Write => (None, None, Some(latch.write())),
        };
        assert_eq!(
            latch.try_read().is_some(),
            can_read,
            "try_read with {held:?}"
        );
        assert_eq!(
            latch.try_write().is_some(),
            can_write,
            "try_write with {held:?}"
        );
        drop(guards);
        assert!(latch.try_write().is_some(), "after {held:?}");
    }
}

fn simulated(backend: Backend) -> SimPlatform {
    SimPlatform::new(backend, Arc::new(World::new(&Setup::new(empty_disk(None)))))
}

struct AtRandom {
    random: Pcg64Mcg,
    executions: std::ops::Range<usize>,
}

impl Scheduler for AtRandom {
    fn new_execution(&mut self) -> Option<Schedule> {
        threads::take();
        self.executions.next()?;
        threads::begin(&ThreadRules::default());
        Some(Schedule::new(0))
    }

    fn next_task(&mut self, tasks: &[&Task], _: Option<TaskId>, _: bool) -> Option<TaskId> {
        threads::with(|threads| {
            if !threads.is_amid_step(tasks) {
                threads.resume(*threads.enabled().choose(&mut self.random).unwrap());
            }
            Some(threads.running().into())
        })
    }

    fn next_u64(&mut self) -> u64 {
        unreachable!()
    }
}

/// What `observe` gives in any execution, under loom and under shuttle.
fn outcomes<T: Ord + Send + 'static>(observe: fn(&SimPlatform) -> T) -> [BTreeSet<T>; 2] {
    let seen = [(); 2].map(|()| Arc::new(parking_lot::Mutex::new(BTreeSet::new())));
    let [under_loom, under_shuttle] = seen.clone();
    loom::model(move || {
        let seen = Arc::clone(&under_loom);
        let work = move || {
            let outcome = observe(&simulated(Backend::Loom));
            seen.lock().insert(outcome);
        };
        Backend::Loom.spawn(0, Box::new(work)).join();
    });
    let sample = move || {
        let outcome = observe(&simulated(Backend::Shuttle));
        under_shuttle.lock().insert(outcome);
        threads::with(Threads::end);
    };
    let scheduler = AtRandom {
        random: Pcg64Mcg::new(1),
        executions: 0..500,
    };
    shuttle::Runner::new(scheduler, shuttle::Config::new()).run(sample);
    seen.map(|seen| std::mem::take(&mut *seen.lock()))
}

#[test]
fn every_back_end_keeps_the_table_of_lock_outcomes() {
    assert_outcomes(&Real);
    assert_outcomes(&simulated(Backend::SingleThread));
    assert_eq!(outcomes(assert_outcomes).map(|seen| seen.len()), [1, 1]);
}

/// Tries to read while another thread wants to write, perhaps with a reader in its way.
fn try_read_against_writer<P: Platform>(platform: &P, holds_read: bool) -> Option<u8> {
    let latch = Arc::new(platform.latch(0));
    let (reader, shared) = (holds_read.then(|| latch.read()), Arc::clone(&latch));
    let writer = platform
        .spawn("writer", move || *shared.write() = 1)
        .unwrap();
    let seen = latch.try_read().map(|value| *value);
    drop(reader);
    writer.join();
    seen
}

#[test]
fn both_checkers_reach_the_failing_branch_of_try_read() {
    let all = BTreeSet::from([None, Some(0), Some(1)]);
    let seen = outcomes(|p| try_read_against_writer(p, false));
    assert_eq!(seen, [all.clone(), all]);
}

#[test]
fn a_waiting_writer_keeps_new_readers_out_everywhere() {
    let both = BTreeSet::from([None, Some(0)]);
    let seen = outcomes(|p| try_read_against_writer(p, true));
    assert_eq!(seen, [both.clone(), both]);

    let latch = Real.latch(0);
    let (reader, shared) = (Latch::read(&latch), Arc::clone(&latch));
    let writer = std::thread::spawn(move || *Latch::write(&shared) = 1);
    while Latch::try_read(&latch).is_some() {
        std::thread::yield_now();
    }
    drop(reader);
    writer.join().unwrap();
    assert_eq!(*Latch::read(&latch), 1);
}
