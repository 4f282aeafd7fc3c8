//! A connection's quick reads, its cache and its allocator.

use pageproof::policy::PagePolicy;
use pageproof::{Connection, Error, FileId};
use pageproof_model::policy::{Cache, Outcome};
use proptest::collection::vec;
use proptest::prelude::{any, proptest};

use crate::memory::Memory;
use crate::pages::{DIR, bytes_of, fill, small, with_three_pages};
use crate::seeded;

fn take(connection: &mut Connection<Memory>, file: FileId, numbers: std::ops::Range<u64>) {
    let mut tx = connection.begin_read().unwrap();
    numbers.for_each(|number| _ = tx.read(file.page(number)).unwrap());
}

proptest! {
    #![proptest_config(seeded::proptest_config(150))]

    #[test]
    fn buffered_hits_evict_exactly_as_the_model_does(
        policy in 0..3_usize,
        pages in 6..24_u64,
        priority in 0..4_u8,
        steps in vec(any::<(bool, u8, u8)>(), 0..700),
    ) {
        let policy = [PagePolicy::TwoQ, PagePolicy::PriorityClock, PagePolicy::PriorityLru][policy];
        let options = small().policy(policy).pages(pages).connection_cache_pages(0);
        let store = options.open_on(Memory::default(), DIR).unwrap();
        let files = ["plain", "prized"].map(|name| store.open_file(name).unwrap());
        store.transact(|tx| files.iter().try_for_each(|f| tx.allocate_through(f.page(40)))).unwrap();
        store.set_priority(files[1], priority).unwrap();

        let mut model = Cache::new(&policy.to_string(), pages * 70 / 100).unwrap();
        let (mut connection, mut written, mut misses) = (store.connect().unwrap(), [0; 80], 0);
        for &(is_prized, page, choice) in &steps {
            let number = u64::from(page) % (pages / 2);
            let (id, key) = (files[usize::from(is_prized)].page(number), 2 * number + u64::from(is_prized));
            if choice % 16 == 0 {
                written[key as usize] = choice;
                connection.transact(|tx| tx.write(id).map(|data| data.fill(choice))).unwrap();
            } else {
                assert_eq!(connection.read(id, |data| data[9]).unwrap(), written[key as usize]);
            }
            let step = model.access(key, 1, priority * u8::from(is_prized));
            misses += u64::from(step.outcome == Outcome::Admitted);
            assert_eq!(store.stats().misses, misses);
        }
        drop(connection);
        assert_eq!(store.stats().hits, steps.len() as u64 - misses);
    }
}

#[test]
fn a_quick_read_follows_every_kind_of_change() {
    let (_, store, file) = with_three_pages(&small().pages(8));
    let mut connection = store.connect().unwrap();
    let mut read = |number| connection.read(file.page(number), |data| data[0]);
    assert_eq!(
        [read(0).unwrap(), read(1).unwrap(), read(2).unwrap()],
        [1; 3]
    );

    let mut tx = store.begin().unwrap();
    tx.write(file.page(0)).unwrap().fill(2);
    assert_eq!(read(0).unwrap(), 1);
    tx.commit().unwrap();
    assert_eq!(read(0).unwrap(), 2);

    fill(&store, file, 0..4, 3).unwrap();
    assert!(store.stats().offloaded_pages > 0);
    assert_eq!(
        [read(0).unwrap(), read(1).unwrap(), read(2).unwrap()],
        [3; 3]
    );

    store.truncate(file, 2).unwrap();
    assert!(matches!(read(2), Err(Error::NoSuchPage(_))));
    store.delete_file(file).unwrap();
    assert!(matches!(read(0), Err(Error::NoSuchFile(_))));
}

#[test]
fn a_connections_cache_outlasts_a_scan_until_it_is_reset_resized_or_dropped() {
    let (_, store, file) = with_three_pages(&small().pages(40));
    fill(&store, file, 0..200, 1).unwrap();
    let mut connection = store.connect().unwrap();
    take(&mut connection, file, 0..6);
    assert_eq!(store.stats().kept_pages, 4);
    bytes_of(&store, file).unwrap();
    let misses = store.stats().misses;
    take(&mut connection, file, 2..6);
    assert_eq!(store.stats().misses, misses);

    connection.reset_cache();
    assert_eq!(store.stats().pins, 0);
    for pages in [9, 2, 0, 5] {
        connection.set_cache_pages(pages).unwrap();
        take(&mut connection, file, 0..12);
        assert_eq!(
            (store.stats().kept_pages, store.stats().pins),
            (pages, pages)
        );
    }
    store.truncate(file, 9).unwrap();
    assert_eq!(store.stats().pins, 2);
    drop(connection);
    assert_eq!((store.stats().connections, store.stats().pins), (0, 0));
}

#[test]
fn idle_connections_are_refused_before_they_starve_the_pool() {
    let (_, store, file) = with_three_pages(&small().pages(40));
    fill(&store, file, 0..100, 1).unwrap();
    let mut idle = Vec::new();
    let refusal = loop {
        match store.connect() {
            Ok(connection) => idle.push(connection),
            Err(error) => break error.to_string(),
        }
        let first = 4 * idle.len() as u64;
        take(idle.last_mut().unwrap(), file, first..first + 4);
    };
    assert!(
        refusal.starts_with("3 connections leave 9 pages"),
        "{refusal}"
    );
    assert!(matches!(
        idle[0].set_cache_pages(14),
        Err(Error::PoolClaimed { .. })
    ));
    assert!(idle[0].set_cache_pages(u64::MAX).is_err());
    fill(&store, file, 0..100, 2).unwrap();
    idle.pop();
    store.connect().unwrap();
}

#[test]
fn the_pages_that_an_idle_connection_keeps_count_once() {
    let (_, store, file) = with_three_pages(&small().pages(100).max_pages(100));
    fill(&store, file, 0..100, 1).unwrap();
    let mut idle = store.connect().unwrap();
    idle.set_cache_pages(36).unwrap();
    (0..36).for_each(|number| take(&mut idle, file, number..number + 1));

    // Of 70 pages, the connection has claimed 36 and a reserve of 8.
    let mut tx = store.begin_read().unwrap();
    let taken = (40..100).take_while(|&number| tx.read(file.page(number)).is_ok());
    assert_eq!(taken.count(), 70 - 36 - 8);
}

#[test]
fn the_allocator_takes_its_minimum_at_once_and_keeps_no_more_than_its_maximum() {
    let (_, store, file) = with_three_pages(&small().connection_spare_pages(4, 8));
    fill(&store, file, 0..20, 1).unwrap();
    let mut connection = store.connect().unwrap();
    let mut spare_after = |pages: u64| {
        let write = |tx: &mut pageproof::Transaction<Memory>| {
            (0..pages).try_for_each(|n| {
                tx.write(file.page(n))
                    .map(|data| data.iter_mut().for_each(|b| *b += 1))
            })
        };
        connection.transact(write).unwrap();
        connection.spare_pages()
    };
    assert_eq!([0, 1, 5, 9].map(&mut spare_after), [0, 4, 8, 7]);
    assert_eq!(
        bytes_of(&store, file).unwrap()[..10],
        [4, 3, 3, 3, 3, 2, 2, 2, 2, 1]
    );
    assert!(small().connection_spare_pages(4, 3).validate().is_err());
}
