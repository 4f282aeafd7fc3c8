//! A small page cache and write-ahead log, model-checked and crash-tested as it ships.

pub mod event_index;
pub mod policy;
mod stable_hash;
