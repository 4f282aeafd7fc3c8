//! What is refused, and that a refusal leaves the store as it was.

use std::time::Duration;

use pageproof::{Error, Options};

use crate::memory::Memory;
use crate::pages::{DIR, bytes_of, fill, small, with_three_pages};

#[test]
fn each_option_is_accepted_up_to_its_limits_and_refused_by_name_past_them() {
    type Setter = fn(Options, u64) -> Options;
    const DAY_MS: u64 = 86_400_000;
    let age: Setter = |options, n| options.max_dirty_age(Duration::from_millis(n));
    let interval: Setter = |options, n| options.flush_interval(Duration::from_millis(n));
    let limits: [(&str, Setter, [u64; 2], &[u64]); 8] = [
        ("pages", Options::pages, [2, 1 << 40], &[u64::MAX]),
        ("max_pages", Options::max_pages, [16_384, 1 << 41], &[]),
        ("growth_percent", Options::growth_percent, [1, 1000], &[]),
        ("group_pages", Options::group_pages, [1, 1024], &[]),
        ("max_dirty_age", age, [1, DAY_MS], &[]),
        ("flush_interval", interval, [1, DAY_MS], &[]),
        (
            "page_size",
            |o, n| o.page_size(n as usize),
            [64, 65_536],
            &[32, 96, 1 << 17],
        ),
        (
            "segment_bytes",
            Options::segment_bytes,
            [512, 1 << 30],
            &[0, 513, 1 << 31],
        ),
    ];
    for (name, set, [min, max], others) in limits {
        set(Options::new(), min).validate().unwrap();
        set(Options::new(), max).validate().unwrap();
        for &bad in [min - 1, max + 1].iter().chain(others) {
            let opened = set(Options::new(), bad).open_on(Memory::default(), DIR);
            let message = opened.unwrap_err().to_string();
            assert!(message.starts_with(name), "{message}");
        }
    }
    assert!(small().max_dirty_age(Duration::MAX).validate().is_err());
}

#[test]
fn a_bad_file_name_is_refused_and_the_store_goes_on() {
    let (platform, store, _) = with_three_pages(&small());
    for name in ["", "../up", "a\\b", "line\n", "nul\0", &"x".repeat(201)] {
        assert!(matches!(store.open_file(name), Err(Error::Invalid(_))));
    }
    let good = ["data", "..", "master.wmr", "größe 1", &"x".repeat(200)];
    let ids = good.map(|name| (name.to_owned(), store.open_file(name).unwrap()));
    let store = small().open_on(platform.after_power_loss(), DIR);
    assert_eq!(store.unwrap().files(), ids);
}

#[test]
fn a_page_past_the_largest_file_is_refused_at_once() {
    let (_, store, file) = with_three_pages(&small());
    for number in [1 << 32, u64::MAX] {
        assert!(matches!(
            fill(&store, file, [0, number], 2),
            Err(Error::Invalid(_))
        ));
    }
    let added = store.transact(|tx| tx.allocate(file)).unwrap();
    assert_eq!(added, file.page(3));
    assert_eq!(bytes_of(&store, file).unwrap(), [1, 1, 1, 0]);
}

#[test]
fn the_id_of_a_deleted_file_never_reaches_its_successor() {
    let (_, store, old) = with_three_pages(&small());
    store.delete_file(old).unwrap();
    let new = store.open_file("data").unwrap();
    fill(&store, new, [0], 2).unwrap();
    let uses = [
        fill(&store, old, [0], 3),
        store
            .begin_read()
            .and_then(|mut tx| tx.read(old.page(0)).map(drop)),
        store.truncate(old, 0),
        store.delete_file(old),
    ];
    for outcome in uses {
        assert!(matches!(outcome, Err(Error::NoSuchFile(file)) if file == old));
    }
    assert_eq!(bytes_of(&store, new).unwrap(), [2]);
}

#[test]
fn a_call_that_would_wait_for_its_own_thread_is_refused() {
    let (_, store, file) = with_three_pages(&small());
    let tx = store.begin().unwrap();
    let calls = [
        store.begin().map(drop),
        store.begin_read().map(drop),
        store.checkpoint(),
        store.maintain(),
        store.truncate(file, 0),
        store.delete_file(file),
    ];
    for outcome in calls {
        assert!(matches!(outcome, Err(Error::TransactionOpen)));
    }
    tx.rollback();
    assert_eq!(bytes_of(&store, file).unwrap(), [1; 3]);
}

#[test]
fn the_read_cache_grows_by_its_step_up_to_its_cap() {
    let options = small().pages(10).growth_percent(50);
    for (options, expected) in [
        (options.clone(), &[7, 10, 13, 16, 17][..]),
        (options.max_pages(10), &[7]),
    ] {
        let (_, store, file) = with_three_pages(&options);
        let mut tx = store.begin().unwrap();
        tx.allocate_through(file.page(30)).unwrap();
        let mut capacities = Vec::new();
        while tx.read(file.page(capacities.len() as u64)).is_ok() {
            capacities.push(store.stats().cache_capacity);
        }
        capacities.dedup();
        assert_eq!(capacities, expected);
        assert!(matches!(tx.commit(), Err(Error::OutOfMemory(_))));
        assert_eq!(bytes_of(&store, file).unwrap()[..4], [1, 1, 1, 0]);
    }
}
