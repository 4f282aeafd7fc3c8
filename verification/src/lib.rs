//! The engines that try to make the pageproof stack disagree with its model.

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
mod text;
mod trace;
