//! The scenarios that ship in the binary, and the coverage marks that any scenario may require.

use include_dir::{Dir, include_dir};

static SCENARIOS: Dir = include_dir!("$CARGO_MANIFEST_DIR/scenarios");

pub const MARKS: &[&str] = &[
    "cache.evicted",
    "cache.found-in-write-cache",
    "cache.grew",
    "cache.out-of-memory",
    "cache.waited-for-load",
    "disk.damaged",
    "disk.failed",
    "files.waited-for-transactions",
    "flush.back-pressure",
    "flush.deadline",
    "flush.forced-pass",
    "flush.found-clean",
    "flush.skipped-busy-group",
    "flush.woken",
    "recovery.replayed",
    "store.stopped",
    "transaction.gave-way",
    "transaction.upgrade-lost",
    "wal.checkpoint-for-space",
    "wal.rotated",
    "wal.timed-sync",
    "wal.waited-for-sync",
];

/// Each name, such as `flush/busy-group`, with its text.
pub fn builtin() -> Vec<(&'static str, &'static str)> {
    let files = SCENARIOS.dirs().flat_map(Dir::files);
    let mut scenarios: Vec<_> = files
        .filter_map(|file| {
            Some((
                file.path().to_str()?.strip_suffix(".scn")?,
                file.contents_utf8()?,
            ))
        })
        .collect();
    scenarios.sort_unstable();
    scenarios
}
