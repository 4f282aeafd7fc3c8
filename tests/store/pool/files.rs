//! What is set for each file, and the limit on them all.

use pageproof::policy::PagePolicy;
use pageproof::{Error, ReadPages};

use crate::pages::{DIR, PAGE_SIZE, byte_of, bytes_of, fill, small, with_three_pages};

#[test]
fn a_priority_is_stored_and_keeps_a_files_pages_through_a_scan() {
    for policy in [PagePolicy::PriorityClock, PagePolicy::PriorityLru] {
        let options = small().pages(16).policy(policy);
        let (platform, store, prized) = with_three_pages(&options);
        let plain = store.open_file("plain").unwrap();
        fill(&store, plain, 0..30, 1).unwrap();
        let misses_after_scan = |store: &pageproof::Store<_>| {
            bytes_of(store, prized).unwrap();
            bytes_of(store, plain).unwrap();
            let before = store.stats().misses;
            bytes_of(store, prized).unwrap();
            store.stats().misses - before
        };
        assert_eq!(misses_after_scan(&store), 3);
        store.set_priority(prized, 20).unwrap();
        assert_eq!(misses_after_scan(&store), 0);

        let from_log = options.open_on(platform.after_power_loss(), DIR).unwrap();
        store.close().unwrap();
        for store in [from_log, options.open_on(platform, DIR).unwrap()] {
            assert_eq!(
                [prized, plain].map(|file| store.priority(file).unwrap()),
                [20, 0]
            );
            assert_eq!(misses_after_scan(&store), 0);
        }
    }
}

#[test]
fn the_size_limit_refuses_a_page_and_leaves_the_transaction_usable() {
    let (_, store, file) = with_three_pages(&small().max_size(5 * PAGE_SIZE as u64));
    let other = store.open_file("other").unwrap();
    let mut tx = store.begin().unwrap();
    tx.allocate_through(other.page(1)).unwrap();
    let message = tx.allocate(file).unwrap_err().to_string();
    assert_eq!(
        message,
        "the store is full: it would take 3072 bytes, and max_size is 2560"
    );
    tx.write(file.page(0)).unwrap().fill(2);
    tx.commit().unwrap();

    store.delete_file(other).unwrap();
    fill(&store, file, 3..5, 3).unwrap();
    assert_eq!(bytes_of(&store, file).unwrap(), [2, 1, 1, 3, 3]);
}

#[test]
fn an_unlogged_file_logs_no_page_rolls_back_and_outlasts_a_clean_close() {
    let (platform, store, _) = with_three_pages(&small().pages(8));
    let file = store.open_unlogged_file("unlogged").unwrap();
    fill(&store, file, [19], 1).unwrap();
    let before = store.stats().log_bytes;
    fill(&store, file, 0..20, 2).unwrap();
    assert_eq!(store.stats().log_bytes - before, 40);

    store.begin().unwrap().write(file.page(0)).unwrap().fill(3);
    assert!(matches!(
        store.open_file("unlogged"),
        Err(Error::Invalid(_))
    ));
    assert!(matches!(
        store.open_unlogged_file("data"),
        Err(Error::Invalid(_))
    ));
    store.close().unwrap();
    let store = small().open_on(platform, DIR).unwrap();
    store.start_rebuild(file).unwrap();
    assert_eq!(bytes_of(&store, file).unwrap(), [2; 20]);
}

#[test]
fn after_a_crash_an_unlogged_file_cannot_be_used_until_it_is_rebuilt() {
    let (platform, store, logged) = with_three_pages(&small());
    let file = store.open_unlogged_file("unlogged").unwrap();
    fill(&store, file, 0..3, 2).unwrap();
    store.checkpoint().unwrap();

    let platform = platform.after_kill();
    for _ in 0..2 {
        let store = small().open_on(platform.clone(), DIR).unwrap();
        assert!(matches!(
            byte_of(&store, file.page(0)),
            Err(Error::NeedsRebuild(_))
        ));
        assert!(matches!(
            fill(&store, file, [0], 3),
            Err(Error::NeedsRebuild(_))
        ));
        assert_eq!(bytes_of(&store, logged).unwrap(), [1; 3]);
    }
    let store = small().open_on(platform, DIR).unwrap();
    store.start_rebuild(file).unwrap();
    fill(&store, file, [1], 3).unwrap();
    assert_eq!(bytes_of(&store, file).unwrap(), [0, 3]);
}

#[test]
fn an_inspection_reads_a_crashed_store_as_recovery_would() {
    let (platform, store, file) = with_three_pages(&small());
    store.checkpoint().unwrap();
    fill(&store, file, [1, 4], 2).unwrap();
    store
        .transact(|tx| tx.write(file.page(1)).map(|data| data[0] = 3))
        .unwrap();

    let crashed = platform.after_power_loss();
    crashed.disk.fail(0..u64::MAX);
    let mut inspection = small().inspect_on(crashed, DIR).unwrap();
    let fronts = (0..5).map(|number| inspection.read(file.page(number)).unwrap()[..2].to_vec());
    assert_eq!(
        fronts.collect::<Vec<_>>(),
        [[1, 1], [3, 2], [1, 1], [0, 0], [2, 2]]
    );
    assert!(matches!(
        inspection.read(file.page(5)),
        Err(Error::NoSuchPage(_))
    ));
}
