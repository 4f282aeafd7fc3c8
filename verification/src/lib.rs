//! The engines that try to make the pageproof stack disagree with its model, and the `pageproof`
//! command. As a library it offers the [`testbed`], which runs your own code under them.

#[doc(hidden)]
pub mod benchmarks;
mod check;
mod checked;
#[doc(hidden)]
pub mod cli;
mod config;
mod conform;
mod disk;
mod durability;
mod engine;
#[doc(hidden)]
pub mod fuzzing;
mod judge;
mod protocol;
mod record;
mod report;
mod scenario;
mod simulate;
mod supervised;
pub mod testbed;
mod text;
mod trace;
mod versioned;
