//! Bytes for `Cluster::import`.
#![no_main]

use pageproof::records::{self, Cluster};
use pageproof::{Error, Options};
use pageproof_fuzz::checksums::repair_export;
use pageproof_fuzz::memory::Memory;
use pageproof_fuzz::specimen::DIR;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    import(bytes);
    import(&repair_export(bytes));
});

fn import(export: &[u8]) {
    let options = Options::new().page_size(256).segment_bytes(4096);
    let (options, platform) = (options.background(false), Memory::default());
    let mut store = options.open_on(platform.clone(), DIR).unwrap();
    let (_, ids) = match Cluster::import(&mut store, "first", export) {
        Ok(imported) => imported,
        Err(Error::BadExport { .. } | Error::DuplicateKey { .. } | Error::Invalid(_)) => {
            return assert_eq!(store.files(), []);
        }
        Err(error) => panic!("{error}"),
    };

    let mut again = Vec::new();
    Cluster::export(&mut store, "first", &mut again).unwrap();
    assert_eq!(again.len(), export.len());
    assert!(ids.iter().any(|(old, new)| old != new) || again == export);

    store.close().unwrap();
    let mut closed = options.inspect_on(platform, DIR).unwrap();
    assert_eq!(records::check(&mut closed).unwrap(), []);
}
