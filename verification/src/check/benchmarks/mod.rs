//! The ways in for the benchmarks under `benches/`.

mod flushing;
mod images;

pub use flushing::{WRITE_CACHE_PAGES, pages_written};
pub use images::CrashImages;
