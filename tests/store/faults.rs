//! The store on a disk that fails or fills up, and with writers that stall.

use std::sync::mpsc;
use std::time::Duration;
use std::{mem, thread};

use pageproof::platform::Disk;
use pageproof::{Error, FileId, Result, Store};

use crate::memory::Memory;
use crate::pages::{DIR, bytes_of, fill, small, with_three_pages};
use crate::threads::wait_for;

#[test]
fn a_creation_that_is_killed_and_then_loses_power_opens_as_new() {
    let options = small().log_dir("/log");
    let dies_at = |platform: &Memory, call| {
        assert!(call < 100, "opening fails on a disk that does not");
        platform.disk.fail(call..u64::MAX);
        options.open_on(platform.clone(), DIR).is_err()
    };
    for first in 0.. {
        let killed = Memory::default();
        if !dies_at(&killed, first) {
            return assert!(first > 5);
        }
        for second in 0.. {
            let again = killed.after_kill();
            let has_died = dies_at(&again, second);
            let store = options.open_on(again.after_power_loss(), DIR);
            assert_eq!(store.unwrap().files(), []);
            if !has_died {
                break;
            }
        }
    }
}

#[test]
fn a_growth_that_fills_the_disk_gives_the_room_back() {
    let (platform, store, file) = with_three_pages(&small());
    store.checkpoint().unwrap();
    let error = fill(&store, file, [1 << 20], 2).unwrap_err();
    assert!(error.to_string().contains("/store/f1.data"), "{error}");
    drop(store);

    let store = small().open_on(platform, DIR).unwrap();
    fill(&store, file, [3], 2).unwrap();
    assert_eq!(bytes_of(&store, file).unwrap(), [1, 1, 1, 2]);
}

/// Fails each disk call of `change` in turn. `None` stands for a deleted file.
fn check_fail_stop(change: fn(&Store<Memory>, FileId) -> Result<()>, changed: Option<&[u8]>) {
    let (old, new) = (Some(vec![1; 3]), changed.map(<[u8]>::to_vec));
    let contents = |store: &Store<Memory>| {
        let file = store.find_file("data");
        file.map(|file| bytes_of(store, file).unwrap())
    };
    for call in 0.. {
        let (platform, store, file) = with_three_pages(&small());
        platform.disk.fail(call..call + 1);
        let outcome = change(&store, file);
        if !platform.disk.has_failed() {
            return assert!(outcome.is_ok() && call > 0);
        }
        assert_eq!(&contents(&store), if outcome.is_ok() { &new } else { &old });
        assert!(matches!(fill(&store, file, [0], 3), Err(Error::Stopped(_))));
        assert!(matches!(store.open_file("other"), Err(Error::Stopped(_))));
        assert!(matches!(store.checkpoint(), Err(Error::Stopped(_))));
        assert!(matches!(store.close(), Err(Error::Stopped(_))));

        for platform in [platform.after_kill(), platform.after_power_loss()] {
            let found = contents(&small().open_on(platform, DIR).unwrap());
            match &outcome {
                Ok(()) => assert_eq!(found, new),
                Err(Error::Unknown(_)) => assert!(found == old || found == new),
                Err(_) => assert_eq!(found, old),
            }
        }
    }
}

#[test]
fn a_failed_commit_stops_the_store() {
    check_fail_stop(|store, file| fill(store, file, 0..2, 2), Some(&[2, 2, 1]));
}

#[test]
fn a_failed_checkpoint_stops_the_store() {
    check_fail_stop(|store, _| store.checkpoint(), Some(&[1, 1, 1]));
}

#[test]
fn a_failed_truncation_stops_the_store() {
    check_fail_stop(|store, file| store.truncate(file, 1), Some(&[1]));
}

#[test]
fn a_failed_deletion_stops_the_store() {
    check_fail_stop(|store, file| store.delete_file(file), None);
}

#[test]
fn a_stopped_store_leaves_the_disk_alone_even_for_a_transaction_that_was_open() {
    let (platform, store, file) = with_three_pages(&small());
    let mut tx = store.begin().unwrap();
    tx.write(file.page(0)).unwrap().fill(2);
    platform.disk.fail(0..1);
    assert!(matches!(store.open_file("other"), Err(Error::Unknown(_))));

    platform.disk.fail(0..1);
    let calls = [
        tx.allocate(file).map(drop),
        tx.commit(),
        store.flush_round(),
        store.sync(),
        store.maintain(),
        store.truncate(file, 0),
    ];
    for outcome in calls {
        assert!(matches!(outcome, Err(Error::Stopped(_))), "{outcome:?}");
    }
    assert_eq!(bytes_of(&store, file).unwrap(), [1; 3]);
    drop(store);
    assert!(!platform.disk.has_failed());
}

#[test]
fn a_record_survives_wherever_in_a_segment_it_ends() {
    let options = small().segment_bytes(512);
    for length in 1..=200 {
        let platform = Memory::default();
        let store = options.open_on(platform.clone(), DIR).unwrap();
        for name in ["a".repeat(100), "b".repeat(100), "c".repeat(length)] {
            store.open_file(&name).unwrap();
        }
        let recovered = options.open_on(platform.after_power_loss(), DIR).unwrap();
        assert_eq!(recovered.files(), store.files());
    }
}

#[test]
fn recovery_finishes_a_deletion_that_is_all_the_log_holds() {
    let (platform, store, file) = with_three_pages(&small().segment_bytes(8192));
    store.checkpoint().unwrap();
    // The log's write and sync succeed.
    platform.disk.fail(2..u64::MAX);
    store.delete_file(file).unwrap();

    let platform = platform.after_kill();
    let is_on_disk = || (platform.disk.list(DIR.as_ref()).unwrap()).contains(&"f1.data".into());
    assert!(is_on_disk());
    drop(small().open_on(platform.clone(), DIR).unwrap());
    assert!(!is_on_disk());
}

#[test]
fn an_idle_flusher_wakes_in_time_for_a_page_that_is_not_dirty_yet() {
    let (age, platform) = (Duration::from_secs(1), Memory::default());
    let options = small().max_dirty_age(age).flush_interval(1000 * age);
    let _store = options
        .background(true)
        .open_on(platform.clone(), DIR)
        .unwrap();
    wait_for(|| platform.clock.lock().alarm.is_some());
    assert_eq!(platform.clock.lock().alarm, Some(age));
}

#[test]
fn a_hot_page_is_written_by_its_deadline() {
    let age = Duration::from_secs(1);
    let (platform, store, file) = with_three_pages(&small().max_dirty_age(age));
    for tick in 1..=10 {
        fill(&store, file, [0], 1 + tick).unwrap();
        platform.clock.lock().now += age / 10;
        store.maintain().unwrap();
        assert_eq!(store.stats().dirty_pages, if tick < 10 { 3 } else { 0 });
    }
}

#[test]
fn a_throttled_writer_does_not_wait_for_a_busy_page_while_others_can_go() {
    let (options, platform) = (small().pages(10).group_pages(1), Memory::default());
    let store = options.open_on(platform.clone(), DIR).unwrap();
    let file = store.open_file("data").unwrap();
    fill(&store, file, [0], 1).unwrap();
    platform.clock.lock().now += Duration::from_secs(1);
    let (done, wait) = mpsc::channel();
    thread::scope(|scope| {
        let mut stalled = store.begin().unwrap();
        stalled.write(file.page(0)).unwrap();
        scope.spawn(|| {
            (1..20).for_each(|page| fill(&store, file, [page], 2).unwrap());
            done.send(()).unwrap();
        });
        // The time limit only turns a hang into a failure.
        wait.recv_timeout(Duration::from_secs(30)).unwrap();
    });
    assert!(store.stats().skipped_groups > 0);
}

#[test]
fn a_leaked_transaction_keeps_the_store_locked_while_its_threads_may_write() {
    let dir = tempfile::tempdir().unwrap();
    let store = small().background(true).open(&dir).unwrap();
    mem::forget(store.begin().unwrap());
    assert!(matches!(store.close(), Err(Error::TransactionOpen)));
    assert!(matches!(small().open(&dir), Err(Error::Locked(_))));
}

#[test]
fn a_log_without_its_store_is_not_taken_for_a_new_one() {
    let options = small().log_dir("/log");
    let (platform, _store, _) = with_three_pages(&options);
    let opened = options.open_on(platform.after_kill(), "/not-mounted");
    let message = opened.unwrap_err().to_string();
    assert!(message.contains("/not-mounted/master.wmr"), "{message}");
    let checked = options.check_integrity_on(platform.after_kill(), "/not-mounted");
    assert_eq!(checked.unwrap().damage.len(), 1);
}
