//! The byte budget and the policies.

use std::collections::BTreeMap;

use pageproof::Error;
use pageproof::objects::{Compression, ObjectPolicy};
use pageproof::policy::Proportions;
use pageproof_model::policy::{Cache, Outcome};
use proptest::collection::vec;
use proptest::prelude::{any, proptest};

use super::{CACHE, CACHE_ONLY, Fails, NOCACHE, Rig, options};
use crate::seeded;

proptest! {
    #![proptest_config(seeded::proptest_config(200))]

    #[test]
    fn a_tight_cache_is_a_map_and_keeps_its_budget_while_its_backend_fails(
        is_clfus: bool,
        is_compressed: bool,
        steps in vec((0..16_u8, 0..12_u8, 0..1200_usize, any::<u8>()), 0..200),
    ) {
        let policy = if is_clfus { ObjectPolicy::Clfus } else { ObjectPolicy::Slru(Proportions::default()) };
        let compression = if is_compressed { Compression::Lz4 } else { Compression::None };
        let rig = Rig::new(options().bytes(5000).shards(2).policy(policy).compression(compression));
        let mut model = BTreeMap::<Vec<u8>, Vec<u8>>::new();
        for (choice, key, size, byte) in steps {
            let (key, bytes) = (vec![key], vec![byte; size]);
            let flags = if byte % 4 == 0 { NOCACHE } else { CACHE };
            rig.disk().fails = (byte % 7 == 0).then_some(Fails::Before);
            let outcome = match choice {
                0..4 => rig.cache.write(&key, &bytes[..], flags).map(|()| drop(model.insert(key, bytes))),
                4..7 => rig.cache.append(&key, &bytes, flags).map(|()| model.entry(key).or_default().extend(bytes)),
                7 => rig.cache.remove(&key, flags).map(|()| drop(model.remove(&key))),
                8 => rig.wait(size as u64 % 40).map(|()| rig.cache.compress()),
                _ => (rig.cache.read(&key, flags)).map(|found| assert_eq!(found.as_deref(), model.get(&key).map(|v| &v[..]))),
            };
            assert!(outcome.is_ok() || byte % 7 == 0);
            assert!(rig.cache.stats().bytes <= 5000);
        }
        rig.disk().fails = None;
        rig.cache.sync().unwrap();
        assert!(rig.disk().objects.iter().map(|(key, (bytes, _))| (key, bytes)).eq(&model));
        (0..12).for_each(|key| rig.cache.remove(&[key], CACHE_ONLY).unwrap());
        let stats = rig.cache.stats();
        assert_eq!((stats.objects, stats.dirty_objects, stats.bytes), (0, 0, 0));
    }

    #[test]
    fn a_shard_hits_as_the_model_of_its_policy_does(keys in vec(0..30_u8, 0..400)) {
        let policy = ObjectPolicy::Slru(Proportions::new(&[1, 2, 3]).unwrap());
        let rig = Rig::new(options().bytes(6000).shards(1).policy(policy));
        let size = |key: u8| 20 * usize::from(key);
        (0..30).for_each(|key| rig.cache.write(&[key], vec![0; size(key)], NOCACHE).unwrap());
        let (mut model, mut hits) = (Cache::new("slru:1:2:3", 6000).unwrap(), 0);
        for key in keys {
            rig.cache.read(&[key], CACHE).unwrap();
            hits += u64::from(model.access(key.into(), 201 + size(key) as u64, 0).outcome == Outcome::Hit);
            assert_eq!(rig.cache.stats().hits, hits);
        }
    }
}

#[test]
fn an_object_larger_than_a_shard_goes_to_the_backend_and_evicts_nothing() {
    let (rig, large) = (Rig::new(options().bytes(16 * 4000)), "x".repeat(3800));
    let keys: Vec<_> = (0..20).map(|key| key.to_string()).collect();
    keys.iter().for_each(|key| rig.write(key, "a", CACHE_ONLY));

    let refusal = rig
        .cache
        .write(b"0", large.as_bytes(), CACHE_ONLY)
        .unwrap_err();
    assert!(matches!(refusal, Error::NotCached { bytes: 3800, .. }));
    assert!(
        refusal
            .to_string()
            .ends_with("larger than a shard's budget")
    );
    assert_eq!(rig.read("0", CACHE), "a");
    rig.write("0", &large, CACHE);
    assert_eq!([rig.stored("0"), rig.read("0", CACHE)], [&*large; 2]);
    assert!(keys[1..].iter().all(|key| rig.read(key, CACHE_ONLY) == "a"));
}

#[test]
fn a_scan_leaves_a_warm_clfus_cache_as_it_was() {
    let rig = Rig::new(
        options()
            .bytes(50 * 210)
            .shards(1)
            .policy(ObjectPolicy::Clfus),
    );
    let keys: Vec<_> = (1000..4000).map(|key| key.to_string()).collect();
    keys.iter()
        .for_each(|key| rig.write(key, "sixsix", NOCACHE));
    let (warm, scanned) = keys.split_at(50);
    warm.iter()
        .chain(scanned)
        .for_each(|key| assert_eq!(rig.read(key, CACHE), "sixsix"));
    assert!(warm.iter().all(|key| rig.read(key, CACHE_ONLY) == "sixsix"));
    let stats = rig.cache.stats();
    assert_eq!(
        (stats.evictions, stats.objects, stats.bytes),
        (0, 50, 50 * 210)
    );
}

#[test]
fn settings_out_of_range_are_refused_by_name() {
    let never = std::time::Duration::ZERO;
    for (name, options) in [
        ("shards", options().shards(0)),
        ("bytes", options().bytes(3200)),
        ("sync_timeout", options().sync_timeout(never)),
        ("lifecheck_interval", options().lifecheck_interval(never)),
    ] {
        assert!(
            options
                .validate()
                .unwrap_err()
                .to_string()
                .starts_with(name)
        );
    }
}

#[test]
fn an_object_that_the_backend_refuses_holds_up_no_other_write() {
    let rig = Rig::new(options().bytes(300).shards(1));
    rig.write("stuck", "a", CACHE);
    rig.disk().fails = Some(super::Fails::Key("stuck"));
    rig.write("k", "b", CACHE);
    assert_eq!([rig.stored("k"), rig.read("stuck", CACHE)], ["b", "a"]);
    assert!(rig.cache.write(b"k", *b"c", CACHE_ONLY).is_err());
}

#[test]
fn a_miss_that_displaces_many_dirty_objects_reads_the_backend_only_twice() {
    let rig = Rig::new(options().bytes(5000).shards(1));
    rig.write("large", &"x".repeat(4000), super::NOCACHE);
    (0..20).for_each(|key| rig.write(&key.to_string(), "a", CACHE));
    assert_eq!(rig.read("large", CACHE).len(), 4000);
    assert_eq!(rig.disk().reads, 2);
}
