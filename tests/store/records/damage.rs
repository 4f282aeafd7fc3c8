//! Structures that are wrong in pages whose checksums are right.

use pageproof::records::{Cluster, RecordId};
use pageproof::{Error, Result, Store};
use proptest::collection::vec;
use proptest::prelude::{any, proptest};

use super::{all, fsck, options, people};
use crate::memory::Memory;
use crate::pages::DIR;
use crate::seeded;

fn edit(store: &Store<Memory>, file: &str, number: u64, change: impl Fn(&mut [u8])) {
    let page = store
        .find_file(&format!("people.{file}"))
        .unwrap()
        .page(number);
    store.transact(|tx| tx.write(page).map(&change)).unwrap();
}

fn use_everything(store: &Store<Memory>) -> Result<()> {
    let cluster = Cluster::open(store, "people")?;
    let records = all(store, &cluster)?;
    let mut tx = store.begin()?;
    if let Some(mut cursor) = cluster.index("name").and_then(|index| index.range(..).ok()) {
        while cursor.next(&mut tx)?.is_some() {}
    }
    for number in 0..40 {
        cluster.create(
            &mut tx,
            format!("{number}n,h{number},{:1$}", "", number * 9).as_bytes(),
        )?;
    }
    records
        .iter()
        .try_for_each(|(id, _)| cluster.delete(&mut tx, *id).map(drop))
}

proptest! {
    #![proptest_config(seeded::proptest_config(1))]

    #[test]
    fn any_bytes_give_an_error_that_fsck_also_finds_and_never_a_panic_or_a_loop(
        cases in vec(vec(any::<(u8, u16, u8, u8)>(), 1..3), 1500),
    ) {
        let (sound, store, _) = people(90);
        store.close().unwrap();
        let mut refused = 0;
        for edits in cases {
            let platform = sound.after_kill();
            let store = options().segment_bytes(2048).open_on(platform.clone(), DIR).unwrap();
            for (file, number, offset, byte) in edits {
                let files = store.files();
                let (name, id) = &files[usize::from(file) % files.len()];
                let number = u64::from(number) % store.page_count(*id).unwrap();
                // Half of the edits hit the headers and slots, with small numbers.
                let (offset, byte) = if offset % 2 == 0 { (offset / 2 % 36, byte % 8) } else { (offset % 224, byte) };
                edit(&store, &name["people.".len()..], number, |data| data[usize::from(offset)] = byte);
            }
            let found = fsck(&platform);
            if let Err(error @ Error::Damaged(_)) = use_everything(&store) {
                assert_ne!(found, [], "{error}");
                refused += 1;
            }
        }
        assert!(refused > 300, "{refused}");
    }
}

#[test]
fn fsck_names_the_file_and_the_kind_of_each_fault() {
    type Edit = fn(&mut [u8]);
    let swap_slots: Edit = |data| data[16..24].rotate_left(4);
    let drop_last_cell: Edit = |data| {
        let length = data[16 + 4 * usize::from(data[2]) - 2];
        (data[2], data[4]) = (data[2] - 1, data[4] - length);
    };
    let cases: [(&str, u64, Edit, &str, &str); 11] = [
        ("pcl", 0, |data| data.fill(0), "pcl", "it is blank"),
        (
            "name.sbt",
            0,
            |data| data[8..16].fill(0),
            "name.sbt",
            "never built",
        ),
        (
            "cpm",
            0,
            |data| data[..12].fill(0xff),
            "pcl",
            "belongs to no record",
        ),
        (
            "cpm",
            0,
            |data| data.copy_within(24..36, 0),
            "pcl",
            "in two records",
        ),
        (
            "cpm",
            0,
            |data| data[..12].fill(0),
            "cpm",
            "lacks a record's entry",
        ),
        (
            "pcl",
            0,
            |data| data[8] -= 1,
            "cpm",
            "past the last position",
        ),
        (
            "pcl",
            0,
            |data| data[20..84].fill(0),
            "pcl",
            "nothing leads to it",
        ),
        ("name.sbt", 3, swap_slots, "name.sbt", "out of order"),
        (
            "name.sbt",
            0,
            |data| data[28] = 0,
            "name.sbt",
            "nothing leads to it",
        ),
        (
            "name.sbt",
            5,
            drop_last_cell,
            "name.sbt",
            "the index lacks record",
        ),
        (
            "group.hit",
            0,
            |data| data[32] ^= 1,
            "group.hib",
            "belongs in another bucket",
        ),
    ];
    for (file, number, change, named, problem) in cases {
        let (platform, store, _) = people(90);
        edit(&store, file, number, change);
        let found = fsck(&platform);
        let [damage] = &found[..] else {
            panic!("{problem}: {found:?}")
        };
        assert!(
            damage.path.to_string_lossy().ends_with(named) && damage.problem.contains(problem),
            "{damage}"
        );
    }
}

#[test]
fn an_index_that_lists_a_record_too_many_is_found() {
    let (platform, store, cluster) = people(5);
    let leaf = store.find_file("people.name.sbt").unwrap().page(1);
    let old = store.begin_read().unwrap().read(leaf).unwrap().to_vec();
    store
        .transact(|tx| cluster.delete(tx, RecordId(0)))
        .unwrap();
    edit(&store, "name.sbt", 1, |data| data.copy_from_slice(&old));
    assert_eq!(
        fsck(&platform)[0].problem,
        "the index lists 4 records, and 3 have a key"
    );
}

#[test]
fn a_page_in_use_is_not_given_out_again_whatever_the_header_counts() {
    for (file, last_page) in [("pcl", 16), ("name.sbt", 24), ("group.hit", 24)] {
        let (_, store, cluster) = people(90);
        let before = all(&store, &cluster).unwrap();
        edit(&store, file, 0, |data| {
            data[last_page..last_page + 4].fill(0)
        });
        let add = |number| format!("z{number:03},{number},{:200}", "");
        let grown = store.transact(|tx| {
            (0..300).try_for_each(|n| cluster.create(tx, add(n).as_bytes()).map(drop))
        });
        assert!(
            grown.unwrap_err().to_string().contains("is in use"),
            "{file}"
        );
        assert_eq!(all(&store, &cluster).unwrap(), before);
    }
}

#[test]
fn a_cluster_whose_index_is_damaged_is_mended_by_export_and_import() {
    let (_, mut store, cluster) = people(90);
    let count = all(&store, &cluster).unwrap().len();
    edit(&store, "name.sbt", 0, |data| data.fill(7));
    assert!(matches!(
        Cluster::open(&store, "people"),
        Err(Error::Damaged(_))
    ));

    let mut export = Vec::new();
    Cluster::export(&mut store, "people", &mut export).unwrap();
    Cluster::destroy(&mut store, "people").unwrap();
    assert!(Cluster::export(&mut store, "people", Vec::new()).is_err());
    let (_, ids) = Cluster::import(&mut store, "people", &export[..]).unwrap();
    assert_eq!(ids.iter().count(), count);
    use_everything(&store).unwrap();
}
