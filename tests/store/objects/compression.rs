//! Background compression.

use pageproof::objects::Compression;

use super::{CACHE, CACHE_ONLY, Rig, options};

/// `noise` bytes that no codec can shrink, and then zeros.
fn bytes(noise: usize, size: usize) -> Vec<u8> {
    let words = std::iter::successors(Some(1_u64), |x| {
        Some(x.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1))
    });
    let mut bytes: Vec<u8> = words
        .skip(1)
        .take(noise)
        .map(|word| (word >> 56) as u8)
        .collect();
    bytes.resize(size, 0);
    bytes
}

#[test]
fn each_codec_frees_budget_and_gives_readers_and_the_backend_the_plain_bytes() {
    let text = "all work and no play ".repeat(500);
    for compression in [Compression::Lz4, Compression::Zlib, Compression::Xz] {
        let rig = Rig::new(options().compression(compression));
        rig.write("k", &text, CACHE.copied());
        rig.cache.compress();
        assert_eq!(rig.read("k", CACHE), text);
        assert!(rig.cache.stats().bytes < 500, "{compression:?}");
        rig.wait(30).unwrap();
        assert_eq!(rig.stored("k"), text);
        rig.append("k", "!", CACHE);
        assert_eq!(rig.read("k", CACHE), format!("{text}!"));
    }
}

#[test]
fn a_shared_object_is_kept_plain_for_as_long_as_it_is_being_read() {
    let rig = Rig::new(options().compression(Compression::Lz4));
    rig.write("k", &"x".repeat(9000), CACHE);
    let is_plain_after = |reads: bool| {
        reads.then(|| rig.read("k", CACHE));
        rig.cache.compress();
        rig.cache.stats().bytes > 9000
    };
    assert_eq!(
        [false, true, true, false].map(is_plain_after),
        [false, true, true, false]
    );
}

#[test]
fn what_stays_above_90_percent_is_kept_plain_and_not_tried_again() {
    let rig = Rig::new(options().compression(Compression::Lz4));
    rig.cache.write(b"a", bytes(8800, 10_000), CACHE).unwrap();
    rig.cache.write(b"b", bytes(9050, 10_000), CACHE).unwrap();
    rig.cache.compress();
    rig.cache.sync().unwrap();
    rig.cache.remove(b"a", CACHE_ONLY).unwrap();
    assert_eq!(rig.cache.stats().bytes, 10_201);

    rig.cache.remove(b"b", CACHE_ONLY).unwrap();
    [b"a", b"b"]
        .into_iter()
        .for_each(|key| drop(rig.cache.read(key, CACHE)));
    rig.cache.compress();
    let stats = rig.cache.stats();
    assert!(stats.compressions == 3 && stats.bytes < 19_402, "{stats:?}");

    rig.cache.write(b"b", bytes(0, 10_000), CACHE).unwrap();
    rig.cache.compress();
    assert!(rig.cache.stats().bytes < 10_000);
}
