//! When the timed work is done and when it is not, on a clock that the test moves.

use std::time::Duration;

use pageproof::{Commit, Store};

use crate::memory::Memory;
use crate::pages::{DIR, bytes_of, fill, small, with_three_pages};

fn tick(platform: &Memory, store: &Store<Memory>, ms: u64) {
    platform.clock.lock().now += Duration::from_millis(ms);
    store.maintain().unwrap();
}

#[test]
fn delayed_commits_are_synced_once_a_second() {
    let options = small().commit(Commit::Delayed);
    let (platform, store, file) =
        with_three_pages(&options.flush_interval(Duration::from_secs(60)));
    store.sync().unwrap();
    for byte in 2..5 {
        let syncs = store.stats().log_syncs;
        fill(&store, file, [0], byte).unwrap();
        tick(&platform, &store, 999);
        assert_eq!(store.stats().log_syncs, syncs);
        tick(&platform, &store, 1);
        assert_eq!(store.stats().log_syncs, syncs + 1);
    }
}

#[test]
fn a_delayed_commit_past_the_log_buffer_is_synced_at_once() {
    // A record that changes all of one page takes 552 bytes.
    let options = small().commit(Commit::Delayed).log_buffer(2 * 552);
    let (platform, store, file) = with_three_pages(&options);
    for (byte, survives) in [(2, 1), (3, 1), (4, 4), (5, 4)] {
        fill(&store, file, [0], byte).unwrap();
        let recovered = small().open_on(platform.after_power_loss(), DIR).unwrap();
        assert_eq!(bytes_of(&recovered, file).unwrap(), [survives, 1, 1]);
    }
}

#[test]
fn a_write_cache_with_room_gets_one_round_an_interval() {
    let (platform, store, _) = with_three_pages(&small().group_pages(1));
    // The first round only clears the recency bits.
    for flushed in [0, 1, 2, 3] {
        let before = store.stats().flushed_pages;
        tick(&platform, &store, 99);
        assert_eq!(store.stats().flushed_pages, before);
        tick(&platform, &store, 1);
        assert_eq!(store.stats().flushed_pages, flushed);
    }
}

#[test]
fn a_crowded_write_cache_does_not_wait_for_the_interval() {
    let (platform, store, file) = with_three_pages(&small().pages(100).group_pages(1));
    fill(&store, file, 0..24, 2).unwrap();
    tick(&platform, &store, 0);
    assert_eq!(store.stats().dirty_pages, 24);
    fill(&store, file, [24], 2).unwrap();
    tick(&platform, &store, 0);
    assert_eq!(store.stats().dirty_pages, 20);
}

#[test]
fn the_flusher_checkpoints_past_half_the_log_limit_and_writers_past_all_of_it() {
    let (platform, store, file) = with_three_pages(&small().log_limit(4 * 552));
    store.checkpoint().unwrap();
    let commits_until_a_checkpoint = |is_maintained: bool| {
        let before = store.stats().checkpoints;
        (2..20).position(|byte| {
            fill(&store, file, [0], byte).unwrap();
            if is_maintained {
                tick(&platform, &store, 0);
            }
            store.stats().checkpoints > before
        })
    };
    assert_eq!(commits_until_a_checkpoint(true), Some(2));
    assert_eq!(commits_until_a_checkpoint(false), Some(5));
}

#[test]
fn only_a_pages_first_change_after_a_checkpoint_logs_all_of_it() {
    let (_, store, file) = with_three_pages(&small());
    let logged_by_setting = |byte| {
        let before = store.stats().log_bytes;
        let set = store.transact(|tx| tx.write(file.page(2)).map(|data| data[0] = byte));
        set.unwrap();
        store.stats().log_bytes - before
    };
    assert_eq!([1, 2].map(logged_by_setting), [0, 80]);
    store.checkpoint().unwrap();
    assert_eq!([3, 4].map(logged_by_setting), [552, 80]);
}
