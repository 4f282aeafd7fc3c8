//! Transactions that are larger than the cache.

use std::thread;

use pageproof::{Error, Options};

use crate::memory::Memory;
use crate::pages::{DIR, byte_of, bytes_of, fill, small, with_three_pages};
use crate::threads::wait_for;

fn tiny() -> Options {
    small().pages(8).max_pages(8)
}

#[test]
fn a_transaction_far_larger_than_the_cache_commits_and_survives_power_loss() {
    let (platform, store, file) = with_three_pages(&tiny());
    let mut tx = store.begin().unwrap();
    for round in [2, 3] {
        for page in (0..300).map(|number| file.page(number)) {
            tx.allocate_through(page).unwrap();
            assert!(round == 2 || tx.read(page).unwrap()[0] == 2);
            tx.write(page).unwrap().fill(round);
            assert!(store.stats().cached_pages <= 5);
        }
    }
    tx.commit().unwrap();
    assert_eq!(bytes_of(&store, file).unwrap(), [3; 300]);

    // A diff on top of a page that came in a part.
    store
        .transact(|tx| tx.write(file.page(7)).map(|data| data.fill(4)))
        .unwrap();
    let store = tiny().open_on(platform.after_power_loss(), DIR).unwrap();
    let expected: Vec<u8> = (0..300)
        .map(|number| if number == 7 { 4 } else { 3 })
        .collect();
    assert_eq!(bytes_of(&store, file).unwrap(), expected);
}

#[test]
fn offloading_starts_when_pages_and_their_copies_take_two_thirds_of_the_read_cache() {
    let (_, store, file) = with_three_pages(&small().pages(300));
    // 86 pages, and their copies but for the first 32, make 140.
    fill(&store, file, 0..86, 2).unwrap();
    assert_eq!(store.stats().offloaded_pages, 0);
    fill(&store, file, 0..87, 3).unwrap();
    let stats = store.stats();
    assert_eq!((stats.offloaded_pages, stats.cache_capacity), (86, 210));

    // Its commit offloads the rest, unless those are few.
    fill(&store, file, 0..130, 4).unwrap();
    assert_eq!(store.stats().offloaded_pages, 86 + 130);
}

#[test]
fn a_rollback_or_a_crash_leaves_none_of_it() {
    let (platform, store, file) = with_three_pages(&tiny());
    fill(&store, file, 0..40, 1).unwrap();
    let mut tx = store.begin().unwrap();
    (0..40).for_each(|number| tx.write(file.page(number)).unwrap().fill(2));
    let crashed = tiny().open_on(platform.after_kill(), DIR).unwrap();
    platform.disk.fail(0..u64::MAX);
    tx.rollback();
    assert_eq!(bytes_of(&store, file).unwrap(), [1; 40]);
    assert_eq!(bytes_of(&crashed, file).unwrap(), [1; 40]);
}

#[test]
fn whichever_call_fails_readers_see_none_of_it_and_recovery_all_or_none() {
    let mut recovered = Vec::new();
    for call in 0.. {
        let (platform, store, file) = with_three_pages(&tiny());
        fill(&store, file, 0..12, 1).unwrap();
        platform.disk.fail(call..call + 1);
        let Err(error) = fill(&store, file, 0..12, 2) else {
            assert!(!platform.disk.has_failed());
            break;
        };
        for number in 0..12 {
            let seen = byte_of(&store, file.page(number));
            assert!(matches!(seen, Ok(1) | Err(Error::Stopped(_))), "{seen:?}");
        }
        let found = bytes_of(&tiny().open_on(platform.after_kill(), DIR).unwrap(), file).unwrap();
        assert!(found == [1; 12] || found == [2; 12] && matches!(error, Error::Unknown(_)));
        recovered.push(found[0]);
    }
    assert!(recovered.contains(&1) && recovered.contains(&2));
}

#[test]
fn a_reader_of_an_offloaded_page_waits_and_a_circle_through_one_is_broken() {
    let (_, store, file) = with_three_pages(&tiny());
    fill(&store, file, 0..20, 1).unwrap();
    let mut large = store.begin().unwrap();
    (0..10).for_each(|number| large.write(file.page(number)).unwrap().fill(2));
    let pins = store.stats().pins;
    thread::scope(|scope| {
        let small = scope.spawn(|| {
            let mut tx = store.begin_read()?;
            tx.read(file.page(19))?;
            tx.read(file.page(0)).map(|data| data[0])
        });
        wait_for(|| store.stats().pins > pins);
        let large = large
            .write(file.page(19))
            .map(drop)
            .and_then(|()| large.commit());
        let outcomes = (large, small.join().unwrap());
        let is_one_winner = matches!(
            outcomes,
            (Ok(()), Err(Error::Conflict(_))) | (Err(Error::Conflict(_)), Ok(1))
        );
        assert!(is_one_winner, "{outcomes:?}");
    });
}

#[test]
fn past_the_red_zone_a_large_transaction_fails_and_a_small_one_goes_on() {
    let options = small().pages(40).max_pages(40).max_active_pages(4);
    let store = options
        .connection_cache_pages(1)
        .open_on(Memory::default(), DIR)
        .unwrap();
    let file = store.open_file("data").unwrap();
    fill(&store, file, 0..40, 1).unwrap();
    let mut connections = [store.connect().unwrap(), store.connect().unwrap()];

    let red_zone = 28 - 2 * (4 + 1);
    let mut large = store.begin().unwrap();
    (0..red_zone).for_each(|number| _ = large.read(file.page(number)).unwrap());
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut tx = connections[0].begin().unwrap();
            (30..34).for_each(|number| tx.write(file.page(number)).unwrap().fill(2));
            tx.commit().unwrap();
        });
    });
    assert!(matches!(
        large.write(file.page(39)),
        Err(Error::OutOfMemory(18))
    ));
    assert!(matches!(large.commit(), Err(Error::OutOfMemory(_))));
    assert_eq!(store.stats().pins, 1);
    assert_eq!(bytes_of(&store, file).unwrap()[29..35], [1, 2, 2, 2, 2, 1]);
}
