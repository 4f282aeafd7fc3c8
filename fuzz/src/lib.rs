//! What the fuzz targets share. `docs/fuzzing.md` says what each one holds.

pub mod checksums;
pub mod damage;
#[path = "../../tests/store/memory/mod.rs"]
pub mod memory;
pub mod specimen;
#[path = "../../tests/store/workload.rs"]
pub mod workload;
