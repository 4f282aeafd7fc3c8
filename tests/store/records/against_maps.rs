//! A cluster under every kind of index, against one ordinary map.

use std::collections::BTreeMap;
use std::ops::Bound;

use pageproof::records::{Cluster, Durability, IndexOptions, Key, RecordId};
use pageproof::{Error, ReadPages, Store};
use proptest::collection::vec;
use proptest::prelude::{any, proptest};

use super::{GROUP, NAME, all, fsck, options, people};
use crate::memory::Memory;
use crate::pages::DIR;
use crate::seeded;

type Records = BTreeMap<RecordId, Vec<u8>>;

/// Names of many lengths, few groups, and sizes from a few bytes to several pages.
fn record(name: u8, size: u16) -> Vec<u8> {
    let padding = "n".repeat(usize::from(name % 37));
    let body = "x".repeat(usize::from(if size.is_multiple_of(8) {
        size % 900
    } else {
        size % 50
    }));
    match size % 13 {
        0 => format!("{name}{padding}"),
        _ => format!("{name}{padding},{},{body}", size % 7),
    }
    .into_bytes()
}

fn assert_index_agrees(
    cluster: &Cluster,
    tx: &mut dyn ReadPages,
    name: &str,
    key: Key,
    model: &Records,
) {
    let index = cluster.index(name).unwrap();
    let keyed = model
        .iter()
        .filter_map(|(&id, record)| Some((key.of(record)?.to_vec(), id)));
    let mut entries: Vec<_> = keyed.collect();
    entries.sort();
    for alike in entries.chunk_by(|a, b| a.0 == b.0) {
        let ids: Vec<_> = alike.iter().map(|(_, id)| *id).collect();
        assert_eq!(index.get(tx, &alike[0].0).unwrap(), ids);
    }
    assert_eq!(index.get(tx, b"nobody").unwrap(), []);
    let (low, high) = (&b"2"[..], &b"5"[..]);
    for range in [
        (Bound::Unbounded, Bound::Unbounded),
        (Bound::Included(low), Bound::Excluded(high)),
        (Bound::Excluded(low), Bound::Included(high)),
    ] {
        let Ok(mut cursor) = index.range(range) else {
            return assert!(index.options() != IndexOptions::tree(key));
        };
        let found: Vec<_> = std::iter::from_fn(|| cursor.next(tx).unwrap()).collect();
        let within = entries
            .iter()
            .filter(|(key, _)| std::ops::RangeBounds::contains(&range, &&key[..]));
        assert_eq!(found, within.cloned().collect::<Vec<_>>());
    }
}

proptest! {
    #![proptest_config(seeded::proptest_config(48))]

    #[test]
    fn records_and_indexes_match_a_map_through_rollbacks_and_crashes(
        kinds: [bool; 4],
        rounds in vec((vec(any::<(u8, u8, u16)>(), 0..60), 0..8), 1..12),
    ) {
        let options = options().pages(40).max_pages(1000);
        let mut platform = Memory::default();
        let mut store = options.open_on(platform.clone(), DIR).unwrap();
        let mut cluster = Cluster::open(&store, "c").unwrap();
        let kind = |key, is_hash, is_logged| {
            let durability = if is_logged { Durability::Full } else { Durability::RollbackOnly };
            if is_hash { IndexOptions::hash(key) } else { IndexOptions::tree(key) }.durability(durability)
        };
        cluster.add_index(&mut store, "name", kind(NAME, kinds[0], kinds[1]).unique()).unwrap();

        let (mut committed, mut created) = (Records::new(), 0);
        for (changes, ending) in rounds {
            let (mut tx, mut model, mut next) = (store.begin().unwrap(), committed.clone(), created);
            for (choice, name, size) in changes {
                let (new, id) = (record(name, size), RecordId(u64::from(size) % (next + 1)));
                let holder = model.iter().find(|(_, old)| NAME.of(old) == NAME.of(&new)).map(|(&id, _)| id);
                match choice % 8 {
                    _ if ending == 7 => {
                        let oldest = model.pop_first().map_or(id, |(id, _)| id);
                        cluster.delete(&mut tx, oldest).unwrap();
                    }
                    0 => assert_eq!(cluster.delete(&mut tx, id).unwrap(), model.remove(&id).is_some()),
                    1 | 2 => match cluster.update(&mut tx, id, &new) {
                        Ok(true) => assert!(model.insert(id, new).is_some() && holder.is_none_or(|h| h == id)),
                        Ok(false) => assert!(!model.contains_key(&id)),
                        Err(error) => assert!(matches!(error, Error::DuplicateKey { .. }) && holder.unwrap() != id),
                    },
                    _ if holder.is_some() => {
                        assert!(matches!(cluster.create(&mut tx, &new), Err(Error::DuplicateKey { .. })));
                    }
                    _ => {
                        assert_eq!(cluster.create(&mut tx, &new).unwrap(), RecordId(next));
                        model.insert(RecordId(next), new);
                        next += 1;
                    }
                }
                assert_eq!(cluster.read(&mut tx, id).unwrap().as_ref(), model.get(&id));
            }
            if ending == 0 {
                tx.rollback();
            } else {
                tx.commit().unwrap();
                (committed, created) = (model, next);
            }
            cluster.add_index(&mut store, "group", kind(GROUP, kinds[2], kinds[3])).unwrap();
            if ending <= 3 {
                if ending == 3 { drop(store) } else { std::mem::forget(store) }
                platform = platform.after_power_loss();
                assert_eq!(fsck(&platform), []);
                store = options.open_on(platform.clone(), DIR).unwrap();
                cluster = Cluster::open(&store, "c").unwrap();
            }
            assert_eq!(all(&store, &cluster).unwrap(), Vec::from_iter(committed.clone()));
            let mut tx = store.begin_read().unwrap();
            assert_index_agrees(&cluster, &mut tx, "name", NAME, &committed);
            assert_index_agrees(&cluster, &mut tx, "group", GROUP, &committed);
        }
        store.close().unwrap();
        assert_eq!(fsck(&platform), []);
    }
}

#[test]
fn freed_space_is_used_again_for_records_of_any_size() {
    let (platform, store, cluster) = people(0);
    let pages = |store: &Store<Memory>| {
        ["people.pcl", "people.name.sbt"]
            .map(|name| store.page_count(store.find_file(name).unwrap()).unwrap())
    };
    let mut after_first_round = None;
    for (round, (count, size)) in [(200, 40), (4, 2000), (100, 70), (20, 380)]
        .into_iter()
        .enumerate()
    {
        let mut tx = store.begin().unwrap();
        let mut create = |number| {
            cluster.create(
                &mut tx,
                format!("{round}{number:03},g,{:size$}", "").as_bytes(),
            )
        };
        let ids: Vec<_> = (0..count).map(|number| create(number).unwrap()).collect();
        ids.into_iter()
            .for_each(|id| assert!(cluster.delete(&mut tx, id).unwrap()));
        tx.commit().unwrap();
        assert_eq!(
            pages(&store),
            *after_first_round.get_or_insert(pages(&store))
        );
    }
    assert_eq!(fsck(&platform), []);
}

#[test]
fn every_size_round_a_page_and_one_far_larger_than_the_cache_comes_back() {
    let store = options()
        .pages(12)
        .max_pages(12)
        .open_on(Memory::default(), DIR)
        .unwrap();
    let cluster = Cluster::open(&store, "c").unwrap();
    let id = store.transact(|tx| cluster.create(tx, b"")).unwrap();
    for size in (185..210).chain(380..410).chain([0, 60_000, 1]) {
        let record: Vec<u8> = (0..size).map(|index| (index % 251) as u8).collect();
        assert!(
            store
                .transact(|tx| cluster.update(tx, id, &record))
                .unwrap()
        );
        assert_eq!(
            cluster.read(&mut store.begin_read().unwrap(), id).unwrap(),
            Some(record)
        );
    }
}

#[test]
fn one_transaction_spans_clusters_and_a_rollback_only_index_logs_no_page() {
    let (platform, mut store, people) = people(0);
    let mut pets = Cluster::open(&store, "pets").unwrap();
    let unlogged = IndexOptions::tree(NAME).durability(Durability::RollbackOnly);
    pets.add_index(&mut store, "name", unlogged).unwrap();
    store.checkpoint().unwrap();
    for commits in [false, true] {
        let mut tx = store.begin().unwrap();
        people.create(&mut tx, b"Ada,g").unwrap();
        pets.create(&mut tx, b"Puff").unwrap();
        commits.then(|| tx.commit().unwrap());
    }
    let store = options().open_on(platform.after_power_loss(), DIR).unwrap();
    // Three pages for each cluster, and four for the logged indexes.
    assert_eq!(store.stats().recovered_pages, 10);
    for (name, key) in [("people", &b"Ada"[..]), ("pets", b"Puff")] {
        let cluster = Cluster::open(&store, name).unwrap();
        let found = cluster
            .index("name")
            .unwrap()
            .get(&mut store.begin_read().unwrap(), key);
        assert_eq!(found.unwrap(), [RecordId(0)]);
    }
}
