//! Correct code that must hold, beside broken twins that must not.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use std::time::Duration;

use pageproof_test::platform::{AtomicU64, Condvar, Latch, Mutex, Platform};

use crate::{assert_inconclusive, assert_tells, check, results, testbed, threads};

/// Loses an update unless the caller excludes the other threads, and orders memory.
fn increment(counter: &impl AtomicU64) {
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}

fn ticket_lock<P: Platform>(platform: &P, count: u64, release: Ordering) {
    let shared = ([0; 3].map(|value| platform.atomic(value)), release);
    let shared = threads(platform, count, shared, |_, (atomics, release)| {
        let [next, serving, counter] = atomics;
        let ticket = next.fetch_add(1, Relaxed);
        while serving.load(Acquire) != ticket {}
        increment(counter);
        serving.store(ticket + 1, *release);
    });
    assert_eq!(shared.unwrap().0[2].load(Relaxed), count);
}

#[test]
fn a_ticket_lock_holds_but_is_only_sampled() {
    for outcome in [
        check(workload!(|p, _| ticket_lock(p, 2, Release))),
        check(workload!(|p, _| ticket_lock(p, 3, Release))),
    ] {
        outcome.assert_holds();
        assert_eq!(results(&outcome)[0]["status"], "sampled");
        assert_tells(&outcome, &["a thread spins at", "false_alarms.rs"]);
    }
}

#[test]
fn a_ticket_lock_that_orders_no_memory_fails_under_loom_and_on_replay() {
    let broken = testbed(workload!(|p, _| ticket_lock(p, 2, Relaxed)));
    let outcome = broken.check();
    assert_tells(&outcome, &["1 failed", "in loom's execution"]);
    let again = broken.replay(outcome.replay_file().unwrap()).unwrap();
    assert_eq!(again.violation(), Some("panic"));
}

fn peterson<P: Platform>(platform: &P, order: Ordering) {
    let shared = ([0; 4].map(|value| platform.atomic(value)), order);
    let shared = threads(platform, 2, shared, |me, (atomics, order)| {
        let [turn, counter, wants @ ..] = atomics;
        let (store, load) = match order {
            SeqCst => (SeqCst, SeqCst),
            _ => (Release, Acquire),
        };
        wants[me as usize].store(1, store);
        turn.store(1 - me, store);
        while wants[1 - me as usize].load(load) == 1 && turn.load(load) != me {}
        increment(counter);
        wants[me as usize].store(0, store);
    });
    assert_eq!(shared.unwrap().0[1].load(Relaxed), 2);
}

#[test]
fn petersons_lock_needs_seq_cst_and_no_more() {
    check(workload!(|p, _| peterson(p, SeqCst))).assert_holds();
    let outcome = check(workload!(|p, _| peterson(p, Acquire)));
    assert_eq!(outcome.violation(), Some("panic"), "{outcome}");
}

#[test]
fn a_store_never_falls_inside_a_read_modify_write() {
    check(workload!(|p, _| {
        let atomics = threads(
            p,
            2,
            [p.atomic(0), p.atomic(0)],
            |number, [count, _]| match number {
                0 => _ = count.fetch_add(1, Relaxed),
                _ => count.store(10, Relaxed),
            },
        )?;
        assert!(atomics[0].load(Relaxed) >= 10)
    }))
    .assert_holds();
}

#[test]
fn polling_a_mutex_or_a_latch_holds() {
    check(workload!(|p, _| {
        threads(p, 3, p.mutex(false), |number, is_ready| match number {
            2 => *is_ready.lock() = true,
            _ => while !*is_ready.lock() {},
        })?
    }))
    .assert_holds();
    check(workload!(|p, _| {
        threads(
            p,
            2,
            p.latch(()),
            |_, latch| while latch.try_write().is_none() {},
        )?
    }))
    .assert_holds();
}

#[test]
fn a_spin_lock_that_lets_two_in_fails() {
    let outcome = check(workload!(|p, _| {
        let shared = threads(p, 2, [p.atomic(0), p.atomic(0)], |_, [lock, counter]| {
            while lock.load(SeqCst) == 1 {}
            lock.store(1, SeqCst);
            increment(counter);
            lock.store(0, SeqCst);
        })?;
        assert_eq!(shared[1].load(SeqCst), 2)
    }));
    assert_eq!(results(&outcome)[0]["violation"], "panic", "{outcome}");
}

#[test]
fn a_long_loop_that_ends_is_not_taken_for_a_spin() {
    let outcome = check(workload!(|p, _| {
        threads(p, 2, p.atomic(0), |number, flag| match number {
            0 => (0..100).for_each(|_| _ = flag.load(SeqCst)),
            _ => flag.store(1, SeqCst),
        })?
    }));
    assert_eq!(results(&outcome)[0]["status"], "exhausted", "{outcome}");
}

#[test]
fn a_panic_that_is_caught_holds_even_under_a_lock() {
    let outcome = check(workload!(|p, _| {
        let count = threads(p, 2, p.mutex(0), |_, count| {
            let add_and_panic = AssertUnwindSafe(|| {
                let mut count = count.lock();
                *count += 1;
                panic!("deadlock, or so it says");
            });
            assert!(catch_unwind(add_and_panic).is_err());
        })?;
        assert_eq!(*count.lock(), 2)
    }));
    outcome.assert_holds();
    assert_eq!(results(&outcome)[0]["status"], "exhausted");
}

#[test]
fn a_panic_that_is_caught_does_not_hide_one_that_is_not() {
    let outcome = check(workload!(|p, _| {
        threads(p, 2, p.mutex(0), |number, last| {
            assert!(catch_unwind(|| panic!("caught")).is_err());
            let mut last = last.lock();
            assert!(number >= *last, "out of order");
            *last = number;
        })?
    }));
    assert_tells(&outcome, &["3 failed", "false_alarms.rs", "out of order"]);
}

#[test]
fn a_large_frame_fits_under_every_checker() {
    let outcome = check(workload!(|p, _| {
        threads(p, 2, [p.atomic(0), p.atomic(0)], |number, flags| {
            std::hint::black_box(&mut [0_u8; 1 << 20]);
            flags[number as usize].store(1, Relaxed);
        })?
    }));
    outcome.assert_holds();
    assert_eq!(results(&outcome)[0]["bounds"]["loom_bound"], 2);
}

#[test]
fn a_timed_wait_ends_when_nothing_else_can_happen() {
    check(workload!(|p, _| {
        let shared = (p.clone(), p.mutex(Vec::new()), p.condvar());
        let shared = threads(p, 2, shared, |number, (p, woken, never)| {
            let (deadline, mut woken) = (Duration::from_secs(2 - number), woken.lock());
            while p.now() < deadline {
                woken = never.wait_until(woken, deadline);
            }
            woken.push(number);
        })?;
        assert_eq!(*shared.1.lock(), [1, 0])
    }))
    .assert_holds();
}

#[test]
fn a_timed_wait_ends_while_another_thread_spins() {
    check(workload!(|p, _| {
        let shared = (p.atomic(0), p.mutex(()), p.condvar());
        threads(p, 2, shared, |number, (flag, lock, never)| match number {
            0 => while flag.load(SeqCst) == 0 {},
            _ => {
                drop(never.wait_until(lock.lock(), Duration::from_millis(1)));
                flag.store(1, SeqCst);
            }
        })?
    }))
    .assert_holds();
}

#[test]
fn more_threads_than_loom_can_run_matter_only_for_weak_memory() {
    check(workload!(|p, _| threads(p, 4, (), |_, ()| {})?)).assert_holds();
    let outcome = check(workload!(|p, _| {
        let flags = [p.atomic(0), p.atomic(0)];
        flags[0].store(1, Relaxed);
        (0..5).try_for_each(|_| threads(p, 1, (), |_, ()| {}).map(drop))?
    }));
    assert_inconclusive(&outcome, &["weak memory was not explored", "4 threads"]);
}

#[test]
fn a_loop_without_end_is_inconclusive() {
    let outcome = check(workload!(|p, _| {
        let flag = p.atomic(0);
        while flag.load(SeqCst) == 0 {}
    }));
    assert_inconclusive(&outcome, &["does not end", "false_alarms.rs"]);

    let stuck = testbed(workload!(|p, _| {
        drop(p.mutex(()).lock());
        std::thread::sleep(Duration::MAX)
    }));
    let outcome = stuck.timeout(Duration::from_millis(300)).check();
    assert_inconclusive(&outcome, &["3 inconclusive", "has not ended after 300ms"]);
}
