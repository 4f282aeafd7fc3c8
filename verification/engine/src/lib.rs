//! The toolkit under `pageproof-test` and `pageproof-verify`: a simulated disk and platform, the
//! search that runs code on them, and the report of what it found.
//!
//! It cannot parse a scenario, open a store or read a flag.
//! It promises no API: depend on `pageproof-test`.

#![allow(missing_docs, reason = "only our own crates use this one")]

pub mod disk;
pub mod platform;
pub mod report;
pub mod search;
pub mod support;
