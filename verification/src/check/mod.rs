//! `pageproof check`, `replay` and `sabotage`: our own stack, held against its model.
//!
//! A [`scenario`] says what to do, the [`driver`] does that to the stack, the [`judge`] rules on
//! what happened, and the [`runner`] puts each scenario under each engine.

pub mod benchmarks;
mod config;
mod driver;
mod judge;
mod runner;
mod scenario;

pub use config::Config;
pub use runner::{Job, Provenance, Suite, WORKER_COMMAND, Workers, jobs_of_shard, sabotage, work};
pub use scenario::{MAX_FILE_BYTES, OBJECT_CLUSTER, ParseError, parse};
