//! The entry points of the benchmarks under `benches/`, which cannot reach private modules.

mod flushing;
mod images;

pub use flushing::{WRITE_CACHE_PAGES, pages_written};
pub use images::CrashImages;
