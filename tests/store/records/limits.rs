//! What clusters refuse, and that a refusal leaves all as it was.

use pageproof::Error;
use pageproof::records::{Cluster, IndexOptions, MAX_RECORD_BYTES, RecordId};

use super::{GROUP, NAME, all, fsck, options, people};
use crate::memory::Memory;
use crate::pages::DIR;

#[test]
fn a_key_or_record_past_its_limit_leaves_the_transaction_usable() {
    let (platform, store, cluster) = people(1);
    let mut tx = store.begin().unwrap();
    let long = |bytes| format!("new,{}", "k".repeat(bytes)).into_bytes();
    let message = cluster.create(&mut tx, &long(41)).unwrap_err().to_string();
    assert_eq!(
        message,
        "a key of 41 bytes is too long for the index \"group\", which takes 40"
    );
    assert!(matches!(
        cluster.update(&mut tx, RecordId(0), &long(41)),
        Err(Error::Invalid(_))
    ));
    let message = cluster
        .create(&mut tx, &vec![0; MAX_RECORD_BYTES + 1])
        .unwrap_err()
        .to_string();
    assert!(message.contains("at most 1073741824 bytes"), "{message}");
    let message = cluster.create(&mut tx, b"n000,g").unwrap_err().to_string();
    assert_eq!(
        message,
        "the unique index \"name\" already has the key \"n000\""
    );
    assert_eq!(cluster.read(&mut tx, RecordId(u64::MAX)).unwrap(), None);

    assert_eq!(cluster.create(&mut tx, &long(40)).unwrap(), RecordId(1));
    tx.commit().unwrap();
    assert_eq!(fsck(&platform), []);
}

#[test]
fn an_error_amid_a_change_rolls_the_transaction_back() {
    let (platform, store, _) = people(5);
    store.close().unwrap();
    let store = options()
        .max_size(30 * 256)
        .open_on(platform.clone(), DIR)
        .unwrap();
    let cluster = Cluster::open(&store, "people").unwrap();
    let mut tx = store.begin().unwrap();
    let large = format!("n000,g,{:9000}", "");
    assert!(matches!(
        cluster.update(&mut tx, RecordId(0), large.as_bytes()),
        Err(Error::Full { .. })
    ));
    assert!(matches!(tx.commit(), Err(Error::Full { .. })));
    assert_eq!(all(&store, &cluster).unwrap().len(), 4);
    assert_eq!(fsck(&platform), []);
}

#[test]
fn an_index_that_cannot_be_made_leaves_no_trace() {
    let (_, mut store, mut cluster) = people(60);
    let files = store.files();
    let unique = cluster.add_index(&mut store, "more", IndexOptions::tree(GROUP).unique());
    assert!(matches!(unique, Err(Error::DuplicateKey { .. })));
    for name in ["name", "a.b", "", &"x".repeat(65)] {
        let added = cluster.add_index(&mut store, name, IndexOptions::hash(NAME));
        assert!(matches!(added, Err(Error::Invalid(_))), "{name}");
    }
    assert_eq!(store.files(), files);

    let mut add =
        |letter: &str| cluster.add_index(&mut store, &letter.repeat(60), IndexOptions::tree(NAME));
    add("a").unwrap();
    assert!(
        add("b")
            .unwrap_err()
            .to_string()
            .contains("at most 140 bytes")
    );
}

#[test]
fn a_handle_that_knows_too_few_indexes_may_not_write() {
    let (_, mut store, old) = people(1);
    old.clone()
        .add_index(&mut store, "more", IndexOptions::tree(GROUP))
        .unwrap();
    let message = store
        .transact(|tx| old.create(tx, b"new"))
        .unwrap_err()
        .to_string();
    assert!(message.contains("open it again"), "{message}");
}

#[test]
fn an_index_is_built_in_a_cache_that_a_batch_does_not_fit() {
    let (platform, store, _) = people(400);
    store.close().unwrap();
    let mut store = options()
        .pages(20)
        .max_pages(20)
        .open_on(platform.clone(), DIR)
        .unwrap();
    let mut cluster = Cluster::open(&store, "people").unwrap();
    cluster
        .add_index(&mut store, "more", IndexOptions::hash(NAME).unique())
        .unwrap();
    assert_eq!(fsck(&platform), []);
}

#[test]
fn pages_too_small_for_a_cluster_are_refused() {
    let store = options()
        .page_size(128)
        .open_on(Memory::default(), DIR)
        .unwrap();
    assert!(
        Cluster::open(&store, "c")
            .unwrap_err()
            .to_string()
            .contains("256")
    );
}
