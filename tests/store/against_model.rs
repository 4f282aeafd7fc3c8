//! The store, its read cache and its write cache against the model, one step at a time.
//! Each check takes raw choices, so that proptest and quickcheck can both drive and shrink it.

use arbitrary::{Arbitrary, Unstructured};
use pageproof::policy::PagePolicy;
use pageproof::{Commit, Error};
use pageproof_model::policy::{Cache, Outcome};
use pageproof_model::wow::Wow;
use proptest::collection::vec;
use proptest::prelude::{any, proptest};

use crate::memory::Memory;
use crate::pages::{PAGE_SIZE, fill, small};
use crate::{seeded, workload};

proptest! {
    #![proptest_config(seeded::proptest_config(400))]

    #[test]
    fn the_store_matches_its_model_under_proptest(
        setup: u64,
        steps in vec(any::<[u64; 8]>(), 0..80),
    ) {
        check_store(setup, steps);
    }

    #[test]
    fn the_read_cache_matches_its_model_under_proptest(
        shape: (u8, u8, u8),
        reads in vec(any::<(u8, u8)>(), 0..300),
    ) {
        check_read_cache(shape, reads);
    }

    #[test]
    fn the_write_cache_matches_its_model_under_proptest(
        shape: (u8, u8),
        turns in vec(any::<(u8, u8, u8)>(), 0..150),
    ) {
        check_write_cache(shape, turns);
    }
}

#[test]
fn the_store_matches_its_model_under_quickcheck() {
    seeded::quickcheck(400, 80).quickcheck(check_store as fn(_, _));
}

#[test]
fn the_read_cache_matches_its_model_under_quickcheck() {
    seeded::quickcheck(400, 300).quickcheck(check_read_cache as fn(_, _));
}

#[test]
fn the_write_cache_matches_its_model_under_quickcheck() {
    seeded::quickcheck(400, 150).quickcheck(check_write_cache as fn(_, _));
}

fn check_store(setup: u64, steps: Vec<[u64; 8]>) {
    fn decode<T: for<'a> Arbitrary<'a>>(words: &[u64]) -> T {
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        T::arbitrary(&mut Unstructured::new(&bytes)).unwrap()
    }
    let steps: Vec<_> = steps.iter().map(|words| decode(words)).collect();
    workload::run(decode(&[setup]), &steps);
}

/// Each read names a page, and one in three ends its transaction.
fn check_read_cache((policy, pages, spare): (u8, u8, u8), reads: Vec<(u8, u8)>) {
    let policies = [
        PagePolicy::TwoQ,
        PagePolicy::PriorityClock,
        PagePolicy::PriorityLru,
    ];
    let policy = policies[usize::from(policy) % policies.len()];
    let (pages, spare) = (2 + u64::from(pages % 20), u64::from(spare % 3));
    let options = small().policy(policy).pages(pages).max_pages(pages + spare);
    let store = options.open_on(Memory::default(), "/store").unwrap();
    let file = store.open_file("data").unwrap();
    (store.transact(|tx| tx.allocate_through(file.page(255)))).unwrap();

    let mut capacity = pages * 70 / 100;
    let limit = capacity + spare;
    let mut model = Cache::new(&policy.to_string(), capacity).unwrap();
    let (mut hits, mut misses, mut evictions) = (0, 0, 0);
    for reads in reads.split_inclusive(|&(_, choice)| choice % 3 == 0) {
        let mut tx = store.begin_read().unwrap();
        let mut held = Vec::new();
        for page in reads.iter().map(|&(page, _)| u64::from(page) % (2 * pages)) {
            let read = tx.read(file.page(page)).map(drop);
            if !held.contains(&page) {
                if held.len() as u64 == limit {
                    assert!(matches!(read, Err(Error::OutOfMemory(_))));
                    break;
                }
                capacity = capacity.max(held.len() as u64 + 1);
                model.grow(capacity);
                let step = model.access(page, 1, 0);
                hits += u64::from(step.outcome == Outcome::Hit);
                misses += u64::from(step.outcome == Outcome::Admitted);
                evictions += step.evicted.len() as u64;
                model.pin(page);
                held.push(page);
            }
            read.unwrap();
            let stats = store.stats();
            assert_eq!(
                [stats.hits, stats.misses, stats.evictions],
                [hits, misses, evictions]
            );
            assert_eq!(stats.cached_pages, misses - evictions);
            assert_eq!(
                (stats.pins, stats.cache_capacity),
                (held.len() as u64, capacity)
            );
            let found: Vec<_> = stats.queues.iter().map(|q| (q.name, q.len)).collect();
            let queues = model.queues().into_iter();
            assert_eq!(
                found,
                Vec::from_iter(queues.map(|(name, keys)| (name, keys.len())))
            );
        }
        // A transaction lets go of its pages in the order of their ids.
        held.sort_unstable();
        for page in held {
            model.unpin(page);
        }
    }
}

/// Each turn commits a few pages, or runs a round while a writer holds a few.
fn check_write_cache((capacity, group_pages): (u8, u8), turns: Vec<(u8, u8, u8)>) {
    let (capacity, group_pages) = (
        3 * u64::from(1 + capacity % 10),
        u64::from(1 + group_pages % 4),
    );
    let platform = Memory::default();
    let options = small().pages(capacity / 3 * 10).group_pages(group_pages);
    let options = options.commit(Commit::Delayed).segment_bytes(64 << 10);
    let store = options.open_on(platform.clone(), "/store").unwrap();
    let file = store.open_file("data").unwrap();
    (store.transact(|tx| tx.allocate_through(file.page(63)))).unwrap();
    platform.disk.take_writes("/store/f1.data");

    let mut model = Wow::new(group_pages);
    for (turn, (kind, first, stride)) in (1..).zip(turns) {
        let pages =
            (0..u64::from(kind % 5)).map(|i| (u64::from(first) + i * u64::from(stride)) % 64);
        let mut pages: Vec<u64> = pages.collect();
        let dirty = model.dirty_pages();
        // No transaction can begin on a full cache without running rounds of its own.
        let is_full = dirty.len() as u64 >= capacity;
        let mut expected = Vec::new();
        if kind % 3 != 0 && !is_full {
            fill(&store, file, pages.clone(), turn).unwrap();
            pages.iter().for_each(|&page| model.write(page));
        } else {
            pages.retain(|_| !is_full);
            let mut writer = (!is_full).then(|| store.begin().unwrap());
            for &page in &pages {
                writer.as_mut().unwrap().write(file.page(page)).unwrap();
            }
            store.flush_round().unwrap();
            for group in model.round(dirty.len() as u64, capacity, &pages) {
                let flushed = dirty.iter().filter(|&page| page / group_pages == group);
                expected.extend(flushed.map(|page| page * PAGE_SIZE as u64));
            }
        }
        assert_eq!(platform.disk.take_writes("/store/f1.data"), expected);
        assert_eq!(store.stats().dirty_pages, model.dirty_pages().len() as u64);
    }
}
