//! Real threads. These only sample the interleavings that `pageproof check` searches.

use std::sync::Barrier;
use std::time::{Duration, Instant};
use std::{panic, thread};

use pageproof::{Commit, Error, FileId, Options, Store};

use crate::directory::scratch;
use crate::memory::Memory;
use crate::pages::{DIR, byte_of, bytes_of, fill, small, with_three_pages};

/// The time limit only turns a hang into a failure.
pub fn wait_for(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(30), "it never came");
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn of_writers_that_wait_in_a_circle_exactly_one_gives_way() {
    for writers in [2, 3] {
        let (_, store, file) = with_three_pages(&small());
        let all_hold_one = Barrier::new(writers);
        let write_own_and_next = |own: usize| {
            let mut tx = store.begin()?;
            tx.write(file.page(own as u64))?[0] += 1;
            all_hold_one.wait();
            tx.write(file.page(((own + 1) % writers) as u64))?[0] += 1;
            tx.commit()
        };
        let outcomes: Vec<_> = thread::scope(|scope| {
            let spawn = |own| scope.spawn(move || write_own_and_next(own));
            let threads: Vec<_> = (0..writers).map(spawn).collect();
            threads.into_iter().map(|t| t.join().unwrap()).collect()
        });
        let errors: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
        assert!(matches!(errors[..], [Error::Conflict(_)]), "{errors:?}");

        let mut tx = store.begin_read().unwrap();
        let added = (0..3).map(|page| usize::from(tx.read(file.page(page)).unwrap()[0] - 1));
        assert_eq!(added.sum::<usize>(), 2 * (writers - 1));
    }
}

#[test]
fn transfers_between_pages_keep_their_sum_beside_the_flusher() {
    const PAGES: u64 = 12;
    let dir = scratch();
    let options = small().pages(10).max_pages(40).log_limit(8192);
    let store = options.clone().background(true).open(&dir).unwrap();
    let file = store.open_file("data").unwrap();
    fill(&store, file, 0..PAGES, 100).unwrap();
    let moves =
        |worker: u64| (0..100).map(move |i| [i * worker, i * 7 + worker].map(|n| n % PAGES));
    thread::scope(|scope| {
        for worker in 1..=3 {
            let store = &store;
            scope.spawn(move || {
                for [from, to] in moves(worker) {
                    let transfer = store.transact(|tx| {
                        for (page, amount) in [(file.page(from), -1), (file.page(to), 1)] {
                            let balance = tx.read(page)?[0];
                            tx.write(page)?.fill(balance.wrapping_add_signed(amount));
                        }
                        Ok(())
                    });
                    transfer.unwrap();
                }
            });
        }
    });
    let mut expected = [100; PAGES as usize];
    for [from, to] in (1..=3).flat_map(moves) {
        expected[from as usize] -= 1;
        expected[to as usize] += 1;
    }
    store.close().unwrap();
    assert_eq!(
        bytes_of(&options.open(&dir).unwrap(), file).unwrap(),
        expected
    );
}

#[test]
fn a_truncation_waits_for_an_open_transaction() {
    let (_, store, file) = with_three_pages(&small());
    thread::scope(|scope| {
        let mut tx = store.begin().unwrap();
        tx.write(file.page(2)).unwrap().fill(2);
        scope.spawn(|| store.truncate(file, 1).unwrap());
        for _ in 0..200 {
            thread::yield_now();
            assert_eq!(store.page_count(file).unwrap(), 3);
        }
        tx.commit().unwrap();
    });
    fill(&store, file, [3], 3).unwrap();
    assert_eq!(bytes_of(&store, file).unwrap(), [1, 0, 0, 3]);
}

#[test]
fn commits_that_arrive_during_a_sync_share_the_next() {
    let (platform, store, file) = with_three_pages(&small().segment_bytes(8192));
    let (store, syncs) = (&store, store.stats().log_syncs);
    thread::scope(|scope| {
        let _stalled = platform.disk.stall();
        let start_commit = |page| {
            let logged = store.stats().log_bytes;
            let committer = scope.spawn(move || fill(store, file, [page], 2).unwrap());
            wait_for(|| store.stats().log_bytes > logged && platform.disk.stalled_calls() == 1);
            committer
        };
        let committers = [0, 1, 2].map(start_commit);
        assert!(!committers.iter().any(|committer| committer.is_finished()));
    });
    assert_eq!(store.stats().log_syncs, syncs + 2);
    let recovered = small().open_on(platform.after_power_loss(), DIR).unwrap();
    assert_eq!(bytes_of(&recovered, file).unwrap(), [2; 3]);
}

#[test]
fn a_miss_holds_up_only_those_who_want_the_same_page() {
    let (platform, store, file) = with_three_pages(&small());
    store.close().unwrap();
    let store = small().open_on(platform.clone(), DIR).unwrap();
    let read = |page| assert_eq!(byte_of(&store, file.page(page)).unwrap(), 1);
    read(0);
    thread::scope(|scope| {
        let _stalled = platform.disk.stall();
        scope.spawn(|| read(1));
        wait_for(|| platform.disk.stalled_calls() == 1);
        scope.spawn(|| read(1));
        let hit = scope.spawn(|| read(0));
        wait_for(|| hit.is_finished());
    });
    assert_eq!(
        (platform.disk.stalled_calls(), store.stats().misses),
        (1, 2)
    );
}

#[test]
fn a_writer_that_panics_is_rolled_back() {
    let (_, store, file) = with_three_pages(&small());
    let writer = || {
        let mut tx = store.begin().unwrap();
        tx.write(file.page(1)).unwrap().fill(2);
        panic::resume_unwind(Box::new(()));
    };
    assert!(thread::scope(|scope| scope.spawn(writer).join()).is_err());
    fill(&store, file, [0], 3).unwrap();
    assert_eq!(bytes_of(&store, file).unwrap(), [3, 1, 1]);
}

/// A store whose flusher is asleep, on a clock that will not wake it.
fn with_sleeping_flusher(options: Options) -> (Memory, Store<Memory>, FileId) {
    let (platform, store, file) = with_three_pages(&options.background(true));
    wait_for(|| platform.clock.lock().alarm.take().is_some());
    (platform, store, file)
}

#[test]
fn a_crowded_write_cache_keeps_the_flusher_going() {
    let (_, store, file) = with_sleeping_flusher(small().pages(100).group_pages(1));
    fill(&store, file, 0..60, 2).unwrap();
    wait_for(|| store.stats().dirty_pages <= 24);
}

#[test]
fn a_flusher_that_can_write_nothing_goes_back_to_sleep() {
    let (platform, store, file) = with_sleeping_flusher(small().pages(100).group_pages(64));
    let mut busy = store.begin().unwrap();
    busy.write(file.page(0)).unwrap();
    thread::scope(|scope| drop(scope.spawn(|| fill(&store, file, 1..26, 2).unwrap())));
    wait_for(|| platform.clock.lock().alarm.is_some());
    assert_eq!(store.stats().dirty_pages, 26);
}

#[test]
fn a_log_past_half_its_limit_wakes_the_flusher() {
    let (_, store, file) = with_sleeping_flusher(small().log_limit(4096));
    fill(&store, file, 0..2, 2).unwrap();
    wait_for(|| store.stats().checkpoints == 1);
}

#[test]
fn delayed_commits_are_synced_unasked() {
    let (dir, hour) = (scratch(), Duration::from_secs(3600));
    let options = small()
        .commit(Commit::Delayed)
        .flush_interval(hour)
        .max_dirty_age(hour);
    let store = options.background(true).open(&dir).unwrap();
    let file = store.open_file("data").unwrap();
    let syncs = store.stats().log_syncs;
    fill(&store, file, [0], 1).unwrap();
    wait_for(|| store.stats().log_syncs > syncs);
}
