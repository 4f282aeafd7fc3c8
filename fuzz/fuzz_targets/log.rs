//! The log and the master record of a store that a crash left.
#![no_main]

use std::sync::LazyLock;

use pageproof_fuzz::damage::Damage;
use pageproof_fuzz::specimen::Specimen;

static STORE: LazyLock<Specimen> = LazyLock::new(Specimen::crashed);

libfuzzer_sys::fuzz_target!(|damage: Damage| {
    STORE.check(&damage, |name| {
        name.ends_with(".wal") || name == "master.wmr"
    });
});
