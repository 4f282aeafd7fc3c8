//! The page files and the name map of a store that was closed cleanly.
#![no_main]

use std::sync::LazyLock;

use pageproof_fuzz::damage::Damage;
use pageproof_fuzz::specimen::Specimen;

static STORE: LazyLock<Specimen> = LazyLock::new(Specimen::closed);

libfuzzer_sys::fuzz_target!(|damage: Damage| STORE.check(&damage, |_| true));
