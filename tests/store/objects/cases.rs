//! Each operation, under each flag, from each state of the key.

use std::sync::Arc;

use pageproof::objects::Flags;

use super::{CACHE, CACHE_ONLY, NOCACHE, Rig, options};

/// The backend has `old` in all of them.
fn in_state(state: &str) -> Rig {
    let rig = Rig::with_stored();
    match state {
        "absent" => {}
        "clean" => drop(rig.read("k", CACHE)),
        "dirty" => rig.write("k", "new", CACHE),
        "cache-only" => rig.write("k", "only", CACHE_ONLY),
        "appends" => rig.append("k", "+a", CACHE),
        _ => unreachable!(),
    }
    assert_eq!(rig.stored("k"), "old");
    rig
}

/// Each row is a state, and for CACHE, CACHE_ONLY and NOCACHE: the backend's object on return and
/// after the sync timeout, and then the cached one.
fn assert_table(rows: [(&str, [&str; 3]); 5], operation: impl Fn(&Rig, Flags)) {
    for (state, row) in rows {
        let outcomes = [CACHE, CACHE_ONLY, NOCACHE].map(|flags| {
            let rig = in_state(state);
            operation(&rig, flags);
            let at_once = rig.stored("k");
            rig.wait(30).unwrap();
            format!(
                "{at_once} {} {}",
                rig.stored("k"),
                rig.read("k", CACHE_ONLY)
            )
        });
        assert_eq!(outcomes, row, "{state}");
    }
}

#[test]
fn read() {
    for (state, row) in [
        ("absent", ["old", "-", "old"]),
        ("clean", ["old"; 3]),
        ("dirty", ["new"; 3]),
        ("cache-only", ["only"; 3]),
        ("appends", ["old+a"; 3]),
    ] {
        assert_eq!(
            [CACHE, CACHE_ONLY, NOCACHE].map(|flags| in_state(state).read("k", flags)),
            row
        );
    }
    let rows = [
        ("absent", ["old old old", "old old -", "old old -"]),
        ("clean", ["old old old"; 3]),
        ("dirty", ["old new new"; 3]),
        ("cache-only", ["old old only"; 3]),
        (
            "appends",
            ["old+a old+a old+a", "old+a old+a old+a", "old+a old+a -"],
        ),
    ];
    assert_table(rows, |rig, flags| drop(rig.read("k", flags)));
    assert_eq!(in_state("absent").read("other", CACHE), "-");
}

#[test]
fn write() {
    let rows = [
        ("absent", ["old w w", "old old w", "w w -"]),
        ("clean", ["old w w", "old old w", "w w w"]),
        ("dirty", ["old w w", "new new w", "w w w"]),
        ("cache-only", ["old w w", "old old w", "w w w"]),
        ("appends", ["old w w", "old+a old+a w", "w w w"]),
    ];
    assert_table(rows, |rig, flags| rig.write("k", "w", flags));
}

#[test]
fn append() {
    let rows = [
        ("absent", ["old old+b -", "old old +b", "old+b old+b -"]),
        (
            "clean",
            ["old old+b old+b", "old old old+b", "old+b old+b old+b"],
        ),
        (
            "dirty",
            ["old new+b new+b", "new new new+b", "new+b new+b new+b"],
        ),
        (
            "cache-only",
            [
                "old only+b only+b",
                "old old only+b",
                "only+b only+b only+b",
            ],
        ),
        (
            "appends",
            ["old old+a+b -", "old+a old+a +b", "old+a+b old+a+b -"],
        ),
    ];
    assert_table(rows, |rig, flags| rig.append("k", "+b", flags));
}

#[test]
fn remove() {
    let states = ["absent", "clean", "dirty", "cache-only", "appends"];
    let rows = states.map(|state| (state, ["- - -", "old old -", "- - -"]));
    assert_table(rows, |rig, flags| rig.cache.remove(b"k", flags).unwrap());
}

#[test]
fn appends_are_held_without_reading_the_stored_object() {
    let rig = Rig::new(options());
    rig.write("k", &"x".repeat(5000), NOCACHE);
    ["a", "b"]
        .into_iter()
        .for_each(|text| rig.append("k", text, CACHE));
    assert_eq!(
        (rig.cache.stats().bytes, rig.disk().reads),
        (200 + 1 + 2, 0)
    );
    rig.append("new", "c", CACHE);
    assert_eq!(rig.read("new", CACHE), "c");
}

#[test]
fn lookup_takes_the_timestamp_from_the_cache_and_the_rest_from_the_backend() {
    let rig = Rig::new(options());
    let lookup = || {
        let found = rig.cache.lookup(b"k").unwrap();
        found.map(|found| (found.size, found.location, found.stamp.timestamp))
    };
    assert_eq!(lookup(), None);
    rig.wait(1).unwrap();
    rig.write("k", "abc", CACHE);
    assert_eq!(lookup(), Some((0, None, 1000)));
    rig.wait(30).unwrap();
    rig.write("k", "abcde", CACHE);
    assert_eq!(lookup(), Some((3, Some(77), 31_000)));
    rig.cache.remove(b"k", CACHE_ONLY).unwrap();
    assert_eq!(lookup(), Some((3, Some(77), 1000)));
}

#[test]
fn a_newer_version_purges_an_older_one_unless_that_is_dirty() {
    let rig = Rig::new(options());
    rig.write("k", "one", CACHE.version(1));
    assert_eq!(rig.read("k", CACHE.version(2)), "-");
    rig.wait(30).unwrap();
    assert_eq!(
        [rig.stored("k"), rig.read("k", CACHE_ONLY.version(1))],
        ["one"; 2]
    );
    assert_eq!(rig.read("k", CACHE.version(2)), "-");
    assert_eq!(rig.cache.stats().objects, 0);

    rig.read("k", CACHE);
    let mut disk = rig.disk();
    let (bytes, stamp) = disk.objects.get_mut(&b"k"[..]).unwrap();
    (*bytes, stamp.version) = (b"two".to_vec(), 2);
    drop(disk);
    assert_eq!(
        [CACHE, CACHE.version(2), CACHE].map(|flags| rig.read("k", flags)),
        ["one", "two", "two"]
    );
}

#[test]
fn a_buffer_is_shared_unless_it_is_to_be_copied() {
    let (rig, buffer) = (Rig::new(options()), Arc::<[u8]>::from(&b"abc"[..]));
    let read = |key| rig.cache.read(key, CACHE).unwrap().unwrap();
    rig.cache
        .write(b"copied", Arc::clone(&buffer), CACHE.copied())
        .unwrap();
    assert_eq!([&buffer, &read(b"copied")].map(Arc::strong_count), [1, 1]);
    rig.cache
        .write(b"shared", Arc::clone(&buffer), CACHE)
        .unwrap();
    assert!(Arc::ptr_eq(&read(b"shared"), &buffer));
}

#[test]
fn of_two_keys_with_one_hash_the_second_goes_to_the_backend() {
    let mix = |state: u64, word: u64| {
        let z = (state ^ word).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    };
    // The second word cancels the first, under this platform's seed.
    let [a, b] = [1, 2].map(|word| {
        [word, mix(mix(0x5eed, 16), word)]
            .map(u64::to_le_bytes)
            .concat()
    });
    let rig = Rig::new(options());
    rig.cache.write(&a, &b"a"[..], CACHE).unwrap();
    rig.cache.write(&b, &b"b"[..], CACHE).unwrap();
    assert_eq!(rig.disk().objects.keys().collect::<Vec<_>>(), [&b]);
    assert_eq!(*rig.cache.read(&b, CACHE).unwrap().unwrap(), *b"b");
    rig.cache.remove(&b, CACHE).unwrap();
    assert_eq!(*rig.cache.read(&a, CACHE_ONLY).unwrap().unwrap(), *b"a");
}
