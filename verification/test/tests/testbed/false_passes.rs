//! Workloads that must not pass, or whose pass must say how little it rests on.

use std::io;
use std::path::Path;
use std::sync::atomic::AtomicU64 as RealAtomic;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use pageproof_test::platform::{AtomicU64, Disk, File, Mutex, OpenMode, Platform};
use pageproof_test::{Facts, Workload};

use crate::{assert_inconclusive, assert_tells, check, results, threads};

#[test]
fn an_order_that_takes_two_preemptions_is_found() {
    let outcome = check(workload!(|p, _| {
        let order = threads(p, 3, p.mutex(Vec::new()), |number, order| {
            (0..2).for_each(|_| order.lock().push(number));
        })?;
        assert_ne!(*order.lock(), [0, 1, 2, 2, 0, 1])
    }));
    assert_eq!(results(&outcome)[0]["status"], "failed", "{outcome}");
}

#[test]
fn a_thread_can_be_preempted_while_it_holds_a_directory() {
    let outcome = check(workload!(|p, dir| {
        threads(p, 2, (p.clone(), dir.to_owned()), |_, (p, dir)| {
            assert!(p.disk().lock_dir(dir).is_ok());
        })?
    }));
    assert_eq!(results(&outcome)[0]["status"], "failed", "{outcome}");
}

#[test]
fn seq_cst_accesses_do_not_order_the_weak_ones_around_them() {
    let store_buffering = check(workload!(|p, _| {
        let shared = threads(
            p,
            2,
            [0; 3].map(|n| p.atomic(n)),
            |me, [entered, flags @ ..]| {
                entered.load(SeqCst);
                flags[me as usize].store(1, Release);
                entered.fetch_add(1 - flags[1 - me as usize].load(SeqCst), Relaxed);
            },
        )?;
        assert!(shared[0].load(SeqCst) < 2)
    }));
    let message_passing = check(workload!(|p, _| {
        let atomics = [0; 3].map(|n| p.atomic(n));
        threads(p, 2, atomics, |number, [data, flag, other]| match number {
            0 => {
                data.store(1, Relaxed);
                (0..2).for_each(|_| _ = other.fetch_add(1, SeqCst));
                flag.store(1, Relaxed);
            }
            _ => assert!(flag.load(SeqCst) <= data.load(Relaxed)),
        })?
    }));
    for outcome in [store_buffering, message_passing] {
        assert_tells(&outcome, &["1 failed", "in loom's execution"]);
    }
}

#[test]
fn a_bound_that_was_not_completed_is_not_claimed() {
    let outcome = check(workload!(|p, _| {
        threads(p, 2, p.atomic(0), |_, count| {
            (0..100).for_each(|_| _ = count.fetch_add(1, SeqCst));
        })?
    }));
    let bounds = &results(&outcome)[0]["bounds"];
    assert_eq!(bounds["preemptions"], 1, "{outcome}");
    assert_eq!(bounds["unfinished_preemptions"], 2, "{outcome}");
}

#[test]
fn a_search_that_cannot_complete_one_preemption_is_inconclusive() {
    let outcome = check(workload!(|p, _| {
        threads(p, 7, p.atomic(0), |_, count| _ = count.fetch_add(1, SeqCst))?
    }));
    assert_inconclusive(&outcome, &["the budget ran out"]);
}

#[test]
fn a_workload_that_differs_from_run_to_run_is_inconclusive() {
    /// How often the calling workload has been run.
    macro_rules! runs {
        () => {{
            static RUNS: RealAtomic = RealAtomic::new(0);
            RUNS.fetch_add(1, SeqCst)
        }};
    }
    let in_its_calls = check(workload!(|p, _| {
        threads(p, 2, (p.mutex(()), runs!() % 3), |_, (lock, times)| {
            (0..=*times).for_each(|_| drop(lock.lock()));
        })?
    }));
    let in_its_data = check(workload!(|p, dir| {
        let file = p.disk().open(&dir.join("f"), OpenMode::Replace)?;
        file.write_at(0, &runs!().to_le_bytes())?
    }));
    let only_later = check(workload!(|p, _| {
        threads(p, 2, (p.atomic(0), runs!() / 10), |_, (count, step)| {
            (0..3).for_each(|_| _ = count.fetch_add(*step, SeqCst));
        })?
    }));
    for outcome in [in_its_calls, in_its_data, only_later] {
        assert_inconclusive(&outcome, &["differs from run to run", "false_passes.rs"]);
    }
}

#[test]
fn a_crash_result_that_saw_no_disk_call_says_so() {
    let outcome = check(workload!(|p, dir| p.disk().list(dir)?));
    assert_tells(&outcome, &["no disk calls"]);
    assert_eq!(results(&outcome)[2]["status"], "sampled");
    let outcome = check(workload!(|p, dir| p.disk().create_dir(&dir.join("d"))?));
    assert!(!outcome.to_string().contains("no disk calls"), "{outcome}");
}

/// One thread overwrites "aaaa" with "bbbb", and the other must not see `torn`.
fn read_against_write<P: Platform>(p: &P, dir: &Path, torn: &'static [u8], locks: bool) {
    let file = p.disk().open(&dir.join("f"), OpenMode::Replace).unwrap();
    file.write_at(0, b"aaaa").unwrap();
    let shared = (file, locks.then(|| p.mutex(())), torn);
    let ended = threads(p, 2, shared, |number, (file, lock, torn)| {
        let (_held, mut seen) = (lock.as_ref().map(|lock| lock.lock()), [0; 4]);
        match number {
            0 => file.write_at(0, b"bbbb").unwrap(),
            _ => file.read_at(0, &mut seen).unwrap(),
        }
        assert_ne!(seen, **torn);
    });
    ended.unwrap();
}

#[test]
fn a_read_that_races_a_write_sees_part_of_each() {
    assert!(
        !check(workload!(|p, dir| read_against_write(
            p, dir, b"aabb", false
        )))
        .holds()
    );
    assert!(
        !check(workload!(|p, dir| read_against_write(
            p, dir, b"bbaa", false
        )))
        .holds()
    );
    check(workload!(|p, dir| read_against_write(
        p, dir, b"bbaa", true
    )))
    .assert_holds();
}

fn size_against_append<P: Platform>(p: &P, dir: &Path, length: usize) {
    let file = p.disk().open(&dir.join("f"), OpenMode::Replace).unwrap();
    let ended = threads(
        p,
        2,
        (file, length),
        |number, (file, length)| match number {
            0 => file.write_at(0, &vec![1; *length]).unwrap(),
            _ => assert_eq!(file.size().unwrap() % *length as u64, 0),
        },
    );
    ended.unwrap();
}

#[test]
fn a_file_grows_page_by_page_during_an_append() {
    assert!(!check(workload!(|p, dir| size_against_append(p, dir, 5000))).holds());
    check(workload!(|p, dir| size_against_append(p, dir, 100))).assert_holds();
}

struct RefusesPartialRecord;

impl Workload for RefusesPartialRecord {
    type Fact = ();
    type State = u64;

    fn run<P: Platform>(&self, platform: &P, dir: &Path, _: &Facts<()>) -> io::Result<()> {
        let log = platform.disk().open(&dir.join("log"), OpenMode::Replace)?;
        log.write_at(0, &[7; 1500])
    }

    fn recover<P: Platform>(&self, platform: &P, dir: &Path) -> io::Result<u64> {
        let log = platform.disk().open(&dir.join("log"), OpenMode::Read);
        log.map_or(Ok(0), |log| log.size())
    }

    fn judge(&self, _: &[()], size: &u64) -> Result<(), String> {
        ([0, 1500].contains(size).then_some(())).ok_or("a partial record".into())
    }
}

#[test]
fn a_power_loss_can_end_a_file_inside_a_write() {
    assert_eq!(check(RefusesPartialRecord).violation(), Some("verify"));
}
