//! The store through its public API: against the model in memory, and on real files.

mod against_model;
mod faults;
mod memory;
mod pages;
#[path = "../seeded/mod.rs"]
mod seeded;
mod workload;
