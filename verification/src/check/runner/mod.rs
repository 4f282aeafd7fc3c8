//! Checking the stack: scenarios times engines, each pair in a process of its own.

mod job;
mod real;
mod sabotage;
mod suite;
mod worker;
mod workers;

pub use job::{Job, Provenance};
pub use sabotage::sabotage;
pub use suite::{Suite, jobs_of_shard};
pub use worker::{WORKER_COMMAND, work};
pub use workers::Workers;
