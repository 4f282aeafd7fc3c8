//! What format version 2 adds, and the first format of exports. Like those of `format-1/`, the
//! files in `format-2/` must never be written again.

use std::sync::Arc;

use pageproof::objects::{Backend, StoreBackend};
use pageproof::records::{self, Cluster, RecordId};
use pageproof::{Options, Store};

use crate::directory::{restore, scratch, snapshot};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/store/format-2");

fn options() -> Options {
    Options::new().segment_bytes(512)
}

fn record(number: u64) -> Vec<u8> {
    let filler = "x".repeat(if number == 3 { 500 } else { 5 });
    format!("{number:030},g{},{filler}", number % 2).into()
}

/// Records 0 to 7 but for 1, under a unique tree, a unique hash and a rollback-only tree of sets.
fn assert_whole(store: &Store, new_id: impl Fn(u64) -> RecordId) {
    let cluster = Cluster::open(store, "c").unwrap();
    let find = |index, key: &[u8]| {
        let tx = &mut store.begin_read().unwrap();
        cluster.index(index).unwrap().get(tx, key).unwrap()
    };
    for number in [0, 2, 3, 4, 5, 6, 7] {
        let (id, record) = (new_id(number), record(number));
        assert_eq!(
            [find("tree", &record[..30]), find("hash", &record[..30])],
            [[id]; 2]
        );
        let found = cluster.read(&mut store.begin_read().unwrap(), id);
        assert_eq!(found.unwrap(), Some(record));
    }
    assert_eq!(find("tree", &record(1)[..30]), []);
    assert_eq!(find("sets", b"g1"), [3, 5, 7].map(new_id));
}

/// The crashed one has a priority, an unlogged file and a commit in parts in its log.
#[test]
fn stores_of_format_version_2_open_whole() {
    for name in ["closed", "crashed"] {
        let dir = restore(&snapshot(format!("{FIXTURES}/{name}")));
        assert_eq!(
            records::check(&mut options().inspect(&dir).unwrap()).unwrap(),
            []
        );
        let mut store = Arc::new(options().open(&dir).unwrap());
        assert_eq!(store.stats().recovered, name == "crashed");
        assert_whole(&store, RecordId);

        let file = store.find_file("pages").unwrap();
        assert_eq!(store.priority(file).unwrap(), 3);
        for number in 0..12 {
            assert_eq!(
                store.begin_read().unwrap().read(file.page(number)).unwrap()[0],
                100 + number as u8
            );
        }
        let unlogged = store.find_file("unlogged").unwrap();
        assert_eq!(store.page_count(unlogged).is_err(), name == "crashed");

        let backend = StoreBackend::open(&mut store, "objects").unwrap();
        let (bytes, stamp) = backend.read(b"key").unwrap().unwrap();
        assert_eq!(
            (&bytes[..], stamp.timestamp, stamp.version),
            (&b"value"[..], 11, 22)
        );
    }
}

#[test]
fn an_export_of_format_version_1_is_imported_whole() {
    let (dir, export) = (
        scratch(),
        std::fs::read(format!("{FIXTURES}/c.export")).unwrap(),
    );
    let mut store = options().open(&dir).unwrap();
    Cluster::import(&mut store, "c", &export[..]).unwrap();
    assert_whole(&store, |old| RecordId(old.saturating_sub(1)));
}
